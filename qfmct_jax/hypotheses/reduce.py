"""The smallest block that states the same hypothesis."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

_RANK = 1e-11


def column_basis(matrix: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows rank"]:
    """An orthonormal basis of the column space: the identity where the rows are independent.

    Rows that share no column are never mixed, so responses in different units stay apart.
    """
    if _range(matrix).shape[1] == len(matrix):
        return np.eye(len(matrix))
    pieces = []
    left = matrix.any(1)
    linked = matrix != 0
    while left.any():
        rows = np.arange(len(matrix)) == left.argmax()
        while (grown := linked[:, linked[rows].any(0)].any(1)).sum() > rows.sum():
            rows = grown
        span = _range(matrix[rows])
        piece = np.zeros((len(matrix), span.shape[1]))
        piece[rows] = np.eye(len(span)) if len(span) == span.shape[1] else np.linalg.qr(span)[0]
        pieces.append(piece)
        left &= ~rows
    return np.concatenate(pieces, axis=1)


def rotate(
    basis: Float[np.ndarray, "rows rank"], matrix: Float[np.ndarray, "rows columns"]
) -> np.ndarray:
    """The block in that basis, with exact zeros where only rounding is left."""
    if basis.shape[0] == basis.shape[1]:
        return matrix
    rotated = basis.T @ matrix
    return rotated * (np.abs(rotated) > 1e-14 * ((basis != 0).T @ np.abs(matrix)))


def smallest(matrix: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rank columns"]:
    """A block of full row rank with the same built-in statistics."""
    return matrix if len(matrix) == 1 else rotate(column_basis(matrix), matrix)


def _range(matrix: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows rank"]:
    """Vectors that span the columns, with rank judged apart from the scale of rows and columns."""
    matrix = matrix[:, matrix.any(0)]
    scale = np.abs(matrix).max(1, keepdims=True)
    scaled = matrix / np.where(scale > 0, scale, 1)
    # A column that holds only rounding must not be blown up to look like a direction.
    scaled = scaled / np.maximum(np.abs(scaled).max(0), 1e-4)
    vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return scale * vectors[:, values > _RANK * values[0]]
