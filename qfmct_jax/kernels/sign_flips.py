"""The centred ATS under sign flips, which depends only on the inner products of different subjects.

So each replicate takes a few products with vectors, and no covariance is formed.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.statistics import CentredATS, Fraction
from ..engine.statistics.base import standardised
from ..engine.statistics.centred_ats import unless_zero
from .arithmetic import einsum, take
from .base import Task
from .combination import Combination, OnCells


class SignFlips(OnCells):
    name = "sign_flips"

    def takes(self, task: Task) -> bool:
        return isinstance(task.statistic, CentredATS) and task.scheme.flips_signs

    def footprint(self, task: Task, count: int, cells: int, local: int) -> tuple[int, ...]:
        return cells, local + 2 * task.shape.support**2 * task.rank

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        return standardised(*_terms(local))


def _terms(local: Combination) -> tuple[Float[Array, " batch"], Float[Array, " batch"]]:
    """The centred form, and the estimate of tr G²."""
    table, coupling = local.table, local.coupling
    n = take(table.batch.sizes, local.groups)[:, None]
    present = jnp.arange(table.rank) < n
    signs = take(table.batch.noise.values, local.groups) * present[..., None]
    mean = take(table.mean, local.cells)
    subjects = take(table.scores, local.cells) * jnp.sqrt(n * (n - 1))[..., None]

    lengths = (subjects**2).sum(1)
    lost = lengths.sum(1, keepdims=True) / (n * (n - 1))
    diagonal = (lengths + lost) * present
    second = einsum("iqk,ipk->iqp", subjects, subjects)
    fixed = einsum("iqp,jqp->ij", second, second)
    along = einsum("iqk,jqb->ijkb", subjects, mean)
    means = (mean[:, None] * mean).sum(2)

    # Within each group: the sums of the inner products by row, in all, and of their squares.
    rows = n[..., None] * jnp.moveaxis(jnp.diagonal(along), -1, 0)
    rows = (rows + (lost * signs.sum(1))[:, None]) * signs - diagonal[..., None]
    whole = rows.sum(1)
    squares = jnp.diagonal(fixed)[:, None] - (diagonal**2).sum(1, keepdims=True)
    squares += (lost * n) ** 2 + 2 * lost * (subjects.sum(2) ** 2).sum(1, keepdims=True)
    within = squares - 2 / (n - 2) * (rows**2).sum(1) + whole**2 / ((n - 1) * (n - 2))
    within = jnp.maximum(within, 0) / (n * n * (n - 1) * (n - 3))

    pairs, spread = n * n.T, n.T[..., None] * (along**2).sum(2)
    across = fixed[..., None] - spread - spread.swapaxes(0, 1) + pairs[..., None] * means**2
    across /= (pairs * (n - 1) * (n.T - 1))[..., None]

    same = jnp.eye(len(n), dtype=bool)[..., None]
    form = (coupling[..., None] * jnp.where(same, whole / (n * (n - 1)), means)).sum((0, 1))
    found = (coupling[..., None] ** 2 * jnp.where(same, within, across)).sum((0, 1))
    plain = (coupling**2 * fixed / (pairs * (n - 1) * (n.T - 1))).sum()
    return form, unless_zero(found, plain)
