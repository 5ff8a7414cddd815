"""tr((MG)²) in the span of the residuals, for an M of small blocks and very many responses.

A group's covariance is F W Fᵀ, where only the small W changes with the replicate. So the trace is
that of (W H)², with H = FᵀMF. H is linear in M: one large matrix product serves a whole batch.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..arrays import Array, einsum, pad, take
from ..shape import span_step


def trace_in_span(
    loadings: Float[Array, "support piece pieces rank"],
    middle: Float[Array, "#support #support piece piece pieces batch"],
    spread: Float[Array, "support rank rank batch"],
) -> Float[Array, " batch"]:
    """From each group's F and W, and the blocks of M between any two groups."""
    support, piece, count, rank = loadings.shape
    steps = -(-count // span_step(support, piece, rank))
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
    lower = jnp.zeros((support, support, len(first), middle.shape[-1]), middle.dtype)
    lower, _ = lax.scan(
        add, lower, (in_steps(jnp.moveaxis(loadings, 3, 0), 3), in_steps(middle, 4))
    )
    i, a, j, c = np.indices((support, rank, support, rank))
    i, a, j, c = np.where(a >= c, (i, a, j, c), (j, c, i, a))
    whole = take(
        lower.reshape(-1, lower.shape[-1]), (i * support + j) * len(first) + a * (a + 1) // 2 + c
    )
    product = einsum("ikab,iajcb->ikjcb", spread, whole).reshape(support * rank, support * rank, -1)
    return (product * product.swapaxes(0, 1)).sum((0, 1))
