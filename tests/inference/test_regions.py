"""Regions, estimates, errors of p-values, limits and letters."""

import itertools

import numpy as np
import pytest
import reference
from helpers import STATISTICS, Ridge, groups, ridge
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.inference.letters import assign

OWN = {"own": Ridge()}
DENSE = {"own": ridge}


@pytest.mark.parametrize("statistic", [*STATISTICS, "own"])
@pytest.mark.parametrize("hypothesis", ["pairs", "components"])
def test_regions_follow_the_dense_formulas_and_the_test(hypothesis, statistic):
    rng, seen = np.random.default_rng(0), set()
    for shift in (0.5, 1, 1.5, 3):
        data = groups((8, 9, 7), 3, shift=shift)
        result = qf.compare(
            data, hypothesis=hypothesis, statistic=OWN.get(statistic, statistic), n_resamples=999
        )
        mean, v = reference.moments(data)
        for i, c in enumerate(reference.blocks(hypothesis, 3, 3)):
            region, m = result.region(i), reference.middle(DENSE.get(statistic, statistic), c, v)
            assert region.contains(0) != result.reject[i]
            seen.add(result.reject[i])
            t = result.critical_value[i] * result.quadratic_form[i] / result.statistic[i]
            inside = c @ np.linalg.pinv(c)  # Cμ cannot leave the range of C
            m = inside @ m @ inside if statistic == "own" else m
            half = np.sqrt(t * np.diag(reference.pinv(inside @ m @ inside)))
            np.testing.assert_allclose(
                region.intervals, np.column_stack([c @ mean - half, c @ mean + half]), rtol=1e-8
            )
            offset = c @ rng.standard_normal(9)
            edge = offset * np.sqrt(t / (offset @ m @ offset))
            assert region.contains(region.centre + 0.999 * edge) and not region.contains(
                region.centre + 1.001 * edge
            )
            lengths, directions = region.axes
            np.testing.assert_allclose(directions * (t / lengths**2) @ directions.T, m, atol=1e-8)
    assert seen == {True, False}


def test_a_region_is_unbounded_where_the_statistic_is_blind():
    data = [np.column_stack([x, x[:, 0], np.ones(len(x))]) for x in groups((8, 9), 2)]
    region = qf.compare(data, statistic="wts").region("2 - 1")
    assert np.isfinite(region.intervals).all(1).tolist() == [False, True, False, False]
    assert np.isinf(region.axes.lengths).sum() == 2
    assert region.contains(region.centre + [100, 0, -100, 100])


def test_outlines_touch_the_intervals():
    region = qf.compare(groups(), statistic="wts").region(1)
    outline = region.outline(2, 0, 5000)
    np.testing.assert_allclose(
        np.column_stack([outline.min(0), outline.max(0)]), region.intervals[[2, 0]], rtol=1e-5
    )


@pytest.mark.simulation
def test_joint_coverage():
    rng, runs, covered = np.random.default_rng(0), 1500, 0
    means = np.array([[0, 0], [1, -1], [3, 2]])
    for run in range(runs):
        data = [
            mean + spread * rng.standard_normal((40, 2))
            for mean, spread in zip(means, (1, 2, 1), strict=True)
        ]
        result = qf.compare(data, calibration="max", n_resamples=199, seed=run)
        truths = (means[j] - means[i] for i, j in itertools.combinations(range(3), 2))
        covered += all(result.region(k).contains(truth) for k, truth in enumerate(truths))
    assert stats.binomtest(covered, runs, 0.95).pvalue > 1e-4


def test_estimates_effect_sizes_and_shares():
    first, second = groups((9, 12), 2)
    result = qf.compare({"a": first, "b": second}, responses=["u", "v"])
    table, gap = result.estimates(), second.mean(0) - first.mean(0)
    variances = np.array([x.var(0, ddof=1) for x in (first, second)])
    assert table[["hypothesis", "response"]].to_numpy().tolist() == [["b - a", "u"], ["b - a", "v"]]
    np.testing.assert_allclose(table.estimate, gap)
    np.testing.assert_allclose(table.standard_error, np.sqrt([1 / 9, 1 / 12] @ variances))
    cohen = gap / np.sqrt(variances.mean(0))
    np.testing.assert_allclose(table.standardised, cohen)
    assert result.effect_sizes()[0] == pytest.approx(np.sqrt(np.mean(cohen**2)))
    np.testing.assert_allclose(result.shares().loc["b - a", ["u", "v"]], gap**2 / (gap @ gap))


@pytest.mark.parametrize("calibration", ["balanced", "max", "holm"])
@pytest.mark.simulation
def test_the_stated_error_is_the_spread_over_seeds(calibration):
    results = [
        qf.compare(qf.skulls(), "epoch", calibration=calibration, n_resamples=4000, seed=s)
        for s in range(80)
    ]
    values = np.array([result.pvalue for result in results])
    middle = (values.mean(0) > 0.02) & (values.mean(0) < 0.3)
    ratio = values.std(0, ddof=1) / np.mean([result.pvalue_error for result in results], 0)
    assert middle.sum() >= 3
    assert np.abs(np.log(ratio[middle])).max() < 4 / np.sqrt(2 * 79)
    # At a level equal to a hypothesis's p-value its decision is a coin toss, and must be marked.
    place = middle.argmax()
    edge = qf.compare(
        qf.skulls(), "epoch", calibration=calibration, n_resamples=4000, alpha=values[0, place]
    )
    assert edge.borderline[place] and not edge.borderline[edge.pvalue > 0.5].any()
    assert "Another seed could change" in str(edge)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("resampling", ["parametric", "wild"])
def test_limiting_weights_and_correlation(statistic, resampling):
    data, blocks = groups((8, 9, 7), 3), reference.blocks("pairs", 3, 3)
    weights, correlation = qf.compare(
        data, statistic=statistic, resampling=resampling, n_resamples=24
    ).limit()
    v = reference.moments(data)[1]
    forms = [c.T @ reference.middle(statistic, c, v) @ c @ v for c in blocks]
    covariance = np.array([[2 * np.trace(a @ b) for a in forms] for b in forms])
    np.testing.assert_allclose(
        correlation, covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    )
    for own, form, variance in zip(weights, forms, np.diag(covariance), strict=True):
        values = np.sort(np.linalg.eigvals(form).real)[:-4:-1]
        np.testing.assert_allclose(
            own, values / (values.sum() if statistic == "ats_trace" else variance**0.5)
        )


@given(st.integers(1, 40), st.floats(0, 1), st.integers(0, 10**6))
def test_groups_share_a_letter_exactly_when_they_do_not_differ(count, share, seed):
    rng, pairs = np.random.default_rng(seed), list(itertools.combinations(range(count), 2))
    differing = {pair for pair in pairs if rng.random() < share}
    marks = [set(own.split() if own[-1].isdigit() else own) for own in assign(count, differing)]
    assert all(marks)
    assert {(i, j) for i, j in pairs if not marks[i] & marks[j]} == differing
