"""What must not change a statistic, and what counts as zero."""

import numpy as np
import pytest
import reference
from helpers import STATISTICS, groups

import qfmct_jax as qf

FAMILIES = ["pairs", "components", "global"]


def run(data, **options):
    return qf.compare(data, **{"n_resamples": 24} | options)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("hypothesis", FAMILIES)
def test_offsets_row_order_and_units(hypothesis, statistic):
    data, options = groups((8, 9, 7), 3), {"hypothesis": hypothesis, "statistic": statistic}
    base = run(data, **options)

    def check(changed, tolerance):
        result = run(changed, **options)
        np.testing.assert_allclose(result.statistic, base.statistic, rtol=tolerance)
        np.testing.assert_allclose(result.replicates(), base.replicates(), rtol=tolerance)

    check([x + 1e8 for x in data], 1e-6)  # the input itself is rounded to 1.5e-8
    check([x[::-1] for x in data], 1e-11)
    check([x * 1e-30 for x in data], 1e-11)
    if statistic in ("wts", "mats") or hypothesis == "components":
        for units in ([1e9, 1, 1], [1, 1e-9, 1], [1e-9, 1, 1e9]):
            check([x * units for x in data], 1e-11)


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e9, 1, 1e-9, 1e9], [1e-9, 1, 1, 1e9]])
def test_a_duplicated_response_adds_nothing_to_the_wts(units):
    data = groups((8, 9, 7), 3)
    doubled = [np.column_stack([x, x[:, 0]]) * units for x in data]
    np.testing.assert_allclose(
        run(doubled, statistic="wts").statistic, run(data, statistic="wts").statistic, rtol=1e-9
    )


@pytest.mark.parametrize("statistic", ["wts", "mats"])
def test_own_rank_deficient_blocks_stay_free_of_units(statistic):
    data = groups((8, 9, 7), 3)
    stated = qf.Hypotheses.from_matrices(reference.blocks("global", 3, 3))
    options = {"hypothesis": stated, "statistic": statistic, "resampling": "monte_carlo"}
    result = run([x * [1e9, 1, 1e-9] for x in data], **options)
    expected = reference.observed(statistic, reference.blocks("global", 3, 3), data)
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-9)


@pytest.mark.parametrize("constant", [0.0, 0.1, 1e8 + 0.1])
@pytest.mark.parametrize("calibration", ["auto", "holm"])
def test_a_constant_response_is_untestable_and_leaves_the_others_alone(constant, calibration):
    data = groups((8, 9, 7), 3)
    options = {"hypothesis": "components", "calibration": calibration}
    with pytest.warns(qf.AnalysisWarning, match="'y1' cannot be tested"):
        result = qf.compare([np.insert(x, 0, constant, axis=1) for x in data], **options)
    assert (result.statistic[0], result.pvalue[0], result.reject[0]) == (0, 1, False)
    np.testing.assert_array_equal(result.pvalue[1:], qf.compare(data, **options).pvalue)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_constant_response_adds_nothing_to_a_block(statistic):
    data = [x * 1e-9 for x in groups((8, 9, 7), 3)]
    padded = run([np.insert(x, 1, 1e8 + 0.1, axis=1) for x in data], statistic=statistic)
    np.testing.assert_allclose(
        padded.statistic, run(data, statistic=statistic).statistic, rtol=1e-10
    )


def test_rounding_is_not_variance():
    noisy = [np.array([0.1 + 0.2, 0.3, 0.3]), np.array([0.7, 0.1 * 7, 0.7])]
    assert not run(noisy).testable.any()
    x = np.random.default_rng(0).standard_normal(9)
    gap = qf.Hypotheses.from_matrices([[[1, -1]]])
    assert not run([np.column_stack([x, x + 5.1])], hypothesis=gap).testable.any()


def test_nothing_testable_gives_no_nan():
    result = run([np.zeros((3, 2)), np.ones((4, 2))])
    assert result.global_pvalue == 1
    assert "untestable" in str(result)
    assert not result.to_frame().isna().any(axis=None)
    assert not result.estimates().isna().any(axis=None)


def test_ties_with_discrete_weights_count_against_rejection():
    data = [np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 1, 1, 1, 0])]
    results = [
        qf.compare([a * x + b for x in data], resampling="wild")
        for a, b in ((1, 0), (0.1, 0.7), (3.3, -2))
    ]
    assert len({result.pvalue[0] for result in results}) == 1
    assert len({len(np.unique(result.replicates())) for result in results}) == 1


def test_thousands_of_responses_with_ten_subjects():
    rng = np.random.default_rng(0)
    data = [rng.standard_normal((5, 3000)) for _ in range(2)]
    y, rows = (
        data[1].mean(0) - data[0].mean(0),
        np.vstack([x - x.mean(0) for x in data]) / np.sqrt(20),
    )
    expected = y @ y / np.sqrt(2 * ((rows @ rows.T) ** 2).sum())
    assert run(data).statistic[0] == pytest.approx(expected, rel=1e-10)
    assert run(data, statistic="wts").quadratic_form[0] == pytest.approx(
        ((y @ np.linalg.pinv(rows, 1e-10)) ** 2).sum(), rel=1e-9
    )
