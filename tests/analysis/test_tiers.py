"""Tiers of like hypotheses, and the rules that pool or search within them."""

import numpy as np
import pytest
from helpers import shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.engine.rules import Search, Tiered
from qfmct_jax.runtime import job, stepping

RNG = np.random.default_rng(0)
UNEQUAL = [RNG.normal(mean, 1, (n, 4)) for mean, n in ((0, 3), (0, 12), (1.2, 40), (0, 40))]
BY_RESPONSE = {"per_response": True, "resampling": "parametric", "n_resamples": 1999}
# Pairs are in the tier of their smaller group.
TIERS = np.repeat([0, 0, 0, 1, 1, 2], 4)


def defined(observed, replicates, tiers, members=slice(None)):
    """The counts behind the adjusted p-values, in the family of some `members`, by plain loops."""
    weights = np.maximum(np.bincount(tiers) / len(tiers), 1 / 20)
    maxima = [replicates[tiers == k].max(0) for k in range(len(weights))]
    pairs = zip(replicates, tiers, strict=True)
    scores = np.array([(maxima[k] >= row[:, None]).sum(1) / weights[k] for row, k in pairs])
    ranks = np.array([1 + (maxima[k] >= q).sum() for q, k in zip(observed, tiers, strict=True)])
    within = scores[members].min(0) <= (ranks / weights[tiers])[:, None]
    return ranks, within.sum(1), ranks / weights[tiers]


def test_the_single_step_is_its_definition():
    result = qf.compare(UNEQUAL, **BY_RESPONSE, calibration="tiered")
    ranks, within, _ = defined(result.statistic, result.replicates(), TIERS)
    np.testing.assert_array_equal(result.pvalue, np.maximum(ranks, within) / 2000)
    table = result.to_frame()
    assert 0 < result.reject.sum() < len(table) and len(set(result.critical_value)) == 3
    assert (result.reject == (result.statistic > result.critical_value)).all()
    assert (result.reject == ((table.lower > 0) | (table.upper < 0))).all()
    assert "3 tiers" in str(result).replace("\n", " ")


@pytest.mark.parametrize("first_stretch", [1024, 2])
def test_the_step_down_is_its_definition(monkeypatch, first_stretch):
    for module in (job, stepping):
        monkeypatch.setattr(module, "FIRST_STRETCH", first_stretch)
    single, down = (
        qf.compare(UNEQUAL, **BY_RESPONSE, calibration="tiered", stepdown=x) for x in (False, True)
    )
    given = down.statistic, down.replicates(), TIERS
    order = np.argsort(defined(*given)[2], kind="stable")
    steps = [1 + defined(*given, order[k:])[1][place] for k, place in enumerate(order)]
    expected = np.minimum(np.maximum.accumulate(steps), 2000)[np.argsort(order)] / 2000
    np.testing.assert_array_equal(down.pvalue, np.minimum(expected, single.pvalue))
    assert (down.pvalue < single.pvalue).any()
    assert (down.reject == (down.statistic > down.critical_value)).all()
    at_hand = Search.of(Tiered(0.05, 1999, True), TIERS, given[1]).step_down(*given[:2])
    np.testing.assert_array_equal(at_hand.pvalue, down.pvalue)


@pytest.mark.parametrize("stepdown", [False, True])
def test_one_tier_is_max(stepdown):
    tiered, plain = (
        qf.compare(UNEQUAL[2:], **BY_RESPONSE, calibration=name, stepdown=stepdown)
        for name in ("tiered", "max")
    )
    np.testing.assert_array_equal(tiered.pvalue, plain.pvalue)
    np.testing.assert_array_equal(tiered.critical_value, plain.critical_value)


def test_the_search_holds_the_level_exactly_on_exchangeable_draws():
    """Each replicate in turn stands as the data, among tiers with very different tails."""
    rng, tiers = np.random.default_rng(1), np.repeat([0, 1, 2], [1, 9, 30])
    draws = rng.standard_t(np.array([1, 3, 30])[tiers, None], (40, 400)) ** 2
    rule = Tiered(0.1, 399)
    wrong = [
        (draws[:, b] > Search.of(rule, tiers, np.delete(draws, b, 1)).critical).any()
        for b in range(400)
    ]
    assert 36 <= sum(wrong) <= 42  # 40, but for the rank that each other tier can gain or lose


def pooled_pvalues(result, with_observed):
    values, found = result.replicates(), []
    for q, tier in zip(result.statistic, TIERS, strict=True):
        members = tier == TIERS
        more = (result.statistic[members] >= q).sum() if with_observed else 1
        found.append(((values[members] >= q).sum() + more) / (members.sum() * 2000))
    return np.array(found)


def test_the_false_discovery_rate_pools_within_tiers_and_shows_that_p():
    result = qf.compare(UNEQUAL, **BY_RESPONSE, error_rate="fdr")
    np.testing.assert_allclose(result.pvalue_raw, pooled_pvalues(result, True))
    np.testing.assert_allclose(result.pvalue, stats.false_discovery_control(result.pvalue_raw))
    assert result.reject.any()
    assert (result.reject == (result.statistic > result.critical_value)).all()


@pytest.mark.parametrize("stepdown", [False, True])
def test_bonferronis_rule_multiplies_the_pooled_p(stepdown):
    result = qf.compare(UNEQUAL, **BY_RESPONSE, calibration="bonferroni", stepdown=stepdown)
    raw = pooled_pvalues(result, False)
    left = np.array([(raw >= p).sum() if stepdown else 24 for p in raw])
    expected = [min((raw * left)[raw <= p].max(), 1) for p in raw]
    np.testing.assert_allclose(result.pvalue, expected)
    assert result.reject.any()
    assert (result.reject == (result.statistic > result.critical_value)).all()


def test_a_small_group_among_many_responses_gets_bonferronis_rule():
    data = [RNG.normal(size=(n, 100)) for n in (20, 5)]
    auto = qf.compare(data, **BY_RESPONSE)
    assert auto.calibration == "bonferroni" and not auto.warnings
    (warning,) = qf.compare(data, **BY_RESPONSE, calibration="max").warnings
    assert "calibration='auto'" in warning


@pytest.mark.parametrize("rate", ["fwer", "fdr"])
def test_empty_genes_hide_nothing(rate):
    rng = np.random.default_rng(0)
    level, change = np.repeat([5, 0.02], 100), np.repeat([3, 1], [10, 190])
    data = [
        np.log1p(rng.poisson(m * rng.gamma(3, 1 / 3, (50, 200)))) for m in (level, level * change)
    ]
    options = {"per_response": True, "resampling": "bootstrap", "n_resamples": 1999}
    assert qf.compare(data, **options, error_rate=rate).reject[:10].all()


def test_small_sets_hide_no_large_ones():
    rng = np.random.default_rng(0)
    data, names = rng.normal(size=(2, 15, 1500)), [f"g{j}" for j in range(1500)]
    sets = {f"small{k}": names[5 * k : 5 * k + 5] for k in range(180)}
    sets |= {f"large{k}": names[900 + 300 * k : 1200 + 300 * k] for k in range(2)}
    data[1, :, 900:] += 0.3
    options = {"responses": names, "response_sets": sets, "n_resamples": 1999}
    assert qf.compare(list(data), **options).reject[-2:].all()
    assert not qf.compare(list(data), **options, calibration="max").reject[-2:].any()


def test_real_data_with_unlike_hypotheses():
    assert qf.compare(shared("exam.csv"), "school").reject.sum() >= 430
    taxa = qf.compare(shared("enterotype.csv.gz"), "type", per_response=True, error_rate="fdr")
    assert taxa.reject.sum() >= 20 and taxa.reject[taxa.labels.index("E2 - E1: Bacteroides")]
