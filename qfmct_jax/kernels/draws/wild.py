"""`Wild`, as products with the weights. Under sign flips, only the mean is needed of them."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Float

from ...engine.arrays import Array
from ...engine.resampling import Wild
from ..arithmetic import SHORT, apply, einsum
from ..variates import Streams
from .base import Draws, Loadings, Terms, Weights


@dataclasses.dataclass(frozen=True)
class WildDraws(Draws):
    scheme: Wild

    def prepare(self, matrix: Float[Array, "*groups views rows subjects"]) -> Loadings:
        if self.scheme.flips_signs:  # squared weights are 1, so the second moment never changes
            return Loadings(matrix, matrix @ matrix.mT)
        if matrix.shape[-2] <= SHORT:
            return Loadings(matrix, matrix[..., :, None, :] * matrix[..., None, :, :])
        return Loadings(matrix)

    def prepared(self, views: int, rows: int, rank: int) -> int:
        return views * rows * rows * (1 if self.scheme.flips_signs else rank * (rows <= SHORT))

    def footprint(self, views: int, rows: int, rank: int) -> int:
        by_root = not self.scheme.flips_signs and rows > SHORT
        return 2 * rank + views * rows * (2 + rows + 2 * rank * by_root)

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Weights:
        return Weights(self.scheme.draw_weights(streams, width, size.dtype), size)

    def terms(self, noise: Weights) -> Terms:
        (w, n), signs = noise, self.scheme.flips_signs
        return Terms(None if signs else w * w, w * n**-0.5, (n - 1) ** 0.5)

    def first(self, loadings: Loadings, width: int) -> Loadings:
        if self.scheme.flips_signs:
            return Loadings(loadings.matrix[..., :width], loadings.products)
        return super().first(loadings, width)

    def mean(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return einsum("sqn,nb->sqb", loadings.matrix, noise.values) * (1 - 1 / noise.size) ** 0.5

    def root(self, noise: Weights, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        present = (jnp.arange(len(noise.values)) < noise.size)[:, None]
        centre = self.mean(noise, loadings) * (noise.size * (noise.size - 1)) ** -0.5
        centred = loadings.matrix[..., None] * noise.values - centre[:, :, None] * present
        return centred * self._varies(noise, loadings)[:, :, None]

    def covariance(self, noise: Weights, loadings: Loadings) -> Array:
        if loadings.products is None:
            return super().covariance(noise, loadings)
        second = self._squared(noise, loadings.products)
        varies, mean = self._varies(noise, loadings), self.mean(noise, loadings)
        centred = second - mean[:, :, None] * mean[:, None] * (1 / (noise.size - 1))
        return jnp.where(varies[:, :, None] & varies[:, None], centred, 0)

    def _varies(self, noise: Weights, loadings: Loadings) -> Array:
        """False where the weights make a response constant, so that only rounding would remain."""
        squared = loadings.matrix**2
        second = self._squared(noise, squared.sum(-1) if self.scheme.flips_signs else squared)
        share = 1 - 64 * float(jnp.finfo(second.dtype).eps)
        return self.mean(noise, loadings) ** 2 < second * ((noise.size - 1) * share)

    def _squared(self, noise: Weights, products: Array) -> Array:
        return products[..., None] if self.scheme.flips_signs else apply(products, noise.values**2)
