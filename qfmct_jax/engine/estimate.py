"""From estimates with their scores to moments."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .arrays import Array, namespace, pad
from .linalg import left_vectors, upper_factor
from .moments import Moments, Subjects
from .value import Value

Groups = Sequence[Float[Array, "*runs _ responses"]]


class Estimate(Value):
    """θ̂, and a score s for each subject, such that V is the sum of s sᵀ.

    A group's scores have an entry for each of its own estimates, or for those of all groups,
    which makes V dense. They are `centred` if they sum to zero, and span at most `rank` dimensions.
    """

    value: Float[Array, "*runs groups responses"]
    scores: tuple[Float[Array, "*runs _ width"], ...]
    rounding: Float[Array, "*runs groups width"]
    centred: bool = eqx.field(default=False, static=True)
    rank: int | None = eqx.field(default=None, static=True)
    sizes: Float[Array, "*runs groups"] | None = None
    """One more than the degrees of freedom of each group's part, if its scores do not tell them."""
    residuals: tuple[Float[Array, "*runs _ responses"], ...] | None = None
    """What shows the data's shape in place of the scores, on their scale. NaN is no value."""
    blind: Float[Array, "*runs 2"] | None = None
    """The largest share of a mean's variance, and of a difference's, that no residual shows."""
    reach: Float[Array, "*runs responses covariates groups"] | None = None
    """See `Moments`."""

    @property
    def dense(self) -> bool:
        return bool(self.scores[0].shape[-1] != self.value.shape[-1])

    def moments(
        self, by_subject: bool = False, with_subjects: bool = False, samples: Groups | None = None
    ) -> Moments:
        """With a factor that has a column for each subject, or else as few as will do."""
        scores = [s.mT for s in self.scores]
        counted = by_subject or with_subjects or self.sizes is None
        return Moments(
            np.array([s.shape[-1] for s in scores] if counted else self.sizes, self.value.dtype),
            self.value,
            stacked(scores if by_subject else [self._factor(s) for s in self.scores]),
            self.rounding,
            Subjects(stacked(scores)) if with_subjects else None,
            None if samples is None else tuple(samples),
            self.reach,
        )

    def _factor(self, scores: Array) -> Array:
        if self.rank is not None and self.rank < min(scores.shape[-2:]):
            return _narrow_factor(scores, self.rank)
        return triangular_factor(scores, self.centred)


def narrowest(moments: Moments) -> Moments:
    """The same V, from a factor that has no more columns than rows."""
    if moments.factor.shape[-1] <= moments.factor.shape[-2]:
        return moments
    return dataclasses.replace(moments, factor=triangular_factor(moments.factor.mT, False))


def without_covariances(moments: Moments) -> Moments:
    """The standard errors alone, which serve a comparison of independent groups on one response."""
    return Moments(moments.sizes, moments.mean, moments.errors[..., None], moments.rounding)


def stacked(factors: list[Array]) -> Array:
    """Along a new axis of groups, with zeros after the narrower ones."""
    columns = max(factor.shape[-1] for factor in factors)
    return namespace(*factors).stack([pad(factor, columns) for factor in factors], -3)


def means(samples: Groups, each: Callable[..., Iterable[Any]] = map) -> Estimate:
    """Each group's means, for which V has the blocks S/n. `each` maps over the groups."""
    xp, sizes = namespace(*samples), [sample.shape[-2] for sample in samples]
    values, scores, rounding = zip(*each(_scored, samples), strict=True)
    return Estimate(
        xp.stack(values, -2),
        scores,
        xp.stack([x / (n - 1) ** 0.5 for x, n in zip(rounding, sizes, strict=True)], -2),
        centred=True,
    )


def _scored(sample: Float[Array, "*runs n responses"]) -> tuple[Array, Array, Array]:
    (mean, residuals, rounding), n = centre(sample), sample.shape[-2]
    residuals /= (n * (n - 1)) ** 0.5
    return mean, residuals, rounding


def centre(
    sample: Float[Array, "*runs n responses"],
) -> tuple[Float[Array, "*runs responses"], Float[Array, "*runs n responses"], Array]:
    """One group's mean, residuals and rounding error. A constant response gets exact zeros."""
    xp = namespace(sample)
    # Subtracting a member first keeps a large offset out of the sum.
    origin = sample[..., :1, :]
    residuals = sample - origin
    residuals -= (step := residuals.mean(-2, keepdims=True))
    low, high = residuals.min(-2, keepdims=True), residuals.max(-2, keepdims=True)
    mean = origin + step
    rounding = 2 * xp.finfo(sample.dtype).eps * xp.maximum(abs(mean + low), abs(mean + high))
    varies = xp.maximum(-low, high) > rounding
    if xp is not np or not varies.all():
        residuals *= varies
    return mean[..., 0, :], residuals, (rounding * varies)[..., 0, :]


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
    upper = upper if order is None else xp.take_along_axis(upper, xp.argsort(order, axis=-1), -1)
    return upper.mT


def _narrow_factor(
    scores: Float[Array, "*runs n width"], rank: int
) -> Float[Array, "*runs width rank"]:
    """A factor of the cross-products of scores that are known to span only `rank` dimensions."""
    xp = namespace(scores)
    lengths = xp.linalg.norm(scores, axis=-2, keepdims=True)
    scaled = upper_factor(scores / xp.where(lengths > 0, lengths, 1))
    factor = (scaled.mT @ left_vectors(scaled)[0][..., :rank]) * lengths.mT
    # LAPACK's signs are arbitrary, and the draws must not depend on them.
    signs = (factor / xp.where(lengths > 0, lengths, 1).mT) ** 3
    ramp = xp.arange(1, factor.shape[-2] + 1, dtype=factor.dtype)[:, None]
    return xp.where((signs * ramp).sum(-2, keepdims=True) < 0, -factor, factor)
