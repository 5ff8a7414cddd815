"""The structure of a family of hypotheses, and how each structure meets the data."""

from __future__ import annotations

import abc
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from .arrays import SHORT, Array, namespace, pad
from .cells import Layout, Projection
from .linalg import upper_factor
from .moments import Moments, row_error
from .resampling import Resampling
from .shape import Extent, Footprint, Shape, is_wide
from .statistics import Statistic


class Bound(eqx.Module):
    """A part joined to the data. `mean` has a column for each shift of the group means."""

    statistic: Statistic
    layout: Layout
    projection: Projection
    mean: Float[Array, "*runs _ _ rows shifts"]


class Part(eqx.Module):
    """Hypotheses of one shape, which one kernel evaluates together."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @property
    @abc.abstractmethod
    def rows(self) -> int:
        """The number of rows in each view of the responses."""

    @abc.abstractmethod
    def take(self, rows: Int[np.ndarray, " chosen"]) -> Part:
        """Some of the hypotheses. The arrays' shapes depend on their number alone."""

    @abc.abstractmethod
    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        """The sizes at which the kernel will work."""

    def footprint(
        self, count: int, statistic: Statistic, scheme: Resampling, extent: Extent
    ) -> tuple[int, int]:
        """About how many numbers `count` hypotheses need: once, and for each replicate."""
        rank = extent.rank
        shape = self.shape(statistic, extent.groups, rank)
        (contrasts, support, rows), (holders, views) = shape[:3], shape.cells(count, extent.groups)
        setup = holders * views * rows * rank * (2 + min(rank if rows == 1 else rows, 64) // 2)
        setup += 3 * count * self.rows * extent.responses * shape.mixes
        if rows != self.rows:  # each hypothesis is rotated into a basis of its own
            setup += 4 * count * self.rows * support * (rank + 1)
        long = contrasts > 1 or support > SHORT or rows > SHORT
        usual = Footprint(
            holders * scheme.footprint(views, rows, rank), 2 + long * 2 * support * rows**2
        )
        cells, local = statistic.footprint(shape, count, extent, usual)
        if scheme.fixes_covariance:  # which then serves the whole batch
            setup, local = setup + count * local, 2 + min(local, 4 * support * rows)
        return setup, cells + count * local

    @abc.abstractmethod
    def project(
        self, moments: Moments, mean: Array, statistic: Statistic
    ) -> tuple[Layout, Array, Array]:
        """The layout, and each cell's loadings and observed mean."""

    def bind(
        self,
        moments: Moments,
        statistic: Statistic,
        scheme: Resampling,
        shifts: Float[Array, "groups responses shifts"] | None = None,
    ) -> Bound:
        """Join the part to the data, once for all replicates."""
        mean = moments.mean[..., None] if shifts is None else moments.mean[..., None] + shifts
        layout, loadings, observed = self.project(moments, mean, statistic)
        extra = {}
        if statistic.middle == "own":
            extra["by_group"] = moments.factor[..., None, :, :]
        elif statistic.middle == "variances" and layout.mixing is not None:
            extra["by_response"] = moments.factor[..., None, :]
        elif statistic.middle == "variances" and loadings.shape[-2] > 1:
            extra["by_row"] = loadings.reshape(*loadings.shape[:-3], -1, 1, loadings.shape[-1])
        prepared = {name: scheme.prepare(matrix) for name, matrix in extra.items()}
        return Bound(statistic, layout, Projection(scheme.prepare(loadings), **prepared), observed)


@final
class Kronecker(Part):
    """Blocks K ⊗ R, held as index pairs into a table of each factor.

    K lives on `groups`, and `weights` is None where it is the centring matrix. R either picks
    `columns` or is a matrix in `mixing`.
    """

    groups: Int[Array, "betweens support"]
    weights: Float[Array, "betweens contrasts support"] | None
    columns: Int[Array, "views rows"] | None
    mixing: Float[Array, "views rows responses"] | None
    between: Int[Array, " hypotheses"]
    view: Int[Array, " hypotheses"]
    contrasts_only: bool = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.view)

    @property
    def rows(self) -> int:
        return int(self._views.shape[1])

    @property
    def _views(self) -> Array:
        return self.mixing if self.columns is None else self.columns

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Kronecker:
        used, view = np.unique(self.view[rows], return_inverse=True)
        views = self._views[np.resize(used, min(len(rows), len(self._views)))]
        columns, mixing = (None, views) if self.columns is None else (views, None)
        return Kronecker(
            self.groups,
            self.weights,
            columns,
            mixing,
            self.between[rows],
            view,
            self.contrasts_only,
        )

    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        support, (views, rows) = self.groups.shape[1], self._views.shape[:2]
        contrasts = support - 1 if self.weights is None else self.weights.shape[1]
        shape = Shape(contrasts, support, rows, views, self.columns is None, self.weights is None)
        if statistic.rotates and is_wide(rows, support, rank):
            # A basis of its own makes a hypothesis smaller, but it then shares no cells.
            own = len(self.groups) * support * (support * rank) ** 2
            if statistic.inverts or own < groups * rows**2:
                return shape._replace(rows=support * rank, views=None)
        return shape

    def project(
        self, moments: Moments, mean: Array, statistic: Statistic
    ) -> tuple[Layout, Array, Array]:
        if self.contrasts_only:  # a common offset cancels exactly here, and only roughly later
            mean = mean - mean[..., :1, :, :]
        if self.columns is None:
            factor, rounding = moments.factor[..., None, :, :], moments.rounding[..., None, :]
            loadings, rounding = _mix(self.mixing, factor, rounding)
            observed = _mix_means(self.mixing, mean[..., None, :, :])
        else:
            loadings, observed = moments.factor[..., self.columns, :], mean[..., self.columns, :]
            rounding = moments.rounding[..., self.columns]
        groups, view = self.groups[self.between], self.view[:, None]
        weights = None if self.weights is None else self.weights[self.between]
        count, _, rank = moments.factor.shape[-3:]
        if self.shape(statistic, count, rank).views is None:
            spans = _own_basis(loadings, observed, rounding, groups, view)
            return Layout(groups, _own_cells(groups), weights, None, shared=False), *spans
        mixing = None if self.mixing is None else self.mixing[view]
        cells = groups * len(self._views) + view
        return Layout(groups, cells, weights, mixing, shared=True), loadings, observed


@final
class Blocks(Part):
    """Any blocks, each held as one matrix for every group that it involves."""

    groups: Int[Array, "hypotheses support"]
    matrices: Float[Array, "hypotheses support rows responses"]
    rhs: Float[Array, "hypotheses rows"]

    def __len__(self) -> int:
        return len(self.rhs)

    @property
    def rows(self) -> int:
        return int(self.rhs.shape[1])

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Blocks:
        return Blocks(self.groups[rows], self.matrices[rows], self.rhs[rows])

    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        return Shape(1, self.groups.shape[1], self.rows, None, mixes=True)

    def project(
        self, moments: Moments, mean: Array, statistic: Statistic
    ) -> tuple[Layout, Array, Array]:
        count, support, rows, _ = self.matrices.shape
        factor, rounding = (
            moments.factor[..., self.groups, :, :],
            moments.rounding[..., self.groups, :],
        )
        loadings, _ = _mix(self.matrices, factor, rounding)
        picked = mean[..., self.groups, :, :]
        stacked = picked.reshape(*picked.shape[:-3], -1, picked.shape[-1])
        y = _mix_means(self.matrices.swapaxes(1, 2).reshape(count, rows, -1), stacked, self.rhs)
        observed = pad(y[..., None, :, :], support, axis=-3)  # the first cell carries all of y
        weights = np.ones((count, 1, support), mean.dtype)
        layout = Layout(self.groups, _own_cells(self.groups), weights, self.matrices, shared=False)
        return layout, _as_own_cells(loadings), _as_own_cells(observed)


class Family(eqx.Module):
    """A family of hypotheses. `places[p][i]` is where hypothesis i of part p stands in it."""

    parts: tuple[Part, ...]
    places: tuple[Int[Array, " _"], ...]

    def __len__(self) -> int:
        return sum(len(part) for part in self.parts)


def _own_cells(groups: Int[Array, "hypotheses support"]) -> Int[np.ndarray, "hypotheses support"]:
    return np.arange(groups.size).reshape(groups.shape)


def _as_own_cells(values: Float[Array, "*runs hypotheses support rows columns"]) -> Array:
    return values.reshape(*values.shape[:-4], -1, 1, *values.shape[-2:])


def _mix(matrices: Array, factor: Array, rounding: Array) -> tuple[Array, Array]:
    """Loadings of linear combinations and their rounding. One that cancels gets exact zeros."""
    xp = namespace(matrices, factor)
    loadings = matrices @ factor
    error = xp.abs(matrices) @ row_error(factor, rounding)[..., None]
    return loadings * (xp.linalg.norm(loadings, axis=-1, keepdims=True) > error), error[..., 0]


def _mix_means(matrices: Array, mean: Array, rhs: Array | None = None) -> Array:
    """Linear combinations of means. One that cancels to rounding is exactly zero."""
    xp = namespace(matrices, mean)
    y = matrices @ mean if rhs is None else matrices @ mean - rhs[..., None]
    return y * (xp.abs(y) > xp.finfo(mean.dtype).eps * (xp.abs(matrices) @ xp.abs(mean)))


def _own_basis(
    loadings: Float[Array, "*runs groups views rows rank"],
    observed: Float[Array, "*runs groups views rows shifts"],
    rounding: Float[Array, "*runs groups views rows"],
    groups: Int[Array, "hypotheses support"],
    view: Int[Array, "hypotheses 1"],
) -> tuple[Array, Array]:
    """Rotate each hypothesis into the span of its groups' residuals, then of their means.

    Replicates stay in the first span, so their cost no longer depends on the number of rows.
    """
    xp = namespace(loadings)
    support, rank = groups.shape[1], loadings.shape[-1]

    def join(values: Array) -> Array:
        picked = xp.moveaxis(values[..., groups, view, :, :], -3, -2)
        return picked.reshape(*picked.shape[:-2], -1)

    def split(values: Array) -> Array:
        return _as_own_cells(xp.moveaxis(values.reshape(*values.shape[:-1], support, -1), -2, -3))

    factors, span = join(loadings), support * rank
    # Large rows first, so that reflections do not swamp small ones.
    order = xp.argsort(-xp.abs(factors).max(-1, keepdims=True), axis=-2)
    columns = xp.take_along_axis(xp.concatenate([factors, join(observed)], -1), order, -2)
    upper = upper_factor(columns)
    spread = upper[..., :span, :span]
    error = xp.repeat(xp.linalg.norm(join(rounding[..., None]), axis=-2), rank, -1)
    error = row_error(spread.mT, error)[..., None, :]
    real = split(xp.abs(spread) > error).any(-1, keepdims=True)
    return split(spread) * real, split(upper[..., span:])
