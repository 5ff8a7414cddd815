"""One covariance for all groups, against the classical tests."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimated, frame, groups, published, shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.models.adjusted import AdjustedMean
from qfmct_jax.models.pooled import Pooled

B = 20_000
POOLED = {"variance": "pooled", "n_resamples": B}
SIZES = (4, 3, 5, 3, 4)


def close(ours, theirs):
    theirs = np.asarray(theirs)
    assert (abs(ours - theirs) < 4 * np.sqrt(theirs * (1 - theirs) / B) + 2 / B).all()


def one_response(sizes=SIZES):
    rng = np.random.default_rng(0)
    return [rng.normal(size=n) + i / 2 for i, n in enumerate(sizes)]


def test_one_response_gives_tukeys_and_dunnetts_tests():
    data = one_response()
    pairs = qf.compare(data, **POOLED)
    close(pairs.pvalue, stats.tukey_hsd(*data).pvalue[np.triu_indices(5, 1)])
    control = qf.compare(data, hypothesis="control", control=1, **POOLED)
    close(control.pvalue, stats.dunnett(*data[1:], control=data[0]).pvalue)
    assert not pairs.warnings
    assert "pooled, on 14 degrees of freedom" in str(pairs)


def test_a_group_of_one_borrows_the_variance():
    data = one_response((4, 1, 5, 3, 4))
    result = qf.compare(data, **POOLED)
    variance = sum(len(x) * x.var() for x in data) / 12
    t = (data[1][0] - data[0].mean()) / np.sqrt(variance * (1 + 1 / 4))
    close(result.pvalue[0], stats.studentized_range.sf(abs(t) * 2**0.5, 5, 12))
    assert result.effect_sizes()[0] == pytest.approx(abs(t) * (1 + 1 / 4) ** 0.5)
    with pytest.raises(qf.InputError, match="only one subject.*variance='pooled'"):
        qf.compare(data)
    with pytest.raises(qf.InputError, match="Every group has only one"):
        qf.compare([x[:1] for x in data], **POOLED)


@pytest.mark.parametrize("name", ["immer.csv", "detergent.csv"])
def test_blocks_against_emmeans(name):
    rows = published("pooled.csv").query("data == @name")
    first, pairs = rows.iloc[0], rows[rows.contrasts == "pairs"].set_index("term")
    means = rows[rows.quantity == "mean"]
    design = {"blocks": first.block, "order": list(means.term)}
    result = qf.compare(shared(name), first.group, first.response, **design, **POOLED)
    columns, pairs = ["estimate", "standard_error"], pairs.loc[result.labels]
    np.testing.assert_allclose(result.estimates()[columns], pairs[columns], 1e-6)
    np.testing.assert_allclose(result.describe()[columns], means[columns])
    close(result.pvalue, pairs.p_adjusted_t)


def test_the_wts_with_a_covariate_is_hotellings_test_in_both_engines():
    data = frame(groups((6, 5), 3)).assign(x=np.random.default_rng(1).normal(size=11))
    design = np.column_stack([np.ones(11), data.group == "g2", data.x])
    values = data[["y1", "y2", "y3"]].to_numpy()
    slopes = np.linalg.lstsq(design, values)[0]
    residuals, scale = values - design @ slopes, np.linalg.inv(design.T @ design)[1, 1]
    square = slopes[1] @ np.linalg.solve(scale * residuals.T @ residuals / 8, slopes[1])
    options = {"covariates": "x", "statistic": "wts", "resampling": "parametric", **POOLED}
    fast, plain = (qf.compare(data, "group", kernel=k, **options) for k in ("auto", "plain"))
    assert fast.quadratic_form == pytest.approx([square])
    close(fast.pvalue, stats.f.sf(square * 6 / (8 * 3), 3, 6))
    np.testing.assert_allclose(fast.replicates([0], 50), plain.replicates([0], 50), 1e-3)


def test_the_centred_ats_is_bai_and_saranadasas():
    first, second = groups((6, 5), 12)
    s = (5 * np.cov(first.T) + 4 * np.cov(second.T)) / 9
    b = 9**2 / (11 * 8) * (np.trace(s @ s) - np.trace(s) ** 2 / 9)
    above = 30 / 11 * ((first.mean(0) - second.mean(0)) ** 2).sum() - np.trace(s)
    options = {"statistic": "centred_ats", "resampling": "parametric", "n_resamples": 999}
    result = qf.compare([first, second], variance="pooled", **options)
    assert result.statistic == pytest.approx([above / np.sqrt(2 * 10 / 9 * b)])


def test_permutation_is_the_exact_test_of_students_t():
    data = one_response((5, 4))
    exact = stats.permutation_test(
        data, lambda x, y: abs(stats.ttest_ind(x, y).statistic), alternative="greater"
    )
    result = qf.compare(data, resampling="permutation", **POOLED)
    assert result.pvalue == pytest.approx([exact.pvalue])


def test_skewed_residuals_with_a_covariate_are_bootstrapped():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": np.arange(60) % 2, "x": rng.normal(size=60)})
    data["y"] = data.x + rng.exponential(size=60)
    result = qf.compare(data, "g", "y", covariates="x", **POOLED)
    assert result.resampling == "bootstrap"
    # t has a variance near 1, however skewed the errors are.
    assert 2**0.5 * result.replicates().mean() == pytest.approx(57 / 55, abs=4 * (2.2 / B) ** 0.5)


def test_the_two_warnings_point_at_each_other():
    data = one_response()
    with pytest.warns(qf.AnalysisWarning, match="group of only 3.*variance='pooled'"):
        qf.compare(data, n_resamples=B)
    with pytest.warns(qf.AnalysisWarning, match="clearly differ in spread.*variance='separate'"):
        qf.compare([30 * data[0], *data[1:]], resampling="parametric", **POOLED)


def test_replicates_add_nothing_to_the_blocks_within_them():
    data = pd.read_csv(shared("oats.csv")).eval("block = rep + block", engine="python")
    both, inner = (estimated(data, "gen", "yield", blocks=x) for x in (["rep", "block"], "block"))
    np.testing.assert_array_equal(both[0], inner[0])


def test_blocks_that_do_not_connect_the_groups_are_refused():
    data = pd.DataFrame({"g": list("ababcdcd"), "field": [1, 1, 2, 2, 3, 3, 4, 4], "y": range(8)})
    with pytest.raises(qf.InputError, match="'field' do not connect.*'a', 'b' with 'c', 'd'"):
        qf.compare(data, "g", "y", blocks="field", **POOLED)


@pytest.mark.parametrize("columns", [0, 3])
def test_taking_out_blocks_leaves_what_least_squares_on_them_alone_does(columns):
    rng = np.random.default_rng(0)
    covariates = rng.integers(2, size=(sum(SIZES), columns)).astype(float)
    samples = [x[:, None] + 1e6 for x in one_response()]
    values = np.concatenate(samples).T
    found = Pooled(AdjustedMean(covariates)).refitted(samples).without_blocks(values)
    basis = np.linalg.qr(np.column_stack([np.ones(sum(SIZES)), covariates]))[0]
    centred = values - 1e6
    np.testing.assert_allclose(found, centred - centred @ basis @ basis.T, atol=1e-9)
