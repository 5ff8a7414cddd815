"""More responses than subjects, for a statistic that a rotation of the responses leaves unchanged.

Replicates stay in the span of the residuals. In a basis of that span, another kernel's cost no
longer depends on the number of responses. Each hypothesis has its own basis, and shares no cell.
"""

import dataclasses
from typing import Any

import numpy as np

from ..engine.arrays import Array, namespace
from ..engine.linalg import upper_factor
from ..engine.moments import row_error
from ..engine.statistics import Fraction
from .base import Need, Shape, Task
from .cells import Layout, apart, project, view_error
from .combination import Combination, OnCells


@dataclasses.dataclass(frozen=True)
class InSpan(OnCells):
    inner: OnCells

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.inner.name}_in_span"

    def takes(self, task: Task) -> bool:
        shape = task.shape
        if shape.views is None or not (shape.is_wide(task.rank) and task.draws.linear):
            return False
        betweens = 0 if task.moments.dense else len(task.part.groups)  # type: ignore[attr-defined]
        smaller = betweens * shape.support**3 * task.rank**2 < task.groups * shape.rows**2
        return (smaller or not task.statistic.keeps_units) and self.inner.takes(task)

    def shape(self, task: Task) -> Shape:
        return task.shape._replace(rows=task.shape.support * task.rank, views=None)

    def need(self, task: Task, count: int) -> Need:
        need, rotated = super().need(task, count), task.shape.rows * task.shape.support
        return need._replace(setup=need.setup + 4 * count * rotated * (task.rank + 1))

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        return self.inner.footprint(task, count, cells, local)

    def more(self, task: Task, layout: Layout, loadings: Array) -> tuple[Any, Array]:
        return self.inner.more(task, layout, loadings)

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        return self.inner.fraction(statistic, local)

    def project(self, task: Task, mean: Array) -> tuple[Layout, Array, Array]:
        """The data's own means add rows, for their part outside the span."""
        (layout, loadings), support = project(task), task.shape.support
        xp, span = namespace(loadings), support * task.rank

        def join(values: Array) -> Array:
            cells = values.reshape(*values.shape[:-4], -1, *values.shape[-2:])
            picked = xp.moveaxis(cells[..., layout.cells, :, :], -3, -2)
            return picked.reshape(*picked.shape[:-2], -1)

        def split(values: Array) -> Array:
            return apart(xp.moveaxis(values.reshape(*values.shape[:-1], support, -1), -2, -3))

        factors = join(loadings)
        # Large rows first, so that reflections do not swamp small ones.
        order = xp.argsort(-xp.abs(factors).max(-1, keepdims=True), axis=-2)
        columns = factors if mean is None else xp.concatenate([factors, join(mean)], -1)
        upper = upper_factor(xp.take_along_axis(columns, order, -2))
        spread = upper[..., :span, :span]
        error = xp.repeat(xp.linalg.norm(join(view_error(task)), axis=-2), task.rank, -1)
        real = split(xp.abs(spread) > row_error(spread.mT, error)[..., None, :]).any(-1)
        unshared = layout._replace(cells=np.arange(layout.cells.size).reshape(layout.cells.shape))
        observed = None if mean is None else split(upper[..., span:])
        return unshared, split(spread) * real[..., None], observed
