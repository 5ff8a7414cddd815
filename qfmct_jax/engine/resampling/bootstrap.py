"""The bootstrap of subjects, as a product with multinomial counts."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .. import random
from ..arrays import SHORT, Array, einsum, namespace, reciprocal, symmetric
from .base import Loadings, Resampling


class _Counts(NamedTuple):
    values: Float[Array, "subjects batch"]
    size: Float[Array, ""]

    @property
    def shares(self) -> tuple[Array, Array]:
        """The weights of the replicate's own covariance and of the data's."""
        fixed = 1 / (4 * self.size)
        return 1 - fixed, fixed * (1 - 1 / self.size)


@final
class Bootstrap(Resampling):
    """Draws each group's subjects with replacement. Use it for skewed data.

    It is the only scheme in which a group's mean and variance depend on each other as they do in
    skewed data. A replicate's covariance is moved towards the data's by the share 1/(4n), so it
    never vanishes, even if one subject is drawn n times.
    """

    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of subjects"
    discrete: ClassVar[bool] = True
    by_subject = True
    keeps_skewness = True

    _gaps: bool = eqx.field(default=False, static=True, kw_only=True, repr=False)

    @property
    def linear(self) -> bool:
        return not self._gaps

    def with_gaps(self) -> Resampling:
        return Bootstrap(_gaps=True)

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

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> _Counts:
        return _Counts(random.counts(key, size, rank, index), size)

    def draw_first(self, key: Array, size: Array, rank: int, index: Array, width: int) -> _Counts:
        return _Counts(random.counts(key, size, width, index, rank), size)

    def mean(self, noise: _Counts, loadings: Loadings) -> Float[Array, "views rows batch"]:
        centred = _sums(noise, loadings) - loadings.matrix.sum(-1, keepdims=True)
        return centred * (1 - 1 / noise.size) ** 0.5

    def covariance(self, noise: _Counts, loadings: Loadings) -> Array:
        if loadings.products is None:
            return super().covariance(noise, loadings)
        own, fixed = noise.shares
        second = (
            own * _moments(noise, loadings.products) + fixed * loadings.products.sum(-1)[..., None]
        )
        sums = _sums(noise, loadings)
        second = symmetric(second[:, sums.shape[1] :])
        plain = second - sums[:, :, None] * sums[:, None] * (own / noise.size)
        if not self._gaps:
            return plain
        scale = _recentring(noise, loadings, jnp.moveaxis(jnp.diagonal(plain, 0, 1, 2), -1, 1))
        return plain * scale[:, :, None] * scale[:, None]

    def root(self, noise: _Counts, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        own, fixed = noise.shares
        weights = jnp.sqrt(own * noise.values + fixed)
        # Centring takes off one direction, along which the weighted scores are shortened.
        direction = noise.values / weights
        step = own / noise.size
        step = step / (1 + jnp.sqrt(jnp.maximum(1 - step * (direction**2).sum(0), 0)))
        shortened = (step * _sums(noise, loadings))[:, :, None] * direction
        root = loadings.matrix[..., None] * weights - shortened
        if not self._gaps:
            return root
        return root * _recentring(noise, loadings, (root**2).sum(2))[:, :, None]

    def fourth(self, noise: _Counts, loadings: Loadings) -> Float[Array, "views batch"]:
        own, fixed = noise.shares
        centred = loadings.matrix[..., None] - _sums(noise, loadings)[:, :, None] / noise.size
        drawn = ((centred**2).sum(1) ** 2 * noise.values).sum(1)
        return own * drawn + fixed * ((loadings.matrix**2).sum(1) ** 2).sum(1, keepdims=True)


def _recentring(
    noise: _Counts, loadings: Loadings, variance: Float[Array, "views rows batch"]
) -> Float[Array, "views rows batch"]:
    """What takes each row's spread to that of centring on the subjects who have a value."""
    present = _sums(noise, Loadings((loadings.matrix != 0).astype(variance.dtype)))
    more = noise.shares[0] * _sums(noise, loadings) ** 2 * (reciprocal(present) - 1 / noise.size)
    return jnp.sqrt(1 - more * reciprocal(variance))


def _sums(noise: _Counts, loadings: Loadings) -> Float[Array, "views rows batch"]:
    if loadings.products is None:
        return _moments(noise, loadings.matrix)
    return _moments(noise, loadings.products)[:, : loadings.matrix.shape[1]]  # one product for all


def _moments(noise: _Counts, values: Float[Array, "views m subjects"]) -> Array:
    flat = einsum("pn,nb->pb", values.reshape(-1, values.shape[-1]), noise.values)
    return flat.reshape(*values.shape[:2], -1)
