"""Efron's bootstrap of subjects, group by group. It is not in the paper; see docs/method.md."""

from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..arrays import Array, reciprocal
from ..moments import Moments, Subjects
from ..random import Stream
from ..value import changed
from .base import Resampling


@final
class Bootstrap(Resampling):
    """Draws each group's subjects with replacement. Use it for skewed data.

    It is the only scheme in which a group's mean and variance depend on each other as they do in
    skewed data. A replicate's covariance is moved towards the data's by the share 1/(4n), so it
    never vanishes, even if one subject is drawn n times.
    """

    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of subjects"
    keeps_skewness = True

    gaps: bool = eqx.field(default=False, static=True, kw_only=True, repr=False)

    def rarest(self, sizes: np.ndarray) -> np.ndarray:
        return sizes**-sizes

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        scores, n = moments.factor, moments.sizes[:, None]
        counts = stream.counts(moments.sizes, scores.shape[-1])
        sums = jnp.einsum("iqk,ik->iq", scores, counts)
        # The replicate's centred scores, and beside them the data's.
        columns = jnp.concatenate([scores - (sums / n)[..., None], scores], -1)
        fresh, fixed = shares(n)
        weights = jnp.concatenate([fresh * counts, fixed * moments.present], -1)
        means = (sums - scores.sum(-1)) * jnp.sqrt(1 - 1 / n)
        drawn = moments.drawn(means, columns * jnp.sqrt(weights)[:, None])
        fields = drawn.sizes, drawn.mean, drawn.factor, drawn.rounding, Subjects(columns, weights)
        return (_WithGaps if self.gaps else Moments)(*fields)

    def with_gaps(self) -> Resampling:
        return changed(self, gaps=True)


def shares(n: Array) -> tuple[Array, Array]:
    """The weights of the replicate's own covariance and of the data's."""
    fixed = 1 / (4 * n)
    return 1 - fixed, fixed * (1 - 1 / n)


def recentring(n: Array, sums: Array, present: Array, variance: Array) -> Array:
    """What takes a row's spread to that of centring on the drawn subjects who have a value."""
    more = shares(n)[0] * sums**2 * (reciprocal(present) - 1 / n)
    return jnp.sqrt(1 - more * reciprocal(variance))


class _WithGaps(Moments):
    """A score of zero is no value."""

    def finished(self, rows: Array, groups: Array) -> Array:
        n, half = self.sizes[groups, None, None], rows.shape[-1] // 2
        fresh, fixed = shares(n)
        counts = self.subjects.counts[groups, None, :half] / fresh  # type: ignore[union-attr, index]
        scores = rows[..., half:] / jnp.sqrt(fixed)
        terms = scores * counts, (scores != 0) * counts, rows**2
        return rows * recentring(n, *(x.sum(-1, keepdims=True) for x in terms))
