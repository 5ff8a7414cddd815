"""Planning with blocks, clusters, dropout and equivalence, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles
from qfmct_jax.hypotheses.question import Question
from qfmct_jax.models.choice import named
from qfmct_jax.studies.config import DataModel
from qfmct_jax.studies.effects import at_effects
from qfmct_jax.studies.pilot import population_of
from qfmct_jax.studies.population import Population

RUNS = 1000


def power(sizes, **options):
    options = {"scenario": {"responses": 1}, "resampling": "parametric"} | options
    return qf.power(sizes, runs=RUNS, n_resamples=999, **options).query("measure == 'global'").rate


def close(rates, expected):
    expected = np.asarray(expected)
    assert (abs(rates - expected) < 4 * np.sqrt(expected * (1 - expected) / RUNS)).all()


def t_power(shift, freedom):
    critical = stats.t.isf(0.025, freedom)
    return stats.nct.sf(critical, freedom, shift) + stats.nct.cdf(-critical, freedom, shift)


@pytest.mark.simulation
def test_pooled_blocks_have_the_power_of_the_paired_t():
    close(power([4, 4], variance="pooled", block_size=1, effect=[0, 2]), [0.05, t_power(8**0.5, 3)])


@pytest.mark.simulation
def test_clusters_have_the_power_that_the_design_effect_gives():
    shift = 0.6 / np.sqrt(2 * (1 + 4 * 0.3) / 60)
    close(power([12, 12], cluster_size=5, icc=0.3, effect=[0, 0.6]), [0.05, t_power(shift, 22)])


@pytest.mark.simulation
def test_equivalence_has_the_power_of_two_one_sided_t_tests():
    def given(square):  # the chance that the estimate leaves room for both limits
        room = 0.8 / (2 / 20) ** 0.5 - stats.t.isf(0.05, 38) * (square / 38) ** 0.5
        return max(2 * stats.norm.cdf(room) - 1, 0) * stats.chi2.pdf(square, 38)

    options = {"alternative": "equivalent", "margin": 0.8, "variance": "pooled"}
    close(power([20, 20], effect=[0, 0.8], **options), [integrate.quad(given, 0, 200)[0], 0.05])


@pytest.mark.simulation
def test_the_model_holds_the_level_where_available_cases_do_not():
    scenario = {"responses": 2, "covariance": {"kind": "autoregressive", "rho": 0.8}}
    options = {"dropout": [0, 1 / 3], "dropout_dependence": [0, 0.9], "effect": 0}
    options |= {"scenario": scenario, "per_response": True}
    close(power([50, 50], missing="model", **options), [0.05])
    assert (power([50, 50], **options) > 0.15).all()


def test_leaving_has_the_stated_correlation():
    model = DataModel(responses=2, dropout=[0, 0.5], dropout_dependence=0.6)
    (x,) = Population.stated(model, [40_000]).draw([0]).samples
    # The mean of a normal's upper half is √(2/π).
    assert x[np.isnan(x[:, 1]), 0].mean() == pytest.approx(0.6 * (2 / np.pi) ** 0.5, abs=4 / 141)


def test_a_pilot_tells_the_variances_between_and_within_clusters():
    rng, litter = np.random.default_rng(0), np.arange(60) // 5
    pilot = pd.DataFrame({"arm": litter % 2, "litter": litter})
    pilot["y"] = rng.normal(size=60) + rng.normal(size=12)[litter]
    population = population_of(load_samples(pilot, Roles("arm", "y", cluster="litter")))
    within = pilot.groupby("litter").y.var().mean()
    of_means = pilot.groupby("litter").mean().groupby("arm").y.var().mean()
    assert population.roots[0].item() ** 2 == pytest.approx(within)
    assert population.between.item() ** 2 == pytest.approx(of_means - within / 5)
    assert population.with_sizes([7, 3]).rows == [35, 15]


def test_a_skewed_pilot_keeps_its_shape_and_variance():
    pilot = list(np.random.default_rng(0).lognormal(size=(2, 40, 1)))
    drawn = population_of(load_samples(pilot)).with_sizes([10**5] * 2).draw([0]).samples
    for x, own in zip(drawn, pilot, strict=True):
        error = np.sqrt((stats.kurtosis(own) + 2) / len(x))
        assert abs(x.var() / own.var(ddof=1) - 1) < 4 * error
        assert len(np.unique(x)) == 40 and stats.skew(x) > 1


def test_an_ordinal_pilot_keeps_its_ties_at_every_effect():
    pilot = [np.repeat([1.0, 2, 3], counts) for counts in ([10, 6, 4], [3, 7, 10])]
    population, estimator = population_of(load_samples(pilot)), named("relative_effect")
    statements, gaps = Question().state(population.design), []
    for own, means in at_effects(population, estimator, statements, [0, 0.5, 1]):
        samples = list(map(np.add, own.with_sizes([40_000] * 2).draw([0]).samples, means))
        assert set(np.concatenate(samples).ravel()) == {1, 2, 3}
        gaps.append(np.diff(estimator.evaluate(samples).value[:, 0]).item())
    whole = stats.mannwhitneyu(*pilot[::-1]).statistic / 400 - 0.5
    assert gaps == pytest.approx([0, whole / 2, whole], abs=4 * (1 / 6 / 40_000) ** 0.5)
