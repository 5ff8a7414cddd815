"""One hypothesis as a weighted sum of cells, and the base of the kernels that work on those."""

import abc
from typing import Any

import jax
from jaxtyping import Float, Int

from ..engine.arrays import Array, full_precision, pad
from ..engine.moments import cancel
from ..engine.resample import Observed, separates, settle_ties
from ..engine.statistics import Fraction
from .arithmetic import SHORT, add_up, einsum, take, unstack
from .base import Batch, Bound, Kernel, Need, Shape, Task
from .cells import Cells, Layout, Projection, project, viewed
from .draws import FixedDraws, Loadings

ROUNDING = 1e-10
"""A difference of constant groups is none up to this share of their values."""


class Combination:
    """`row` is this hypothesis's row of the layout."""

    def __init__(self, table: Cells, row: Layout) -> None:
        self.table, (self.groups, self.cells, _, self.extra) = table, row
        self.weights = row.matrices().astype(table.batch.sizes.dtype)

    def estimate(self) -> Float[Array, "entries batch"]:
        """y."""
        y = self.mix(self.weights, self.table.mean)
        return y.reshape(-1, y.shape[-1])

    def covariance(self) -> Float[Array, "entries entries #batch"]:
        """G."""
        outer = (self.weights[:, None] * self.weights).reshape(-1, len(self.cells))
        blocks, k, q = self.mix(outer, self.table.covariance), len(self.weights), self.table.rows
        return blocks.reshape(k, k, q, q, -1).swapaxes(1, 2).reshape(k * q, k * q, -1)

    def root(self) -> Float[Array, "entries _ #batch"]:
        """A factor of G."""
        root = einsum("ki,iqrb->kqirb", self.weights, self.pick(self.table.root))
        return root.reshape(len(root) * self.table.rows, -1, root.shape[-1])

    @property
    def coupling(self) -> Float[Array, "support support"]:
        """KᵀK."""
        return einsum("ki,kj->ij", self.weights, self.weights)

    def pick(self, values: Float[Array, "cells *rest"]) -> Float[Array, "support *rest"]:
        """The values of its own cells."""
        return take(values, self.cells)

    def mix(self, weights: Float[Array, "sums support"], values: Array) -> Float[Array, "sums *_"]:
        """Weighted sums of its own cells' values."""
        return weighted_sums(weights, self.cells, values)


def weighted_sums(
    weights: Float[Array, "sums support"], cells: Int[Array, " support"], values: Array
) -> Float[Array, "sums *_"]:
    """Of the values of these cells."""
    if len(cells) > SHORT:
        return einsum("ki,i...->k...", weights, take(values, cells))
    columns = unstack(weights.reshape(*weights.shape, *[1] * (values.ndim - 1)), 1)
    # One gather for each cell, which XLA fuses where it would store a joint one.
    pairs = zip(columns, unstack(cells), strict=True)
    return add_up(k * take(values, i)[None] for k, i in pairs)


class OnCells(Kernel):
    """A kernel that has only to say how a statistic follows from the cells."""

    @abc.abstractmethod
    def fraction(self, statistic: Any, local: Combination) -> Fraction: ...

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        """For one replicate, the numbers in all cells and for each hypothesis, from those that
        forming y and G would take. A third is what each hypothesis needs once for a batch."""
        return cells, local

    def project(self, task: Task, mean: Array) -> tuple[Layout, Array, Array]:
        """The layout, the loadings, and the cells of `mean` if that is not None."""
        return *project(task), mean

    def more(self, task: Task, layout: Layout, loadings: Array) -> tuple[Any, Array]:
        """`Layout.extra`, and the loadings of the single rows whose variances it needs."""
        return None, None

    def need(self, task: Task, count: int) -> Need:
        shape, draws, rank = self.shape(task), task.draws, task.rank
        (contrasts, support, rows), (holders, views) = shape[:3], held(shape, count, task.groups)
        setup = holders * (3 * views * rows * rank + draws.prepared(views, rows, rank))
        side = min(rows, contrasts * support * rank) if task.scheme.refits else rows
        local = 2 + (contrasts > 1 or max(support, rows) > SHORT) * 2 * support * rows * side
        usual = holders * draws.footprint(views, rows, rank), local
        cells, local, *more = self.footprint(task._replace(shape=shape), count, *usual)
        responses = task.moments.mean.shape[-1]
        if task.scheme.refits:
            cells += 2 * task.groups * responses * rank
            setup = holders * views * rows * (responses if shape.mixes else 1)
        elif not task.statistic.keeps_units and rows > 1:  # each row may be a view of its own too
            setup += holders * draws.prepared(max(views * rows, responses), 1, rank)
        if isinstance(draws, FixedDraws):  # one covariance serves the whole batch
            setup, local = setup + count * local, 2 + min(local, 4 * support * rows)
        return Need(setup + count * sum(more), cells + count * local, count * sum(more))

    def bind(self, task: Task, observed: bool = False) -> Bound:
        """`observed` brings the data's means along. It is for shared cells and a fixed V."""
        mean, part = None, task.part
        if observed:
            mean = task.moments.mean[..., None]
            mean = mean - mean[:1] if part.contrasts_only else mean  # type: ignore[attr-defined]
            mean = cancel(viewed(part, mean), viewed(part, abs(mean), True))  # type: ignore[arg-type]
        layout, loadings, mean = self.project(task, mean)
        extra, single = self.more(task, layout, loadings)
        prepare = task.draws.prepare
        data = Projection(prepare(loadings), None if single is None else prepare(single), mean)
        shared = self.shape(task).views is not None
        whole = layout._replace(extra=extra), shared, task.moments.dense
        return Bound(self, task.statistic, len(part), whole, data)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        values = self._evaluate(bound, batch).statistic
        return settle_ties(values) if batch.scheme.discrete else values

    def observe(self, bound: Bound, sizes: Float[Array, " groups"]) -> Observed:
        """The data's statistics, from what `bind` gives if `observed`."""
        data, fixed = bound.data, Batch(None, None, sizes, FixedDraws(), None)  # type: ignore[arg-type]
        data = data._replace(loadings=Loadings(pad(data.loadings.matrix, data.mean.shape[-2], -2)))
        found = self._evaluate(bound._replace(data=data), fixed)
        return Observed(*(values[:, 0] for values in found))

    def _evaluate(self, bound: Bound, batch: Batch) -> Observed:
        layout, *kind = bound.layout
        table = Cells(layout, bound.data, batch, *kind)

        def one(row: Layout) -> Observed:
            local = Combination(table, row)
            found = Observed.of(self.fraction(bound.statistic, local))
            if not separates(batch.scheme):
                return found
            size = local.mix(abs(local.weights), abs(table.mean))[0, 0]
            return found.separated(abs(local.estimate()[0]) > ROUNDING * size)

        with full_precision():
            return jax.vmap(one)(layout)


def held(shape: Shape, count: int, groups: int) -> tuple[int, int]:
    """For `count` hypotheses: how many factors are held, and in how many views each."""
    return (count * shape.support, 1) if shape.views is None else (groups, min(shape.views, count))
