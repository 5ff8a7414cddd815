"""A user's class runs its own methods, and nothing is assumed of what they compute."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Ridge, groups

import qfmct_jax as qf


class Tenfold(qf.engine.ATS):
    def fraction(self, block, moments):
        above, below = super().fraction(block, moments)[:2]
        return 10 * above, below


def wider(base):
    class Wider(base):
        def draw(self, stream, moments):
            drawn = super().draw(stream, moments)
            return dataclasses.replace(drawn, mean=100 * drawn.mean)

    return Wider()


def test_a_subclass_of_a_statistic_keeps_its_own_fraction():
    options = {"resampling": "parametric", "n_resamples": 999}
    own, usual = (
        qf.compare(groups(), statistic=Tenfold(), **options),
        qf.compare(groups(), **options),
    )
    np.testing.assert_allclose(own.statistic, 10 * usual.statistic)
    np.testing.assert_array_equal(own.pvalue, usual.pvalue)
    assert own.settings["kernel"] == "plain" and "lower" not in own.estimates()


@pytest.mark.parametrize("base", [qf.Wild, qf.Parametric, qf.Bootstrap])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_subclass_of_a_scheme_keeps_its_own_draw(base, gaps):
    data = groups(shift=3)
    if gaps:
        data[0][:2, 0] = np.nan
    options = {"missing": "available", "n_resamples": 199, "calibration": "max"}
    assert qf.compare(data, resampling=base(), **options).reject.any()
    assert qf.compare(data, resampling=wider(base), **options).pvalue.min() > 0.9


def test_a_subclass_is_not_swapped_for_the_pooled_scheme():
    with pytest.raises(qf.InputError, match="does not combine"):
        qf.compare(groups(), resampling=wider(qf.Bootstrap), variance="pooled")


class Power(qf.engine.Statistic):
    exponent: float

    def fraction(self, block, moments):
        y, root = block.estimate(moments), block.root(moments)
        return (y @ y) ** self.exponent, jnp.sum(root**2) ** self.exponent


def test_uneven_gaps_are_corrected_only_for_a_statistic_of_known_form():
    data = np.random.default_rng(3).normal(size=(2, 20, 12))
    data[:, 3:, :4] = np.nan
    options = {"per_response": True, "missing": "available", "resampling": "parametric"}
    options |= {"calibration": "max", "n_resamples": 499}
    root, square, ridge, ats = (
        qf.compare(list(data), statistic=own, **options)
        for own in (Power(0.5), Power(1.0), Ridge(), "ats")
    )
    np.testing.assert_array_equal(root.pvalue, square.pvalue)
    assert any("resampling='bootstrap'" in warning for warning in root.warnings)
    np.testing.assert_array_equal(ridge.pvalue, ats.pvalue)  # any quadratic form of one row is t²
