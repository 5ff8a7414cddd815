"""Error rates of other parameters, of far more responses than subjects, and of named options.

python -m benchmarks.validity parameters|centred|options FOLDER
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import qfmct_jax as qf

from .scenarios import STUDIES, shifted

CONFIGS = sorted((Path(__file__).parents[1] / "configs" / "validity").glob("*.toml"))


def show(table, columns):
    """The error where no group differs, and the power where one does."""
    null = table.effect == 0
    for title, rows in (
        ("Error", null & (table.measure == "global")),
        ("Power", ~null & (table.measure == "any")),
    ):
        rates = 100 * table[rows].pivot_table("rate", "scenario", columns, sort=False)
        print(f"\n{title} (%)\n{rates.round(1).to_string()}", flush=True)


def parameters(folder):
    study = STUDIES["parameters"]
    moved = study | {"scenarios": list(map(shifted, study["scenarios"]))}
    tables = [
        qf.simulate(config, Path(folder) / name)
        for name, config in (("parameters", study), ("parameters-power", moved))
    ]
    show(pd.concat(tables), "per_response")


def centred(folder):
    show(qf.simulate(STUDIES["centred"], Path(folder) / "centred"), "statistic")


def options(folder):
    columns = ["hypothesis", "per_response", "statistic", "resampling", "calibration"]
    for config in CONFIGS:
        table = qf.simulate(config, Path(folder) / config.stem)
        errors, shifted = table.measure == "fwer", table.effect > 0
        for title, rows in (
            ("error under the global null", errors & ~shifted),
            ("error with some hypotheses false", errors & shifted),
            ("power", (table.measure == "any") & shifted),
        ):
            own = 100 * table[rows].pivot_table("rate", columns, "scenario", sort=False)
            print(f"\n{config.stem}: {title} (%)\n{own.round(1).to_string(na_rep='')}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", qf.AnalysisWarning)
    {"parameters": parameters, "centred": centred, "options": options}[sys.argv[1]](sys.argv[2])
