"""The degrees of freedom that covariates use up."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.models import sandwich
from qfmct_jax.models.adjusted import AdjustedMean


def test_they_are_satterthwaites_for_the_dense_quadratic_form():
    rng = np.random.default_rng(0)
    unit = rng.permutation(np.arange(40) % 13)
    basis, weights = np.linalg.qr(rng.normal(size=(40, 5)))[0], rng.normal(size=40)
    scores = (unit == np.arange(13)[:, None]) * weights @ (np.eye(40) - basis @ basis.T)
    values = np.linalg.eigvalsh(scores @ scores.T)
    found = sandwich.freedom(weights, basis, unit, np.zeros(13, int))
    assert found == pytest.approx([values.sum() ** 2 / (values**2).sum()])


def paired():
    values = np.random.default_rng(1).normal(size=18) + np.repeat([0, 1], 9)
    return pd.DataFrame({"arm": np.repeat(["a", "b"], 9), "pair": [*range(9)] * 2, "y": values})


def test_blocks_of_two_give_the_paired_t_test():
    from scipy import stats

    data = paired()
    result = qf.compare(data, "arm", blocks="pair", n_resamples=20_000)
    p = stats.ttest_rel(data.y[9:], data.y[:9]).pvalue
    assert result._findings.job.moments.sizes.tolist() == [5, 5]
    assert abs(result.pvalue[0] - p) < 4 * (p * (1 - p) / 20_000) ** 0.5
    assert not result.warnings


def test_a_scheme_that_ignores_the_loss_draws_a_warning():
    with pytest.warns(qf.AnalysisWarning, match="use up many degrees.*resampling='parametric'"):
        qf.compare(paired(), "arm", blocks="pair", resampling="bootstrap", n_resamples=999)


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_bound_is_never_above_them(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(5, 30, 3)
    covariates = rng.lognormal(size=(sizes.sum(), 1 + seed % 4))
    samples = [rng.normal(size=(n, 2)) for n in sizes]
    samples[0][: seed % 2, 0] = np.nan
    design = AdjustedMean(covariates).design(samples)
    assert (design.kept(at_least=True) <= design.kept()).all()
