"""Permutation tests, against multtest, SciPy and direct enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import frame, groups, published, shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.presentation import methods

PLAIN = {"resampling": "permutation", "per_response": True}
RESCALED = PLAIN | {"resampling": "rescaled_permutation"}
TINY = groups((4, 3), 3, shift=2)
RULES = {
    "p_maxt_single_step": {"calibration": "max"},
    "p_maxt_step_down": {"calibration": "max", "stepdown": True},
    "p_minp_single_step": {"calibration": "balanced"},
    "p_minp_step_down": {"calibration": "balanced", "stepdown": True},
}


def deals(labels, blocks=None):
    """Every distinct way to give out these labels, within blocks."""
    labels, blocks = np.array(labels), np.zeros(len(labels)) if blocks is None else np.array(blocks)
    each = [sorted(set(itertools.permutations(labels[blocks == b]))) for b in np.unique(blocks)]
    for parts in itertools.product(*each):
        yield np.concatenate(parts)[np.argsort(np.argsort(blocks, kind="stable"))]


def same_values(replicates, expected):
    np.testing.assert_allclose(np.sort(replicates), np.sort(np.transpose(expected)), 1e-8, 1e-11)


def golub(rows):
    data, first = pd.read_csv(shared("golub.csv")), rows.iloc[0]
    sizes = {"ALL": first.n_ALL, "AML": first.n_AML}
    return {name: data.loc[data["class"] == name, rows.response][:n] for name, n in sizes.items()}


@pytest.mark.parametrize("column", RULES)
def test_enumerated_p_values_are_multtests(column):
    table = published("permutation.csv").query("exact == 'yes'")
    for count, rows in table.groupby("permutations"):
        result = qf.compare(golub(rows), **PLAIN, **RULES[column], n_resamples=count)
        np.testing.assert_allclose(result.pvalue, rows[column], atol=1e-9)
        np.testing.assert_allclose(result.pvalue_raw, rows.p_raw, atol=1e-9)
        assert (result.reject == (result.statistic > result.critical_value)).all()
        assert result.n_resamples == count and not result.pvalue_error.any()


def test_random_deals_match_multtests_within_their_error():
    rows = published("permutation.csv").query("exact == 'no'")
    result = qf.compare(golub(rows), **PLAIN, **RULES["p_maxt_step_down"], n_resamples=10**5)
    for own, column in ((result.pvalue, "p_maxt_step_down"), (result.pvalue_raw, "p_raw")):
        p = (own + rows[column]) / 2
        assert (abs(own - rows[column]) <= 4.5 * np.sqrt(2 * p * (1 - p) / 10**5) + 2e-5).all()


@pytest.mark.parametrize("column", RULES)
def test_all_sign_flips_of_the_sleep_study(column):
    data, days = pd.read_csv(shared("sleepstudy.csv")), [f"day{i}" for i in range(10)]
    options = {
        "hypothesis": "control",
        "control": "day0",
        "resampling": "permutation",
        "n_resamples": 2**18,
    }
    result, rows = (
        qf.compare(data, occasions=days, **options, **RULES[column]),
        published("sign_flips.csv"),
    )
    np.testing.assert_allclose(result.pvalue, rows[column], atol=1e-9)
    np.testing.assert_allclose(result.pvalue_raw, rows.p_raw, atol=1e-9)


@pytest.mark.parametrize("kernel", ["auto", "plain"])
@pytest.mark.parametrize(
    "options", [{}, {"alternative": "greater", "margin": 0.7}, {"alternative": "less"}]
)
def test_one_difference_is_scipys_test(options, kernel):
    first, second = (
        np.array([0, 1, 1, 2, 4.0]),
        np.array([1, 3, 0, 6, 2, 1.0]) + 0.7 * ("margin" in options),
    )
    side = options.get("alternative", "greater")

    def welch(x, y):
        t = stats.ttest_ind(y, x, equal_var=False).statistic
        return t if options else abs(t)

    moved = first, np.round(second - options.get("margin", 0), 9)
    expected = stats.permutation_test(moved, welch, alternative=side, vectorized=False).pvalue
    result = qf.compare([first, second], **PLAIN, **options, kernel=kernel)
    assert result.pvalue[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("parameter", ["mean", "relative_effect", "median"])
def test_each_deal_is_estimated_afresh(parameter):
    table, options = frame(groups((2, 3, 2), 2)), PLAIN | {"parameter": parameter}
    result = qf.compare(table, "group", **options)
    again = options | {"resampling": "monte_carlo", "n_resamples": 1}
    each = [
        qf.compare(table.assign(group=x), "group", **again).statistic for x in deals(table.group)
    ]
    same_values(result.replicates(), each)
    assert result.n_resamples == 210 and result.pvalue_raw.min() >= 1 / 210


def test_subjects_stay_in_their_blocks():
    table = frame(groups((4, 4), 2)).assign(site=list("abcabcaa"))
    options = {"groups": "group", "blocks": "site", "per_response": True}
    result = qf.compare(table, **options, resampling="permutation")
    again = options | {"resampling": "monte_carlo", "n_resamples": 1}
    each = [
        qf.compare(table.assign(group=x), **again).statistic for x in deals(table.group, table.site)
    ]
    same_values(result.replicates(), each)
    moved = table.assign(y1=table.y1 + 100 * (table.site == "a"))
    for name in ("permutation", "rescaled_permutation"):
        one, other = (qf.compare(x, **options, resampling=name).pvalue for x in (table, moved))
        assert (one == other).all()


def test_random_deals_within_blocks_are_uniform():
    table = frame(groups((6, 6), 1)).assign(site=list("abababaabbab"))
    options = {"groups": "group", "blocks": "site", "resampling": "permutation"}
    every = qf.compare(table, **options).replicates()[0]
    drawn = qf.compare(table, **options, n_resamples=399).replicates(n_resamples=20_000)[0]
    assert len(every) == 400 and np.isin(drawn.round(6), every.round(6)).all()
    assert stats.ks_2samp(drawn.round(6), np.repeat(every.round(6), 10**3)).pvalue > 1e-4


@pytest.mark.parametrize("kernel", ["auto", "plain"])
def test_rescaling_follows_its_formula(kernel):
    first, second = TINY[0].copy(), 5 * TINY[1]
    first[:, 1], second[:, 1], first[:, 2] = [0, 1, 0, 0], [1, 1, 0], 3
    residuals = [x - x.mean(0) for x in (first, second)]
    overall = (np.concatenate(residuals) ** 2).mean(0)
    s = np.sqrt([(1 - 1 / len(e)) * (e**2).mean(0) + overall / len(e) for e in residuals])
    pool = np.concatenate([e / own for e, own in zip(residuals, s, strict=True)])
    pool[:, 1:], s[:, 1:], each = np.concatenate([first, second])[:, 1:], 1, []
    for labels in list(deals([0, 0, 0, 0, 1, 1, 1]))[1:]:
        x, y = (pool[labels == i] * s[i] for i in (0, 1))
        variance = x.var(0, ddof=1) / 4 + y.var(0, ddof=1) / 3
        each.append(
            (x.mean(0) - y.mean(0)) ** 2 / np.where(variance > 0, variance, np.inf) / 2**0.5
        )
    result = qf.compare([first, second], **RESCALED, kernel=kernel)
    same_values(result.replicates(), each)
    reached = np.array(each)[:, 1] >= result.statistic[1] * (1 - 1e-9)
    assert result.pvalue_raw[1] == (1 + reached.sum()) / 35
    assert "exact" not in repr(result) and "all 35 arrangements" in " ".join(repr(result).split())
    assert (
        qf.compare([first, second], **result.settings | {"responses": None, "order": None}).pvalue
        == result.pvalue
    ).all()


@pytest.mark.parametrize("gap", [10, 1e4, 1e9])
def test_the_output_says_that_it_is_exact_and_how_small_p_can_be(gap):
    result = qf.compare(
        [np.array([0.1, 0.5, 0.2, 0.9]), np.array([0.3, 0.4, 0.8, 0.15]) + gap], **PLAIN
    )
    assert result.pvalue[0] == result.resolution == 2 / 70 and not result.borderline.any()
    for text in (" ".join(repr(result).split()), methods.paragraph(result._findings)):
        assert "exact, and the smallest possible is 0.0286" in text and "≤" not in text


def test_too_few_arrangements_draw_advice_that_works():
    data = [np.array([0.1, 0.5, 0.2]), np.array([9.3, 9.4, 9.8])]
    assert "only 20 ways" in qf.compare(data, **PLAIN).warnings[-1]
    assert qf.compare(data, resampling="parametric").reject.all()


WIDE = frame(groups((6, 6), 3))
OCCASIONS = {"groups": "group", "occasions": ["y1", "y2", "y3"]}


class InNumPy(qf.Estimator):
    def estimate(self, samples):
        samples = [np.asarray(x) for x in samples]
        return [x.mean(0) for x in samples], [self.scores(x) for x in samples]


@pytest.mark.parametrize(
    ("data", "options", "reason"),
    [
        (WIDE, {"groups": "group", "covariates": "y3"}, "covariates or baselines"),
        (WIDE.mask(np.eye(12, 4, 1, bool)), {"groups": "group", "missing": "available"}, "missing"),
        (WIDE, OCCASIONS | {"hypothesis": "effects"}, "two kinds in separate calls"),
        (WIDE, OCCASIONS | {"factor": "occasion", "parameter": "median"}, "changing the sign"),
        (groups(), {"margin": 1}, "cannot all stand at their margins"),
        ([x + 9 for x in TINY], {"scale": "ratio", "margin": 1.2}, "a ratio or an average"),
        (TINY, {"parameter": "covariance"}, "may still differ in their means"),
        (TINY, {"parameter": "relative_effect", "margin": 0.1}, "takes a margin off"),
        (TINY, RESCALED | {"parameter": "median"}, "rescaling suits means"),
        (TINY, {"parameter": InNumPy()}, "jax.numpy"),
        ([qf.Summary(mean=[1], sd=[1], n=9)] * 2, {}, "needs the subjects' values"),
    ],
)
def test_what_has_no_valid_permutation_is_refused_with_the_reason(data, options, reason):
    with pytest.raises(qf.InputError, match=reason):
        qf.compare(data, **PLAIN | options)
