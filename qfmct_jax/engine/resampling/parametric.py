"""The parametric bootstrap of Sattler, Pauly and Munko (2024): draws from N(0, S), by group."""

from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from ..moments import Moments
from ..random import Stream
from ..value import built_in, changed
from .base import Resampling


@final
class Parametric(Resampling):
    """Normal samples with each group's own covariance. The best in small samples, unless skewed.

    A normal sample matters only through its mean and its Wishart covariance. Both are drawn
    directly, by Bartlett's decomposition, so the cost does not grow with the group's size, and
    a singular covariance needs no special care.
    """

    name: ClassVar[str] = "parametric"
    description: ClassVar[str] = "parametric bootstrap"
    discrete: ClassVar[bool] = False
    by_subject = False

    gaps: bool = eqx.field(default=False, static=True, kw_only=True, repr=False)

    def with_gaps(self) -> Resampling:
        return changed(self, gaps=True)

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        factor, n = moments.factor, moments.sizes[:, None]
        normals, triangle = bartlett(stream, moments.sizes, factor.shape[-1])
        means = jnp.einsum("iqr,irr->iq", factor, normals)
        return moments.drawn(means, factor @ triangle / jnp.sqrt(n - 1)[..., None])

    def with_subjects(self, largest: int) -> Resampling:
        return NormalSubjects(largest) if built_in(self) else self


def bartlett(
    stream: Stream, sizes: Float[Array, " groups"], rank: int
) -> tuple[Float[Array, "groups rank rank"], Float[Array, "groups rank rank"]]:
    """A lower triangle of normals, and the same with χ variates on its diagonal: a Wishart root."""
    row, column = np.indices((rank, rank))
    freedom = sizes[:, None] - 1 - jnp.arange(rank, dtype=sizes.dtype)
    normals = stream.normal(rank * (rank + 1) // 2)[:, np.tril(row * (row + 1) // 2 + column)]
    below = normals * (column < row) * (freedom[:, None] > 0)
    return normals, jnp.where(column == row, stream.chi(freedom)[:, None], below)


@final
class NormalSubjects(Resampling):
    """The same subject by subject, for a statistic that needs more than a covariance."""

    subjects: int = eqx.field(static=True)
    name: ClassVar[str] = Parametric.name
    description: ClassVar[str] = Parametric.description
    discrete: ClassVar[bool] = False
    by_subject = False

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        groups, _, rank = moments.factor.shape
        normals = stream.normal(rank * self.subjects).reshape(groups, rank, -1)
        return moments.of((moments.factor @ normals).mT * jnp.sqrt(moments.sizes)[:, None, None])
