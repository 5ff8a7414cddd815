"""Error and power under a pooled variance, clusters, dropout and equivalence, beside a rival.

python -m benchmarks.models [PART ...]

The parts are pooled, clusters, dropout and equivalence. Each cell is error / power in %.
"""

import functools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import qfmct_jax as qf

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


def tukey(groups):
    """With Bonferroni's rule over the responses. Its tail is slow, so p is only 0 or 1."""
    design = np.repeat(np.eye(len(groups)), list(map(len, groups)), 0)
    design = design if groups.covariates is None else np.hstack([design, groups.covariates])
    slopes, squares, rank, _ = np.linalg.lstsq(design, np.concatenate(groups))
    (first, second), freedom = np.triu_indices(len(groups), 1), len(design) - rank
    inverse = np.linalg.inv(design.T @ design)
    scale = inverse[first, first] + inverse[second, second] - 2 * inverse[first, second]
    q = abs(slopes[second] - slopes[first]) / np.sqrt(np.outer(scale / 2, squares / freedom))
    return 1 - (q > studentised(0.05 / len(squares), len(groups), freedom)).ravel()


studentised = functools.cache(stats.studentized_range.isf)


def welch_on_clusters(groups):
    labels = np.split(groups.clusters, np.cumsum(list(map(len, groups)))[:-1])
    means = [pd.DataFrame(x).groupby(k).mean().values for x, k in zip(groups, labels, strict=True)]
    return 1 - rival.rejects(rival.welch(means)).ravel()


def two_welch_tests(groups):
    ends = [(1, 1), (-1, -1)]  # the margin, and the side
    moved = [([*groups[:-1], groups[-1] + end], side) for end, side in ends]
    return 1 - rival.rejects(np.maximum(*(rival.welch(*each) for each in moved))).ravel()


def cell(scenario, effects, procedures, other, **family):
    """The error is at the first effect, and the power at the second."""
    family["per_response"] = True
    ours = [family | {"n_resamples": 399, "calibration": "max"} | each for each in procedures]
    study = {"scenarios": scenario, "effects": effects, "runs": RUNS, "seed": SEED}
    table = qf.simulate(
        study | {"procedures": [*ours, family | {"name": "rival", "function": other}]}
    )
    rates = 100 * table.set_index(["measure", "effect"]).rate.sort_index(kind="stable")
    pairs = zip(rates["fwer", effects[0]], rates["any", effects[1]], strict=True)
    cells = [f"{error:.1f} / {power:.0f}" for error, power in pairs]
    return *cells, f"{100 * warned(scenario, effects[0], ours[0]):.0f}"


def warned(scenario, effect, options):
    """The share of data sets on which `compare` warns."""
    found = []

    def watch(groups):
        frame = pd.DataFrame(np.concatenate(groups)).add_prefix("y")
        roles = {"occasions" if "dropout" in scenario else "responses": list(frame)}
        frame["group"] = np.repeat(range(len(groups)), list(map(len, groups)))
        if "block_size" in scenario:
            numbers = np.arange(groups.covariates.shape[1]) + 1
            frame["block"], roles["blocks"] = groups.covariates @ numbers, "block"
        elif groups.covariates is not None:
            frame["x"], roles["covariates"] = groups.covariates[:, 0], "x"
        if groups.clusters is not None:
            frame["litter"], roles["cluster"] = groups.clusters, "litter"
        given = {"missing": "available"} | options | {"n_resamples": 999}
        notes = qf.compare(frame, "group", **roles, **given).warnings
        found.append(any("replicates are too few" not in note for note in notes))
        return 1

    watcher = {"name": "watcher", "function": watch, "hypothesis": "global"}
    qf.simulate({"scenarios": scenario, "effects": effect, "runs": WARNED, "procedures": watcher})
    return np.mean(found)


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
        row(f"{count} {name}", icc, law, *cell(scenario, [0, effect], [{}], welch_on_clusters))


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
        own = cell(scenario, [0, 4.5 / sizes[-1] ** 0.5], [{"missing": "model"}, {}], "welch_holm")
        arms = ", ".join(map(str, sizes)) + ", the last with twice the variance" * (variance > 1)
        row(arms, name, law, *own)


def equivalence():
    header("Groups", "Responses", "Errors", "`equivalent`", "Two Welch tests", "Warned")
    for sizes, responses in (([20, 20], 1), ([40, 15], 1), ([30, 30], 4)):
        for law in ("normal", "χ²₃"):
            scenario = {"sizes": sizes, "responses": responses, "errors": LAWS[law]}
            claim = {"alternative": "equivalent", "margin": 1.0}
            own = cell(scenario, [1, 0], [{"calibration": "holm"}], two_welch_tests, **claim)
            row(", ".join(map(str, sizes)), responses, law, *own)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (pooled, clusters, dropout, equivalence):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
