"""Many contrasts of means that are adjusted for a few covariates.

A group's subjects bear on the other groups' means only through the common slopes. So a replicate
needs each group's moments of its own mean and of the slopes. A contrast then takes those of its
own groups and the slopes' total, where a dense V would make it sum over all groups.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array
from ..engine.family import Kronecker
from ..engine.moments import cancel
from ..engine.resample import Observed, settle_ties
from ..engine.statistics import ATS, Signed, TraceATS
from .arithmetic import SHORT, squares, stored, take
from .base import Batch, Bound, Kernel, Need, Task
from .combination import weighted_sums
from .draws.bootstrap import BootstrapDraws
from .draws.parametric import ParametricDraws
from .draws.wild import WildDraws
from .sums import of_rows


class _Contrasts(NamedTuple):
    """A contrast's `weights` on its own cells, and its `leaning` on the slopes of its view."""

    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses support"]
    view: Int[Array, " hypotheses"]
    leaning: Float[Array, "hypotheses covariates"]


class LowRank(Kernel):
    name = "low_rank"
    needs_values = True

    def takes(self, task: Task) -> bool:
        part, reach = task.part, task.moments.reach
        if reach is None or not isinstance(part, Kronecker):
            return False
        known = type(task.draws) in (ParametricDraws, WildDraws, BootstrapDraws)
        single = part.mixing is None and part.weights is not None and part.entries == part.rows
        shared = part.rows == 1 or (reach == reach[:1]).all()
        pays = 2 * (1 + reach.shape[1]) ** 2 <= len(part.groups)
        simple = isinstance(task.statistic, (ATS, TraceATS, Signed))
        return bool(known and task.draws.linear and single and shared and pays and simple)

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        reach: Any = task.moments.reach
        views, sides = min(len(part.columns), count), 1 + reach.shape[1]
        sizes = views, sides * part.rows, task.rank
        cells = task.groups * (task.draws.footprint(*sizes) + views * (sides * part.rows) ** 2)
        fused = max(part.rows, part.shape[1], sides) <= SHORT
        local = 4 if fused and part.rows == 1 else 2 * part.shape[1] * sides * part.rows**2
        setup = views * (task.groups + 3 * sides) * part.rows * task.rank
        return Need(task.groups * (setup + task.draws.prepared(*sizes)), cells + count * local)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        moments, count, views = task.moments, task.groups, len(part.columns)
        reach = np.asarray(moments.reach)[part.columns[:, 0]]
        factor = moments.factor.reshape(count, count, -1, task.rank)[:, :, part.columns]
        factor = np.moveaxis(factor, 1, 2).reshape(count, views, count, -1)
        # The slopes' part is all that a group's subjects add to the other groups' means.
        distinct = reach[:1] if (reach == reach[:1]).all() else reach
        on_others = distinct.mT * (1 - np.eye(count))[:, None, :, None]
        slopes = np.linalg.pinv(on_others, 1e-12) @ factor
        own = np.einsum("gvgx->gvx", factor) - np.einsum("vpg,gvpx->gvx", reach, slopes)
        matrix = np.concatenate([own[:, :, None], slopes], 2).reshape(count, views, -1, task.rank)

        groups, weights = part.groups[part.between], part.weights[part.between, 0]
        terms = weights[..., None] * reach[part.view[:, None], :, groups]
        leaning = cancel(terms.sum(1), 32 * abs(terms).sum(1))
        layout = _Contrasts(groups * views + part.view[:, None], weights, part.view, leaning)
        return Bound(self, task.statistic, len(part), layout, task.draws.prepare(matrix))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        mean = jax.vmap(batch.draws.mean)(batch.noise, bound.data)
        covariance = jax.vmap(batch.draws.covariance)(batch.noise, bound.data)
        (groups, views), sides = mean.shape[:2], 1 + bound.layout.leaning.shape[1]
        rows = mean.shape[2] // sides
        mean = mean.reshape(groups, views, sides, rows, -1)
        blocks = covariance.reshape(groups, views, sides, rows, sides, rows, -1).swapaxes(3, 4)

        def by_cell(values: Array) -> Array:
            return stored(values.reshape(-1, *values.shape[2:]))

        own_mean, own = by_cell(mean[:, :, 0]), by_cell(blocks[:, :, 0, 0])
        crossed = by_cell(blocks[:, :, 0, 1:] + blocks[:, :, 1:, 0])
        slopes_mean, slopes = stored(mean[:, :, 1:].sum(0)), stored(blocks[:, :, 1:, 1:].sum(0))

        def one(row: _Contrasts) -> Array:
            def mix(weights: Array, values: Array) -> Array:
                return weighted_sums(weights[None], row.cells, values)[0]

            def lean(values: Float[Array, "covariates *rest"]) -> Float[Array, "*rest"]:
                return weighted_sums(row.leaning[None], np.arange(sides - 1), values)[0]

            y = mix(row.weights, own_mean) + lean(take(slopes_mean, row.view))
            through_slopes = lean(mix(row.weights, crossed) + lean(take(slopes, row.view)))
            g = mix(row.weights**2, own) + through_slopes
            trace = jnp.maximum(jnp.trace(g), 0)
            return Observed.of(of_rows(bound.statistic, y, trace, squares(g))).statistic

        values = jax.vmap(one)(bound.layout)
        return settle_ties(values) if batch.scheme.discrete else values
