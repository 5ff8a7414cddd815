"""The MATS on far more responses than subjects, in the span of the residuals.

A group's covariance is F W Fᵀ, where only the small W changes with the replicate. So tr (MG)² is
that of (W H)², with H = FᵀMF. H is linear in M: one large matrix product serves a whole batch.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..engine.arrays import Array, pad
from ..engine.statistics import MATS
from .arithmetic import einsum, inner, row_start, take
from .base import Task
from .combination import Combination, held
from .draws import FixedDraws, Loadings
from .mats_pieces import MatsByPieces


class WideMats(MatsByPieces):
    name = "mats_wide"

    def takes(self, task: Task) -> bool:
        shape, rank = task.shape, task.rank
        small = rank <= 64 and shape.support * rank <= 256 and shape.piece <= 4 * shape.contrasts
        varies = task.draws.linear and not isinstance(task.draws, FixedDraws)
        return isinstance(task.statistic, MATS) and task.too_wide and small and varies

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        shape, (holders, views) = task.shape, held(task.shape, count, task.groups)
        (contrasts, support, rows), rank = shape[:3], task.rank
        piece = shape.piece // contrasts
        middle = 3 * rows * piece * (support**2 if contrasts > 1 else 1)
        return (
            3 * holders * views * rows + 6 * task.groups * rank**2,
            middle
            + 4 * (support * rank) ** 2
            + 8 * shape.entries * shape.piece * (shape.piece > 1),
            (support * piece * rank) ** 2 * _step(support * piece * rank)
            + 2 * support * rows * rank,
        )

    def trace(self, root: Array, local: Combination) -> Float[Array, " batch"]:
        table, weights = local.table, local.weights
        loadings = local.pick(table.scores)
        if len(weights) == 1:  # the weights go into F, and all pairs of groups share one M
            middle = inner(root[:, :, None], root[:, None])[None, None]
            loadings = loadings * weights[0, :, None, None]
        else:
            root = root.reshape(len(root), len(weights), -1, *root.shape[2:]).swapaxes(0, 1)
            root = inner(weights[:, None, :, None, None, None], root[:, :, None])
            middle = inner(root[:, :, None, :, None], root[:, None, :, None])
        unit = jnp.tile(jnp.eye(table.rank, dtype=root.dtype), (len(table.batch.sizes), 1, 1, 1))
        spread = take(table.covariances(Loadings(unit))[:, 0], local.groups)
        loadings = loadings.reshape(len(loadings), middle.shape[2], -1, table.rank)
        return _trace(loadings, middle, spread)


def _step(order: int) -> int:
    """How many responses' products are formed at once, so that they stay in the cache."""
    return max(2**19 // order**2, 64)


def _trace(
    loadings: Float[Array, "support piece pieces rank"],
    middle: Float[Array, "#support #support piece piece pieces batch"],
    spread: Float[Array, "support rank rank batch"],
) -> Float[Array, " batch"]:
    """From each group's F and W, and the blocks of M between any two groups."""
    support, piece, count, rank = loadings.shape
    steps = -(-count // _step(support * piece * rank))
    first, second = np.tril_indices(rank)

    def in_steps(x: Array, axis: int) -> Array:
        x = pad(x, steps * -(-count // steps), axis)
        return jnp.moveaxis(x.reshape(*x.shape[:axis], steps, -1, *x.shape[axis + 1 :]), axis, 0)

    def add(lower: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        left, right = (jnp.moveaxis(take(step[0], places), 0, 1) for places in (first, second))
        products = left[:, None, :, :, None] * right[None, :, :, None]
        if len(middle) == 1:
            return lower + einsum("ijtcdq,cdqb->ijtb", products, step[1][0, 0]), None
        return lower + einsum("ijtcdq,ijcdqb->ijtb", products, step[1]), None

    # The upper triangle of a block is the lower one of its mirror image.
    lower = jnp.zeros_like(middle, shape=(support, support, len(first), middle.shape[-1]))
    inputs = in_steps(jnp.moveaxis(loadings, 3, 0), 3), in_steps(middle, 4)
    lower = lax.scan(add, lower, inputs)[0].reshape(-1, middle.shape[-1])
    i, a, j, c = np.indices((support, rank, support, rank))
    i, a, j, c = np.where(a >= c, (i, a, j, c), (j, c, i, a))
    whole = take(lower, (i * support + j) * len(first) + row_start(a) + c)
    product = einsum("ikab,iajcb->ikjcb", spread, whole).reshape(support * rank, support * rank, -1)
    return (product * product.swapaxes(0, 1)).sum((0, 1))
