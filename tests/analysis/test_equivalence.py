"""Equivalence by two one-sided tests."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import groups, published, shared
from scipy import stats

import qfmct_jax as qf

B = 20_000
TOST = {"alternative": "equivalent", "resampling": "parametric", "n_resamples": B}


def close(ours, theirs):
    assert abs(ours - theirs) < 4 * np.sqrt(theirs * (1 - theirs) / B) + 1 / B


@pytest.mark.parametrize("scale", ["difference", "log_ratio"])
def test_paired_data_against_r(scale):
    row = published("equivalence.csv").query("data == 'patch.csv' and scale == @scale").iloc[0]
    ratio = {"scale": "ratio", "transform": "log"} if scale == "log_ratio" else {}
    options = {"occasions": ["oldpatch", "newpatch"], "margin": row.upper_margin, **ratio, **TOST}
    result = qf.compare(shared("patch.csv"), **options)
    ours = result.estimates().iloc[0]
    assert [ours.estimate, ours.standard_error] == pytest.approx([row.estimate, row.standard_error])
    close(result.pvalue[0], row.p_tost)
    limits = np.array([row.lower_90, row.upper_90])
    error = np.sqrt(0.05 * 0.95 / B) / stats.t.pdf(stats.t.isf(0.05, 7), 7) * row.standard_error
    expected = np.log(limits) if ratio else limits
    assert [ours.lower, ours.upper] == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize(("scale", "ends"), [("difference", (-1.2, 1.2)), ("ratio", (0.8, 1.25))])
def test_it_is_holms_rule_on_the_larger_of_two_one_sided_pvalues(scale, ends):
    data = [x[:, :1] / 2 + 5 for x in groups(shift=4)]
    result = qf.compare(data, scale=scale, margin=ends[1], **TOST)
    sided = TOST | {"scale": scale, "calibration": "holm"}
    above, below = (
        qf.compare(data, **sided | {"alternative": side, "margin": end}).pvalue_raw
        for side, end in zip(("greater", "less"), ends, strict=True)
    )
    raw = np.maximum(above, below)
    np.testing.assert_allclose(result.pvalue_raw, raw, atol=1.5 / B)
    order = np.argsort(raw)
    holm = np.maximum.accumulate(np.minimum(result.pvalue_raw[order] * [3, 2, 1], 1))
    np.testing.assert_allclose(result.pvalue[order], holm)
    table = result.to_frame()
    inside = (table.lower > ends[0]) & (table.upper < ends[1])
    assert inside.tolist() == (3 * result.pvalue_raw <= 0.05).tolist()
    assert 0 < result.reject.sum() < 3
    reached = (result.replicates() >= result.statistic[:, None]).sum(1)
    np.testing.assert_allclose((reached + 1) / (B + 1), result.pvalue_raw)
    pd.testing.assert_series_equal(table.upper, result.estimates().upper)


def test_the_output_shows_the_margins():
    result = qf.compare([x[:, :1] for x in groups(shift=0.5)], margin=1.2, **TOST)
    text = " ".join(str(result).split())
    assert "within ±1.2" in text and "90% interval" in text and "differs" not in text
    assert len(json.loads(result.to_json())["hypotheses"]) == 3
    (ax,) = result.plot().axes
    assert {(bar.get_x(), bar.get_width()) for bar in ax.patches} == {(-1.2, 2.4)}


@pytest.mark.parametrize("margin", [None, 0, -1])
def test_it_needs_a_positive_margin(margin):
    with pytest.raises(qf.InputError, match="needs a positive margin"):
        qf.compare(groups(), per_response=True, margin=margin, **TOST)
