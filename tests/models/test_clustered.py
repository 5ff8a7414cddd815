"""Rows that come in clusters."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimated, published, shared
from scipy import linalg

import qfmct_jax as qf
from qfmct_jax.presentation import methods

B = 20_000
REFERENCE = published("clusters.csv").fillna({"covariates": ""})


def litters(within=False):
    rng = np.random.default_rng(0)
    litter = np.repeat(np.arange(12), rng.integers(1, 7, 12) + 2)
    values = rng.normal(size=(len(litter), 3)) + rng.normal(size=(12, 3))[litter]
    dose = (np.arange(len(litter)) if within else litter) % 2
    return pd.DataFrame(values, columns=["x", "y", "z"]).assign(litter=litter, dose=dose)


@pytest.mark.parametrize(
    "rows", [rows for _, rows in REFERENCE.groupby(["data", "covariates", "cluster_effects"])]
)
def test_estimates_and_errors_against_clubsandwich(rows):
    first, contrasts = rows.iloc[0], rows[rows.quantity == "contrast"]
    order = ["Control", "Low", "High"] if first.data == "ratpup.csv" else None
    blocks = first.cluster if first.cluster_effects == "yes" else None
    design = {"cluster": first.cluster, "covariates": first.covariates.split(), "blocks": blocks}
    value, v, _ = estimated(shared(first.data), first.group, first.response, order=order, **design)
    pairs = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
    np.testing.assert_allclose(pairs @ value[:, 0], contrasts.estimate, 1e-6)
    np.testing.assert_allclose(np.diag(pairs @ v @ pairs.T) ** 0.5, contrasts.standard_error, 1e-6)
    if blocks is None:
        np.testing.assert_allclose(np.diag(v) ** 0.5, rows.standard_error[rows.quantity == "mean"])


def test_pvalues_against_clubsandwich():
    rows = REFERENCE.query("data == 'star.csv' and covariates == '' and quantity == 'contrast'")
    result = qf.compare(shared("star.csv"), "cltype", "math", cluster="sch", n_resamples=B)
    assert (abs(result.pvalue_raw - rows.p_raw) < 4 * np.sqrt(rows.p_raw / B)).all()


@pytest.mark.parametrize("within", [False, True])
def test_each_response_with_gaps_follows_the_dense_formula(within):
    data = litters(within)
    data.loc[::5, "y"] = np.nan
    options = {"covariates": "x", "cluster": "litter", "missing": "available"}
    _, v, _ = estimated(data, "dose", ["y", "z"], **options)
    scores = np.zeros((12, 2, 2))
    for j, name in enumerate("yz"):
        own = data.assign(x=data.x - data.x.mean()).dropna(subset=name)
        design = np.column_stack([own.dose == 0, own.dose == 1, own.x])
        inverse = np.linalg.pinv(design)
        left = np.eye(len(own)) - design @ inverse
        for c in range(12):
            k = np.flatnonzero(own.litter == c)
            root = np.linalg.inv(linalg.sqrtm(left[np.ix_(k, k)]))
            scores[c, :, j] = inverse[:2, k] @ root @ (left @ own[name].to_numpy())[k]
    np.testing.assert_allclose(v, scores.reshape(12, 4).T @ scores.reshape(12, 4), 1e-9)


def test_equal_clusters_give_the_test_of_their_means_and_are_counted():
    data = litters().groupby("litter").head(3)
    options = {"resampling": "parametric", "n_resamples": B}
    result = qf.compare(data, "dose", "y", cluster="litter", **options)
    means = qf.compare(data.groupby("litter").mean(), "dose", "y", **options)
    assert result.pvalue == pytest.approx(means.pvalue)
    assert not result.warnings
    assert "(n = 18 in 6 clusters)" in str(result)
    assert "12 of litter, with 36 subjects" in methods.paragraph(result._findings)
    assert result.describe().clusters.tolist() == [6, 6]
    # An effect size is still in standard deviations of single rows.
    spread = data.groupby("dose").y.var().mean() ** 0.5
    assert result.effect_sizes() == pytest.approx(abs(result.estimates().estimate) / spread)


def test_a_group_of_one_cluster_is_refused():
    with pytest.raises(qf.InputError, match="Group '1' has a single cluster of 'litter'"):
        qf.compare(litters().query("dose == 0 or litter == 1"), "dose", "y", cluster="litter")


def test_cluster_effects_leave_no_variance_for_a_change_over_time():
    options = {"occasions": ["y", "z"], "cluster": "litter", "blocks": "litter"}
    with pytest.raises(qf.InputError, match="only differences between groups"):
        qf.compare(litters(within=True), "dose", hypothesis="effects", **options)


@pytest.mark.parametrize("option", ["blocks", "covariates", "cluster", None])
def test_only_cluster_settles_the_warning_about_ids(option):
    from qfmct_jax.data.load import load_samples
    from qfmct_jax.data.roles import Roles

    data = litters(within=True).rename(columns={"litter": "subject"}).astype({"subject": str})
    notes = load_samples(data, Roles("dose", "y", **{option: "subject"} if option else {})).warnings
    assert any("cluster='subject'" in note for note in notes) == (option != "cluster")
