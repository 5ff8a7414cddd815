"""The ANOVA-type statistic for high dimensions, after Chen and Qin (2010)."""

from typing import ClassVar, final

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, namespace
from ..block import Block, side_by_side
from ..linalg import trace_of_square
from ..moments import Moments, Subjects
from .base import Fraction, Statistic, standardised


@final
class CentredATS(Statistic):
    """(yᵀy - tr G) over an unbiased estimate of its standard deviation.

    Use it when responses far outnumber subjects. Every group needs four subjects.
    """

    name: ClassVar[str] = "centred_ats"
    description: ClassVar[str] = "centred ANOVA-type statistic"
    citation = "Chen and Qin, 2010"
    keeps_units = needs_subjects = suits_wide = True

    def fraction(self, block: Block, moments: Moments) -> Fraction:
        y, roots, groups = block.estimate(moments), block.roots(moments), block.sources(moments)
        n, subjects = moments.sizes[groups], moments.subjects or Subjects(moments.factor)
        by_subject = Moments(moments.sizes, moments.mean, subjects.scores, moments.rounding)
        scores = block.roots(by_subject)
        if subjects.signs is not None:
            y, scores = _flipped(scores, subjects.signs[groups], n[:, None, None])
            roots = scores
        counts = 1 if subjects.counts is None else subjects.counts[groups]
        traces, fourth = (roots**2).sum((1, 2)), ((scores**2).sum(1) ** 2 * counts).sum(1)
        plain = trace_of_square(side_by_side(roots))
        unbiased = plain - bias(n, trace_of_square(roots), traces, fourth).sum()
        return standardised(y @ y, unless_zero(unbiased, plain), traces.sum())


def bias(n: Array, square: Array, trace: Array, fourth: Array) -> Array:
    """A group's tr V², less its unbiased estimate. `fourth` sums the scores' lengths to the 4th."""
    unbiased = (n - 1) * (n - 2) * square + trace**2 - n * (n - 1) * fourth
    return square - namespace(n, square).maximum(unbiased, 0) / ((n - 2) * (n - 3))


def unless_zero(unbiased: Array, plain: Array) -> Array:
    """The unbiased estimate is zero if all but one subject are alike, although they vary."""
    return namespace(plain).where(unbiased > 1e-10 * plain, unbiased, plain)


def _flipped(
    scores: Float[Array, "groups rows subjects"], signs: Float[Array, "groups subjects"], n: Array
) -> tuple[Array, Array]:
    """y and the scores, after each group has got its mean back in a direction of its own.

    Centring lowers the inner products within a group by tr S/n on average, which swamps them in
    high dimensions. With that added back, flipping signs is all but an exact randomisation test.
    """
    present = jnp.arange(scores.shape[-1]) < n
    lost = jnp.sqrt((scores**2).sum((1, 2), keepdims=True) / (n * (n - 1)))
    restored = jnp.eye(len(n), dtype=n.dtype)[..., None] * lost * present
    flipped = jnp.concatenate([scores, restored], 1) * signs[:, None]
    mean = flipped.sum(2, keepdims=True) / n
    return (mean * jnp.sqrt(n * (n - 1))).sum((0, 2)), (flipped - mean) * present
