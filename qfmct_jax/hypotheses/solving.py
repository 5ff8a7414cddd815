"""Parameters under which all hypotheses of a family hold with equality."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..engine.block import Block
from ..engine.moments import Moments

Parameters = Float[np.ndarray, "groups entries"]


def nearest(blocks: Sequence[Block], start: Parameters) -> Parameters | None:
    """The solution nearest to `start`, or None if the hypotheses contradict each other."""
    point = Moments(np.ones(len(start)), start, np.zeros((*start.shape, 1)), np.zeros(start.shape))
    if not any(block.estimate(point).any() for block in blocks):
        return start  # the usual case, which needs no matrix

    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    equations = [_equations(block, start.shape) for block in blocks]
    matrix = sparse.vstack([rows for rows, _ in equations]).tocsr()
    null = np.concatenate([values for _, values in equations])
    found = start.ravel().astype(float)
    for _ in range(3):  # values of very different sizes each need all their digits
        found += lsqr(matrix, null - matrix @ found, atol=1e-15, btol=1e-15)[0]
    size = abs(matrix) @ (abs(found) + abs(start.ravel())) + 1e-9 * abs(null).max()
    solved = (abs(matrix @ found - null) <= 1e-9 * size).all()
    return found.reshape(start.shape) if solved else None


def _equations(block: Block, shape: Sequence[int]) -> tuple[Any, Float[np.ndarray, " rows"]]:
    """C as a sparse matrix, and β. The hypotheses of a stack stand one below the other."""
    from scipy import sparse

    many = block.groups.shape[:-1]
    rows = block.matrix.shape[-3]
    pieces = block.columns.shape[-1]
    null = np.broadcast_to(0.0 if block.null is None else block.null, (*many, rows * pieces))
    # The last axes are rows, groups, occasions and pieces.
    row = np.arange(null.size).reshape(*many, rows, 1, 1, pieces)
    start = block.groups[..., None, :, None, None] * shape[1]
    column = start + block.columns[..., None, None, :, :]
    value, row, column = map(np.ravel, np.broadcast_arrays(block.matrix[..., None], row, column))
    return sparse.coo_array((value, (row, column)), (null.size, shape[0] * shape[1])), null.ravel()
