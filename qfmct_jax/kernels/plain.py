"""The plain engine behind the kernels' interface. It takes every job."""

import dataclasses
import functools
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from jaxtyping import Float

from ..engine.arrays import Array, in_float64
from ..engine.random import Stream
from ..engine.resample import replicates
from .base import Batch, Bound, Kernel, Need, Task

_FUSED = 3  # XLA never holds all the arrays that a program makes


class Plain(Kernel):
    name = "plain"

    def takes(self, task: Task) -> bool:
        return True

    def need(self, task: Task, count: int) -> Need:
        """Read off the traced program, so that no statistic or scheme has to state its own."""
        shared, each = _numbers(task)
        setup = task.moments.factor.size + count * task.part.take(np.arange(1)).blocks().matrix.size
        return Need(2 * setup, shared + count * each)

    def bind(self, task: Task) -> Bound:
        moments = dataclasses.replace(task.moments, sizes=None)
        return Bound(self, task.statistic, len(task.part), task.part, moments)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        blocks, moments = bound.layout.blocks(), dataclasses.replace(bound.data, sizes=batch.sizes)
        return replicates(bound.statistic, batch.scheme, blocks, moments, *batch.streams[:2])


def _numbers(task: Task) -> list[int]:
    """What one replicate makes for all hypotheses together, and for each of them."""
    block = jax.tree.map(itemgetter(0), task.part.take(np.arange(1)).blocks())
    stream = Stream(np.zeros((task.groups, 2), np.uint32), np.zeros((), np.uint32))
    leaves, tree = jax.tree.flatten((block, task.statistic, task.scheme, stream, task.moments))
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    return _traced(tree, tuple(shapes))


@functools.lru_cache(maxsize=256)
def _traced(tree: Any, leaves: tuple[Any, ...]) -> list[int]:
    def one(block: Any, statistic: Any, scheme: Any, stream: Stream, moments: Any) -> Any:
        return statistic.fraction(*scheme.seen_by(block, scheme.draw(stream, moments)))

    given, sizes = jax.tree.unflatten(tree, leaves), [0, 0]
    with in_float64():
        program = eqx.filter_make_jaxpr(one)(*given)[0].jaxpr
    of_block = set(map(id, program.invars[: len(jax.tree.leaves(given[0]))]))
    for step in program.eqns:
        if each := not of_block.isdisjoint(map(id, step.invars)):
            of_block.update(map(id, step.outvars))
        sizes[each] += _size(step)
    return [size // _FUSED + 1 for size in sizes]


def _size(step: Any) -> int:
    inner = (nested for program in jaxprs_in_params(step.params) for nested in program.eqns)
    return sum(getattr(made.aval, "size", 0) for made in step.outvars) + sum(map(_size, inner))
