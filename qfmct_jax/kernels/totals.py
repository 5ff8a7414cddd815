"""Permutations under a pooled variance, from the groups' totals alone.

Blocks are taken out of the values once, since no deal changes their sums. With T the groups'
totals, the means are then A T, and the residuals' sum of squares is that of the values less Tᵀ A T.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, namespace, reciprocal
from ..engine.family import Kronecker
from ..engine.resample import Observed, separates, settle_ties
from . import urn
from .arithmetic import SHORT, einsum, stored, take
from .base import Batch, Bound, Kernel, Need, Task
from .cells import viewed
from .combination import ROUNDING, weighted_sums
from .draws import TotalDraws
from .sums import of_one_row


class _Contrasts(NamedTuple):
    """Each hypothesis's `weights` have the variance of one error. A may be only its diagonal."""

    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses support"]
    view: Int[Array, " hypotheses"]
    covariance: Float[Array, "*groups groups"]
    in_urn: bool


class Totals(Kernel):
    name = "totals"
    from_samples = True

    def takes(self, task: Task) -> bool:
        single = isinstance(task.part, Kronecker) and task.part.entries == 1
        return isinstance(task.draws, TotalDraws) and single and not task.statistic.suits_wide

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        subjects, views = len(task.draws.scheme.order), min(len(part.columns), count)
        dealt = urn.held(task) if _in_urn(task) else 2 * subjects * task.groups
        gathered = part.shape[1] if part.shape[1] > SHORT else 0
        each = dealt + 2 * task.groups * views + count * (3 + gathered)
        return Need(4 * views * subjects + 4 * count * part.shape[1], each)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        scheme, groups = task.draws.scheme, part.groups[part.between]
        weights = part.matrices()[part.between, 0]
        covariance = scheme.estimator.covariance()
        if covariance.ndim == 1:
            variances = (weights**2 * covariance[groups]).sum(1)
        else:
            shared = covariance[groups[:, :, None], groups[:, None]]
            variances = (shared * weights[..., None] * weights[..., None, :]).sum((1, 2))
        cells = groups * len(part.columns) + part.view[:, None]
        weights = weights / variances[:, None] ** 0.5
        layout = _Contrasts(cells, weights, part.view, covariance, _in_urn(task))
        values = viewed(part, (task.moments.samples or ())[0].mT)[..., 0, :]
        by_group = values[..., np.argsort(scheme.order)]
        values = scheme.estimator.without_blocks(by_group)[..., scheme.order]
        values = values * reciprocal(namespace(values).linalg.norm(values, axis=-1, keepdims=True))
        return Bound(self, task.statistic, len(part), layout, values)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (cells, weights, view, covariance, in_urn), values = bound.layout, bound.data
        if in_urn:
            totals = urn.dealt_sums(values, batch)
        else:
            totals = einsum("vn,gnb->gvb", values, batch.noise.values)
        if covariance.ndim == 1:
            means = covariance[:, None, None] * totals
        else:
            means = einsum("fg,gvb->fvb", covariance, totals)
        left = (values**2).sum(1)[:, None] - (means * totals).sum(0)
        rounding = (64 + values.shape[1]) * np.finfo(values.dtype).eps
        variance = stored(jnp.where(left > rounding, left, 0) / (batch.sizes[0] - 1))
        means = stored(means.reshape(-1, means.shape[-1]))
        y = jax.vmap(weighted_sums, (0, 0, None))(weights[:, None], cells, means)[:, 0]
        found = Observed.of(of_one_row(bound.statistic, y, take(variance, view)))
        found = found.separated(abs(y) > ROUNDING) if separates(batch.scheme) else found
        return settle_ties(found.statistic)


def _in_urn(task: Task) -> bool:
    return urn.pays(task) and len(task.part.columns) <= urn.MOST_SUMS  # type: ignore[attr-defined]
