"""Scores that touch every group's entries, against the formulas on the whole of V."""

import numpy as np
import pytest
import reference
from helpers import Ridge, exhaustive, frame, groups, ridge
from test_dense_agreement import bartlett, engine_noise, family

import qfmct_jax as qf

COUNT = 24


def trial(sizes, d):
    data = groups(sizes, d)
    table = frame(data)
    table["age"] = np.random.default_rng(1).normal(size=len(table)) + table.y1
    return data, table


def least_squares(data, age):
    """Each group's coefficients, and each subject's HC2 score on all of them."""
    sizes = [len(x) for x in data]
    design = np.column_stack([np.repeat(np.eye(len(data)), sizes, 0), age - age.mean()])
    inverse, y = np.linalg.pinv(design), np.concatenate(data)
    residuals = (y - design @ inverse @ y) / np.sqrt(1 - np.diag(design @ inverse))[:, None]
    scores = inverse[:-1].T[:, :, None] * residuals[:, None]
    return (inverse @ y)[:-1].ravel(), np.split(scores.reshape(len(y), -1), np.cumsum(sizes)[:-1])


def drawn_moments(result, scores):
    """Each group's scores are its sample, and the groups' contributions add up."""
    scheme, moments = result._findings.job.scheme, result._findings.job.moments
    noise = engine_noise(scheme, moments, COUNT)
    for b in range(COUNT):
        mean = covariance = 0
        for i, (s, factor) in enumerate(zip(scores, moments.factor, strict=True)):
            n = len(s)
            if scheme.name == "monte_carlo":
                own = factor @ noise[i, :, b], s.T @ s
            elif scheme.name == "parametric":
                (z, triangle), n = bartlett(noise, i, b), moments.sizes[i]  # see test_freedom
                own = factor @ z, factor @ triangle @ triangle.T @ factor.T / (n - 1)
            else:
                weights, x = noise[i, :n, b], s * np.sqrt(n * (n - 1))
                if scheme.name == "wild":
                    own = reference.moments([weights[:, None] * x])
                else:
                    centre, v = reference.moments([np.repeat(x, weights.astype(int), 0)])
                    own = centre - x.mean(0), (1 - 0.25 / n) * v + s.T @ s * (n - 1) / (4 * n * n)
            mean, covariance = mean + own[0], covariance + own[1]
        yield mean, covariance


@pytest.mark.parametrize(
    ("sizes", "d", "family_name", "statistic", "scheme"),
    [
        ((8, 9, 7), 3, "pairs", "ats", "parametric"),
        ((8, 9, 7), 3, "pairs", "mats", "bootstrap"),
        ((8, 9, 7), 3, "pairs", "wts", "wild"),
        ((8, 9, 7), 3, "components", "wts", "bootstrap"),
        ((8, 9, 7), 3, "global", "ats_trace", "monte_carlo"),
        ((8, 9, 7), 3, "per_response", "ats", "parametric"),
        ((8, 9, 7), 3, "own", "own", "wild"),
        ((4, 5), 20, "pairs", "ats", "bootstrap"),
        exhaustive((8, 9, 7), 3, "global", "mats", "parametric"),
        exhaustive((8, 9, 7), 3, "own", "wts", "parametric"),
        ((4, 5), 20, "pairs", "mats", "wild"),
        exhaustive((5,) * 14, 2, "components", "ats", "parametric"),
    ],
)
def test_covariates(sizes, d, family_name, statistic, scheme):
    data, table = trial(sizes, d)
    options, blocks, rhs = family(family_name, len(sizes), d)
    own, dense = (Ridge(), ridge) if statistic == "own" else (statistic, statistic)
    options |= {"statistic": own, "resampling": scheme, "n_resamples": COUNT}
    result = qf.compare(table, "group", covariates="age", **options)
    value, scores = least_squares(data, table.age.to_numpy())
    covariance = sum(s.T @ s for s in scores)
    expected = [
        reference.statistic(dense, c, value, covariance, b)
        for c, b in zip(blocks, rhs or [0] * len(blocks), strict=True)
    ]
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-9)
    expected = [
        [reference.statistic(dense, c, mean, v) for c in blocks]
        for mean, v in drawn_moments(result, scores)
    ]
    np.testing.assert_allclose(result.replicates().T, expected, rtol=2e-5, atol=1e-6)
    for place, label in enumerate(result.labels):
        region = result.region(label)
        offset = (region.centre - region.hypothesised)[:, None]
        form = (region._metric.whiten(offset) ** 2).sum()
        assert form == pytest.approx(result.quadratic_form[place], rel=1e-8)
