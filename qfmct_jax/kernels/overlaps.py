"""The ATS for many contrasts on many responses.

tr G² is a weighted sum of tr(AB) over pairs of cells, and one matrix product gives those for all.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.statistics import ATS
from .arithmetic import SHORT, einsum, inner, take
from .base import Need, Task
from .cells import Cells
from .combination import Combination, held
from .draws import Loadings
from .sums import Sums


class Overlaps(Sums):
    name = "overlaps"

    def takes(self, task: Task) -> bool:
        shape = task.shape
        if shape.views is None or task.moments.dense or not isinstance(task.statistic, ATS):
            return False
        uses = len(task.part) * shape.support
        return shape.rows > SHORT and task.groups**2 * shape.views <= 32 * uses

    def need(self, task: Task, count: int) -> Need:
        others = held(task.shape, count, task.groups)[1] - 1
        return super().need(task, count)._replace(passing=others * _in_a_view(task))

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        shape, views = task.shape, held(task.shape, count, task.groups)[1]
        results = views * task.groups * (task.groups + shape.rows)
        return _in_a_view(task) + results, 2 + 2 * shape.support * (shape.entries + shape.support)

    def trace_of_square(self, local: Combination) -> Float[Array, " #batch"]:
        overlaps = _overlaps(local.table)
        places = local.cells[:, None] * len(overlaps) + local.groups
        picked = take(overlaps.reshape(-1, overlaps.shape[-1]), places.ravel())
        return inner(local.coupling.reshape(-1, 1) ** 2, picked)


def _in_a_view(task: Task) -> int:
    return task.groups * task.draws.footprint(1, task.shape.rows, task.rank)


def _overlaps(table: Cells) -> Float[Array, "groups views groups #batch"]:
    """One view at a time, so that a block of hypotheses can span many."""

    def of_view(loadings: Loadings) -> Float[Array, "groups groups #batch"]:
        covariances = table.covariances(loadings)
        flat = jnp.moveaxis(covariances, -1, 0).reshape(-1, len(covariances), table.rows**2)
        return einsum("bip,bjp->ijb", flat, flat)

    by_view = jax.tree.map(lambda x: x.swapaxes(0, 1)[:, :, None], table.projection.loadings)
    return jax.lax.map(of_view, by_view).swapaxes(0, 1)
