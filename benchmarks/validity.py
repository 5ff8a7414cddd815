"""The map of docs/validation.md: error rates of the defaults, and of the other options.

python -m benchmarks.validity defaults out [map.png]
python -m benchmarks.validity options out
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

import qfmct_jax as qf
from qfmct_jax.presentation.style import as_png
from qfmct_jax.studies.config import Scenario
from qfmct_jax.studies.population import Population
from qfmct_jax.studies.schema import validate

from .scenarios import STUDIES

CONFIGS = sorted((Path(__file__).parents[1] / "configs" / "validity").glob("*.toml"))
LIMIT = 7.5
TITLES = {
    "means": "Four groups, four responses",
    "trials": "Covariates and dropouts",
    "parameters": "Other parameters",
    "two-groups": "Two groups, one response",
    "large-families": "Large families",
    "centred": "centred_ats",
}


def label(row):
    if row.statistic == "t":
        return "one-sided"
    family = "by response" if row.per_response else row.hypothesis
    return f"{family}, {row.statistic}".removesuffix(", ats").removesuffix(", centred_ats")


def rates(table, null):
    rows = table[(table.measure == "global") & ((table.effect == 0) == null)]
    return rows.assign(label=list(map(label, rows.itertuples())), rate=100 * rows.rate)


def wide(rows, columns="label"):
    return rows.pivot_table("rate", "scenario", columns, sort=False)


def data_sets(scenario, count):
    """As frames with the options that describe them, from seeds that no study uses."""
    model = validate(Scenario, scenario)
    population = Population.stated(model, model.sizes)
    for run in range(count):
        samples, seed, adjusted = population.draw([7, 7, 7, run])
        names = [f"y{j + 1}" for j in range(model.responses)]
        frame = pd.DataFrame(np.concatenate(samples), columns=names)
        frame["group"] = np.repeat(range(len(samples)), model.sizes)
        options = {"groups": "group", "responses": names, "missing": "available", "seed": seed}
        for j, column in enumerate(() if adjusted is None else adjusted.covariates.T):
            frame[f"x{j}"] = column
            options["covariates"] = [*options.get("covariates", ()), f"x{j}"]
        yield frame, options


def warned(scenario, row, count=200):
    """The share of data sets on which `compare` says that the level may not hold."""
    own = {key: getattr(row, key) for key in ("hypothesis", "parameter", "alternative")}
    own |= {"per_response": bool(row.per_response), "n_resamples": 999}
    own |= {} if row.statistic == "t" else {"statistic": row.statistic}
    results = (qf.compare(x, **options, **own) for x, options in data_sets(scenario, count))
    return np.mean([any("too often" in w for w in result.warnings) for result in results])


def coverage(count=1000):
    """All true differences are 0, so each interval or region must hold it."""
    cases = [
        ("means", "log-normal, n = 10", {"per_response": True}),
        ("means", "χ²₃, n = 10", {"per_response": True, "alternative": "less"}),
        ("trials", "normal, covariates, n = 10", {"per_response": True}),
        ("centred", "common factor, d = 500, n = 10", {"statistic": "centred_ats"}),
    ]
    for study, name, own in cases:
        (scenario,), hits = (s for s in STUDIES[study]["scenarios"] if s["name"] == name), 0
        for frame, options in data_sets(scenario, count):
            result = qf.compare(frame, **options, **own, n_resamples=999)
            if "per_response" in own:
                table = result.to_frame()
                hits += ((table.lower <= 0) & (table.upper >= 0)).all()
            else:
                hits += all(result.region(label).contains(0) for label in result.labels)
        print(f"Coverage, {name}, {own}: {hits / count:.1%}", flush=True)


def draw(maps):
    figure = Figure(figsize=(14, 11.5), layout="constrained")
    columns = [["means"], ["trials", "parameters"], ["two-groups", "large-families", "centred"]]
    shades = ListedColormap(["#DCEBF5", "#FFFFFF", "#FBE3C8", "#EE9A55"])
    for part, names in zip(figure.subfigures(1, 3, width_ratios=[5, 5, 4]), columns, strict=True):
        heights = [len(maps[name]) for name in names]
        axes = part.subplots(len(names), squeeze=False, height_ratios=heights)[:, 0]
        for ax, name in zip(axes, names, strict=True):
            table = maps[name]
            norm = BoundaryNorm([0, 3.5, 6.5, LIMIT + 1e-9, 100], 4)
            ax.pcolormesh(table, cmap=shades, norm=norm, edgecolors="0.85", linewidth=0.4)
            for (y, x), value in np.ndenumerate(table):
                ax.text(x + 0.5, y + 0.55, f"{value:.1f}", ha="center", va="center", size=8)
            ax.set_yticks(np.arange(len(table)) + 0.5, table.index, size=8)
            heads = [
                column.replace(", ", ",\n").replace("components", "compon.").replace("by ", "by\n")
                for column in table
            ]
            ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=7.5)
            ax.tick_params(length=0, labeltop=True, labelbottom=False)
            ax.set_title(TITLES[name], size=10)
            ax.invert_yaxis()
    figure.suptitle(
        f"Family-wise error (%) of the defaults at α = 5%. Blue: below 3.5. Orange: above {LIMIT}."
    )
    return figure


def defaults(folder, plot=None):
    tables = {name: qf.simulate(own, Path(folder) / name) for name, own in STUDIES.items()}
    maps = {}
    for name, title in TITLES.items():
        rows = rates(tables[name], True)
        rows = rows[rows.statistic == "centred_ats"] if name == "centred" else rows
        maps[name] = wide(rows)
        print(f"\n{title}: error (%)\n{maps[name].round(1).to_string()}")
        for row in rows[rows.rate > LIMIT].itertuples():
            (scenario,) = (s for s in STUDIES[name]["scenarios"] if s["name"] == row.scenario)
            share = warned(scenario, row)
            print(
                f"Past the limit: {row.scenario}, {row.label}: {row.rate:.1f}, warned {share:.0%}"
            )
    if plot:
        Path(plot).write_bytes(as_png(draw(maps)))
    for null, title in ((True, "Error"), (False, "Power")):
        table = wide(rates(tables["centred"], null), "statistic")
        print(f"\n{title} of centred_ats, and of the ATS with wild\n{table.round(1).to_string()}")
    rows = rates(tables["power"], False)
    auto, fixed = (wide(rows[rows.resampling == name]) for name in ("auto", "parametric"))
    print(f"\nPoints of power lost on normal data\n{(fixed - auto).round(1).to_string()}\n")
    coverage()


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
    {"defaults": defaults, "options": options}[sys.argv[1]](*sys.argv[2:])
