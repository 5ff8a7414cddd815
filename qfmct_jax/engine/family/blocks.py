"""Blocks without structure."""

from __future__ import annotations

from typing import final

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, pad
from ..cells import Layout, Pieces
from ..moments import Moments, row_error
from ..shape import Extent, Shape
from ..statistics import Statistic
from .base import Part, Projected
from .projection import as_own_cells, cancel, own_cells, significant


@final
class Blocks(Part):
    """Any blocks, each held as one matrix for every group that it involves."""

    groups: Int[Array, "hypotheses support"]
    matrices: Float[Array, "hypotheses support rows responses"]
    null: Float[Array, "hypotheses rows"]

    def __len__(self) -> int:
        return len(self.null)

    @property
    def rows(self) -> int:
        return int(self.null.shape[1])

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Blocks:
        return Blocks(self.groups[rows], self.matrices[rows], self.null[rows])

    def unreduced(self, groups: int) -> Shape:
        return Shape(1, self.groups.shape[1], self.rows, None, mixes=True, piece=self.rows)

    def project(self, moments: Moments, mean: Array, statistic: Statistic) -> Projected:
        error = row_error(moments.factor, moments.rounding)[..., self.groups, :, None]
        loadings = self.matrices @ moments.factor[..., self.groups, :, :]
        loadings = significant(loadings, abs(self.matrices) @ error)
        picked = mean[..., self.groups, :, :]
        stacked = picked.reshape(*picked.shape[:-3], -1, picked.shape[-1])
        matrix = self.pieces(mean.shape[-2]).matrix
        y = cancel(matrix @ stacked - self.null[..., None], abs(matrix) @ abs(stacked))
        observed = pad(y[..., None, :, :], self.groups.shape[1], axis=-3)  # all in the first cell
        return Projected(self._layout(), as_own_cells(loadings), as_own_cells(observed))

    def views(self, extent: Extent) -> Projected:
        return Projected(self._layout(), as_own_cells(self.matrices), None)

    def pieces(self, responses: int) -> Pieces:
        entries = self.groups[..., None] * responses + np.arange(responses)
        matrix = self.matrices.swapaxes(1, 2).reshape(len(self), self.rows, -1)
        return Pieces(matrix, entries.reshape(len(self), -1, 1))

    def _layout(self) -> Layout:
        weights = np.ones((len(self), 1, self.groups.shape[1]), self.matrices.dtype)
        return Layout(self.groups, own_cells(self.groups), weights, shared=False)
