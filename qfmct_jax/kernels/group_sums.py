"""Few responses of many subjects. A replicate is then each group's few sums over its subjects.

The kernels here form those sums directly, and never a weight for each subject and group.
"""

import abc
from typing import Any

import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array
from .base import Batch, Bound, Need, Task
from .draws.bootstrap import BootstrapDraws, Summed
from .sums import Sums


class FromGroupSums(Sums):
    """`Sums` on draws that weight subjects, of whose values and products it needs the sums."""

    @abc.abstractmethod
    def tables(self, task: Task) -> Any:
        """What `sums` needs of the design."""

    @abc.abstractmethod
    def sums(
        self, tables: Any, products: Float[Array, "groups sums subjects"], batch: Batch
    ) -> Float[Array, "groups sums batch"]: ...

    @abc.abstractmethod
    def held(self, task: Task) -> int:
        """The numbers that `sums` holds for one replicate."""

    def suits(self, task: Task, most_sums: int) -> bool:
        if not (super().takes(task) and isinstance(task.draws, BootstrapDraws)):
            return False
        if task.draws.gaps or task.shape.views is None or task.moments.dense:
            return False
        known = isinstance(task.moments.sizes, np.ndarray) and task.moments.sizes.ndim == 1
        return known and sums_in(task) <= most_sums

    def need(self, task: Task, count: int) -> Need:
        without_weights = super().need(task._replace(rank=0), count).each
        return Need(super().need(task, count).setup, without_weights + self.held(task))

    def bind(self, task: Task, observed: bool = False) -> Bound:
        bound = super().bind(task, observed)
        return bound._replace(layout=(bound.layout, self.tables(task)))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (layout, tables), products = bound.layout, bound.data.loadings.products
        sums = self.sums(tables, products.reshape(len(products), -1, products.shape[-1]), batch)
        noise = Summed(sums.reshape(*products.shape[:-1], -1), batch.sizes)
        return super().run(bound._replace(layout=layout), batch._replace(noise=noise))


def sums_in(task: Task) -> int:
    """Those of one group: of each row of each view, and of their products."""
    rows = task.shape.rows
    return (task.shape.views or 1) * rows * (rows + 3) // 2
