"""Permutations of means, as products with who is in each group, or with the signs.

Every group sees all subjects, so that no sample is ever gathered.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...engine.arrays import Array
from ...engine.random import enough_words
from ...engine.resampling import Flipping, Permutation
from ..arithmetic import kept, symmetric
from ..variates import Streams
from .base import Loadings, Terms, Weights
from .bootstrap import BootstrapDraws, moments_of, sums_of
from .wild import WildDraws


@dataclasses.dataclass(frozen=True)
class PooledDraws(BootstrapDraws):
    """A bootstrap in which each group draws from all subjects, and no covariance is moved."""

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Weights:
        return Weights(streams.counts(size, rank, rank, among=rank), size)

    def terms(self, noise: Weights) -> Terms:
        return Terms(noise.values, noise.values * noise.size**-0.5, (noise.size - 1) ** 0.5)

    def mean(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return sums_of(noise, loadings) * (1 - 1 / noise.size) ** 0.5

    def covariance(self, noise: Weights, loadings: Loadings) -> Array:
        if loadings.products is None:
            return super().covariance(noise, loadings)
        sums = sums_of(noise, loadings)
        second = symmetric(moments_of(noise, loadings.products)[:, sums.shape[1] :])
        return self.of_sums(noise, sums, second)[1]

    def of_sums(
        self,
        noise: Weights,
        sums: Float[Array, "views rows batch"],
        second: Float[Array, "views rows rows batch"],
    ) -> tuple[Array, Array]:
        """The mean and the covariance."""
        varies = _varies(noise, sums, jnp.moveaxis(jnp.diagonal(second, 0, 1, 2), -1, 1))
        centred = second - sums[:, :, None] * sums[:, None] / noise.size
        mean = sums * (1 - 1 / noise.size) ** 0.5
        return mean, jnp.where(varies[:, :, None] & varies[:, None], centred, 0)

    def root(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        sums = sums_of(noise, loadings)
        varies = _varies(noise, sums, moments_of(noise, loadings.matrix**2))
        centred = loadings.matrix[..., None] - sums[:, :, None] / noise.size
        return centred * jnp.sqrt(noise.values) * varies[:, :, None]

    def fourth(self, noise: Weights, loadings: Loadings) -> Float[Array, "views batch"]:
        lengths = (self.root(noise, loadings) ** 2).sum(1)
        return (lengths**2 / jnp.maximum(noise.values, 1)).sum(1)


@dataclasses.dataclass(frozen=True)
class DealtDraws(PooledDraws):
    """The counts say who is in each group."""

    scheme: Permutation

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> Weights:
        chance = kept(enough_words(streams.key[0], streams.numbers, len(self.scheme.order)))
        before = self.scheme.deal(chance, streams.numbers).swapaxes(0, 1)
        reached = jnp.concatenate([jnp.ones_like(before[:1]), before[:-1]])
        return Weights((reached & ~before).astype(sizes.dtype), sizes)


class TotalDraws(DealtDraws):
    """The same deals under a pooled variance, which no group's own moments give."""

    only = "totals", "refitted_gram", "refits"


class RankDraws(DealtDraws):
    """The same deals for relative effects, where each response is ranked on its own."""

    only = ("placements",)


def _varies(noise: Weights, sums: Array, squares: Array) -> Array:
    """False where a group has become constant, so that only rounding would remain."""
    return sums**2 < squares * noise.size * (1 - (64 + noise.size) * np.finfo(sums.dtype).eps)


@dataclasses.dataclass(frozen=True)
class FlippedDraws(WildDraws):
    """The wild bootstrap's signs, on values that are not centred."""

    flipping: Flipping

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> Any:
        if self.flipping.arrangements is None:
            return super().draw_all(streams, sizes, rank, width)
        return Weights(self.flipping.in_order(streams.numbers).astype(sizes.dtype), sizes)
