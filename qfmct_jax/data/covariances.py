"""Covariance matrices that a user states."""

import numpy as np
from jaxtyping import Float


def root_of(
    matrix: Float[np.ndarray, "d d"], zero: float = 1e-12
) -> Float[np.ndarray, "d d"] | None:
    """R with RᵀR = `matrix`, or None if that is not symmetric and positive semi-definite.

    It is judged on the correlations, where rounding in a large variance cannot swamp a small one.
    Rows for eigenvalues up to `zero` are zeros.
    """
    correlation = correlations(matrix)
    values, vectors = np.linalg.eigh(correlation)
    fault = max(np.abs(correlation - correlation.T).max(), -values[0])
    if fault > 1e-9 * np.abs(values).max() or matrix[np.diag(matrix) == 0].any():
        return None
    return (vectors * np.sqrt(np.where(values > zero, values, 0))).T * np.sqrt(abs(np.diag(matrix)))


def correlations(matrix: Float[np.ndarray, "d d"]) -> Float[np.ndarray, "d d"]:
    spread = np.sqrt(np.abs(np.diag(matrix)))
    spread = np.where(spread > 0, spread, 1)
    return matrix / np.outer(spread, spread)
