"""The tables of docs/choosing.md, from runs of configs/validity, and a check of the defaults.

python -m benchmarks.validity out
"""

import sys
import tomllib
import warnings
from pathlib import Path

import pandas as pd

import qfmct_jax as qf
from qfmct_jax.analysis import advice
from qfmct_jax.analysis.procedure import Procedure
from qfmct_jax.data.load import load_samples
from qfmct_jax.studies.config import Study
from qfmct_jax.studies.population import Population
from qfmct_jax.studies.schema import validate

CONFIGS = sorted((Path(__file__).parents[1] / "configs" / "validity").glob("*.toml"))
DEFAULTS = Procedure.of("ats", "parametric", "auto", False, 0.05, None)
LIMIT = 0.075


def unwarned_error(study, place, family, hypothesis, per_response):
    """Over the map's own null data sets: how often `compare` warns, and errs without a warning."""
    scenario = study.scenarios[place]
    population, warned, errors = Population.stated(scenario, scenario.sizes), 0, 0
    for run in range(study.runs):
        data, seed = population.draw([study.seed, place, run])
        if any(advice.on_skewness(DEFAULTS, family, load_samples(data))):  # spares the resampling
            warned += 1
            continue
        result = qf.compare(data, hypothesis=hypothesis, per_response=per_response, seed=seed)
        warned += bool(result.warnings)
        errors += result.reject.any() and not result.warnings
    return warned / study.runs, errors / study.runs


def check_defaults(study, errors):
    """The worst cell of the defaults that stays within the limit, and a line for each past it."""
    worst = 0
    own = errors.query("statistic == 'ats' and resampling == 'parametric'")
    for place, scenario in enumerate(study.scenarios):
        cells = own[own.scenario == scenario.name].groupby(["hypothesis", "per_response"])
        for (hypothesis, per_response), rows in cells:
            family = qf.build_family(
                hypothesis, scenario.sizes, scenario.responses, per_response=per_response
            )
            name = DEFAULTS.rule(family, len(family), scenario.sizes).name
            rate = rows[rows.calibration == name].rate.max()
            if pd.isna(rate):
                print(f"{scenario.name}, {hypothesis}: auto would use {name}, which was not run")
            elif rate <= LIMIT:
                worst = max(worst, rate)
            else:
                warned, silent = unwarned_error(
                    study, place, family, hypothesis, bool(per_response)
                )
                print(
                    f"{scenario.name}, {hypothesis}{' by response' * per_response}: "
                    f"error {rate:.1%}, warned in {warned:.1%}, without a warning {silent:.1%}",
                    flush=True,
                )
    print(f"All other cells of the defaults: at most {worst:.1%}")


def show(title, rows):
    columns = ["hypothesis", "per_response", "statistic", "resampling", "calibration"]
    table = rows.pivot_table("rate", columns, "scenario", sort=False)
    print(f"\n{title}\n{(100 * table).round(1).to_string(na_rep='')}")


def main(folder):
    warnings.simplefilter("ignore", qf.AnalysisWarning)
    for config in CONFIGS:
        table = pd.read_csv(Path(folder) / config.stem / "results.csv")
        errors = table[table.measure == "fwer"]
        show(f"{config.stem}: error under the global null (%)", errors[errors.effect == 0])
        show(f"{config.stem}: error with some hypotheses false (%)", errors[errors.effect > 0])
        show(f"{config.stem}: power (%)", table[(table.measure == "any") & (table.effect > 0)])
        check_defaults(validate(Study, tomllib.loads(config.read_text())), errors)


if __name__ == "__main__":
    main(sys.argv[1])
