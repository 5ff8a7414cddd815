"""From raw samples to what every later step needs: means and a factor of each covariance."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .arrays import Array, namespace, pad
from .linalg import upper_factor


class Moments(eqx.Module):
    """Group summaries. `factor[i] @ factor[i].T` is S_i / n_i; narrower factors end in zeros.

    `rounding` is how large a row of `factor` could be from rounding errors in the data alone.
    Leading axes, if any, run over simulated data sets.
    """

    sizes: Float[Array, " groups"]
    mean: Float[Array, "*runs groups responses"]
    factor: Float[Array, "*runs groups responses rank"]
    rounding: Float[Array, "*runs groups responses"]


def row_error(
    factor: Float[Array, "*rows rank"], rounding: Float[Array, "*rows"]
) -> Float[Array, "*rows"]:
    """How far a factor's row may be off, from rounding in the data and in the factorisation."""
    xp = namespace(factor)
    return rounding + 32 * xp.finfo(factor.dtype).eps * xp.linalg.norm(factor, axis=-1)


def centre(
    sample: Float[Array, "*runs n responses"],
) -> tuple[Float[Array, "*runs responses"], Float[Array, "*runs n responses"], Array]:
    """One group's mean, residuals and rounding error. A constant response gets exact zeros."""
    xp = namespace(sample)
    # Subtracting a member first keeps a large offset out of the sum.
    origin = sample[..., :1, :]
    shifted = sample - origin
    step = shifted.mean(-2, keepdims=True)
    residuals = shifted - step
    rounding = 2 * xp.finfo(sample.dtype).eps * xp.abs(sample).max(-2, keepdims=True)
    varies = xp.abs(residuals).max(-2, keepdims=True) > rounding
    return (origin + step)[..., 0, :], residuals * varies, (rounding * varies)[..., 0, :]


def triangular_factor(
    residuals: Float[Array, "*runs n responses"],
) -> Float[Array, "*runs responses rank"]:
    """A factor of the residuals' cross-products with min(responses, n - 1) columns.

    At full rank it is the Cholesky factor, so it does not depend on the order of subjects.
    """
    xp = namespace(residuals)
    n = residuals.shape[-2]
    # A reflection that removes the one dimension lost to centring.
    free = residuals[..., :-1, :] - residuals[..., -1:, :] / (n**0.5 + 1)
    # Constant responses go last, so that the others meet the same draws as without them.
    order = xp.argsort((residuals == 0).all(-2, keepdims=True), axis=-1, stable=True)
    upper = upper_factor(xp.take_along_axis(free, order, -1))
    upper = xp.where(xp.diagonal(upper, 0, -2, -1)[..., None] < 0, -upper, upper)
    return xp.take_along_axis(upper, xp.argsort(order, axis=-1), -1).mT


def summarise(
    samples: Sequence[Float[Array, "*runs _ responses"]],
    factorise: Callable[[Array], Array] = triangular_factor,
) -> Moments:
    """The moments of all groups, with the kind of factor that a resampling scheme asks for."""
    xp = namespace(*samples)
    means, factors, roundings = [], [], []
    for sample in samples:
        n = sample.shape[-2]
        mean, residuals, rounding = centre(sample)
        means.append(mean)
        factors.append(factorise(residuals) / (n * (n - 1)) ** 0.5)
        roundings.append(rounding / (n - 1) ** 0.5)
    rank = max(factor.shape[-1] for factor in factors)
    return Moments(
        np.array([sample.shape[-2] for sample in samples], means[0].dtype),
        xp.stack(means, -2),
        xp.stack([pad(factor, rank) for factor in factors], -3),
        xp.stack(roundings, -2),
    )
