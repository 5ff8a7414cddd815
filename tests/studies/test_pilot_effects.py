"""A pilot's effect scales its departure from the hypotheses, whatever those are about."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles
from qfmct_jax.hypotheses.question import Question
from qfmct_jax.models.choice import named, on_occasions
from qfmct_jax.policy.problem import compares_occasions, stated
from qfmct_jax.studies.effects import at_effects
from qfmct_jax.studies.pilot import population_of

NOISE = np.random.default_rng(0).normal(size=(40, 2)) @ [[1, 0.5], [0, 1]]
PILOT = pd.DataFrame(
    np.repeat([[10, 10.4], [9.7, 10.9]], 20, 0) + NOISE * np.repeat([[1], [1.5]], 20, 0),
    columns=["pre", "post"],
).assign(arm=np.repeat(["A", "B"], 20))
DESIGNS = {
    "groups": Roles("arm", ["pre", "post"]),
    "occasions": Roles(occasions=["pre", "post"]),
}


def departures(design, parameter, **options):
    """At effects 0, 1/2 and 1, from one very large sample each; and their standard errors."""
    population, estimator = population_of(load_samples(PILOT, DESIGNS[design])), named(parameter)
    statements = stated(population.design, estimator, Question(per_response=True, **options))[1]
    estimator = on_occasions(estimator, 2) if compares_occasions(statements) else estimator
    found = []
    for own, means in at_effects(population, estimator, statements, [0, 0.5, 1]):
        samples = own.with_sizes([100_000] * len(means)).draw([0]).samples
        moments = estimator.evaluate(list(map(np.add, samples, means))).moments()
        found.append([t.block().estimate(moments)[0] - t.rhs[0] for t in statements.terms])
    return np.array(found), 2 * moments.errors.max()


@pytest.mark.parametrize(
    ("design", "parameter", "options"),
    [
        *(
            (design, parameter, options)
            for design in DESIGNS
            for parameter, options in [
                ("mean", {"margin": -0.6}),
                ("mean", {"scale": "ratio"}),
                ("mean", {"scale": "ratio", "margin": 0.9}),
                ("median", {"margin": -0.6}),
                ("quantiles:0.25,0.75", {}),
                ("relative_effect", {}),
                ("relative_effect", {"margin": -0.1}),
            ]
        ),
        ("groups", "covariance", {"margin": 0.2}),
        ("groups", "correlation", {"margin": -0.3}),
    ],
)
def test_the_departure_is_a_multiple_of_the_effect(design, parameter, options):
    (none, half, whole), error = departures(design, parameter, **options)
    assert np.abs(whole).max() > 10 * error
    assert np.abs(none).max() < 4 * error and np.abs(half - whole / 2).max() < 4 * error


def test_power_counts_from_the_margin():
    pilot = {"old": qf.Summary(n=20, mean=10, sd=1), "new": qf.Summary(n=20, mean=9.8, sd=1)}
    options = {"alternative": "greater", "runs": 3000, "n_resamples": 999}
    table = qf.power(40, pilot=pilot, margin=-0.6, effect=[0, 0.5, 1], **options)
    rows = table[table.measure == "global"]
    exact = stats.nct.sf(stats.t.isf(0.05, 78), 78, 0.4 * rows.effect * 20**0.5)
    assert (np.abs(rows.rate - exact) < 4 * rows.standard_error).all()
    assert "one-sided, for a difference above -0.6" in table.attrs["summary"]


def test_what_cannot_be_planned_is_named():
    pilot = [qf.Summary(n=20, mean=mean, sd=1) for mean in (10, 9.8, 9.9)]
    options = {"alternative": "greater", "runs": 1, "n_resamples": 199}
    with pytest.raises(qf.InputError, match="other side of alternative='greater': '2 - 1' is -0.2"):
        qf.sample_size(pilot=pilot[:2], **options)
    for margin in ({"margin": -0.5}, {"margin": 0.9, "scale": "ratio"}):
        with pytest.raises(qf.InputError, match="cannot all be true at once"):
            qf.power(20, pilot=pilot, effect=0.5, **margin, **options)
