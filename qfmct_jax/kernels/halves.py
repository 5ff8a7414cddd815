"""Two permuted groups, one response at a time. The second's sums are the totals less the first's.

That halves the matrix products, which are nearly all of the work on wide data. Groups of one size
and scale need no product for their squares, which halves them again.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace, reciprocal
from ..engine.resample import Observed, separates, settle_ties
from .arithmetic import einsum
from .base import Batch, Bound, Kernel, Need, Task
from .combination import ROUNDING
from .draws.base import Weights
from .draws.rearranged import DealtDraws
from .sums import Sums, of_one_row

_MANY = 64


class _Data(NamedTuple):
    """Each group's part of y is its sum of the `values`, times its weight."""

    values: Float[Array, "*runs subjects hypotheses"]
    weights: Float[Array, "*runs 2 hypotheses"]


class Halves(Kernel):
    name = "halves"
    from_samples = True

    def takes(self, task: Task) -> bool:
        dealt = isinstance(task.draws, DealtDraws) and task.groups == 2 and task.by_response
        pairs = task.shape[:2] == (1, 2) and not task.shape.mixes
        return dealt and pairs and len(task.part) >= _MANY and Sums().takes(task)

    def need(self, task: Task, count: int) -> Need:
        return Need(6 * count * task.rank, 4 * task.rank + 6 * count)

    def bind(self, task: Task) -> Bound:
        """Each response gets the length 1, and the larger of its weights too."""
        block, (values, scales) = task.part.blocks(), task.moments.samples or ()
        columns, n = block.columns[:, 0, 0], task.moments.sizes[..., None]
        columns = slice(None) if np.array_equal(columns, range(values.shape[-1])) else columns
        weights = np.take_along_axis(block.matrix[:, 0, :, 0], block.groups.argsort(), 1).T
        weights = weights * (scales[..., columns] if scales.shape[-1] > 1 else scales)
        weights = weights * (n * (n - 1)) ** -0.5
        weights = weights * reciprocal(abs(weights).max(-2, keepdims=True))
        values = values[..., columns]
        xp = namespace(values)
        lengths = xp.einsum("...nh,...nh->...h", values, values)[..., None, :] ** 0.5
        balanced = (
            np.ptp(n) == 0 and namespace(weights) is np and not np.ptp(abs(weights), axis=-2).any()
        )
        data = _Data(values * reciprocal(lengths), weights)
        return Bound(self, task.statistic, len(task.part), bool(balanced), data)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (values, weights), y, variance = bound.data, 0, 0
        powers = values, values * values
        totals = [x.sum(0)[:, None] for x in powers]
        first = [einsum("nh,nb->hb", x, batch.noise.values[0]) for x in powers]
        if bound.layout:  # only the sum of the variances counts, so each may have half of it
            first[1] = totals[1] / 2 + (first[0] - totals[0] / 2) * (totals[0] / batch.sizes[0])
        second = list(map(jnp.subtract, totals, first))
        for (sums, squares), n, weight in zip((first, second), batch.sizes, weights, strict=True):
            moments = Weights(None, n), sums[:, None], squares[:, None, None]
            mean, covariance = batch.draws.of_sums(*moments)  # type: ignore[attr-defined]
            y += weight[:, None] * mean[:, 0]
            variance += weight[:, None] ** 2 * covariance[:, 0, 0]
        found = Observed.of(of_one_row(bound.statistic, y, variance))
        found = found.separated(abs(y) > ROUNDING) if separates(batch.scheme) else found
        return settle_ties(found.statistic)
