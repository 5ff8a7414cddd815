"""A study decides each of its data sets as `compare` does."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.models.mixed import Mixed
from qfmct_jax.studies.config import Procedures, Scenario
from qfmct_jax.studies.experiment import Experiment
from qfmct_jax.studies.population import Population

EFFECTS, RUNS = [0, 0.4], 4
SKEWED = {"errors": {"kind": "chi2", "df": 1}}
UNEVEN = {"responses": 8, "dropout": [0] * 4 + [0.8] * 4, "sizes": [15, 15]}
COVARIATES = {"covariates": {"count": 3, "imbalance": 1}}
POOLED = {"variance": "pooled"}


def as_table(draw, scenario, options):
    """A data set as a user would hold it, and the options that describe it."""
    values = np.concatenate(draw.samples)
    names = [f"y{j + 1}" for j in range(values.shape[1])]
    frame = pd.DataFrame(values, columns=names)
    frame["g"] = np.repeat(range(len(draw.samples)), list(map(len, draw.samples)))
    roles = {"groups": "g", "occasions" if options["missing"] == "model" else "responses": names}
    if scenario.covariates:
        roles["covariates"] = [f"x{j}" for j in range(scenario.covariates.count)]
        frame[roles["covariates"]] = draw.adjusted.covariates
    if scenario.block_size:
        indicators = draw.adjusted.covariates
        frame["b"], roles["blocks"] = indicators @ np.arange(1, indicators.shape[1] + 1), "b"
    if scenario.cluster_size:
        frame["c"], roles["cluster"] = draw.clusters, "c"
    return frame, roles


CASES = {
    "skewed": (SKEWED, {}),
    "uneven gaps": (UNEVEN, {}),
    "uneven gaps, one side": (UNEVEN, {"alternative": "greater", "calibration": "holm"}),
    "uneven gaps, FDR": (UNEVEN, {"error_rate": "fdr"}),
    "mixed model": ({"dropout": [0, 0.3]}, {"missing": "model"}),
    "covariates": (COVARIATES | SKEWED, {}),
    "pooled bootstrap, covariates": (COVARIATES, POOLED | {"resampling": "bootstrap"}),
    "pooled, blocks": ({"block_size": 1} | SKEWED, POOLED),
    "clusters": ({"cluster_size": [2, 3], "icc": 0.3, "dropout": [0, 0.4]}, {}),
    "tiers": ({"sizes": [3, 9, 9]} | SKEWED, {"calibration": "tiered"}),
    "tiers, step-down": ({"sizes": [3, 9, 9]}, {"calibration": "tiered", "stepdown": True}),
    "tiers, FDR": ({"sizes": [3, 9, 9]}, {"error_rate": "fdr"}),
    "Bonferroni": ({"sizes": [3, 3], "responses": 24}, {}),
    "rotation": ({"sizes": [3, 3], "responses": 24}, POOLED),
    "a far group": (
        {"sizes": [9, 9, 9], "shift": {"matrix": [[0, 0], [0, 0], [30, 0]]}},
        {"resampling": "permutation"},
    ),
    "no variance": (
        {"responses": 8, "errors": {"kind": "binary", "probability": 0.08}},
        {"resampling": "permutation", "calibration": "holm"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_decisions_equal_those_of_compare(case):
    """The level is put just below and just above a p-value, where any other test would differ."""
    model, options = CASES[case]
    scenario = Scenario(**{"sizes": [9, 9], "responses": 2} | model)
    (options,) = Procedures(per_response=True, n_resamples=199, **options).each()
    population, turned = Population.stated(scenario, scenario.sizes), 0

    def study(alpha):
        return Experiment(population, [options], EFFECTS, alpha, [4])

    def compared(run, effect, alpha):
        draw = usual.data_set(run, effect)
        frame, roles = as_table(draw, scenario, options)
        return qf.compare(frame, **roles, **options, alpha=alpha, seed=draw.seed)

    usual = study(0.05)
    for run in range(RUNS):
        pvalues, found = compared(run, 1, 0.05).pvalue, []
        edge = pvalues[pvalues >= 0.01].min(initial=0.99)
        for alpha in (edge - 0.001, edge + 0.001):
            ours = study(alpha).decisions(range(RUNS))[0][run]
            theirs = [compared(run, effect, alpha).reject for effect in range(len(EFFECTS))]
            np.testing.assert_array_equal(ours.T, theirs, f"run {run}")
            found.append(ours[:, 1].sum())
        turned += found[0] < found[1]
    assert turned


def test_a_mixed_model_that_fails_gives_no_finding_and_leaves_the_other_runs(monkeypatch):
    model = {"covariates": {"count": 1}, "dropout": [0, 0.3]}
    scenario = Scenario(sizes=[9, 9], responses=2, **model)
    (options,) = Procedures(per_response=True, n_resamples=199, missing="model").each()

    def study():
        return Experiment(Population.stated(scenario, scenario.sizes), [options], [9], 0.05, [4])

    spoilt, fit = study().data(1).samples[0], Mixed.evaluate

    def fails_once(self, samples):
        if np.array_equal(samples[0], spoilt, equal_nan=True):
            raise qf.InputError("It does not converge.")
        return fit(self, samples)

    monkeypatch.setattr(Mixed, "evaluate", fails_once)
    found = study().decisions(range(RUNS))[0]
    assert found.any((1, 2)).tolist() == [True, False, True, True]


@pytest.mark.parametrize("options", [{}, POOLED, {"baseline_correlation": 0.5}])
def test_dropping_the_incomplete_plans_for_those_who_complete(options):
    common = {"scenario": {"responses": 2}, "effect": 1, "runs": 300, "n_resamples": 199, **options}
    dropped = qf.power([18, 18], dropout=[0.2, 0.5], missing="drop", **common)
    complete = qf.power([9, 9], **common)
    error = np.hypot(dropped.standard_error[0], complete.standard_error[0])
    assert abs(dropped.rate[0] - complete.rate[0]) < 4 * error
    assert "only those who complete" in dropped.attrs["summary"]


@pytest.mark.parametrize("design", [{"block_size": 1}, {"cluster_size": 2}])
def test_dropping_from_blocks_or_clusters_is_refused_by_name(design):
    with pytest.raises(qf.InputError, match="missing='drop' does not combine"):
        qf.power([9, 9], scenario={"responses": 2}, dropout=0.2, missing="drop", **design)
