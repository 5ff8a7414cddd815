"""The parametric bootstrap under a pooled variance, where V = A ⊗ S.

Whatever the contrast, G is then a fixed matrix ⊗ S*. So each view needs one covariance, and not
one for each group, even where covariates tie the groups together.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, reciprocal
from ..engine.family import Kronecker
from ..engine.linalg import upper_factor
from ..engine.moments import Moments
from ..engine.resample import Observed
from ..engine.statistics import ATS, Signed, TraceATS
from .arithmetic import SHORT, einsum, kept, stored, take
from .base import Batch, Bound, Kernel, Need, Task
from .combination import weighted_sums
from .draws import Loadings
from .draws.parametric import SharedDraws
from .sums import of_rows
from .wishart_gram import traces

_ROUNDING = 1e-12


class _Contrasts(NamedTuple):
    """`traces` are those of a hypothesis's fixed matrix and of its square."""

    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses contrasts support"]
    view: Int[Array, " hypotheses"]
    traces: Float[Array, "hypotheses 2"]


class OneWishart(Kernel):
    name = "one_wishart"
    needs_values = True

    def takes(self, task: Task) -> bool:
        part, moments = task.part, task.moments
        picks = isinstance(part, Kronecker) and part.mixing is None
        if not (picks and isinstance(task.draws, SharedDraws)):
            return False
        if not isinstance(task.statistic, (ATS, TraceATS, Signed)):
            return False
        if part.rows == 1:
            return True
        roots, factor = _separated(moments)
        live = roots[factor.any(1)]  # gaps give each response an A of its own
        return np.allclose(live, live[:1], rtol=0, atol=_ROUNDING)

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        views, rank, groups = min(len(part.columns), count), task.rank, task.groups
        rows, (contrasts, support, _) = min(part.rows, rank), part.shape
        in_turn = _by_gram(rows, rank)
        spread = 8 * rank**2 if in_turn else task.draws.footprint(views, rows, rank)
        means = groups * (rank + 2 * views * rows)
        local = 4 + (rows > 1 or support > SHORT) * (support + contrasts) * rows
        setup = views * (3 * part.rows * rank + groups**2) + count * contrasts * groups
        setup += task.draws.prepared(views, rows, rank)
        return Need(setup, spread + means + count * local, passing=in_turn * 3 * views * rank**2)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        roots, factor = _separated(task.moments)
        largest = np.linalg.norm(factor, axis=1)[part.columns].argmax(1)
        roots = roots[part.columns[np.arange(len(largest)), largest]]
        matrix = factor[part.columns]
        if part.rows > task.rank:  # a rotation of the responses changes none of these statistics
            matrix = upper_factor(matrix)
        groups, weights = part.groups[part.between], part.matrices()[part.between]
        own = roots[part.view[:, None], groups]
        root = weights @ own if task.moments.dense else weights * own[:, None]
        fixed = root @ root.mT
        both = np.stack([np.einsum("hcc->h", fixed), (fixed**2).sum((1, 2))], 1)
        layout = _Contrasts(groups * len(matrix) + part.view[:, None], weights, part.view, both)
        return Bound(self, task.statistic, len(part), layout, (roots, task.draws.prepare(matrix)))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        roots, loadings = bound.data
        means = einsum("vqr,grb->gvqb", loadings.matrix, batch.noise.for_means)
        if roots.ndim == 3:
            means = einsum("vfg,gvqb->fvqb", roots, means)
        else:
            means = roots.T[..., None, None] * means
        means = stored(means.reshape(-1, *means.shape[2:]))
        trace, square = map(stored, _traces_of_views(loadings, batch))

        def one(row: _Contrasts) -> Array:
            y = weighted_sums(row.weights, row.cells, means)
            variance = row.traces[0] * take(trace, row.view)
            of_square = row.traces[1] * take(square, row.view)
            return Observed.of(of_rows(bound.statistic, y, variance, of_square)).statistic

        return jax.vmap(one)(bound.layout)


def _separated(
    moments: Moments,
) -> tuple[Float[np.ndarray, "responses *groups groups"], Float[np.ndarray, "responses rank"]]:
    """Each response's root of A, or the root's diagonal, and its row of the factor of S."""
    (groups, responses), rank = moments.mean.shape, moments.factor.shape[-1]
    parts = moments.factor.reshape(-1, responses, rank)
    longest = np.einsum("pjr,pjr->pj", parts, parts).argmax(0)
    factor = parts[longest, np.arange(responses)]
    roots = np.einsum("pjr,jr->jp", parts, factor) * reciprocal((factor**2).sum(1))[:, None]
    return roots.reshape(-1, groups, groups).mT if moments.dense else roots, factor


def _by_gram(rows: int, rank: int) -> bool:
    return rows > SHORT and 2 * rows > rank


def _traces_of_views(
    loadings: Loadings, batch: Batch
) -> tuple[Float[Array, "views batch"], Float[Array, "views batch"]]:
    """tr S* and tr S*²."""
    draws: Any = batch.draws
    matrix, noise = loadings.matrix, jax.tree.map(lambda x: x[0], batch.noise)
    if _by_gram(*matrix.shape[1:]):
        wishart = kept(draws.whole(noise)[1][None])
        return jax.lax.map(lambda k: traces(k, wishart), einsum("vqr,vqs->vrs", matrix, matrix))
    covariance = draws.covariance(noise, loadings)
    return jnp.trace(covariance, 0, 1, 2), (covariance**2).sum((1, 2))
