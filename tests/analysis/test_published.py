"""Figures from the paper and from R."""

import numpy as np
import pandas as pd
import pytest
from helpers import exhaustive, groups, published, shared

import qfmct_jax as qf
from qfmct_jax.hypotheses.design import Design
from qfmct_jax.hypotheses.question import Question

EEG = [f"{f}_{r}" for f in ("brainrate", "complexity") for r in ("temporal", "frontal", "central")]


@pytest.mark.parametrize("sex", ["M", "W"])
@pytest.mark.parametrize("calibration", ["paper", "max"])
def test_eeg_pvalues(sex, calibration):
    data = pd.read_csv(shared("eeg_wide.csv")).query("sex == @sex")
    table = published("eeg_pvalues.csv").query("sex == @sex and calibration == @calibration")
    count = 200_000
    result = qf.compare(
        data,
        "diagnosis",
        EEG,
        per_response=calibration == "max",
        resampling="parametric",
        calibration=calibration,
        n_resamples=count,
    )
    labels = [
        pair if name == "all" else f"{pair}: {name}"
        for pair, name in zip(table.pair, table.response, strict=True)
    ]
    assert labels == result.labels
    # Our standard error, scaled to the paper's 5,000 replicates and added; and its rounding.
    error = result.pvalue_error * np.sqrt(1 + count / 5000)
    assert (np.abs(result.pvalue - table.percent.to_numpy() / 100) <= 4 * error + 5e-5).all()


def factorial(name, statistic, **options):
    table = published("factorial_statistics.csv").query("data == @name")
    data = qf.skulls() if name == "skulls.csv" else pd.read_csv(shared(name))
    layout = {
        "eeg_wide.csv": {"responses": EEG},
        "eeg_long.csv": {"responses": "resp", "subject": "id", "within": ["feature", "region"]},
        "o2cons.csv": {
            "responses": "O2",
            "subject": "Subject",
            "within": ["Staphylococci", "Time"],
        },
    }.get(name, {})
    between = table.between.iloc[0].split()
    result = qf.compare(
        data, between, hypothesis="effects", statistic=statistic, **layout, **options
    )
    assert result.labels == table.effect.tolist()
    return table, result


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        *((name, s) for name in ("skulls.csv", "eeg_wide.csv") for s in ("wts", "mats")),
        *(("o2cons.csv", s) for s in ("wts", "ats_trace")),
        *(exhaustive("eeg_long.csv", s) for s in ("wts", "ats_trace")),
    ],
)
def test_factorial_statistics(name, statistic):
    count = 20_000 if name == "eeg_wide.csv" else 10
    table, result = factorial(name, statistic, resampling="parametric", n_resamples=count)
    ours = result.statistic if statistic == "ats_trace" else result.quadratic_form
    np.testing.assert_allclose(ours, table[statistic], rtol=0, atol=5.01e-7)
    if statistic == "wts":
        np.testing.assert_allclose((result.quadratic_form / result.statistic) ** 2 / 2, table.df)
    if name == "eeg_wide.csv":
        theirs = table[f"p_{statistic}"].to_numpy()
        pooled = (result.pvalue_raw + theirs) / 2
        assert (
            np.abs(result.pvalue_raw - theirs) <= 4 * np.sqrt(2 * pooled * (1 - pooled) / count)
        ).all()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("pairs", "Tukey"),
        ("control", "Dunnett"),
        ("sequential", "Sequen"),
        ("average", "AVE"),
        ("changepoint", "Changepoint"),
        ("williams", "Williams"),
        ("grand_mean", "GrandMean"),
    ],
)
def test_contrast_families(ours, theirs):
    sizes, options = (10, 20, 30, 40), {"control": 1} if ours == "control" else {}
    expected = published("contrast_families.csv").query("family == @theirs").iloc[:, 1:].to_numpy()
    terms = Question(ours, **options).state(Design.one_way(sizes, 1)).terms
    weights = [term.block().times(np.eye(4)[:, None]).ravel() for term in terms]
    np.testing.assert_allclose(weights, expected, atol=1e-14)
    data = groups(sizes, 2)
    dense = qf.Hypotheses.from_matrices([np.kron(row, np.eye(2)) for row in expected])
    named, stated = qf.compare(data, hypothesis=ours, **options), qf.compare(data, hypothesis=dense)
    np.testing.assert_allclose(named.statistic, stated.statistic, rtol=1e-10)
    np.testing.assert_allclose(named.replicates(None, 50), stated.replicates(None, 50), rtol=1e-5)
