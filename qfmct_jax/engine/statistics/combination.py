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
from jaxtyping import Float, Int

from ..arrays import SHORT, Array, add_up, einsum, inner, reciprocal, squares, take, total, unstack
from ..cells import Cells
from ..linalg import whiten
from ..shape import is_wide

Terms = tuple[Float[Array, " batch"], Float[Array, " #batch"]]
"""yᵀMy and tr((MG)²)."""


class Combination:
    """A hypothesis on weighted sums of cells."""

    def __init__(
        self,
        table: Cells,
        groups: Int[Array, " support"],
        cells: Int[Array, " support"],
        weights: Float[Array, "contrasts support"],
        mixing: Float[Array, "#support rows responses"] | None,
    ) -> None:
        self.table, self.groups, self.cells = table, groups, cells
        self.weights, self.mixing = weights, mixing

    def estimate(self) -> Float[Array, "entries batch"]:
        """y."""
        y = self._mix(self.weights, self.table.mean)
        return y.reshape(-1, y.shape[-1])

    def covariance(self) -> Float[Array, "entries entries #batch"]:
        """G."""
        return self._arrange(self._mix(self._outer(), self.table.covariance))

    def block(self) -> Float[Array, "entries stacked"]:
        """C, for a hypothesis that holds one view for every group."""
        return jnp.concatenate(unstack(self.mixing), axis=1)

    def length(self) -> Float[Array, " batch"]:
        """yᵀy."""
        return squares(self.estimate())

    def trace(self) -> Float[Array, " #batch"]:
        """tr G."""
        traces = total(jnp.moveaxis(jnp.diagonal(self.table.covariance, 0, 1, 2), -1, 0))
        return self._mix((self.weights**2).sum(0, keepdims=True), traces)[0]

    def trace_of_square(self) -> Float[Array, " #batch"]:
        """tr G², without forming G."""
        coupling = einsum("ki,kj->ij", self.weights, self.weights) ** 2
        if self.table.has_overlaps:
            places = self.cells[:, None] * self.table.groups + self.groups
            return inner(coupling.reshape(-1, 1), take(self.table.overlaps, places.ravel()))
        covariance = self.table.covariance
        if len(self.weights) > 1:
            products = self._pick(covariance) * self._mix(coupling, covariance)
            return total(products.reshape(-1, products.shape[-1]))
        if self.table.rows > SHORT:
            return squares(self.covariance())
        # Row by row of the lower triangle, the gathers fuse into the sum.
        terms = []
        for row in range(self.table.rows):
            *below, diagonal = unstack(self._mix(self.weights**2, covariance[:, row, : row + 1])[0])
            terms += [diagonal * diagonal, *([2 * add_up(x * x for x in below)] if below else [])]
        return add_up(terms)

    def wald(self) -> Terms:
        """The terms for M = G⁺."""
        whitened, rank = whiten(self.covariance(), self.estimate()[:, None])
        return squares(whitened[:, 0]), rank

    def studentised(self) -> Terms:
        """The terms for M = (C diag(V) Cᵀ)⁺."""
        table = self.table
        if self.mixing is not None:
            return self._studentised_dense()
        if table.rows == 1:
            return self.wald()
        wide = is_wide(table.rows, len(self.cells), table.rank)
        if len(self.weights) == 1 and not wide:
            precision = reciprocal(self._mix(self.weights**2, table.variance)[0])
            rows = self.covariance() ** 2
            return inner(self.estimate() ** 2, precision), inner(
                inner(rows, precision[:, None]), precision
            )
        # M has one block per response. `core` is Kᵀ M K for each.
        core = jax.vmap(self._core, in_axes=1)(self._pick(table.variance))
        mean = self._pick(table.mean)
        form = einsum("iqb,qijb,jqb->b", mean, core, mean)
        if wide:
            root = self._pick(table.root)
            return form, squares(einsum("iqrb,qijb,jqsb->ijrsb", root, core, root))
        covariance = self._pick(table.covariance)
        return form, einsum("pijb,ipqb,qijb,jpqb->b", core, covariance, core, covariance)

    def _core(
        self, variance: Float[Array, "support batch"]
    ) -> Float[Array, "support support batch"]:
        diagonal = einsum("ki,li,ib->klb", self.weights, self.weights, variance)
        whitened, _ = whiten(diagonal, self.weights[..., None])
        return inner(whitened[:, :, None], whitened[:, None])

    def _studentised_dense(self) -> Terms:
        variance = self.table.response_variance[self.groups]
        mixing = jnp.broadcast_to(self.mixing, (len(self.groups), *self.mixing.shape[1:]))  # type: ignore[union-attr, arg-type]
        diagonal = self._arrange(
            einsum("ki,ipd,iqd,idb->kpqb", self._outer(), mixing, mixing, variance)
        )
        half = whiten(diagonal, self.covariance())[0]
        whole = whiten(diagonal, jnp.swapaxes(half, 0, 1))[0]
        return squares(whiten(diagonal, self.estimate()[:, None])[0]), squares(whole)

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


@final
class Equality(Combination):
    """The hypothesis that all its groups are equal, K = P. Sums over groups replace matrices."""

    def __init__(self, table: Cells, groups: Array, cells: Array, mixing: Array | None) -> None:
        # Helmert's rows: orthonormal, and a factor of P.
        row, column = np.arange(1, len(cells))[:, None], np.arange(len(cells))
        helmert = ((column < row) - row * (column == row)) / np.sqrt(row * (row + 1))
        super().__init__(table, groups, cells, helmert.astype(table.mean.dtype), mixing)

    def length(self) -> Float[Array, " batch"]:
        means = self._pieces(self.table.mean)
        centre = add_up(map(total, means)) / len(self.cells)
        return add_up(squares(mean - centre) for mean in means)

    def trace_of_square(self) -> Float[Array, " #batch"]:
        pieces, count = self._pieces(self.table.covariance), len(self.cells)
        own, pooled = add_up(map(squares, pieces)), squares(add_up(map(total, pieces)))
        return (1 - 2 / count) * own + pooled / count**2

    def _pieces(self, values: Float[Array, "cells *rest"]) -> list[Float[Array, "_ *rest"]]:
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
