"""One hypothesis in one batch of replicates: y, G and their fast summaries.

With y = C X̄ - β and G = C V Cᵀ, a quadratic form asks for what it needs. `Combination` serves any
block K ⊗ R, and `Equality` overrides what is quicker when K compares all groups.
"""

from __future__ import annotations

import operator
from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import (
    SHORT,
    Array,
    add_up,
    einsum,
    gram,
    inner,
    reciprocal,
    squares,
    take,
    total,
    unstack,
)
from ..cells import Cells, Layout
from ..linalg import whiten
from ..shape import LONGEST_SUM, is_wide

Terms = tuple[Float[Array, " batch"], Float[Array, " #batch"]]
"""yᵀMy and tr((MG)²)."""


class Combination:
    """A hypothesis on weighted sums of cells."""

    def __init__(self, table: Cells, own: Layout) -> None:
        """`own` is this hypothesis's row of the layout."""
        self.table, self.groups, self.cells = table, own.groups, own.cells
        self.pieces, self.null, self._independent = own.pieces, own.null, own.independent
        self.weights = (
            helmert(len(own.cells)).astype(table.mean.dtype) if own.weights is None else own.weights
        )

    def estimate(self) -> Float[Array, "entries batch"]:
        """y."""
        y = self.mix(self.weights, self.table.mean)
        if self.null is not None and self.table.is_observed:
            y = y - self.null
        return y.reshape(-1, y.shape[-1])

    def covariance(self) -> Float[Array, "entries entries #batch"]:
        """G."""
        return self._arrange(self.mix(self._outer(), self.table.covariance))

    def block(self) -> Float[Array, "entries stacked"]:
        """C, for a hypothesis that involves every estimate, in one piece."""
        return self.pieces.matrix  # type: ignore[union-attr]

    def length(self) -> Float[Array, " batch"]:
        """yᵀy."""
        table = self.table
        if table.is_observed:
            return (self.estimate() ** 2).sum(0)
        if len(self.weights) == 1 and SHORT < table.rows <= LONGEST_SUM:
            return add_up(self.mix(self.weights, row)[0] ** 2 for row in unstack(table.mean, 1))
        return squares(self.estimate())

    def trace(self) -> Float[Array, " #batch"]:
        """tr G."""
        return self.mix((self.weights**2).sum(0, keepdims=True), self._traces())[0]

    def _traces(self) -> Float[Array, "cells #batch"]:
        if self._by_roots:
            return (self.table.root**2).sum((1, 2))
        return total(jnp.moveaxis(jnp.diagonal(self.table.covariance, 0, 1, 2), -1, 0))

    @property
    def wide(self) -> bool:
        """Whether the view has more rows than its groups' residuals can span."""
        return is_wide(self.table.rows, len(self.cells), self.table.rank)

    @property
    def _by_roots(self) -> bool:
        """Where nothing has reduced a wide view, subjects are fewer than its rows."""
        return self.table.refits and self.wide

    def root(self) -> Float[Array, "entries _ #batch"]:
        """A factor of G."""
        root = einsum("ki,iqrb->kqirb", self.weights, self.pick(self.table.root))
        return root.reshape(len(root) * self.table.rows, -1, root.shape[-1])

    def unbiased_trace_of_square(self) -> Float[Array, " #batch"]:
        """tr G², with each group's own term estimated without bias (Chen and Qin, 2010)."""
        table, n = self.table, take(self.table.sizes, self.groups)[:, None]
        own = gram_squares(table.root) if self._by_roots else (table.covariance**2).sum((1, 2))
        own, trace, fourth = map(self.pick, (own, self._traces(), table.fourth))
        unbiased = (n - 1) * (n - 2) * own + trace**2 - n * (n - 1) * fourth
        excess = own - jnp.maximum(unbiased, 0) / ((n - 2) * (n - 3))
        plain = self.trace_of_square()
        found = plain - inner((self.weights**2).sum(0)[:, None] ** 2, excess)
        # The estimate is zero if all but one subject are alike, although they vary.
        return jnp.where(found > 1e-10 * plain, found, plain)

    def trace_of_square(self) -> Float[Array, " #batch"]:
        """tr G², without forming G."""
        if self._by_roots:
            return gram_squares(self.root()[None])[0]
        coupling = einsum("ki,kj->ij", self.weights, self.weights) ** 2
        if self.table.has_overlaps:
            places = self.cells[:, None] * self.table.groups + self.groups
            return inner(coupling.reshape(-1, 1), take(self.table.overlaps, places.ravel()))
        covariance = self.table.covariance
        if len(self.weights) > 1:
            products = self.pick(covariance) * self.mix(coupling, covariance)
            return total(products.reshape(-1, products.shape[-1]))
        if self.table.rows > SHORT or self.table.is_observed:  # once only, so quick to compile
            return (self.covariance() ** 2).sum((0, 1))
        return self.lower_squares(None)

    def lower_squares(self, scale: Float[Array, "rows #batch"] | None) -> Float[Array, " #batch"]:
        """The sum of G's squared entries, each times the scales of its row and its column."""
        covariance, terms = self.table.covariance, []
        if self.table.rows > LONGEST_SUM or self.table.is_observed:
            return inner(inner(self.covariance() ** 2, scale[:, None]), scale)  # type: ignore[index]
        scales = [] if scale is None else unstack(scale)
        if self.table.rows > SHORT:
            rows = (self.mix(self.weights**2, row)[0] for row in unstack(covariance, 1))
            return inner(add_up(x * x * s for x, s in zip(rows, scales, strict=True)), scale)
        # Row by row of the lower triangle, the gathers fuse into the sum.
        for row in range(self.table.rows):
            own = [
                x * x for x in unstack(self.mix(self.weights**2, covariance[:, row, : row + 1])[0])
            ]
            *below, diagonal = [x * s for x, s in zip(own, scales, strict=False)] or own
            whole = diagonal + 2 * add_up(below) if below else diagonal
            terms.append(whole * scales[row] if scales else whole)
        return add_up(terms)

    def wald(self) -> Terms:
        """The terms for M = G⁺."""
        needed = None if self.table.is_observed else self._independent
        whitened, rank = whiten(self.covariance(), self.estimate()[:, None], needed)
        return squares(whitened[:, 0]), rank

    def core(
        self, variance: Float[Array, "support batch"]
    ) -> Float[Array, "support support batch"]:
        """Kᵀ (K diag(variance) Kᵀ)⁺ K."""
        diagonal = einsum("ki,li,ib->klb", self.weights, self.weights, variance)
        whitened, _ = whiten(diagonal, self.weights[..., None])
        return inner(whitened[:, :, None], whitened[:, None])

    def _outer(self) -> Float[Array, "contrasts*contrasts support"]:
        return (self.weights[:, None] * self.weights).reshape(-1, len(self.cells))

    def _arrange(self, blocks: Float[Array, "_ rows rows batch"]) -> Array:
        k, (_, q, _, batch) = len(self.weights), blocks.shape
        return blocks.reshape(k, k, q, q, batch).swapaxes(1, 2).reshape(k * q, k * q, batch)

    def pick(self, values: Float[Array, "cells *rest"]) -> Float[Array, "support *rest"]:
        """The values of its own cells."""
        return take(values, self.cells)

    def mix(
        self, weights: Float[Array, "sums support"], values: Float[Array, "cells *rest"]
    ) -> Float[Array, "sums *rest"]:
        """Weighted sums of its own cells' values."""
        if len(self.cells) > SHORT:
            return einsum("ki,i...->k...", weights, self.pick(values))
        columns = unstack(weights.reshape(*weights.shape, *[1] * (values.ndim - 1)), 1)
        return add_up(map(operator.mul, columns, self._each(values)))

    def _each(self, values: Float[Array, "cells *rest"]) -> list[Float[Array, "1 *rest"]]:
        """`pick` as one gather per cell, which XLA fuses where it would store a joint one."""
        return [take(values, cell)[None] for cell in unstack(self.cells)]


def gram_squares(root: Float[Array, "cells rows rank batch"]) -> Float[Array, "cells batch"]:
    """tr((R Rᵀ)²), from the smaller RᵀR."""
    return (gram(root.swapaxes(1, 2)) ** 2).sum((1, 2))


def helmert(count: int) -> Float[np.ndarray, "count-1 count"]:
    """Orthonormal contrasts, which are a factor of the centring matrix."""
    row, column = np.arange(1, count)[:, None], np.arange(count)
    return ((column < row) - row * (column == row)) / np.sqrt(row * (row + 1))


@final
class Equality(Combination):
    """The hypothesis that all its groups are equal, K = P. Sums over groups replace matrices."""

    def length(self) -> Float[Array, " batch"]:
        means = self._support(self.table.mean)
        centre = add_up(map(total, means)) / len(self.cells)
        return add_up(squares(mean - centre) for mean in means)

    def trace_of_square(self) -> Float[Array, " #batch"]:
        if self._by_roots:
            return super().trace_of_square()
        pieces, count = self._support(self.table.covariance), len(self.cells)
        own, pooled = add_up(map(squares, pieces)), squares(add_up(map(total, pieces)))
        return (1 - 2 / count) * own + pooled / count**2

    def _support(self, values: Float[Array, "cells *rest"]) -> list[Float[Array, "_ *rest"]]:
        """The support's cells, in as many pieces as is quickest."""
        single = self.table.rows == 1 and len(self.cells) <= SHORT
        return self._each(values) if single else [self.pick(values)]

    def wald(self) -> Terms:
        if self.table.rows > 1:
            return super().wald()
        mean, variance = (
            self.pick(self.table.mean)[:, 0],
            self.pick(self.table.covariance)[:, 0, 0],
        )
        precision, anchor = _precision_and_anchor(variance)
        rank = jnp.minimum(total((variance > 0).astype(mean.dtype)), len(mean) - 1)
        return inner(precision, (mean - inner(anchor, mean)) ** 2), rank

    def core(
        self, variance: Float[Array, "support batch"]
    ) -> Float[Array, "support support batch"]:
        precision, anchor = _precision_and_anchor(variance)
        deviation = jnp.eye(len(variance), dtype=variance.dtype)[..., None] - anchor
        return einsum("kib,kb,kjb->ijb", deviation, precision, deviation)


def _precision_and_anchor(variance: Float[Array, "support batch"]) -> tuple[Array, Array]:
    """Each group's weight in a sum of squares, and in the mean that it is taken around.

    Groups without variance fix that mean between them, as the pseudo-inverse has it.
    """
    precision, exact = reciprocal(variance), (variance <= 0).astype(variance.dtype)
    anchor = jnp.where(total(exact) > 0, exact, precision)
    return precision, anchor / total(anchor)
