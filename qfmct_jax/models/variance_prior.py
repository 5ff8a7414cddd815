"""Variances drawn towards those of responses at a like level, as in limma (Smyth, 2004).

The true variances are taken to scatter about a smooth trend as s₀² ν₀ / χ²(ν₀) does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from ..errors import InputError

Each = Float[np.ndarray, " responses"]

LEAST_RESPONSES = 30
_FLOOR = 1e-5


class Moderation(NamedTuple):
    """Each response's moderated variance and its degrees of freedom, and those of the prior.

    `tails` has the chance under the prior of a variance as large as each one, in order of level.
    """

    variance: Each
    freedom: Each
    prior_freedom: float
    tails: Each


def moderate(variance: Each, freedom: Each, level: Each) -> Moderation:
    """Responses without any `freedom` take no part."""
    used = freedom > 0
    _check(variance[used])
    half = freedom[used] / 2
    logs = np.log(np.maximum(variance[used], _FLOOR * np.median(variance[used])))
    logs += np.log(half) - special.digamma(half)
    basis = _spline(level[used])
    coefficients, _, rank, _ = np.linalg.lstsq(basis, logs)
    trend = basis @ coefficients
    excess = ((logs - trend) ** 2).sum() / (len(logs) - rank) - special.polygamma(1, half).mean()
    prior, moderated = np.inf, np.zeros(len(variance))
    moderated[used] = np.exp(trend)
    tails = special.chdtrc(2 * half, 2 * half * variance[used] / moderated[used])
    if excess > 0:
        prior = 2 * _inverse_trigamma(excess)
        typical = np.exp(trend + special.digamma(prior / 2) - np.log(prior / 2))
        moderated[used] = (2 * half * variance[used] + prior * typical) / (2 * half + prior)
        tails = special.fdtrc(2 * half, prior, variance[used] / typical)
    # No variance is known better than all the residuals together could tell it.
    freedom = np.minimum(freedom + prior, freedom.sum())
    return Moderation(moderated, freedom, prior, tails[np.argsort(level[used])])


def _check(variance: Each) -> None:
    if len(variance) < LEAST_RESPONSES:
        raise InputError(
            f"variance='moderated' learns from at least {LEAST_RESPONSES} responses with "
            f"replicates, and there are {len(variance)}. Give all that were measured, or use "
            "variance='pooled'."
        )
    if not np.median(variance) > 0:
        raise InputError(
            "Most responses do not vary within the groups, so variance='moderated' cannot learn "
            "from them. Leave those out first. For read counts, transform='log_cpm' does that."
        )


def _spline(level: Each) -> Float[np.ndarray, "responses columns"]:
    """A basis of the natural cubic splines with knots at the ends and the thirds of the levels."""
    if np.ptp(level) <= 1e-9 * max(abs(level).max(), 1):  # as after centring each response
        return np.ones((len(level), 1))
    x = (level - level.min()) / np.ptp(level)
    knots = np.unique(np.quantile(x, [0, 1 / 3, 2 / 3, 1]))[:-1]
    cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (1 - knots)
    return np.column_stack([np.ones_like(x), x, cubes[:, :-1] - cubes[:, -1:]])


def _inverse_trigamma(value: float) -> float:
    """By Newton's steps on its reciprocal, which is nearly straight and so converges in a few."""
    x = 0.5 + 1 / value
    for _ in range(30):
        trigamma = special.polygamma(1, x)
        x += trigamma * (1 - trigamma / value) / special.polygamma(2, x)
    return float(x)
