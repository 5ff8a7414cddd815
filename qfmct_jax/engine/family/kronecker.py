"""Blocks that are a product of a matrix over groups and one over responses."""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, namespace
from ..cells import Layout, Pieces
from ..moments import Moments, row_error
from ..shape import Extent, Shape, is_wide
from ..statistics import Statistic
from ..statistics.combination import helmert
from .base import Part, Projected
from .projection import cancel, own_basis, own_cells, significant


@final
class Kronecker(Part):
    """Blocks K ⊗ R, held as index pairs into a table of each factor.

    K lives on `groups`, and `weights` is None where it is the centring matrix. R picks `columns`;
    with `mixing`, those are occasions times responses, and R is `mixing` ⊗ I on them.
    """

    groups: Int[Array, "betweens support"]
    weights: Float[Array, "betweens contrasts support"] | None
    columns: Int[Array, "views picked"]
    mixing: Float[Array, "views combinations occasions"] | None
    between: Int[Array, " hypotheses"]
    view: Int[Array, " hypotheses"]
    contrasts_only: bool = eqx.field(static=True)
    null: Float[Array, " hypotheses"] | None = None

    def __len__(self) -> int:
        return len(self.view)

    @property
    def rows(self) -> int:
        combinations, occasions = (1, 1) if self.mixing is None else self.mixing.shape[1:]
        return int(self.columns.shape[1] // occasions * combinations)

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Kronecker:
        if len(rows) == len(self) and (rows == np.arange(len(rows))).all():
            return self
        used, view = np.unique(self.view[rows], return_inverse=True)
        used = np.resize(used, min(len(rows), len(self.columns)))
        return dataclasses.replace(
            self,
            columns=self.columns[used],
            mixing=None if self.mixing is None else self.mixing[used],
            between=self.between[rows],
            view=view,
            null=None if self.null is None else self.null[rows],
        )

    def unreduced(self, groups: int) -> Shape:
        support, mixes = self.groups.shape[1], self.mixing is not None
        contrasts = support - 1 if self.weights is None else self.weights.shape[1]
        piece = contrasts * (1 if self.mixing is None else self.mixing.shape[1])
        views = len(self.columns)
        return Shape(contrasts, support, self.rows, views, mixes, self.weights is None, piece)

    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        shape = self.unreduced(groups)
        if statistic.rotates and is_wide(shape.rows, shape.support, rank):
            # A basis of its own makes a hypothesis smaller, but it then shares no cells.
            own = len(self.groups) * shape.support * (shape.support * rank) ** 2
            if statistic.inverts or own < groups * shape.rows**2:
                return shape._replace(rows=shape.support * rank, views=None)
        return shape

    def project(self, moments: Moments, mean: Array, statistic: Statistic) -> Projected:
        if self.contrasts_only:  # a common offset cancels exactly here, and only roughly later
            mean = mean - mean[..., :1, :, :]
        loadings, observed = self._viewed(moments.factor), self._viewed(mean)
        rounding = moments.rounding[..., self.columns, None]
        if self.mixing is not None:
            error = row_error(moments.factor, moments.rounding)[..., None]
            rounding = self._viewed(error, absolute=True)
            loadings = significant(loadings, rounding)
            observed = cancel(observed, self._viewed(abs(mean), absolute=True))
        layout = self._layout()
        if self.shape(statistic, *moments.extent[::2]).views is None:
            spans = own_basis(
                loadings, observed, rounding[..., 0], layout.groups, self.view[:, None]
            )
            own = dataclasses.replace(layout, cells=own_cells(layout.groups), shared=False)
            return Projected(own, *spans)
        return Projected(layout, loadings, observed)

    def views(self, extent: Extent) -> Projected:
        views = self.columns[..., None]
        if self.mixing is not None:
            views = self._viewed(np.eye(extent.responses))
        stacked = namespace(views).broadcast_to(views, (extent.groups, *views.shape))
        return Projected(self._layout(), stacked, None)

    def pieces(self, responses: int) -> Pieces:
        xp, weights = namespace(self.groups), self._weights()
        occasions = 1 if self.mixing is None else self.mixing.shape[2]
        columns = self.columns[self.view].reshape(len(self), 1, occasions, -1)
        entries = self.groups[self.between][:, :, None, None] * responses + columns
        if self.mixing is not None:
            weights = xp.einsum("lki,lco->lkcio", weights, self.mixing[self.view])
        entries = entries.reshape(len(self), -1, columns.shape[-1])
        return Pieces(weights.reshape(len(self), -1, entries.shape[1]), entries)

    def _weights(self) -> Float[Array, "hypotheses contrasts support"]:
        if self.weights is not None:
            return self.weights[self.between]
        rows = helmert(self.groups.shape[1])
        return np.broadcast_to(rows, (len(self), *rows.shape))

    def _layout(self) -> Layout:
        groups = self.groups[self.between]
        weights = None if self.weights is None else self.weights[self.between]
        cells = groups * len(self.columns) + self.view[:, None]
        return Layout(groups, cells, weights, shared=True, null=self.null)

    def _viewed(
        self, values: Float[Array, "*groups responses m"], absolute: bool = False
    ) -> Float[Array, "*groups views rows m"]:
        picked = values[..., self.columns, :]
        if self.mixing is None:
            return picked
        by_occasion = picked.reshape(*picked.shape[:-2], self.mixing.shape[2], -1)
        mixed = (abs(self.mixing) if absolute else self.mixing) @ by_occasion
        return mixed.reshape(*mixed.shape[:-2], -1, values.shape[-1])
