"""The parametric bootstrap, subject by subject."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from .. import random
from ..arrays import Array, apply, einsum
from .base import Loadings, Resampling


class _Sample(NamedTuple):
    mean: Float[Array, "rank batch"]
    scores: Float[Array, "rank subjects batch"]


@final
class NormalSubjects(Resampling):
    """`Parametric` for a statistic that a mean and a Wishart matrix do not determine."""

    subjects: int = eqx.field(static=True)
    name: ClassVar[str] = "parametric"
    description: ClassVar[str] = "parametric bootstrap"

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return 2 * rank * self.subjects + views * rows * (2 * self.subjects + rows + 1)

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> _Sample:
        normals = random.normal(key, rank * self.subjects, index).astype(size.dtype)
        present = (jnp.arange(self.subjects) < size)[:, None]
        normals = normals.reshape(rank, self.subjects, -1) * present
        mean = normals.sum(1) / size
        return _Sample(mean * size**0.5, (normals - mean[:, None]) * present / (size - 1) ** 0.5)

    def mean(self, noise: _Sample, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return apply(loadings.matrix, noise.mean)

    def root(self, noise: _Sample, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        return einsum("sqr,rkb->sqkb", loadings.matrix, noise.scores)
