"""The data's own statistics, some hypotheses at a time."""

from collections.abc import Collection
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Float

from ..engine import resample
from ..engine.arrays import Array
from ..engine.estimate import narrowest, without_covariances
from ..engine.resample import Observed
from ..engine.resampling import MonteCarlo
from ..engine.value import built_in
from ..kernels.base import Task
from ..kernels.choice import choose
from ..kernels.combination import OnCells
from . import budget, devices

# Numbers in the factors of G, for one call and from which a kernel pays; hypotheses for NumPy.
_AT_ONCE, _LARGE, _FEW = 2**22, 2**18, 16


def observe(task: Task, rows: int, allowed: Collection[str]) -> Float[np.ndarray, "4 hypotheses"]:
    """The fields of `Observed`, by the plain engine unless large blocks join many groups."""
    moments = task.moments
    if task.by_response and not task.statistic.needs_subjects:  # the variances are all it needs
        moments = without_covariances(moments)
    moments = narrowest(moments) if built_in(task.statistic) else moments
    task, count = Task.of(task.part, task.statistic, MonteCarlo(), moments), len(task.part)
    small = count * task.numbers <= _LARGE
    if small and count <= _FEW and built_in(task.statistic):  # NumPy compiles nothing
        blocks = task.part.blocks()
        each = (jax.tree.map(itemgetter(place), blocks) for place in range(count))
        return np.transpose(
            [Observed.of(task.statistic.fraction(block, moments)) for block in each]
        )
    kernel = None if small or task.shape.contrasts == 1 else choose(task, allowed)
    if isinstance(kernel, OnCells):
        rows = min(rows, budget.plan(budget.Workload([(kernel, task)]), 1, True, None, None).rows)

        def find(places: np.ndarray) -> Array:
            bound = kernel.bind(task.take(places), observed=True)
            return devices.resident(OnCells.observe, kernel, bound, moments.sizes, local=True)()
    else:
        budget.check_fits(48.0 * task.numbers, None, budget.SMALLER_BLOCKS)
        rows = min(rows, max(_AT_ONCE // task.numbers, 1))
        budget.check_on_card(
            16.0 * (rows * task.numbers + moments.factor.size), None, budget.SMALLER_BLOCKS
        )
        plain = devices.resident(resample.observe, task.statistic, moments, local=True)

        def find(places: np.ndarray) -> Array:
            return plain(task.part.take(places).blocks())

    calls = -(-count // rows)
    pieces = np.resize(np.arange(count), (calls, -(-count // calls)))  # one size compiles once
    return np.concatenate([np.stack(find(places)) for places in pieces], axis=1)[:, :count]
