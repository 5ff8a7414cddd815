"""`hypothesis="zero"`."""

import numpy as np
import pandas as pd
import pytest
from helpers import groups
from scipy import stats

import qfmct_jax as qf

VALUES = groups()[1] + 0.4


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_each_response_gets_the_one_sample_t(alternative):
    options = {"per_response": True, "margin": 0.1, "alternative": alternative}
    table = qf.compare([VALUES], hypothesis="zero", **options).to_frame()
    t, p = stats.ttest_1samp(VALUES, 0.1, alternative=alternative)
    np.testing.assert_allclose(table.t, t)
    assert (abs(table.pvalue_raw - p) < 4 * np.sqrt(p * (1 - p) / 10_000) + 1e-4).all()


def test_a_margin_for_all_responses_at_once_is_a_shift():
    shifted = qf.compare([VALUES - 0.3], hypothesis="zero")
    result = qf.compare([VALUES], hypothesis="zero", margin=0.3)
    np.testing.assert_allclose(result.statistic, shifted.statistic)
    assert result.pvalue == shifted.pvalue and "a mean other than 0.3" in str(result)


def test_each_group_is_tested_on_its_own():
    data = dict(zip("abc", groups(d=1), strict=True))
    table = qf.compare(data, hypothesis="zero").to_frame()
    assert list(table.label) == list("abc")
    np.testing.assert_allclose(table.t, [stats.ttest_1samp(x[:, 0], 0)[0] for x in data.values()])


def test_a_curve_has_its_stretch():
    ms = np.arange(0, 120, 4)
    values = np.random.default_rng(0).normal(size=(12, 30)) + 9 * ((ms >= 40) & (ms <= 60))
    data = pd.DataFrame(values, columns=[f"{t} ms" for t in ms])
    result = qf.compare(data, hypothesis="zero", per_response=True)
    assert result.windows()[["start", "end"]].to_numpy().tolist() == [[40, 60]]
    assert "mean differs from 0 from 40 to 60 ms" in str(result)


def test_data_with_nothing_to_compare_are_told_of_it():
    for data in ([VALUES], pd.DataFrame(VALUES).add_prefix("y")):
        with pytest.raises(qf.InputError, match="hypothesis='zero'"):
            qf.compare(data)


def test_planning_has_the_power_of_the_t_test():
    table = qf.power(
        [12], scenario={"responses": 1}, hypothesis="zero", effect=0.8, runs=600, n_resamples=999
    )
    exact = stats.nct.sf(stats.t.isf(0.025, 11), 11, 0.8 * 12**0.5)
    found = table.set_index("measure").loc["any"]
    assert abs(found.rate - exact) < 4 * found.standard_error


def test_the_figure_marks_the_margin():
    values = np.random.default_rng(0).normal(101, size=(12, 1))
    figure = qf.compare([values], hypothesis="zero", margin=100, n_resamples=999).plot()
    assert [100, 100] in [list(line.get_ydata()) for line in figure.axes[0].lines]
