"""One hypothesis in one batch of replicates: y, G and their fast summaries.

With y = C X̄ - β and G = C V Cᵀ, a quadratic form asks for what it needs. `Combination` serves any
block K ⊗ R, and `Equality` overrides what is quicker when K compares all groups.
"""

from __future__ import annotations

import operator
from typing import final

import jax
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
from ..cells import Cells, Layout, Pieces
from ..linalg import invert, whiten
from ..shape import LONGEST_SUM, WIDER, by_span, is_wide
from .span import trace_in_span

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
        y = self._mix(self.weights, self.table.mean)
        if self.null is not None and self.table.is_observed:
            y = y - self.null
        return y.reshape(-1, y.shape[-1])

    def covariance(self) -> Float[Array, "entries entries #batch"]:
        """G."""
        return self._arrange(self._mix(self._outer(), self.table.covariance))

    def block(self) -> Float[Array, "entries stacked"]:
        """C, for a hypothesis that involves every estimate, in one piece."""
        return self.pieces.matrix  # type: ignore[union-attr]

    def length(self) -> Float[Array, " batch"]:
        """yᵀy."""
        table = self.table
        if table.is_observed:
            return (self.estimate() ** 2).sum(0)
        if len(self.weights) == 1 and SHORT < table.rows <= LONGEST_SUM:
            return add_up(self._mix(self.weights, row)[0] ** 2 for row in unstack(table.mean, 1))
        return squares(self.estimate())

    def trace(self) -> Float[Array, " #batch"]:
        """tr G."""
        return self._mix((self.weights**2).sum(0, keepdims=True), self._traces())[0]

    def _traces(self) -> Float[Array, "cells #batch"]:
        if self._by_roots:
            return (self.table.root**2).sum((1, 2))
        return total(jnp.moveaxis(jnp.diagonal(self.table.covariance, 0, 1, 2), -1, 0))

    @property
    def _wide(self) -> bool:
        return is_wide(self.table.rows, len(self.cells), self.table.rank)

    @property
    def _by_roots(self) -> bool:
        """Where nothing has reduced a wide view, subjects are fewer than its rows."""
        return self.table.refits and self._wide

    def _root(self) -> Float[Array, "entries _ #batch"]:
        """A factor of G."""
        root = einsum("ki,iqrb->kqirb", self.weights, self._pick(self.table.root))
        return root.reshape(len(root) * self.table.rows, -1, root.shape[-1])

    def unbiased_trace_of_square(self) -> Float[Array, " #batch"]:
        """tr G², with each group's own term estimated without bias (Chen and Qin, 2010)."""
        table, n = self.table, take(self.table.sizes, self.groups)[:, None]
        own = _gram_squares(table.root) if self._by_roots else (table.covariance**2).sum((1, 2))
        own, trace, fourth = map(self._pick, (own, self._traces(), table.fourth))
        unbiased = (n - 1) * (n - 2) * own + trace**2 - n * (n - 1) * fourth
        excess = own - jnp.maximum(unbiased, 0) / ((n - 2) * (n - 3))
        plain = self.trace_of_square()
        found = plain - inner((self.weights**2).sum(0)[:, None] ** 2, excess)
        # The estimate is zero if all but one subject are alike, although they vary.
        return jnp.where(found > 1e-10 * plain, found, plain)

    def trace_of_square(self) -> Float[Array, " #batch"]:
        """tr G², without forming G."""
        if self._by_roots:
            return _gram_squares(self._root()[None])[0]
        coupling = einsum("ki,kj->ij", self.weights, self.weights) ** 2
        if self.table.has_overlaps:
            places = self.cells[:, None] * self.table.groups + self.groups
            return inner(coupling.reshape(-1, 1), take(self.table.overlaps, places.ravel()))
        covariance = self.table.covariance
        if len(self.weights) > 1:
            products = self._pick(covariance) * self._mix(coupling, covariance)
            return total(products.reshape(-1, products.shape[-1]))
        if self.table.rows > SHORT or self.table.is_observed:  # once only, so quick to compile
            return (self.covariance() ** 2).sum((0, 1))
        return self._lower_squares(None)

    def _lower_squares(self, scale: Float[Array, "rows #batch"] | None) -> Float[Array, " #batch"]:
        """The sum of G's squared entries, each times the scales of its row and its column."""
        covariance, terms = self.table.covariance, []
        if self.table.rows > LONGEST_SUM or self.table.is_observed:
            return inner(inner(self.covariance() ** 2, scale[:, None]), scale)  # type: ignore[index]
        scales = [] if scale is None else unstack(scale)
        if self.table.rows > SHORT:
            rows = (self._mix(self.weights**2, row)[0] for row in unstack(covariance, 1))
            return inner(add_up(x * x * s for x, s in zip(rows, scales, strict=True)), scale)
        # Row by row of the lower triangle, the gathers fuse into the sum.
        for row in range(self.table.rows):
            own = [
                x * x for x in unstack(self._mix(self.weights**2, covariance[:, row, : row + 1])[0])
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

    def studentised(self) -> Terms:
        """The terms for M = (C diag(V) Cᵀ)⁺."""
        table = self.table
        if self.pieces is not None:
            return self._studentised_by_pieces(self.pieces)
        if table.rows == 1:
            return self.wald()
        wide = is_wide(table.rows, WIDER * len(self.cells), table.rank)
        if len(self.weights) == 1:
            precision = reciprocal(self._mix(self.weights**2, table.variance)[0])
            form = inner(self.estimate() ** 2, precision)
            if wide and self._by_span(1):
                return form, self._in_span(precision[None, None, None, None], self.weights[0])
            if wide:
                return form, _gram_squares((self._root() * jnp.sqrt(precision)[:, None])[None])[0]
            return form, self._lower_squares(precision)
        # M has one block per response. `core` is Kᵀ M K for each.
        core = jax.vmap(self._core, in_axes=1)(self._pick(table.variance))
        mean = self._pick(table.mean)
        form = einsum("iqb,qijb,jqb->b", mean, core, mean)
        if wide and self._by_span(1):
            return form, self._in_span(jnp.moveaxis(core, 0, 2)[:, :, None, None])
        if wide:
            root = self._pick(table.root)
            return form, squares(einsum("iqrb,qijb,jqsb->ijrsb", root, core, root))
        covariance = self._pick(table.covariance)
        return form, einsum("pijb,ipqb,qijb,jpqb->b", core, covariance, core, covariance)

    def _by_span(self, combinations: int) -> bool:
        return self.table.linear and by_span(len(self.cells), self.table.rank, combinations)

    def _in_span(self, middle: Array, weights: Float[Array, " support"] | None = None) -> Array:
        """tr((MG)²) from Kᵀ M K, or from M and the one row of K."""
        loadings = self._pick(self.table.scores)
        loadings = loadings if weights is None else loadings * weights[:, None, None]
        loadings = loadings.reshape(len(loadings), middle.shape[2], -1, self.table.rank)
        return trace_in_span(loadings, middle, take(self.table.spread, self.groups))

    def _core(
        self, variance: Float[Array, "support batch"]
    ) -> Float[Array, "support support batch"]:
        diagonal = einsum("ki,li,ib->klb", self.weights, self.weights, variance)
        whitened, _ = whiten(diagonal, self.weights[..., None])
        return inner(whitened[:, :, None], whitened[:, None])

    def _studentised_by_pieces(self, pieces: Pieces) -> Terms:
        """M has one block for each piece, so its root is found from small matrices."""
        rows, count = len(pieces.matrix), pieces.entries.shape[1]
        variance = take(self.table.stacked_variance, pieces.entries)
        diagonal = einsum("ki,li,ipb->klpb", pieces.matrix, pieces.matrix, variance)
        if pieces.regular and not self._wide:
            middle = invert(diagonal.reshape(rows, rows, -1)).reshape(diagonal.shape)
            y = self.estimate().reshape(rows, count, -1)
            g = self.covariance().reshape(rows, count, rows * count, -1)
            product = (middle[:, :, :, None] * g).sum(1).reshape(rows * count, rows * count, -1)
            form = (y[:, None] * middle * y).sum((0, 1, 2))
            return form, (product * product.swapaxes(0, 1)).sum((0, 1))
        unit = jnp.eye(rows, dtype=variance.dtype)[..., None]
        root = whiten(diagonal.reshape(rows, rows, -1), unit)[0].reshape(diagonal.shape)

        def whitened(x: Float[Array, "entries m #batch"]) -> Array:
            x = x.reshape(rows, 1, count, *x.shape[1:])
            return inner(root.swapaxes(0, 1)[:, :, :, None], x).reshape(rows * count, *x.shape[3:])

        form = squares(whitened(self.estimate()[:, None])[:, 0])
        contrasts = len(self.weights)
        if self._wide and self._by_span(rows // contrasts):
            if contrasts == 1:
                middle = inner(root[:, :, None], root[:, None])
                return form, self._in_span(middle[None, None], self.weights[0])
            root = root.reshape(rows, contrasts, -1, *root.shape[2:]).swapaxes(0, 1)
            root = inner(self.weights[:, None, :, None, None, None], root[:, :, None])
            return form, self._in_span(inner(root[:, :, None, :, None], root[:, None, :, None]))
        if self._wide:
            return form, _gram_squares(whitened(self._root())[None])[0]
        return form, squares(whitened(whitened(self.covariance()).swapaxes(0, 1)))

    def _outer(self) -> Float[Array, "contrasts*contrasts support"]:
        return (self.weights[:, None] * self.weights).reshape(-1, len(self.cells))

    def _arrange(self, blocks: Float[Array, "_ rows rows batch"]) -> Array:
        k, (_, q, _, batch) = len(self.weights), blocks.shape
        return blocks.reshape(k, k, q, q, batch).swapaxes(1, 2).reshape(k * q, k * q, batch)

    def _pick(self, values: Float[Array, "cells *rest"]) -> Float[Array, "support *rest"]:
        return take(values, self.cells)

    def _mix(
        self, weights: Float[Array, "sums support"], values: Float[Array, "cells *rest"]
    ) -> Float[Array, "sums *rest"]:
        if len(self.cells) > SHORT:
            return einsum("ki,i...->k...", weights, self._pick(values))
        columns = unstack(weights.reshape(*weights.shape, *[1] * (values.ndim - 1)), 1)
        return add_up(map(operator.mul, columns, self._each(values)))

    def _each(self, values: Float[Array, "cells *rest"]) -> list[Float[Array, "1 *rest"]]:
        """`_pick` as one gather per cell, which XLA fuses where it would store a joint one."""
        return [take(values, cell)[None] for cell in unstack(self.cells)]


def _gram_squares(root: Float[Array, "cells rows rank batch"]) -> Float[Array, "cells batch"]:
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
        return self._each(values) if single else [self._pick(values)]

    def wald(self) -> Terms:
        if self.table.rows > 1:
            return super().wald()
        mean, variance = (
            self._pick(self.table.mean)[:, 0],
            self._pick(self.table.covariance)[:, 0, 0],
        )
        precision, anchor = _precision_and_anchor(variance)
        rank = jnp.minimum(total((variance > 0).astype(mean.dtype)), len(mean) - 1)
        return inner(precision, (mean - inner(anchor, mean)) ** 2), rank

    def _core(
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
