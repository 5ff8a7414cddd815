"""Many responses in few subjects: rotation, real effects, and schemes with few replicates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qfmct_jax as qf

B = 3999
PAIRED = {"subject": "id", "within": "arm"}
POOLED = {"groups": "arm", "variance": "pooled"}


def analysed(values, design, **options):
    """`values` are by arm, subject and response."""
    arms, n, _ = values.shape
    table = pd.DataFrame(np.vstack(values)).add_prefix("y")
    labels = {"arm": np.repeat(list("abcd")[:arms], n), "id": np.tile(range(n), arms)}
    data = pd.concat([table, pd.DataFrame(labels)], axis=1)
    options = {"per_response": True, "n_resamples": B} | options
    return qf.compare(data, responses=list(table), **design, **options)


def within_monte_carlo_error(rate):
    return abs(rate - 0.05) < 4 * np.sqrt(0.05 * 0.95 / B)


def implied_error(result, freedom):
    """For independent normal responses, the intervals' width gives the chance of a miss."""
    table = result.to_frame()
    reach = (table.upper - table.estimate) / table.standard_error
    return 1 - np.prod(1 - 2 * stats.t.sf(reach, freedom))


@pytest.mark.parametrize("shift", [0, 3, 50])
@pytest.mark.parametrize(
    ("n", "design", "freedom"), [(6, PAIRED, 5), (3, POOLED, 4), (4, POOLED | {"blocks": "id"}, 3)]
)
def test_rotation_holds_the_level_and_the_coverage_whatever_the_effects(n, design, freedom, shift):
    values = np.random.default_rng(0).normal(size=(2, n, 1000))
    values[1] += shift
    result = analysed(values, design)
    assert (result.resampling, result.calibration, result.warnings) == ("rotation", "max", [])
    assert within_monte_carlo_error(implied_error(result, freedom))


def test_rotation_gives_students_law_and_pays_nothing_for_copies():
    values = np.random.default_rng(1).normal(size=(2, 6, 1)) * np.arange(1, 1001)
    result = analysed(values, PAIRED, alternative="greater")
    assert stats.kstest(result.replicates([0])[0], stats.t(5).cdf).pvalue > 1e-4
    assert within_monte_carlo_error(stats.t.sf(result.critical_value[0], 5))


def test_rotation_keeps_most_of_the_correlation_between_contrasts():
    values = np.random.default_rng(2).normal(size=(3, 30, 1))
    t = analysed(values, POOLED, resampling="rotation", alternative="greater").replicates()
    # Its t enters as 0, so only the residuals count, and they are shared.
    expected = np.array([[1, 0.5, -0.5], [0.5, 1, 0.5], [-0.5, 0.5, 1]])
    np.testing.assert_allclose(np.corrcoef(t), expected, atol=4 / B**0.5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"groups": "arm"}, "needs variance='pooled'"),
        (POOLED | {"per_response": False}, "one difference at a time"),
        (POOLED | {"statistic": "centred_ats"}, "replicates of t"),
    ],
)
def test_rotation_is_refused_where_it_is_not_valid(options, reason):
    with pytest.raises(qf.InputError, match=reason):
        analysed(
            np.random.default_rng(0).normal(size=(2, 6, 3)), {}, **options, resampling="rotation"
        )


@pytest.mark.parametrize("calibration", ["balanced", "paper", "holm", "max", "tiered"])
def test_topping_a_few_distinct_replicates_is_no_finding(calibration):
    values = np.random.default_rng(0).normal(size=(2, 4, 3))
    values[1] += 100
    result = analysed(values, PAIRED, resampling="wild", calibration=calibration)
    assert (result.pvalue_raw >= 1 / 8).all() and not result.reject.any()
    assert result.critical_value is None or np.isinf(result.critical_value).all()
    assert any("resampling='auto'" in note for note in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"resampling": "permutation"},
        {"resampling": "rescaled_bootstrap"},
        {"resampling": "permutation", "variance": "pooled"},
    ],
)
def test_a_far_group_leaves_the_critical_value_alone(options):
    values = np.random.default_rng(0).gamma(4, 0.5, (3, 15, 60))
    near, far, further = (
        analysed(
            values + [[[0]], [[0]], [[shift]]], {"groups": "arm"}, **options, calibration="max"
        )
        for shift in (0, 10, 1000)
    )
    np.testing.assert_allclose(far.critical_value, further.critical_value, rtol=1e-6)
    # Dealing the shift itself took a third off it.
    assert far.critical_value[0] == pytest.approx(near.critical_value[0], rel=0.1)


@pytest.mark.parametrize(("design", "freedom"), [({"groups": "arm"}, 28), (PAIRED, 14)])
def test_an_exact_test_keeps_its_p_values_and_takes_its_intervals_from_residuals(design, freedom):
    values = np.random.default_rng(0).normal(size=(2, 15, 60)) + [[[0]], [[5]]]
    result = analysed(values, design, resampling="permutation", calibration="max")
    largest = result.replicates().max(0)
    expected = (1 + (largest >= result.statistic[:, None]).sum(1)) / (B + 1)
    np.testing.assert_array_equal(result.pvalue, expected)
    assert implied_error(result, freedom) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 2000)
    of_the_test = 2 * stats.t.sf(np.sqrt(result.critical_value * 2**0.5), freedom)
    assert 1 - np.prod(1 - of_the_test) > 0.2


@pytest.mark.parametrize("variance", ["separate", "pooled"])
@pytest.mark.parametrize("copies", [1, 70])
@pytest.mark.parametrize("events", [(0, 7), (1, 6)])
def test_a_permutation_of_events_is_fishers_test_even_at_full_separation(events, copies, variance):
    data = [np.tile((np.arange(7) < k)[:, None] * 1.0, copies) for k in events]
    expected = stats.fisher_exact([[k, 7 - k] for k in events]).pvalue
    result = qf.compare(data, per_response=True, resampling="permutation", variance=variance)
    np.testing.assert_allclose(result.pvalue, expected)
    assert result.reject.all() and "show a difference" in str(result) and result.to_json()
    if events == (0, 7):
        assert np.isinf(result.to_frame()[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize("design", [{"groups": "arm"}, PAIRED])
def test_a_difference_without_variance_draws_advice_that_works(design):
    values = np.zeros((2, 10, 2)) + [[[0]], [[1]]]
    untested = analysed(values, design, resampling="parametric")
    assert "resampling='permutation'" in untested.warnings[0]
    advised = analysed(values, design, resampling="permutation")
    assert advised.reject.all() and "stricter than the test" in " ".join(str(advised).split())


def test_the_output_claims_exactness_only_where_it_holds():
    values = np.random.default_rng(0).normal(size=(3, 3, 1)) + [[[0]], [[0]], [[50]]]
    options = {"design": {"groups": "arm"}, "resampling": "permutation"}
    plain, pooled, centred = (
        " ".join(str(analysed(x, **options, calibration=name)).split())
        for x, name in ((values[:2], "max"), (values[:2], "bonferroni"), (values, "max"))
    )
    assert "are exact" in plain and "are exact" not in pooled + centred
    assert "were centred in each group" in centred
