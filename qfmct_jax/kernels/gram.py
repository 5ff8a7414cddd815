"""The ATS of one contrast on many sets of responses, under a scheme that weights subjects.

A group's part of V* is F (diag(d) - uuᵀ) Fᵀ. So all of a set that matters is K, the inner products
of its subjects, and a replicate needs only K u, whatever the set's size:

    tr G² = dᵀ(K ∘ K)d - 2 Σⱼ dᵀ(K uⱼ)² + Σᵢⱼ (uᵢᵀK uⱼ)²
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.family import Kronecker
from ..engine.resample import Observed, settle_ties
from ..engine.statistics import ATS, Fraction, TraceATS
from ..engine.statistics.base import standardised
from ..threads import in_parallel
from .arithmetic import SHORT, einsum
from .base import Batch, Bound, Kernel, Need, Task
from .draws.base import Terms
from .draws.bootstrap import BootstrapDraws
from .draws.wild import WildDraws

_MANY, _TOGETHER, _PIECE = 16, 8, 64


class Gram(Kernel):
    name = "gram"

    def takes(self, task: Task) -> bool:
        part, shape = task.part, task.shape
        if not isinstance(part, Kronecker) or task.moments.dense or shape.mixes:
            return False
        weights = isinstance(task.draws, (WildDraws, BootstrapDraws)) and task.draws.linear
        wide = shape.rows > SHORT and 4 * shape.rows > shape.support * task.rank
        many = shape.contrasts == 1 and len(part.columns) >= _MANY
        return weights and wide and many and isinstance(task.statistic, (ATS, TraceATS))

    def need(self, task: Task, count: int) -> Need:
        support, span = task.shape.support, task.shape.support * task.rank
        each = 4 * task.groups * task.rank + 2 * count + _TOGETHER * (support + 2) * span
        return Need(2 * count * span**2 + 2 * task.shape.rows * span, each)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        products = inner_products(task, lambda k: k)
        return Bound(self, task.statistic, len(part), part.groups[part.between], products)

    def observe(self, task: Task) -> Observed:
        """The data's own statistics, on the host."""
        traces = inner_products(
            task, lambda k: np.stack([np.trace(k, 0, -2, -1), (k * k).sum((-2, -1))], -1)
        )
        y = task.part.blocks().estimate(task.moments)
        return Observed.of(_fraction(task.statistic, (y * y).sum(-1), *traces.T))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        terms: Terms = jax.vmap(batch.draws.terms)(batch.noise)  # type: ignore[attr-defined]

        def one(given: tuple[Array, Array]) -> Array:
            groups, k = given
            own = (
                terms
                if len(groups) == len(batch.sizes)
                else jax.tree.map(lambda x: x[groups], terms)
            )
            return Observed.of(_fraction(bound.statistic, *_sums(k, Terms(*own)))).statistic

        groups = jnp.sort(bound.layout, 1)
        values = jax.lax.map(one, (groups, bound.data), batch_size=min(_TOGETHER, len(groups)))
        return settle_ties(values) if batch.scheme.discrete else values


def inner_products(task: Task, then: Any) -> Array:
    """`then` of each hypothesis's K, with the groups in their own order."""
    part: Any = task.part
    factor, block = task.moments.factor, part.blocks()
    order, live = block.groups.argsort(), factor.any((*range(factor.ndim - 2), -1))
    groups, weights = (
        np.take_along_axis(x, order, 1) for x in (block.groups, block.matrix[:, 0, :, 0])
    )

    def piece(start: int) -> Array:
        found = []
        for place in range(start, min(start + _PIECE, len(part))):
            columns = block.columns[place, 0]
            rows = factor[..., groups[place], columns[live[columns], None], :]
            rows = rows.reshape(*rows.shape[:-2], len(groups[place]) * task.rank)
            found.append(rows.mT @ rows)
        own = np.repeat(weights[start : start + _PIECE], task.rank, 1)
        return then(np.stack(found, -3) * own[:, :, None] * own[:, None])

    pieces = in_parallel(piece, range(0, len(part), _PIECE))
    return np.concatenate(pieces, factor.ndim - 3)


def _sums(k: Float[Array, "span span"], terms: Terms) -> tuple[Array, Array, Array]:
    """yᵀy, tr G and tr G²."""
    (d, u, scale, shift), (count, n, _) = terms, terms.centring.shape
    blocks = k.reshape(count * n, count, n)
    moved = [einsum("kn,nb->kb", blocks[:, j], u[j]) for j in range(count)]
    crossed = {
        (i, j): (u[i] * moved[j][i * n : (i + 1) * n]).sum(0)
        for j in range(count)
        for i in range(j + 1)
    }
    length = sum((1 + (i < j)) * scale[i] * scale[j] * x for (i, j), x in crossed.items())
    if shift is not None:
        steps = jnp.repeat(shift, n)
        pulled = einsum("kl,l->k", k, steps)
        length += (steps * pulled).sum() - 2 * einsum(
            "k,kb->b", pulled, (scale[:, None, None] * u).reshape(count * n, -1)
        )
    squares = sum(x * x for x in moved)
    if d is None:
        trace, first, second = jnp.trace(k), (k * k).sum(), squares.sum(0)
    else:
        d = d.reshape(count * n, -1)
        trace = einsum("k,kb->b", jnp.diagonal(k), d)
        first, second = (d * einsum("kl,lb->kb", k * k, d)).sum(0), (d * squares).sum(0)
    square = first - 2 * second + sum((1 + (i < j)) * x * x for (i, j), x in crossed.items())
    varies = square > 256 * jnp.finfo(k.dtype).eps * first  # or only rounding is left
    return length, varies * (trace - sum(crossed[i, i] for i in range(count))), varies * square


def _fraction(statistic: Any, length: Array, trace: Array, square: Array) -> Fraction:
    return (
        Fraction(length, trace) if isinstance(statistic, TraceATS) else standardised(length, square)
    )
