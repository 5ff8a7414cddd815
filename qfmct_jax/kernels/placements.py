"""Permuted ranks, one response at a time, without any sorting.

No deal changes the order of a response's values. So one pass up that order, which counts how many
of each group lie below, gives the relative effects and their covariance. The effects have a fixed
sum, so the last group's needs no work.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array, namespace, varying_like
from ..engine.family import Kronecker
from ..engine.moments import cancel
from ..engine.resample import Observed, settle_ties
from .arithmetic import add_up, einsum, take, unstack
from .base import Batch, Bound, Kernel, Need, Task
from .draws import RankDraws
from .sums import of_one_row

_MOST_GROUPS, _REDONE_AT_ONCE, _CANCELLED = 6, 32, 1e-12


class _Sorted(NamedTuple):
    """Each response's subjects from lowest to highest, and where a run of ties `ends`."""

    values: Float[Array, "*runs subjects views"]
    order: Int[Array, "*runs subjects views"]
    ends: Bool[Array, "*runs subjects views"]


class _Effects(NamedTuple):
    """Of all groups but the last. The effects are measured from one half."""

    mean: Float[Array, "free views batch"]
    covariance: Float[Array, "free free views batch"]


class Placements(Kernel):
    name = "placements"
    from_samples = True
    bears_float32 = False

    def takes(self, task: Task) -> bool:
        part = task.part
        single = isinstance(part, Kronecker) and part.entries == 1 and part.mixing is None
        suits = task.groups <= _MOST_GROUPS and not task.statistic.suits_wide
        return isinstance(task.draws, RankDraws) and single and suits

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        views, groups = min(len(part.columns), count), task.groups
        subjects = len(task.draws.scheme.order)
        redone = 20 * _REDONE_AT_ONCE * subjects * groups
        each = 2 * groups * subjects + views * (6 * groups**2 + 3 * len(part.groups)) + 3 * count
        return Need(4 * views * subjects + count * groups + redone, each)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        rows = part.matrices()[:, 0]
        weights = np.zeros((len(part.groups), task.groups))
        np.put_along_axis(weights, part.groups, rows, 1)
        values = (task.moments.samples or ())[0][..., part.columns[:, 0]]
        xp = namespace(values)
        ordered = xp.sort(values, -2)
        ends = xp.diff(ordered, axis=-2, append=np.inf) > 0
        data = _Sorted(values, xp.argsort(values, -2).astype(np.int32), ends)
        layout = weights, part.between * len(part.columns) + part.view
        return Bound(self, task.statistic, len(part), layout, data)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        weights, places = bound.layout
        effects, apart = _counted(bound.data, batch)
        free = list(enumerate(unstack((weights[:, :-1] - weights[:, -1:])[..., None, None], 1)))
        y = add_up(k * effects.mean[i] for i, k in free)
        terms = {(i, j): k * m * effects.covariance[i, j] for i, k in free for j, m in free}
        variance, size = add_up(terms.values()), add_up(terms[i, i] for i, _ in free)
        variance = jnp.where(variance > _CANCELLED * size, variance, 0)
        variance = _redone(variance, apart, weights, bound.data.values, batch)
        y, variance = (take(x.reshape(-1, x.shape[-1]), places) for x in (y, variance))
        return settle_ties(Observed.of(of_one_row(bound.statistic, y, variance)).statistic)


def _counted(data: _Sorted, batch: Batch) -> tuple[_Effects, Bool[Array, "views batch"]]:
    """The effects, and where some groups lie wholly below the others.

    With F for the groups' distribution functions and H for their mean, a value of group g moves
    the effect of group i by H - F_i / groups if g is i, and else by -F_i / groups.
    """
    members, n = batch.noise.values.swapaxes(0, 1), unstack(batch.sizes)
    groups, free = range(len(n)), range(len(n) - 1)
    pairs = [(i, j) for i in free for j in range(i + 1)]

    def step(state: Any, turn: tuple[Array, Array]) -> tuple[Any, None]:
        (seen, below, sums, squares), (subject, ends) = state, turn
        seen = [seen[g] + take(members[:, g], subject) for g in groups]
        tied = [jnp.where(ends[:, None], seen[g] - below[g], 0) for g in groups]
        shares = [(below[g] + seen[g]) * (0.5 / len(n) / n[g]) for g in groups]
        moves = [
            [add_up(shares) - shares[i] if g == i else -shares[i] for i in free] for g in groups
        ]
        sums = [[sums[g][i] + tied[g] * moves[g][i] for i in free] for g in groups]
        weights = [tied[g] * (1 / (n[g] * (n[g] - 1))) for g in groups]
        squares = {
            (i, j): square + add_up(weights[g] * moves[g][i] * moves[g][j] for g in groups)
            for (i, j), square in squares.items()
        }
        below = [jnp.where(ends[:, None], seen[g], below[g]) for g in groups]
        return (seen, below, sums, squares), None

    zero = varying_like(jnp.zeros((data.order.shape[1], members.shape[-1]), members.dtype), members)
    start = [zero] * len(n), [zero] * len(n), [[zero] * len(free)] * len(n)
    found = jax.lax.scan(step, (*start, dict.fromkeys(pairs, zero)), (data.order, data.ends))[0]
    means = jnp.array([[x / n[g] for x in found[2][g]] for g in groups])
    squares = jnp.array([[found[3][max(i, j), min(i, j)] for j in free] for i in free])
    covariance = squares - add_up(means[g][:, None] * means[g] / (n[g] - 1) for g in groups)
    rounding = 64 * len(members) * np.finfo(members.dtype).eps
    varies = jnp.array([covariance[i, i] > rounding * squares[i, i] for i in free])
    covariance = jnp.where(varies[:, None] & varies, covariance, 0)
    mean = jnp.array([means[i, i] + (0.5 / len(n) - 0.5) for i in free])
    return _Effects(mean, covariance), _apart(means, batch.sizes)


def _apart(means: Float[Array, "groups free views batch"], sizes: Array) -> Array:
    """Whether some m groups each have all but m groups wholly above them."""
    count = len(means)
    moves = [*unstack(means, 1), -add_up(unstack(means, 1))]
    least = 0.25 / count / sizes.max() ** 2  # half of what one tie gives
    above = [
        add_up((moves[i][g] > -least).astype(np.int32) for i in range(count) if i != g)
        for g in range(count)
    ]
    low = (add_up((x >= count - m).astype(np.int32) for x in above) >= m for m in range(1, count))
    return jnp.array(list(low)).any(0)


def _redone(
    variance: Float[Array, "contrasts views batch"],
    apart: Bool[Array, "views batch"],
    weights: Float[Array, "contrasts groups"],
    values: Float[Array, "subjects views"],
    batch: Batch,
) -> Float[Array, "contrasts views batch"]:
    """Groups that lie apart are rare, and have a rule of their own, which the estimator knows."""
    scheme: Any = batch.scheme
    flags, total = apart.ravel().astype(np.int32), apart.sum()
    running = jax.lax.cond(total > 0, functools.partial(jnp.cumsum, dtype=np.int32), abs, flags)

    def one(view: Array, replicate: Array) -> Float[Array, " contrasts"]:
        group = batch.noise.values[..., replicate].argmax(0)
        dealt = values[jnp.argsort(group, stable=True), view, None]
        drawn = scheme.estimator.evaluate(jnp.split(dealt, np.cumsum(scheme.sizes)[:-1]))
        scores = jnp.concatenate(drawn.scores)
        parts = einsum("ng,cg->nc", scores, weights), einsum("ng,cg->nc", abs(scores), abs(weights))
        return (cancel(*parts) ** 2).sum(0)

    def redo_some(state: tuple[Array, Array]) -> tuple[Array, Array]:
        variance, done = state
        wanted = jnp.minimum(done + 1 + jnp.arange(_REDONE_AT_ONCE), total)
        view, replicate = jnp.divmod(jnp.searchsorted(running, wanted), apart.shape[1])
        found = jax.vmap(one, out_axes=-1)(view, replicate)
        return variance.at[..., view, replicate].set(found), done + _REDONE_AT_ONCE

    start = variance, jnp.zeros_like(total)
    return jax.lax.while_loop(lambda state: state[1] < total, redo_some, start)[0]
