"""The ATS of one contrast on many sets of responses, under a scheme that weights subjects.

A group's part of V* is F (diag(d) - uuᵀ) Fᵀ. So all of a set that matters is K, the inner products
of its subjects, and a replicate needs only K u, whatever the set's size:

    tr G² = dᵀ(K ∘ K)d - 2 Σⱼ dᵀ(K uⱼ)² + Σᵢⱼ (uᵢᵀK uⱼ)²
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace
from ..engine.block import crossed
from ..engine.family import Kronecker
from ..engine.resample import Observed, settle_ties
from ..engine.resampling import Rearranging
from ..engine.statistics import ATS, TraceATS
from ..threads import in_parallel
from .arithmetic import SHORT, add_up, einsum, kept
from .base import Batch, Bound, Kernel, Need, Task
from .draws.base import Terms
from .draws.bootstrap import BootstrapDraws
from .draws.wild import WildDraws
from .sums import beyond_rounding, fraction_of

_MANY, _TOGETHER, _MOST_SUBJECTS, _CACHED = 5, 8, 128, 2**17


class Gram(Kernel):
    name = "gram"

    def takes(self, task: Task) -> bool:
        shape, scheme = task.shape, task.scheme
        if isinstance(scheme, Rearranging) and scheme.exact:
            return False  # under a large effect, tr G² would lose the data's tie with themselves
        weights = isinstance(task.draws, (WildDraws, BootstrapDraws)) and task.draws.linear
        wide = shape.rows > SHORT and 4 * shape.rows > shape.support * task.rank
        return weights and wide and on_sets(task) and len(task.part.columns) >= _MANY  # type: ignore[attr-defined]

    def need(self, task: Task, count: int) -> Need:
        support, span = task.shape.support, task.shape.support * task.rank
        each = 4 * task.groups * task.rank + 2 * count + _TOGETHER * (support + 2) * span
        return Need(2 * count * span**2 + 2 * task.shape.rows * span, each, count * span**2)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        products = inner_products(task, lambda k: k)
        sources = part.groups[part.between]
        if task.moments.dense:
            sources = np.tile(np.arange(task.groups), (len(part), 1))
        return Bound(self, task.statistic, len(part), sources, products)

    def observe(self, task: Task) -> Observed:
        """The data's own statistics, on the host."""
        traces = inner_products(task, _traces)
        part: Any = task.part
        every, lengths = np.arange(task.moments.mean.shape[-1]), np.empty(len(part))
        for between, sides in enumerate(zip(part.groups, part.weights, strict=True)):
            y = crossed(*sides, every, None, None, part.contrasts_only).estimate(task.moments)
            chosen = part.between == between
            lengths[chosen] = (y * y)[part.columns[part.view[chosen]]].sum(1)
        return Observed.of(fraction_of(task.statistic, lengths, *traces))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        terms: Terms = jax.vmap(batch.draws.terms)(batch.noise)  # type: ignore[attr-defined]

        def one(given: tuple[Array, Array]) -> Array:
            groups, k = given
            within = (
                terms
                if len(groups) == len(batch.sizes)
                else jax.tree.map(lambda x: x[groups], terms)
            )
            return Observed.of(fraction_of(bound.statistic, *_sums(k, Terms(*within)))).statistic

        groups = jnp.sort(bound.layout, 1)
        values = jax.lax.map(one, (groups, bound.data), batch_size=min(_TOGETHER, len(groups)))
        return settle_ties(values) if batch.scheme.discrete else values


def on_sets(task: Task) -> bool:
    """Whether it is the ATS of one contrast, on responses as they are.

    K is formed in NumPy, so the data must not be traced.
    """
    part = task.part
    if not isinstance(part, Kronecker) or part.mixing is not None or part.weights is None:
        return False
    single = part.entries == part.rows and part.null is None
    on_host = namespace(task.moments.factor) is np
    return single and on_host and isinstance(task.statistic, (ATS, TraceATS))


def inner_products(task: Task, then: Callable[[Array], Any]) -> Any:
    """`then` of each hypothesis's K, with the groups in their own order.

    It is given a few at a time, while they are in the cache.
    """
    part: Any = task.part
    factor, runs, pieces = task.moments.factor, task.moments.factor.shape[:-3], []
    live = factor.any((*range(factor.ndim - 2), -1))  # sets are filled up with a zero response
    live = live.reshape(-1, task.moments.mean.shape[-1]).any(0)
    span = task.shape.support * factor.shape[-1]
    step = max(_CACHED // (math.prod(runs) * span**2), 1)

    def some(table: Array, places: np.ndarray) -> Any:
        k = np.empty((*runs, len(places), span, span), table.dtype)
        for row, place in enumerate(places.tolist()):
            columns = part.columns[part.view[place]]
            rows = table.take(columns[live[columns]], -2)
            np.matmul(rows.mT, rows, out=k[..., row, :, :])
        return then(k)

    for between in np.unique(part.between):  # one at a time: each table is as large as the data
        table = _scores(task, between)
        places, work = (
            np.flatnonzero(part.between == between),
            functools.partial(some, np.ascontiguousarray(table)),
        )
        pieces += in_parallel(work, np.split(places, range(step, len(places), step)))
    found = jax.tree.map(lambda *blocks: np.concatenate(blocks, len(runs)), *pieces)
    if (np.diff(part.between) >= 0).all():
        return found
    back = np.argsort(np.argsort(part.between, kind="stable"))
    return jax.tree.map(lambda x: x.take(back, len(runs)), found)


def _scores(task: Task, between: int) -> Float[np.ndarray, "*runs responses span"]:
    """Of one contrast. Where V is dense, the subjects of all groups bear on it."""
    part: Any = task.part
    moments, groups, weights = task.moments, part.groups[between], part.weights[between]
    if moments.dense:
        every = np.arange(moments.mean.shape[-1])
        return crossed(groups, weights, every, None, None, part.contrasts_only).root(moments)
    pairs = sorted(zip(groups, weights[0], strict=True))
    return np.concatenate([moments.factor[..., i, :, :] * float(k) for i, k in pairs], -1)


def _traces(k: Float[np.ndarray, "*stack span span"]) -> tuple[Array, Array]:
    return np.einsum("...ii->...", k), np.einsum("...ij,...ij->...", k, k)


def _sums(k: Float[Array, "span span"], terms: Terms) -> tuple[Array, Array, Array]:
    """yᵀy, tr G and tr G²."""
    (d, u, scale, shift), (count, n, _) = terms, terms.centring.shape
    moved = [einsum("kn,nb->kb", k.reshape(-1, count, n)[:, j], u[j]) for j in range(count)]
    inner = [(u[i] * moved[j][i * n : (i + 1) * n]).sum(0) for i, j in _pairs(count)]
    squares = add_up(x * x for x in moved)
    if d is None:
        trace, first, second = jnp.trace(k), (k * k).sum(), squares.sum(0)
    else:
        d = d.reshape(count * n, -1)
        trace = einsum("k,kb->b", jnp.diagonal(k), d)
        first, second = (d * einsum("kl,lb->kb", k * k, d)).sum(0), (d * squares).sum(0)
    length, *traces = _of_inner(inner, scale, trace, first, second)
    if shift is not None:
        pulled = einsum("kl,l->k", k, steps := jnp.repeat(shift, n))
        weights = (scale[:, None, None] * u).reshape(count * n, -1)
        length += (steps * pulled).sum() - 2 * einsum("k,kb->b", pulled, weights)
    return length, *traces  # type: ignore[return-value]


def _pairs(count: int) -> list[tuple[int, int]]:
    return [(i, j) for j in range(count) for i in range(j + 1)]


def _of_inner(
    inner: list[Array], scale: Array, trace: Array, first: Array, second: Array
) -> tuple[Array, Array, Array]:
    """The same from each uᵢᵀK uⱼ, tr K diag(d), and the first two sums of tr G²."""
    terms = list(zip(_pairs(len(scale)), inner, strict=True))
    length = sum((1 + (i < j)) * scale[i] * scale[j] * x for (i, j), x in terms)
    square = first - 2 * second + sum((1 + (i < j)) * x * x for (i, j), x in terms)
    varies = beyond_rounding(square, first)
    return length, varies * (trace - sum(x for (i, j), x in terms if i == j)), varies * square


class FlippedGram(Gram):
    """Under sign flips d = 1, and every sum is a quadratic form in u. For two groups, all sets then
    take one large product with the replicates' uuᵀ."""

    name = "flipped_gram"

    def takes(self, task: Task) -> bool:
        flips = isinstance(task.draws, WildDraws) and task.draws.scheme.flips_signs
        return (
            flips
            and task.groups == task.shape.support == 2
            and task.rank <= _MOST_SUBJECTS
            and super().takes(task)
        )

    def need(self, task: Task, count: int) -> Need:
        return super().need(task, count)._replace(each=3 * task.rank**2 + 8 * count)

    def bind(self, task: Task) -> Bound:
        row, column = np.tril_indices(n := task.rank)
        twice = (1 + (row > column)).astype(np.int8)

        def lower(x: Array) -> Array:
            return x.reshape(*x.shape[:-2], -1).take(row * n + column, -1) * twice

        def forms(k: Array) -> Any:
            within = [
                np.stack([lower(x[..., j * n : (j + 1) * n, :]), lower(x.mT @ x)], -2)
                for j, x in enumerate((k[..., :n], k[..., n:]))
            ]
            return within, k[..., :n, n:].reshape(*k.shape[:-2], -1), _traces(k)

        return Bound(self, task.statistic, len(task.part), None, inner_products(task, forms))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        _, u, scale, _ = jax.vmap(batch.draws.terms)(batch.noise)  # type: ignore[attr-defined]
        (within, between, whole), (row, column) = bound.data, np.tril_indices(u.shape[1])
        a, b = (
            einsum("hmp,pb->hmb", x, kept(w[row] * w[column]))
            for x, w in zip(within, u, strict=True)
        )
        both = einsum("hp,pb->hb", between, kept(u[0][:, None] * u[1]).reshape(-1, u.shape[-1]))
        sums = _of_inner(
            [a[:, 0], both, b[:, 0]], scale, *(x[:, None] for x in whole), a[:, 1] + b[:, 1]
        )  # type: ignore[call-arg]
        return settle_ties(Observed.of(fraction_of(bound.statistic, *sums)).statistic)
