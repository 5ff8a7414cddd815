"""Normal means with the covariance held fixed."""

from __future__ import annotations

from typing import ClassVar, final

from jaxtyping import Float

from .. import random
from ..arrays import Array, apply
from .base import Loadings, Resampling


@final
class MonteCarlo(Resampling):
    """Draws from the statistics' limiting distribution. Use it for large groups only.

    It treats the estimated covariances as known, which makes it the fastest scheme, and
    liberal in small samples.
    """

    name: ClassVar[str] = "monte_carlo"
    description: ClassVar[str] = "Monte Carlo approximation"
    smallest_group: ClassVar[int] = 50
    fixes_covariance = True

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return rank + views * rows

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> Float[Array, "rank batch"]:
        return random.normal(key, rank, index).astype(size.dtype)

    def mean(self, noise: Array, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return apply(loadings.matrix, noise)

    def root(self, noise: Array, loadings: Loadings) -> Float[Array, "views rows rank 1"]:
        return loadings.matrix[..., None]
