"""The map of docs/validation.md: error rates of the defaults, and of the other options.

python -m benchmarks.validity defaults out [FIGURES]
python -m benchmarks.validity rest out
python -m benchmarks.validity designs out [FIGURES]
python -m benchmarks.validity options out
"""

import collections
import functools
import re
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

from . import design_map, rival
from .scenarios import STUDIES, shifted

CONFIGS = sorted((Path(__file__).parents[1] / "configs" / "validity").glob("*.toml"))
LIMIT = 7.5
TITLES = {
    "means": "Four groups, four responses",
    "trials": "Covariates and dropouts",
    "parameters": "Other parameters",
    "two-groups": "Two groups, one response",
    "large-families": "Large families",
}


def label(row):
    if row.statistic == "t":
        return "one-sided"
    family = "by response" if row.per_response else row.hypothesis
    return f"{family}, {row.statistic}".removesuffix(", ats").removesuffix(", centred_ats")


def rates(table, null):
    rows = table[(table.measure == ("global" if null else "any")) & ((table.effect == 0) == null)]
    return rows.assign(label=list(map(label, rows.itertuples())), rate=100 * rows.rate)


def wide(rows, columns="label"):
    return rows.pivot_table("rate", "scenario", columns, sort=False)


def data_sets(scenario, count, effect=0):
    """As frames with the options that describe them, from seeds that no study uses."""
    model = validate(Scenario, scenario)
    population = Population.stated(model, model.sizes)
    for run in range(count):
        samples, seed, adjusted, _ = population.draw([7, 7, 7, run])
        samples = list(map(np.add, samples, effect * population.pattern))
        names = [f"y{j + 1}" for j in range(model.responses)]
        frame = pd.DataFrame(np.concatenate(samples), columns=names)
        frame["group"] = np.repeat(range(len(samples)), model.sizes)
        options = {"groups": "group", "responses": names, "missing": "available", "seed": seed}
        for j, column in enumerate(() if adjusted is None else adjusted.covariates.T):
            frame[f"x{j}"] = column
            options["covariates"] = [*options.get("covariates", ()), f"x{j}"]
        yield frame, options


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


def beside_welch(study, table):
    """The rival's rates on the same data sets, as more rows of the study's table."""
    rows = []
    for place, scenario in enumerate(study["scenarios"]):
        own = table[table.scenario == scenario["name"]]
        if own.parameter.iloc[0] in ("covariance", "correlation"):
            continue
        model = validate(Scenario, scenario)
        population, runs = Population.stated(model, model.sizes), own.runs.iloc[0]
        sides = {"Welch": 0} | ({"Welch, one-sided": -1} if "one-sided" in set(own.label) else {})
        hits = collections.Counter()
        for run in range(runs):
            samples = population.draw([study["seed"], place, run]).samples
            for effect in set(own.effect):
                groups = list(map(np.add, samples, effect * population.pattern))
                for name, side in sides.items():
                    reject = rival.rejects(rival.welch(groups, side))
                    last = np.triu_indices(len(groups), 1)[1] == len(groups) - 1
                    hits[effect, name] += (reject[last] if effect else reject).any()
        rows += [(scenario["name"], *key, 100 * n / runs) for key, n in hits.items()]
    return pd.concat([table, pd.DataFrame(rows, columns=["scenario", "effect", "label", "rate"])])


def kept(path, make):
    """A table that is made once, so that a run which was stopped goes on."""
    if not path.exists():
        make().to_csv(path)
    return pd.read_csv(path, index_col=[0, 1])


def study_map(name, folder):
    """Error and power, by scenario and procedure."""
    study, tables = STUDIES[name], []
    moved = study | {"scenarios": list(map(shifted, study["scenarios"]))}
    for key, own in ((name, study), (f"{name}-power", moved)):
        table = qf.simulate(own, folder / key)
        table = pd.concat([rates(table, True), rates(table, False)])
        tables.append(beside_welch(own, table))
    return pd.concat(tables).set_index(["scenario", "label"])


def draw(panels, columns, widths, size):
    """Each panel is a title with a table of errors and one of power."""
    figure = Figure(figsize=size, layout="constrained")
    shades = ListedColormap(["#DCEBF5", "#FFFFFF", "#FBE3C8", "#EE9A55"])
    parts = figure.subfigures(1, len(columns), width_ratios=widths)
    for part, names in zip(parts, columns, strict=True):
        heights = [len(panels[name][0]) + 0.5 for name in names]
        axes = part.subplots(len(names), squeeze=False, height_ratios=heights)[:, 0]
        for ax, name in zip(axes, names, strict=True):
            error, power = panels[name]
            power = power.reindex_like(error).to_numpy()
            norm = BoundaryNorm([0, 3.5, 6.5, LIMIT + 1e-9, 101], 4)
            ax.pcolormesh(error, cmap=shades, norm=norm, edgecolors="0.85", linewidth=0.4)
            for (y, x), value in np.ndenumerate(error):
                text = f"{value:.1f} / {power[y, x]:.0f}" if value == value else ""
                ax.text(x + 0.5, y + 0.55, text, ha="center", va="center", size=7.5)
            ax.set_yticks(np.arange(len(error)) + 0.5, error.index, size=8)
            heads = [re.sub(r"(?<=,) |_|(?<=by) ", "\n", column) for column in error]
            ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=7.5)
            ax.tick_params(length=0, labeltop=True, labelbottom=False)
            ax.set_title(name, size=10)
            ax.invert_yaxis()
    figure.suptitle(
        f"Error / power (%) at α = 5%. Blue: an error below 3.5. Orange: above {LIMIT}."
    )
    return as_png(figure)


def defaults(folder, figures=None):
    folder, panels = Path(folder), {}
    folder.mkdir(exist_ok=True)
    for name, title in TITLES.items():
        rows = kept(
            folder / f"{name}.csv", functools.partial(study_map, name, folder)
        ).reset_index()
        null = rows.effect == 0
        panels[title] = wide(rows[null]), wide(rows[~null])
        for table, what in zip(panels[title], ("error", "power"), strict=True):
            print(f"\n{title}: {what} (%)\n{table.round(1).to_string()}", flush=True)
        for row in rows[null & (rows.rate > LIMIT) & rows.statistic.notna()].itertuples():
            print(f"Past the limit: {row.scenario}, {row.label}: {row.rate:.1f}", flush=True)
    if figures:
        titles = list(panels)
        picture = draw(panels, [titles[:1], titles[1:3], titles[3:]], [7.2, 6.2, 5.4], (17, 11.5))
        (Path(figures) / "map.png").write_bytes(picture)


def rest(folder):
    folder = Path(folder)
    centred = qf.simulate(STUDIES["centred"], folder / "centred")
    for null, title in ((True, "Error"), (False, "Power")):
        table = wide(rates(centred, null), "statistic")
        print(f"\n{title} of centred_ats, and of the ATS with wild\n{table.round(1).to_string()}")
    rows = rates(qf.simulate(STUDIES["power"], folder / "power"), False)
    auto, fixed = (wide(rows[rows.resampling == name]) for name in ("auto", "parametric"))
    print(f"\nPoints of power lost on normal data\n{(fixed - auto).round(1).to_string()}\n")
    coverage()


def designs(folder, figures=None):
    Path(folder).mkdir(exist_ok=True)
    tables = {name: kept(Path(folder) / f"{name}.csv", make) for name, make in design_map.tables()}
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(1).to_string()}", flush=True)

    def panel(name, columns):
        table = tables[name].droplevel(1)
        return [
            table[list(own)].set_axis(list(columns), axis=1)
            for own in zip(*columns.values(), strict=True)
        ]

    plain = {"default": ("error", "power"), "Welch, Holm": ("Welch error", "Welch power")}
    rate = {"default, FDR": ("FDR", "FDR power"), "Welch, FDR": ("Welch FDR", "Welch FDR power")}
    schemes = tables["schemes"]
    panels = {
        "Many responses": panel("many", plain | rate),
        "Few responses": panel("few", plain),
        "Each scheme, on 300 responses": [
            schemes[key].unstack(sort=False) for key in ("error", "power")
        ],
    }
    if figures:
        titles = list(panels)
        picture = draw(panels, [titles[:1], titles[1:]], [1, 1.1], (12.5, 7))
        (Path(figures) / "map-designs.png").write_bytes(picture)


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
    {"defaults": defaults, "rest": rest, "designs": designs, "options": options}[sys.argv[1]](
        *sys.argv[2:]
    )
