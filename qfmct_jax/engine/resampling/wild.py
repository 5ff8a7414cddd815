"""The wild bootstrap."""

from __future__ import annotations

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...errors import one_of
from .. import random
from ..arrays import SHORT, Array, apply, einsum
from .base import Loadings, Resampling

_GOLDEN = (1 + 5**0.5) / 2


class _Weights(NamedTuple):
    values: Float[Array, "subjects batch"]
    size: Float[Array, ""]


@final
class Wild(Resampling):
    """Multiplies each subject's residuals by one random weight.

    It keeps the shape of the data, where the parametric bootstrap assumes normal errors.
    `weights` is "rademacher" (±1), "normal" or "mammen"; the last two need large groups.
    """

    weights: str = eqx.field(default="rademacher", static=True)
    by_subject = True

    def __check_init__(self) -> None:
        one_of("wild weights", self.weights, ("rademacher", "normal", "mammen"))

    @property
    def name(self) -> str:
        return "wild" if self.flips_signs else f"wild_{self.weights}"

    @property
    def description(self) -> str:
        weights = self.weights if self.weights == "normal" else self.weights.capitalize()
        return f"wild bootstrap with {weights} weights"

    @property
    def smallest_group(self) -> int:
        return 10 if self.flips_signs else 50

    @property
    def discrete(self) -> bool:
        return self.weights != "normal"

    @property
    def flips_signs(self) -> bool:
        return self.weights == "rademacher"

    def prepare(self, matrix: Float[Array, "*groups views rows subjects"]) -> Loadings:
        if self.flips_signs:  # squared weights are 1, so the second moment never changes
            return Loadings(matrix, matrix @ matrix.mT)
        if matrix.shape[-2] <= SHORT:
            return Loadings(matrix, matrix[..., :, None, :] * matrix[..., None, :, :])
        return Loadings(matrix)

    def prepared(self, views: int, rows: int, rank: int) -> int:
        return views * rows * rows * (1 if self.flips_signs else rank * (rows <= SHORT))

    def footprint(self, views: int, rows: int, rank: int) -> int:
        by_root = not self.flips_signs and rows > SHORT
        return 2 * rank + views * rows * (2 + rows + 2 * rank * by_root)

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> _Weights:
        if self.flips_signs:
            return _Weights(random.signs(key, rank, index, size.dtype), size)
        if self.weights == "normal":
            return _Weights(random.normal(key, rank, index).astype(size.dtype), size)
        low = random.uniform(key, rank, index) <= _GOLDEN / 5**0.5
        return _Weights(jnp.where(low, *np.array([1 - _GOLDEN, _GOLDEN], size.dtype)), size)

    def first(self, loadings: Loadings, width: int) -> Loadings:
        if self.flips_signs:
            return Loadings(loadings.matrix[..., :width], loadings.products)
        return super().first(loadings, width)

    def mean(self, noise: _Weights, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return einsum("sqn,nb->sqb", loadings.matrix, noise.values) * (1 - 1 / noise.size) ** 0.5

    def root(
        self, noise: _Weights, loadings: Loadings
    ) -> Float[Array, "views rows subjects batch"]:
        present = (jnp.arange(len(noise.values)) < noise.size)[:, None]
        centre = self.mean(noise, loadings) * (noise.size * (noise.size - 1)) ** -0.5
        centred = loadings.matrix[..., None] * noise.values - centre[:, :, None] * present
        return centred * self._varies(noise, loadings)[:, :, None]

    def covariance(self, noise: _Weights, loadings: Loadings) -> Array:
        if loadings.products is None:
            return super().covariance(noise, loadings)
        second = (
            loadings.products[..., None]
            if self.flips_signs
            else apply(loadings.products, noise.values**2)
        )
        varies = self._varies(noise, loadings)
        mean = self.mean(noise, loadings)
        centred = second - mean[:, :, None] * mean[:, None] * (1 / (noise.size - 1))
        return jnp.where(varies[:, :, None] & varies[:, None], centred, 0)

    def _varies(self, noise: _Weights, loadings: Loadings) -> Array:
        """False where the weights make a response constant, so that only rounding would remain."""
        squared = loadings.matrix**2
        second = squared.sum(-1)[..., None] if self.flips_signs else apply(squared, noise.values**2)
        share = 1 - 64 * float(jnp.finfo(second.dtype).eps)
        return self.mean(noise, loadings) ** 2 < second * ((noise.size - 1) * share)
