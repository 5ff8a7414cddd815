"""`Bootstrap`, as one product of the counts with the scores and their products."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...engine.arrays import Array, namespace
from ...engine.resampling.bootstrap import recentring, shares
from ..arithmetic import SHORT, einsum, symmetric
from ..variates import Streams
from .base import Draws, Loadings, Terms, Weights


class Summed(NamedTuple):
    """In place of the weights, the sums that they would give of the loadings' products."""

    values: Float[Array, "views products batch"]
    size: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class BootstrapDraws(Draws):
    gaps: bool

    @property
    def linear(self) -> bool:
        return not self.gaps

    def prepare(self, matrix: Float[Array, "*groups views rows subjects"]) -> Loadings:
        if matrix.shape[-2] > SHORT:
            return Loadings(matrix)
        first, second = np.tril_indices(matrix.shape[-2])
        products = matrix[..., first, :] * matrix[..., second, :]
        return Loadings(matrix, namespace(matrix).concatenate([matrix, products], -2))

    def prepared(self, views: int, rows: int, rank: int) -> int:
        return views * rows * (rows + 3) // 2 * rank * (rows <= SHORT)

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return 2 * rank + views * rows * (2 + rows + 2 * rank * (rows > SHORT))

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Weights:
        return Weights(streams.counts(size, rank, width), size)

    def terms(self, noise: Weights) -> Terms:
        (counts, n), (fresh, fixed) = noise, shares(noise.size)
        scale = ((n - 1) / fresh) ** 0.5
        return Terms(fresh * counts + fixed, counts * (fresh / n) ** 0.5, scale, (1 - 1 / n) ** 0.5)

    def mean(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows batch"]:
        centred = sums_of(noise, loadings) - loadings.matrix.sum(-1, keepdims=True)
        return centred * (1 - 1 / noise.size) ** 0.5

    def covariance(self, noise: Weights, loadings: Loadings) -> Array:
        if loadings.products is None:
            return super().covariance(noise, loadings)
        fresh, fixed = shares(noise.size)
        data = loadings.products.sum(-1)[..., None]
        second = fresh * moments_of(noise, loadings.products) + fixed * data
        sums = sums_of(noise, loadings)
        second = symmetric(second[:, sums.shape[1] :])
        plain = second - sums[:, :, None] * sums[:, None] * (fresh / noise.size)
        if not self.gaps:
            return plain
        scale = _recentring(noise, loadings, jnp.moveaxis(jnp.diagonal(plain, 0, 1, 2), -1, 1))
        return plain * scale[:, :, None] * scale[:, None]

    def root(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        fresh, fixed = shares(noise.size)
        weights = jnp.sqrt(fresh * noise.values + fixed)
        # Centring takes off one direction, along which the weighted scores are shortened.
        direction = noise.values / weights
        step = fresh / noise.size
        step = step / (1 + jnp.sqrt(jnp.maximum(1 - step * (direction**2).sum(0), 0)))
        shortened = (step * sums_of(noise, loadings))[:, :, None] * direction
        root = loadings.matrix[..., None] * weights - shortened
        if not self.gaps:
            return root
        return root * _recentring(noise, loadings, (root**2).sum(2))[:, :, None]

    def fourth(self, noise: Weights, loadings: Loadings) -> Float[Array, "views batch"]:
        fresh, fixed = shares(noise.size)
        centred = loadings.matrix[..., None] - sums_of(noise, loadings)[:, :, None] / noise.size
        drawn = ((centred**2).sum(1) ** 2 * noise.values).sum(1)
        return fresh * drawn + fixed * ((loadings.matrix**2).sum(1) ** 2).sum(1, keepdims=True)


def _recentring(
    noise: Weights, loadings: Loadings, variance: Float[Array, "views rows batch"]
) -> Float[Array, "views rows batch"]:
    present = sums_of(noise, Loadings((loadings.matrix != 0).astype(variance.dtype)))
    return recentring(noise.size, sums_of(noise, loadings), present, variance)


def sums_of(noise: Weights, loadings: Loadings) -> Float[Array, "views rows batch"]:
    if loadings.products is None:
        return moments_of(noise, loadings.matrix)
    return moments_of(noise, loadings.products)[
        :, : loadings.matrix.shape[1]
    ]  # one product for all


def moments_of(noise: Weights, values: Float[Array, "views m subjects"]) -> Array:
    if isinstance(noise, Summed):
        return noise.values
    flat = einsum("pn,nb->pb", values.reshape(-1, values.shape[-1]), noise.values)
    return flat.reshape(*values.shape[:2], -1)
