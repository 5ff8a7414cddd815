"""The matrix M of one hypothesis, in the rows that the user stated. Regions are built on it."""

from __future__ import annotations

from typing import Protocol

import jax
import numpy as np
from jaxtyping import Bool, Float

from ..engine.arrays import in_float64
from ..engine.linalg import Inverse
from ..engine.moments import Moments
from ..engine.statistics import Statistic, Weighted
from ..hypotheses.reduce import column_basis
from ..hypotheses.terms import Crossed, Term


class Metric(Protocol):
    """M = (root @ root.T)⁺."""

    def root(self, rows: np.ndarray) -> Float[np.ndarray, "chosen _"]:
        """Some rows of the root."""

    def spreads(self) -> Float[np.ndarray, " rows"]:
        """The root of the diagonal of M⁺; infinite where the region is unbounded along a row."""

    def whiten(self, columns: Float[np.ndarray, "rows m"]) -> Float[np.ndarray, "_ m"]:
        """U @ columns, where U.T @ U = M."""


class _Identity:
    """M = I. Cμ lies in the range of C, which narrows the limits of rows that depend on others."""

    def __init__(self, term: Term) -> None:
        self._term = term

    def root(self, rows: np.ndarray) -> np.ndarray:
        if (self.spreads() == 1).all():
            return np.eye(len(rows))
        outer, inner = _bases(self._term)
        pieces = len(self._term.rhs) // (len(outer) * len(inner))
        contrast, mixture, piece = np.unravel_index(rows, (len(outer), len(inner), pieces))
        together = piece[:, None] == piece
        root = np.einsum("ri,rj,rk->rijk", outer[contrast], inner[mixture], together)
        return root.reshape(len(rows), -1) / np.sqrt(together.sum(1))[:, None]

    def spreads(self) -> np.ndarray:
        return np.sqrt(_leverage(self._term))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return columns


class _Weighted:
    """The statistic's own M. Row r of piece p is the block's row r * pieces + p."""

    def __init__(self, middle: Inverse, term: Term) -> None:
        self._middle, self._term = jax.tree.map(np.asarray, middle), term

    def root(self, rows: np.ndarray) -> np.ndarray:
        spreads, values, vectors = self._middle
        row, piece = np.divmod(rows, len(spreads))
        entries = spreads[piece, row, None] * vectors[piece, row] * np.sqrt(values[piece])
        in_piece = piece[:, None] == np.unique(piece)
        return (entries[:, None] * in_piece[..., None]).reshape(len(entries), -1)

    def spreads(self) -> np.ndarray:
        """Cμ lies in the range of C, so a row is bounded if M sees all of that row's part in it."""
        spreads, values, _ = self._middle
        leverage = _leverage(self._term).reshape(-1, len(spreads)).T
        bounded = (leverage.sum(1).round() == np.count_nonzero(values, axis=1))[:, None]
        if not bounded.all():
            bounded = bounded | (np.abs((self._middle.basis() ** 2).sum(2) - leverage) < 1e-9)
        return np.where(bounded, spreads, np.inf).T.ravel()

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._middle.whiten(columns)


def _bases(term: Term) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases over the groups and the occasions. Their product spans a piece's range."""
    if not isinstance(term, Crossed):
        return column_basis(term.matrix.reshape(len(term.matrix), -1)), np.ones((1, 1))
    view = term.within.matrix
    outer = np.ones((1, 1)) if len(term.weights) == 1 else column_basis(term.weights)
    return outer, np.ones((1, 1)) if view is None else column_basis(view)


def _leverage(term: Term) -> Float[np.ndarray, " rows"]:
    """The diagonal of the projection on the block's range."""
    outer, inner = _bases(term)
    of_piece = np.outer((outer**2).sum(1), (inner**2).sum(1)).ravel()
    return np.repeat(of_piece, len(term.rhs) // len(of_piece))


def unseen(term: Term, moments: Moments, statistic: Weighted) -> Bool[np.ndarray, " rows"]:
    """The rows with a difference that M ignores, because it has no variance."""
    offset = term.block().estimate(moments) - term.rhs
    size = term.block().magnitude(moments.mean[..., None])[:, 0]
    basis = statistic.middle(term.block(), moments).basis()
    offset = offset.reshape(-1, len(basis)).T[..., None]
    return np.abs(offset - basis @ (basis.mT @ offset)).T.ravel() > 1e-9 * size


def sources(term: Term, moments: Moments) -> np.ndarray:
    """The groups whose subjects bear on a hypothesis."""
    return np.arange(len(moments.sizes)) if moments.dense else term.groups


def loadings(term: Term, moments: Moments) -> Float[np.ndarray, "rows sources rank"]:
    """A root of G, with exact zeros in a row that cancels to rounding."""
    return term.block().roots(moments).swapaxes(-3, -2)


def metric(term: Term, moments: Moments, statistic: Statistic) -> Metric:
    """The matrix M of a hypothesis, under a statistic that `has_regions`."""
    if not isinstance(statistic, Weighted):
        return _Identity(term)
    with in_float64():
        return _Weighted(statistic.middle(term.block(), moments), term)
