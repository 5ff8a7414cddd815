"""The WTS by elimination, which runs across the replicates where LAPACK takes one at a time."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..engine.arrays import Array, namespace, reciprocal
from ..engine.linalg import ZERO
from ..engine.statistics import MATS, WTS, Fraction
from ..engine.statistics.base import standardised
from .arithmetic import SHORT, squares
from .base import Task
from .cells import Layout
from .combination import Combination, OnCells
from .draws import FixedDraws
from .elimination import whiten


class Wald(OnCells):
    name = "wald"

    def takes(self, task: Task) -> bool:
        single = task.shape.rows == 1 and not task.shape.mixes  # the MATS is then the WTS
        narrow = task.draws.linear or not task.shape.is_wide(task.rank)
        return narrow and isinstance(task.statistic, (WTS, MATS) if single else WTS)

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        return cells, local + 8 * task.shape.entries**2

    def more(self, task: Task, layout: Layout, loadings: Array) -> tuple[Any, Array]:
        """For large blocks, the entries of y that determine the others in every replicate."""
        (count, support), (rows, rank) = layout.cells.shape, loadings.shape[-2:]
        at_hand = namespace(loadings, layout.cells) is np and loadings.ndim == 4
        varies = task.draws.linear and not isinstance(task.draws, FixedDraws)
        if not (at_hand and varies) or task.shape.contrasts * rows <= SHORT:
            return None, None
        weights = np.broadcast_to(layout.matrices(), (count, task.shape.contrasts, support))
        cells = loadings.reshape(-1, rows, rank)
        pairs = zip(weights, layout.cells, strict=True)
        roots = (np.einsum("ki,iqr->kqir", k, cells[places]) for k, places in pairs)
        return np.array([_independent(root.reshape(-1, support * rank)) for root in roots]), None

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        whitened, rank = whiten(local.covariance(), local.estimate()[:, None], local.extra)
        return standardised(squares(whitened[:, 0]), rank)


def _independent(factor: Float[np.ndarray, "n columns"]) -> Bool[np.ndarray, " n"]:
    """Rows that span all the others, to well within what counts as zero."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    upper, order = qr((factor * reciprocal(lengths)).T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.diagonal(upper) ** 2 > ZERO[factor.dtype] / 100)
    return np.isin(np.arange(len(factor)), order[:rank])
