"""A statistic of the user's own."""

from __future__ import annotations

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, einsum
from ..linalg import one_by_one
from ..shape import Extent, Footprint, Shape
from .base import Fraction, Statistic, standardised
from .combination import Combination


class QuadraticForm(Statistic):
    """Subclass this and define `matrix` to test with an M of your own.

    `matrix` must be written with `jax.numpy`, and return a symmetric positive semi-definite
    matrix. It runs on the dense block and covariance of every replicate, so it is slower than
    the built-in statistics.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Ridge(QuadraticForm):
        ...     penalty: float
        ...     def matrix(self, block, covariance):
        ...         g = block @ covariance @ block.T
        ...         return jnp.linalg.inv(g + self.penalty * jnp.eye(len(g)))
        >>> Ridge(0.1).name
        'Ridge'
    """

    middle = "own"

    @property
    def name(self) -> str:  # type: ignore[override]
        return type(self).__name__

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"statistic {self.name}"

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        stacked = extent.groups * extent.responses
        local = usual.local + 4 * shape.entries * (shape.entries + stacked)
        return Footprint(usual.cells + 2 * stacked**2, local)

    @abc.abstractmethod
    def matrix(
        self, block: Float[Array, "rows stacked"], covariance: Float[Array, "stacked stacked"]
    ) -> Float[Array, "rows rows"]:
        """M, from the hypothesis's block C and the covariance V of the stacked means."""

    def fraction(self, local: Combination) -> Fraction:
        each_replicate = jax.vmap(
            one_by_one(lambda c, v: self.matrix(c, v)), in_axes=(None, -1), out_axes=-1
        )
        middle = each_replicate(local.block(), local.table.stacked_covariance)
        y = local.estimate()
        product = einsum("pqb,qrb->prb", middle, local.covariance())
        form = einsum("pb,pqb,qb->b", y, middle, y)
        return standardised((form, jnp.maximum(einsum("pqb,qpb->b", product, product), 0)))
