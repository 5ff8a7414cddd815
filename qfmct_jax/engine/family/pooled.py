"""Any structure on a dense V."""

from __future__ import annotations

from typing import final

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, pad
from ..cells import Layout, Pieces
from ..moments import Moments, row_error
from ..shape import Shape, is_wide
from ..statistics import Statistic
from .base import Part, Projected
from .blocks import Blocks
from .kronecker import Kronecker
from .projection import cancel, own_basis, own_cells, significant


@final
class Pooled(Part):
    """Each hypothesis is a view of its own, through which every group's scores are seen.

    G is then the sum of the groups' cells, so V itself is never formed.
    """

    inner: Kronecker | Blocks

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def rows(self) -> int:
        return self.inner.unreduced(0).entries

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Pooled:
        return Pooled(self.inner.take(rows))

    def unreduced(self, groups: int) -> Shape:
        piece = self.inner.unreduced(groups).piece
        return Shape(1, groups, self.rows, len(self), mixes=True, piece=piece)

    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        shape = self.unreduced(groups)
        if statistic.rotates and is_wide(shape.rows, groups, rank):
            return shape._replace(rows=groups * rank, views=None)
        return shape

    def pieces(self, responses: int) -> Pieces:
        return self.inner.pieces(responses)

    def project(self, moments: Moments, mean: Array, statistic: Statistic) -> Projected:
        count, responses, rank = moments.extent
        pieces, dtype = self.pieces(responses), mean.dtype
        matrix = pieces.matrix.astype(dtype)

        def apply(matrix: Array, values: Float[Array, "*many stacked m"]) -> Array:
            picked = values[..., pieces.entries, :]
            mixed = matrix @ picked.reshape(*picked.shape[:-2], -1)
            return mixed.reshape(*mixed.shape[:-2], -1, values.shape[-1])

        error = apply(abs(matrix), row_error(moments.factor, moments.rounding)[..., None])
        loadings = significant(apply(matrix, moments.factor), error)
        stacked = mean.reshape(*mean.shape[:-3], -1, mean.shape[-1])
        y = apply(matrix, stacked)
        if self.inner.null is not None:
            y = y - self.inner.null.reshape(len(self), -1, 1)
        y = cancel(y, apply(abs(matrix), abs(stacked)))
        observed = pad(y[..., None, :, :, :], count, axis=-4)  # all in the first group's cell
        groups, view = np.tile(np.arange(count), (len(self), 1)), np.arange(len(self))[:, None]
        weights = np.ones((len(self), 1, count), dtype)
        if self.shape(statistic, count, rank).views is None:
            spans = own_basis(loadings, observed, error[..., 0], groups, view)
            return Projected(Layout(groups, own_cells(groups), weights, False, dense=True), *spans)
        layout = Layout(groups, groups * len(self) + view, weights, shared=True, dense=True)
        return Projected(layout, loadings, observed)
