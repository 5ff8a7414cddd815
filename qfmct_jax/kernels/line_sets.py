"""The ATS of one contrast of slopes on many responses, under sign flips.

There G = A - CEᵀ - ECᵀ, with a fixed A and two columns for each group. So G is never formed:

    tr G² = tr A² - 4 tr CᵀAE + 2 tr (CᵀC)(EᵀE) + 2 tr (CᵀE)²
"""

from typing import Any

import jax
import jax.numpy as jnp

from ..engine.statistics import ATS, Fraction
from ..engine.statistics.base import standardised
from .arithmetic import SHORT, einsum, squares, take
from .base import Task
from .combination import Combination, OnCells, held
from .draws import Loadings
from .draws.lines import LineDraws
from .sums import beyond_rounding


class LineSets(OnCells):
    name = "line_sets"

    def takes(self, task: Task) -> bool:
        shape = task.shape
        few = shape.contrasts == 1 and 4 * shape.support < shape.rows
        on_lines = isinstance(task.draws, LineDraws) and isinstance(task.statistic, ATS)
        return on_lines and few and shape.rows > SHORT

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        shape, (holders, views) = task.shape, held(task.shape, count, task.groups)
        means = holders * (task.rank + views * shape.rows)
        local = shape.support * (task.rank + 12 * shape.rows + 12 * shape.support)
        return means, local, shape.rows * (2 * shape.rows + 5 * shape.support * task.rank)

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        draws: Any = local.table.draws
        noise = jax.tree.map(lambda x: take(x, local.groups), local.table.batch.noise)
        values = local.weights[0, :, None, None] * local.pick(local.table.scores)
        fixed, c, e = jax.vmap(draws.update)(noise, Loadings(values[:, None]))
        fixed = fixed.sum((0, 1))
        c, e = (x.reshape(-1, *x.shape[-2:]) for x in (c, e))

        # One product for each replicate gives all inner products of C, E and AE.
        moved = einsum("pq,mqb->mpb", fixed, e)
        products = einsum("mrb,nrb->mnb", jnp.concatenate([c, e]), jnp.concatenate([c, e, moved]))
        (cc, ce, cae), (_, ee, _) = (jnp.split(x, 3, 1) for x in jnp.split(products, 2))
        size = (fixed**2).sum()
        square = size - 4 * jnp.trace(cae) + 2 * (cc * ee + ce * ce.swapaxes(0, 1)).sum((0, 1))
        varies = beyond_rounding(square, size)
        return standardised(squares(local.estimate()), square * varies)
