"""Error and power under a pooled variance, clusters, dropout and equivalence, beside a rival.

python -m benchmarks.models [PART ...]

The parts are pooled, clusters, dropout and equivalence. Each cell is error / power in %.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.models.sandwich import sums
from qfmct_jax.studies.config import Procedures, Scenario
from qfmct_jax.studies.experiment import Experiment
from qfmct_jax.studies.population import Population
from qfmct_jax.studies.schema import validate

from . import rival
from .run import header, row

RUNS, WARNED, SEED = 2000, 200, 2
LAWS = {
    "normal": "normal",
    "t₅": {"kind": "t", "df": 5},
    "χ²₃": {"kind": "chi2", "df": 3},
    "log-normal": "lognormal",
}
SERIAL = {"kind": "autoregressive", "rho": 0.7}


def tukey(draw, groups):
    """With Bonferroni's rule over the responses."""
    design = np.repeat(np.eye(len(groups)), list(map(len, groups)), 0)
    design = design if draw.adjusted is None else np.hstack([design, draw.adjusted.covariates])
    slopes, squares, rank, _ = np.linalg.lstsq(design, np.concatenate(groups))
    (first, second), freedom = np.triu_indices(len(groups), 1), len(design) - rank
    inverse = np.linalg.inv(design.T @ design)
    scale = inverse[first, first] + inverse[second, second] - 2 * inverse[first, second]
    q = abs(slopes[second] - slopes[first]) / np.sqrt(np.outer(scale / 2, squares / freedom))
    key = len(squares), len(groups), freedom
    if key not in CRITICAL:
        CRITICAL[key] = stats.studentized_range.isf(0.05 / key[0], *key[1:])
    return q > CRITICAL[key]


CRITICAL = {}


def welch(draw, groups):
    if draw.clusters is not None:
        labels = np.split(draw.clusters, np.cumsum(list(map(len, groups)))[:-1])
        labels = [own - own[0] for own in labels]
        groups = [sums(x, k) / np.bincount(k)[:, None] for x, k in zip(groups, labels, strict=True)]
    return rival.rejects(rival.welch(groups))


def two_welch_tests(draw, groups):
    ends = [(1, 1), (-1, -1)]  # the margin, and the side
    moved = [([*groups[:-1], groups[-1] + end], side) for end, side in ends]
    return rival.rejects(np.maximum(*(rival.welch(*own) for own in moved)))


def cell(scenario, effects, procedures, other):
    """The error is at the first effect, and the power at the second."""
    model = validate(Scenario, scenario)
    population = Population.stated(model, model.sizes)
    usual = {"per_response": True, "n_resamples": 399, "calibration": "max"}
    procedures = [next(validate(Procedures, usual | own).each()) for own in procedures]
    experiment = Experiment(population, procedures, effects, 0.05, [SEED])
    counts = sum(own for _, own in experiment.rounds(0, RUNS))
    rates = [(own[0, 3], own[1, 1]) for own in counts]
    target, found = experiment.tests[0].target, np.zeros(2)
    for run in range(RUNS):
        draw = experiment.data(run)
        for place, effect in enumerate(effects):
            reject = other(draw, list(map(np.add, draw.samples, effect * population.pattern)))
            false = target.false[: reject.size, place]
            found[place] += (reject.ravel() & (false if place else ~false)).any()
    cells = [
        f"{100 * error / RUNS:.1f} / {100 * power / RUNS:.0f}" for error, power in (*rates, found)
    ]
    return *cells, f"{100 * warned(experiment, effects[0], procedures[0]):.0f}"


def warned(experiment, effect, options):
    """The share of data sets on which `compare` warns."""
    count, population = 0, experiment.population
    options = options | {"n_resamples": 999}
    for run in range(WARNED):
        draw = experiment.data(run)
        values = np.concatenate(list(map(np.add, draw.samples, effect * population.pattern)))
        frame, own = pd.DataFrame(values).add_prefix("y"), {}
        own["occasions" if any(population.dropout) else "responses"] = list(frame)
        frame["group"] = np.repeat(range(len(draw.samples)), population.rows)
        if draw.adjusted is not None:
            columns = pd.DataFrame(draw.adjusted.covariates).add_prefix("x")
            frame, own["covariates"] = frame.join(columns), list(columns)
            if population.block_size:
                frame["block"], own = (
                    columns @ np.arange(1, columns.shape[1] + 1),
                    own | {"covariates": None, "blocks": "block"},
                )
        if draw.clusters is not None:
            frame["litter"], own["cluster"] = draw.clusters, "litter"
        notes = qf.compare(frame, "group", **own, **options).warnings
        count += any("replicates are too few" not in note for note in notes)
    return count / WARNED


def pooled():
    header("Groups of three", "Errors", "`pooled`", "`separate`", "Tukey", "Warned")
    designs = {
        "4": ({"sizes": [3] * 4}, 2.5),
        "24": ({"sizes": [3] * 24}, 3),
        "24, in blocks": ({"sizes": [3] * 24, "block_size": 1}, 3),
        "8, with a covariate": ({"sizes": [3] * 8, "covariates": {}}, 3),
        "8, with four responses": ({"sizes": [3] * 8, "responses": 4, "covariance": SERIAL}, 2.5),
    }
    for name, (design, effect) in designs.items():
        for law, errors in LAWS.items():
            scenario = {"responses": 1, "errors": errors} | design
            row(name, law, *cell(scenario, [0, effect], [{"variance": "pooled"}, {}], tukey))
    for count, spread in ((4, 3), (24, 3)):
        covariance = [{}] * (count - 1) + [{"variances": spread**2}]
        scenario = {"sizes": [3] * count, "responses": 1, "covariance": covariance}
        own = cell(scenario, [0, 6], [{"variance": "pooled"}, {}], tukey)
        row(f"{count}, one with {spread} times the spread", "normal", *own)


def clusters():
    header("Clusters a group", "ICC", "Errors", "`cluster`", "Welch on their means", "Warned")
    sizes = {"of 2 to 14": [2, 14, 5, 8, 11], "of 2 to 40": [2, 40, 4, 8, 16]}
    cases = [(5, name, icc, "normal", {}) for name in sizes for icc in (0.05, 0.5)]
    cases += [(10, "of 2 to 40", icc, "normal", {}) for icc in (0.05, 0.5)]
    cases += [
        (count, "of 2 to 14", 0.3, law, {}) for count in (5, 10) for law in ("χ²₃", "log-normal")
    ]
    cases += [
        (6, "of 2 to 14", 0.3, "normal", own) for own in ({"covariates": {}}, {"responses": 4})
    ]
    for count, name, icc, law, more in cases:
        scenario = {"sizes": [count] * 3, "responses": 1, "errors": LAWS[law]} | more
        scenario |= {"cluster_size": sizes[name], "icc": icc}
        effect = 3.2 * (2 * (icc + (1 - icc) / 8) / count) ** 0.5
        name += ", a covariate" * ("covariates" in more) + ", four responses" * (
            "responses" in more
        )
        row(f"{count} {name}", icc, law, *cell(scenario, [0, effect], [{}], welch))


def dropout():
    header("Arms", "Who leaves", "Errors", "`model`", "`available`", "Welch", "Warned")
    who = {"high values": [0.9], "high values, in one arm": [0, 0.9], "opposite ends": [-0.9, 0.9]}
    cases = [([n, n], name, "normal", 1) for n in (20, 50) for name in who]
    cases += [([20, 20], "high values, in one arm", law, 1) for law in ("t₅", "χ²₃")]
    cases += [([20, 20, 20], "high values", "normal", 1), ([40, 20], "high values", "normal", 2)]
    for sizes, name, law, variance in cases:
        scenario = {"sizes": sizes, "responses": 4, "errors": LAWS[law]}
        scenario |= {"dropout": [0, 0.1, 0.22, 1 / 3], "dropout_dependence": who[name]}
        scenario["covariance"] = [SERIAL] * (len(sizes) - 1) + [SERIAL | {"variances": variance}]
        scenario["shift"] = {"responses": [3, 4]}
        own = cell(scenario, [0, 4.5 / sizes[-1] ** 0.5], [{"missing": "model"}, {}], welch)
        arms = ", ".join(map(str, sizes)) + ", the last with twice the variance" * (variance > 1)
        row(arms, name, law, *own)


def equivalence():
    header("Groups", "Responses", "Errors", "`equivalent`", "Two Welch tests", "Warned")
    for sizes, responses in (([20, 20], 1), ([40, 15], 1), ([30, 30], 4)):
        for law in ("normal", "χ²₃"):
            scenario = {"sizes": sizes, "responses": responses, "errors": LAWS[law]}
            options = [{"alternative": "equivalent", "margin": 1.0, "calibration": "holm"}]
            own = cell(scenario, [1, 0], options, two_welch_tests)
            row(", ".join(map(str, sizes)), responses, law, *own)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (pooled, clusters, dropout, equivalence):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
