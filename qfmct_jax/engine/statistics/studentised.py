"""The terms of the MATS, by the route that suits the block's shape."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, einsum, inner, reciprocal, squares, take
from ..cells import Pieces
from ..linalg import invert, whiten
from ..shape import WIDER, by_span, is_wide
from .combination import Combination, Terms, gram_squares
from .span import trace_in_span


def studentised(local: Combination) -> Terms:
    """The terms for M = (C diag(V) Cᵀ)⁺."""
    table = local.table
    if local.pieces is not None:
        return _by_pieces(local, local.pieces)
    if table.rows == 1:
        return local.wald()
    wide = is_wide(table.rows, WIDER * len(local.cells), table.rank)
    if len(local.weights) == 1:
        precision = reciprocal(local.mix(local.weights**2, table.variance)[0])
        form = inner(local.estimate() ** 2, precision)
        if wide and _by_span(local, 1):
            return form, _in_span(local, precision[None, None, None, None], local.weights[0])
        if wide:
            return form, gram_squares((local.root() * jnp.sqrt(precision)[:, None])[None])[0]
        return form, local.lower_squares(precision)
    # M has one block per response. `core` is Kᵀ M K for each.
    core = jax.vmap(local.core, in_axes=1)(local.pick(table.variance))
    mean = local.pick(table.mean)
    form = einsum("iqb,qijb,jqb->b", mean, core, mean)
    if wide and _by_span(local, 1):
        return form, _in_span(local, jnp.moveaxis(core, 0, 2)[:, :, None, None])
    if wide:
        root = local.pick(table.root)
        return form, squares(einsum("iqrb,qijb,jqsb->ijrsb", root, core, root))
    covariance = local.pick(table.covariance)
    return form, einsum("pijb,ipqb,qijb,jpqb->b", core, covariance, core, covariance)


def _by_span(local: Combination, combinations: int) -> bool:
    return local.table.linear and by_span(len(local.cells), local.table.rank, combinations)


def _in_span(
    local: Combination, middle: Array, weights: Float[Array, " support"] | None = None
) -> Array:
    """tr((MG)²) from Kᵀ M K, or from M and the one row of K."""
    loadings = local.pick(local.table.scores)
    loadings = loadings if weights is None else loadings * weights[:, None, None]
    loadings = loadings.reshape(len(loadings), middle.shape[2], -1, local.table.rank)
    return trace_in_span(loadings, middle, take(local.table.spread, local.groups))


def _by_pieces(local: Combination, pieces: Pieces) -> Terms:
    """M has one block for each piece, so its root is found from small matrices."""
    rows, count = len(pieces.matrix), pieces.entries.shape[1]
    variance = take(local.table.stacked_variance, pieces.entries)
    diagonal = einsum("ki,li,ipb->klpb", pieces.matrix, pieces.matrix, variance)
    if pieces.regular and not local.wide:
        middle = invert(diagonal.reshape(rows, rows, -1)).reshape(diagonal.shape)
        y = local.estimate().reshape(rows, count, -1)
        g = local.covariance().reshape(rows, count, rows * count, -1)
        product = (middle[:, :, :, None] * g).sum(1).reshape(rows * count, rows * count, -1)
        form = (y[:, None] * middle * y).sum((0, 1, 2))
        return form, (product * product.swapaxes(0, 1)).sum((0, 1))
    unit = jnp.eye(rows, dtype=variance.dtype)[..., None]
    root = whiten(diagonal.reshape(rows, rows, -1), unit)[0].reshape(diagonal.shape)

    def whitened(x: Float[Array, "entries m #batch"]) -> Array:
        x = x.reshape(rows, 1, count, *x.shape[1:])
        return inner(root.swapaxes(0, 1)[:, :, :, None], x).reshape(rows * count, *x.shape[3:])

    form = squares(whitened(local.estimate()[:, None])[:, 0])
    contrasts = len(local.weights)
    if local.wide and _by_span(local, rows // contrasts):
        if contrasts == 1:
            middle = inner(root[:, :, None], root[:, None])
            return form, _in_span(local, middle[None, None], local.weights[0])
        root = root.reshape(rows, contrasts, -1, *root.shape[2:]).swapaxes(0, 1)
        root = inner(local.weights[:, None, :, None, None, None], root[:, :, None])
        return form, _in_span(local, inner(root[:, :, None, :, None], root[:, None, :, None]))
    if local.wide:
        return form, gram_squares(whitened(local.root())[None])[0]
    return form, squares(whitened(whitened(local.covariance()).swapaxes(0, 1)))
