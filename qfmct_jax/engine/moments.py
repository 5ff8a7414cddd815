"""What every later step needs of the data: estimates, and a factor of their covariance."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from .arrays import Array, namespace
from .linalg import left_vectors, upper_factor
from .shape import Extent
from .value import Record


class Moments(Record):
    """Estimates, and each group's part `factor[i] @ factor[i].T` of their covariance V.

    That part is the group's own block of V, or, if V is `dense`, one term of all of it. Narrower
    factors end in zeros. `rounding` is how large a row of `factor` could be from rounding errors
    in the data alone. Leading axes, if any, run over simulated data sets.
    """

    sizes: Float[Array, " groups"]
    mean: Float[Array, "*runs groups responses"]
    factor: Float[Array, "*runs groups width rank"]
    rounding: Float[Array, "*runs groups width"]
    by_subject: Moments | None = None
    """The same with a column for each subject, for a statistic that needs them."""

    @property
    def dense(self) -> bool:
        return bool(self.factor.shape[-2] != self.mean.shape[-1])

    @property
    def extent(self) -> Extent:
        return Extent(*self.mean.shape[-2:], self.factor.shape[-1])  # type: ignore[call-arg]

    @property
    def errors(self) -> Float[Array, "*runs groups responses"]:
        """The standard errors of the estimates."""
        variances = (self.factor**2).sum(-1)
        return (variances.sum(-2).reshape(self.mean.shape) if self.dense else variances) ** 0.5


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
    residuals: Float[Array, "*runs n responses"], centred: bool = True
) -> Float[Array, "*runs responses rank"]:
    """A factor of the cross-products with min(responses, n - 1) columns; n unless `centred`.

    At full rank it is the Cholesky factor, so it does not depend on the order of subjects.
    """
    xp, free = namespace(residuals), residuals
    if centred:  # a reflection removes the one dimension lost to centring
        free = residuals[..., :-1, :] - residuals[..., -1:, :] / (residuals.shape[-2] ** 0.5 + 1)
    # Constant responses go last, so that the others meet the same draws as without them.
    constant = (residuals == 0).all(-2, keepdims=True)
    order = None if xp is np and not constant.any() else xp.argsort(constant, axis=-1, stable=True)
    upper = upper_factor(free if order is None else xp.take_along_axis(free, order, -1))
    upper = xp.where(xp.diagonal(upper, 0, -2, -1)[..., None] < 0, -upper, upper)
    return (
        upper if order is None else xp.take_along_axis(upper, xp.argsort(order, axis=-1), -1)
    ).mT


def narrow_factor(
    scores: Float[Array, "*runs n width"], rank: int
) -> Float[Array, "*runs width rank"]:
    """A factor of the cross-products of scores that are known to span only `rank` dimensions."""
    xp = namespace(scores)
    lengths = xp.linalg.norm(scores, axis=-2, keepdims=True)
    scaled = upper_factor(scores / xp.where(lengths > 0, lengths, 1))
    factor = (scaled.mT @ left_vectors(scaled)[..., :rank]) * lengths.mT
    # LAPACK's signs are arbitrary, and the draws must not depend on them.
    signs = (factor / xp.where(lengths > 0, lengths, 1).mT) ** 3
    ramp = xp.arange(1, factor.shape[-2] + 1, dtype=factor.dtype)[:, None]
    return xp.where((signs * ramp).sum(-2, keepdims=True) < 0, -factor, factor)
