"""Leverage and degrees of freedom of sandwich variances (Bell and McCaffrey, 2002).

An estimate is a weighted sum of rows. `basis` is an orthonormal one of the design, so the hat
matrix H is `basis @ basis.T`. Rows belong to independent units: subjects, or clusters.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import reciprocal

_EXACT = 1e-9


def corrected(
    weights: Float[np.ndarray, "groups *visits rows"],
    basis: Float[np.ndarray, "rows columns"],
    unit: Int[np.ndarray, " rows"],
) -> tuple[Float[np.ndarray, "groups *visits rows"], Float[np.ndarray, "2"]]:
    """Each unit's weights times its (I - H)^-½, and `Estimate.blind`.

    Thin decompositions avoid a matrix of rows by rows.
    """
    order, counts = np.argsort(unit, kind="stable"), np.bincount(unit)
    flat = weights.reshape(-1, len(unit)).T
    found, blind = np.empty((2, *flat.shape))
    for size in np.unique(counts[counts > 0]):
        rows = order[counts[unit[order]] == size].reshape(-1, size)
        local, given = basis[rows], flat[rows]
        if size <= basis.shape[1]:
            leverage, vectors = np.linalg.eigh(local @ local.mT)
        else:
            vectors, roots, _ = np.linalg.svd(local, full_matrices=False)
            leverage = roots**2
        exact, along = (leverage > 1 - _EXACT)[..., None], vectors.mT @ given
        stretch = np.where(exact, 0, np.maximum(1 - leverage[..., None], _EXACT) ** -0.5)
        found[rows] = given + vectors @ ((stretch - 1) * along)
        blind[rows] = vectors @ (exact * along)
    found, blind = (x.T.reshape(weights.shape) for x in (found, blind))
    pairs = (blind, weights), (against_the_rest(blind), against_the_rest(weights))
    return found, np.array([((x**2).sum(-1) * reciprocal((y**2).sum(-1))).max() for x, y in pairs])


def sums(values: Float[np.ndarray, "rows *rest"], unit: Int[np.ndarray, " rows"]) -> np.ndarray:
    """Over each unit's rows. Units are numbered from 0, and none is empty."""
    order = np.argsort(unit, kind="stable")
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    return np.add.reduceat(values[order], starts, dtype=float)


def against_the_rest(weights: Float[np.ndarray, "groups *_"]) -> Float[np.ndarray, "groups *_"]:
    """The weights of each group's difference from the average, or of a lone group's mean."""
    return weights - weights.mean(0) * (len(weights) > 1)


def freedom(
    weights: Float[np.ndarray, " rows"],
    basis: Float[np.ndarray, "rows columns"],
    unit: Int[np.ndarray, " rows"],
    sample: Int[np.ndarray, " units"],
) -> Float[np.ndarray, " samples"]:
    """Satterthwaite's degrees of freedom of each sample's part of a variance, under equal errors.

    The units' scores have the covariance Γ = diag(wᵀw) - ggᵀ. Each sample answers for its rows
    of Γ², so that parts drawn independently add up to the variability of the whole.
    """
    g = sums(weights[:, None] * basis, unit)
    fitted = (g * g).sum(1)
    diagonal = sums(weights**2, unit) - fitted
    squares = diagonal**2 - fitted**2 + ((g @ (g.T @ g)) * g).sum(1)
    return np.bincount(sample, diagonal) ** 2 / np.maximum(np.bincount(sample, squares), 1e-300)
