"""The bootstrap of subjects in plain batched NumPy: pairs, the ATS and `max`, for any parameter.

Only the scores of the data themselves, which take no time, come from the library.
"""

import numpy as np
from scipy import special

from qfmct_jax.models.choice import named

from . import baseline


def of_scores(scores):
    """Resample one group's scores, with V* moved towards V."""
    n = len(scores)
    pseudo, share = scores * np.sqrt(n * (n - 1)), 1 / (4 * n)

    def fit(drawn):
        mean, own = baseline.moments(pseudo[drawn], True)
        return mean, (1 - share) * own + share * (1 - 1 / n) * (scores.T @ scores)

    return fit


def correlations(x):
    n, (first, second) = x.shape[1], np.triu_indices(x.shape[2], 1)
    z = x - (np.full(n, 1 / n) @ x)[:, None]
    z /= np.sqrt(np.einsum("bnj,bnj->bj", z, z) / (n - 1))[:, None]
    r, squares = (z.mT @ z)[:, first, second] / (n - 1), z * z
    u = z[..., first] * z[..., second]
    u -= r[:, None] / 2 * (squares[..., first] + squares[..., second])
    return r, u.mT @ u / (n * (n - 1))


def medians(x):
    n, place = x.shape[1], -(-x.shape[1] // 2)
    chances = -np.diff(special.bdtr(place - 1, n, np.arange(n + 1) / n))
    x = np.ascontiguousarray(x.mT)
    ordered = np.sort(x)
    median = ordered[..., place - 1 : place]
    above = (x > median).astype(float)
    shares = above @ np.full(n, 1 / n)
    spread = above @ above.mT / n - shares[:, :, None] * shares[:, None]
    own = np.diagonal(spread, 0, 1, 2)
    scale = np.sqrt((ordered - median) ** 2 @ chances / np.where(own > 0, own, 1))
    return median[..., 0], spread * scale[:, :, None] * scale[:, None]


def afresh(function, x):
    value = function(x[None])[0]

    def fit(drawn):
        estimate, covariance = function(x[drawn])
        return estimate - value, covariance

    return fit


def dense_pairs(means, covariance, groups):
    first, second = np.triu_indices(groups, 1)
    means = means.reshape(len(means), groups, -1)
    v = covariance.reshape(*means.shape, *means.shape[1:])
    g = v[:, first, :, first] + v[:, second, :, second] - v[:, first, :, second]
    g -= v[:, second, :, first]
    y = (means[:, second] - means[:, first]).swapaxes(0, 1)
    return np.einsum("lbj,lbj->lb", y, y) / np.sqrt(2 * np.einsum("lbjk,lbjk->lb", g, g))


def compare(groups, *, n_resamples, parameter="mean", batch_numbers=200_000, **fixed):
    """The adjusted p-values."""
    assert fixed == {"hypothesis": "pairs", "calibration": "max", "resampling": "bootstrap"}
    rng, estimate = np.random.Generator(np.random.SFC64(0)), named(parameter).evaluate(groups)
    refit = {"correlation": correlations, "median": medians}.get(parameter)
    fits = [afresh(refit, x) for x in groups] if refit else list(map(of_scores, estimate.scores))

    def statistics(means, covariances):
        if estimate.dense:
            return dense_pairs(sum(means), sum(covariances), len(groups))
        return baseline.pair_statistics(np.stack(means), np.stack(covariances), "ats")

    own = estimate.value.reshape(-1, 1, estimate.scores[0].shape[1])
    observed = statistics(own, [(s.T @ s)[None] for s in estimate.scores])[:, 0]
    batch = max(batch_numbers // sum(s.size for s in estimate.scores), 4)
    values = np.empty((len(observed), n_resamples))
    for start in range(0, n_resamples, batch):
        size = min(batch, n_resamples - start)
        drawn = (rng.integers(0, len(x), (size, len(x))) for x in groups)
        moments = (fit(own) for fit, own in zip(fits, drawn, strict=True))
        values[:, start : start + size] = statistics(*zip(*moments, strict=True))
    return baseline.adjusted_pvalues(observed, values, "max")
