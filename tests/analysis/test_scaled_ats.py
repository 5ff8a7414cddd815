"""`statistic="scaled_ats"`."""

import numpy as np
import pandas as pd
import pytest
from helpers import groups, published, shared

import qfmct_jax as qf
from qfmct_jax.engine.arrays import in_float64
from qfmct_jax.inference.findings import findings_of

UNITS = np.array([1e-3, 1, 50, 2000])
DATA = [x * UNITS for x in groups(d=4)]
SETS = {"response_sets": {"a": ["y1", "y2", "y3"], "b": ["y3", "y4"]}, "n_resamples": 999}


@pytest.mark.parametrize("hypothesis", ["pairs", "global", "zero"])
def test_it_is_the_ats_of_data_that_were_scaled_by_hand(hypothesis):
    every = np.concatenate(DATA)
    spreads = np.sqrt((every**2).mean(0)) if hypothesis == "zero" else every.std(0)
    by_hand = qf.compare([x / spreads for x in DATA], hypothesis=hypothesis, **SETS)
    result = qf.compare(DATA, hypothesis=hypothesis, statistic="scaled_ats", **SETS)
    np.testing.assert_allclose(result.statistic, by_hand.statistic)
    np.testing.assert_array_equal(result.pvalue, by_hand.pvalue)
    np.testing.assert_allclose(result.replicates(None, 5), by_hand.replicates(None, 5))
    assert result.settings["statistic"] == "scaled_ats" and not result.warnings
    ours, theirs = result.estimates(), by_hand.estimates()
    units = spreads[ours.response.str[1].astype(int) - 1]
    for name in ("estimate", "standard_error", "lower", "upper"):
        np.testing.assert_allclose(ours[name], theirs[name] * units)
    found = findings_of(result)
    with in_float64():
        form, denominator, _ = found.job.statistic.fraction(
            found.statements.terms[0].block(), found.job.moments
        )
    assert form / denominator == pytest.approx(result.statistic[0])


def test_the_warning_about_units_recommends_it_for_sets():
    assert "statistic='scaled_ats'" in qf.compare(DATA, **SETS).warnings[0]


def test_it_finds_the_p53_sets():
    options = {"sample_sheet": shared("p53_samples.csv"), "response_sets": shared("p53_sets.gmt")}
    options |= {"statistic": "scaled_ats", "error_rate": "fdr", "n_resamples": 3000}
    table = qf.compare(shared("p53_genes.csv.gz"), "status", **options).to_frame()
    assert table[table.reject].response.isin(published("p53_findings.csv").set).sum() >= 5


def test_occasions_share_their_responses_spread():
    table = pd.DataFrame(DATA[1] / UNITS * [1, 1, 900, 900], columns=list("abcd"))
    occasions = {"occasions": {"small": ["a", "b"], "large": ["c", "d"]}, "n_resamples": 999}
    spreads = np.repeat([np.sqrt(((table[x] - table[y]) ** 2).mean()) for x, y in ("ab", "cd")], 2)
    result = qf.compare(table, **occasions, statistic="scaled_ats")
    np.testing.assert_allclose(result.statistic, qf.compare(table / spreads, **occasions).statistic)
    table[["a", "b"]] += 50 * np.random.default_rng(0).normal(size=(len(table), 1))
    moved = qf.compare(table, **occasions, statistic="scaled_ats")
    np.testing.assert_allclose(moved.statistic, result.statistic)


def test_a_block_effect_takes_no_weight_from_a_response():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=list("wxyz"))
    table = table.assign(group=["a", "b"] * 10, block=np.repeat(["p", "q"], 10))
    options = {"groups": "group", "blocks": "block", "statistic": "scaled_ats", "n_resamples": 999}
    moved = table.assign(w=table.w + 50 * (table.block == "q"))
    np.testing.assert_allclose(*(qf.compare(x, **options).statistic for x in (table, moved)))


@pytest.mark.parametrize(
    "options", [{"parameter": "covariance"}, {"hypothesis": "zero", "margin": 1}]
)
def test_what_does_not_scale_is_refused(options):
    with pytest.raises(qf.InputError, match="statistic='scaled_ats' does not combine"):
        qf.compare(DATA, statistic="scaled_ats", **options)
