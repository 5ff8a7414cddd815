"""The MATS of any block. M has a small matrix for each piece, found across the replicates."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.statistics import MATS, Fraction
from ..engine.statistics.base import standardised
from .arithmetic import einsum, inner, squares, take, total
from .base import Task
from .cells import Layout, for_all
from .combination import Combination, OnCells
from .elimination import whiten


class MatsByPieces(OnCells):
    name = "mats_pieces"

    def takes(self, task: Task) -> bool:
        return isinstance(task.statistic, MATS)

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        return cells, local + 8 * task.shape.entries**2 + task.moments.rounding.size

    def more(self, task: Task, layout: Layout, loadings: Array) -> tuple[Any, Array]:
        """Each block with the places of its estimates, and every estimate as a view of its own."""
        block, moments = task.part.blocks(), task.moments
        responses, count = moments.mean.shape[-1], len(task.part)
        places = block.groups[..., None, None] * responses + block.columns[:, None]
        matrix = block.matrix.reshape(count, task.shape.piece, -1)
        extra = matrix, places.reshape(count, -1, places.shape[-1])
        if task.scheme.refits:
            return extra, for_all(np.arange(responses)[:, None, None], moments.mean.shape[:-1])
        return extra, moments.factor[..., None, :]

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        middle = root_of_middle(local)
        form = squares(times(middle, local.estimate()[:, None])[:, 0])
        return standardised(form, self.trace(middle, local))

    def trace(self, root: Array, local: Combination) -> Float[Array, " #batch"]:
        """tr (MG)², from a root of M."""
        return squares(times(root, times(root, local.covariance()).swapaxes(0, 1)))


def root_of_middle(local: Combination) -> Float[Array, "piece piece pieces batch"]:
    """U for each piece, where UᵀU = M."""
    (matrix, places), parts = local.extra, local.table.variances
    variances = total(parts) if local.table.dense else parts.reshape(-1, parts.shape[-1])
    diagonal = einsum("ki,li,ipb->klpb", matrix, matrix, take(variances, places))
    unit = jnp.eye(rows := len(matrix), dtype=diagonal.dtype)[..., None]
    return whiten(diagonal.reshape(rows, rows, -1), unit)[0].reshape(diagonal.shape)


def times(root: Array, x: Float[Array, "entries m #batch"]) -> Float[Array, "entries m batch"]:
    """U @ x."""
    x = x.reshape(len(root), 1, root.shape[2], *x.shape[1:])
    product = inner(root.swapaxes(0, 1)[:, :, :, None], x)
    return product.reshape(-1, *product.shape[2:])
