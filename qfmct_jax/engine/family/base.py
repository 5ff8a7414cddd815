"""The interface of a structure."""

from __future__ import annotations

import abc
import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import SHORT, Array, namespace
from ..cells import Layout, Pieces, Projection
from ..linalg import ELEMENTWISE, independent_rows
from ..moments import Moments
from ..resampling import Resampling
from ..resampling.base import fourth_powers
from ..shape import Extent, Footprint, Need, Shape
from ..statistics import Statistic
from ..statistics.combination import helmert
from ..value import Record, Value


class Bound(Record):
    """A part joined to the data. `mean` has a column for each shift of the estimates."""

    statistic: Statistic
    layout: Layout
    projection: Projection
    mean: Float[Array, "*runs _ _ rows shifts"] | None


class Projected(NamedTuple):
    """The cells of a part: their layout, loadings and observed means."""

    layout: Layout
    loadings: Float[Array, "*runs _ _ rows rank"]
    mean: Float[Array, "*runs _ _ rows shifts"] | None


class Part(Value):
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
    def unreduced(self, groups: int) -> Shape:
        """The sizes of the blocks as they stand."""

    def shape(self, statistic: Statistic, groups: int, rank: int) -> Shape:
        """The sizes at which the kernel will work."""
        return self.unreduced(groups)

    @abc.abstractmethod
    def project(self, moments: Moments, mean: Array, statistic: Statistic) -> Projected:
        """The cells, from the groups' factors."""

    def views(self, extent: Extent) -> Projected:
        """The cells as views of the estimates themselves, for a scheme that refits."""
        raise NotImplementedError

    @abc.abstractmethod
    def pieces(self, responses: int) -> Pieces:
        """The blocks, in their smallest independent pieces."""

    def footprint(
        self, count: int, statistic: Statistic, scheme: Resampling, extent: Extent
    ) -> Need:
        """About how many numbers `count` hypotheses need."""
        rank, whole = extent.rank, self.unreduced(extent.groups)
        shape = whole if scheme.refits else self.shape(statistic, extent.groups, rank)
        (contrasts, support, rows), (holders, views) = shape[:3], shape.cells(count, extent.groups)
        setup = holders * (3 * views * rows * rank + scheme.prepared(views, rows, rank))
        if rows != whole.rows:  # each hypothesis is rotated into a basis of its own
            setup += 4 * count * whole.rows * support * (rank + 1)
        long = contrasts > 1 or support > SHORT or rows > SHORT
        side = min(rows, contrasts * support * rank) if scheme.refits else rows
        usual = Footprint(
            holders * scheme.footprint(views, rows, rank), 2 + long * 2 * support * rows * side
        )
        shape = shape._replace(linear=scheme.linear)
        cells, local, shared = statistic.footprint(shape, count, extent, usual)
        if statistic.middle == "variances" and rows > 1:  # each row is a view of its own too
            setup += holders * scheme.prepared(max(views * rows, extent.responses), 1, rank)
        if scheme.refits:
            cells += 2 * extent.groups * extent.responses * rank
            setup = holders * views * rows * (extent.responses if shape.mixes else 1)
        if scheme.fixes_covariance:  # which then serves the whole batch
            setup, local = setup + count * local, 2 + min(local, 4 * support * rows)
        return Need(setup + count * shared, cells + count * local, count * shared)

    def bind(
        self,
        moments: Moments,
        statistic: Statistic,
        scheme: Resampling,
        shifts: Float[Array, "groups responses shifts"] | None = None,
    ) -> Bound:
        """Join the part to the data, once for all replicates."""
        mean = moments.mean[..., None] if shifts is None else moments.mean[..., None] + shifts
        groups, responses, _ = extent = moments.extent
        if scheme.refits:
            layout, loadings, observed = self.views(extent)
            factor = np.broadcast_to(np.arange(responses)[:, None], (groups, responses, 1))
        else:
            (layout, loadings, observed), factor = (
                self.project(moments, mean, statistic),
                moments.factor,
            )
        extra, mixes = {}, self.unreduced(groups).mixes
        if statistic.middle == "own":
            extra["by_group"] = factor[..., None, :, :]
        elif statistic.middle == "variances" and mixes:
            extra["by_response"] = factor[..., None, :]
        elif statistic.middle == "variances" and loadings.shape[-2] > 1:
            extra["by_row"] = loadings.reshape(*loadings.shape[:-3], -1, 1, loadings.shape[-1])
        if mixes and statistic.middle in ("own", "variances"):
            pieces = self.pieces(responses)
            regular = self.rows > 1 and not scheme.discrete and _regular(pieces, moments.errors)
            layout = dataclasses.replace(
                layout, pieces=dataclasses.replace(pieces, regular=regular)
            )
        if statistic.middle == "covariance" and scheme.linear:
            layout = dataclasses.replace(layout, independent=_independent(layout, loadings))
        prepared = {name: scheme.prepare(matrix) for name, matrix in extra.items()}
        if moments.by_subject is not None and scheme.fixes_covariance:
            prepared["fourth"] = self._fourth(moments, mean, statistic, layout)
        return Bound(statistic, layout, Projection(scheme.prepare(loadings), **prepared), observed)

    def _fourth(self, moments: Moments, mean: Array, statistic: Statistic, layout: Layout) -> Array:
        """No rotation changes it, but a wider factor may have its cells laid out otherwise."""
        own, loadings, _ = self.project(moments.by_subject, mean, statistic)  # type: ignore[arg-type]
        powers = fourth_powers(loadings[..., None])
        if own.shared and not layout.shared:
            powers = powers.reshape(*powers.shape[:-3], -1, 1, 1)[..., own.cells.ravel(), :, :]
        return powers


def _independent(layout: Layout, loadings: Array) -> Bool[Array, "hypotheses entries"] | None:
    """For one data set that is at hand, and blocks too large to find their rank as they go."""
    (count, support), (rows, rank) = layout.cells.shape, loadings.shape[-2:]
    weights = [helmert(support)] * count if layout.weights is None else layout.weights
    at_hand = namespace(loadings, layout.cells) is np and loadings.ndim == 4
    if not at_hand or len(weights[0]) * rows <= ELEMENTWISE:
        return None
    cells = loadings.reshape(-1, rows, rank)
    roots = (
        np.einsum("ki,iqr->kqir", k, cells[own]).reshape(-1, support * rank)
        for k, own in zip(weights, layout.cells, strict=True)
    )
    return np.array(list(map(independent_rows, roots)))


def _regular(pieces: Pieces, errors: Float[Array, "*runs groups responses"]) -> bool:
    """Known only for one data set that is at hand."""
    if namespace(errors, pieces.matrix) is not np or errors.ndim > 2:
        return False
    own, spread = errors.ravel()[pieces.entries], np.linalg.svd(pieces.matrix, compute_uv=False)
    return bool(
        own.min() > 0
        and (own.min(1) / own.max(1)).min() * (spread[:, -1] / spread[:, 0]).min() > 1e-3
    )
