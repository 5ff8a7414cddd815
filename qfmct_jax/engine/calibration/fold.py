"""Folding a block of replicates into one extreme value for each replicate."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, namespace
from .rules import Rule, Tally, running_maximum


def count_exceeding(
    block: Float[Array, "rows replicates"], observed: Float[Array, " rows"]
) -> Int[Array, " rows"]:
    """How many of each row's replicates reach its observed statistic."""
    if namespace(block) is np and block.shape[1] > 2000:  # by row, nothing leaves the cache
        return np.array([np.count_nonzero(r >= q) for r, q in zip(block, observed, strict=True)])
    return (block >= observed[:, None]).sum(1)


def fold_by_sorting(
    rule: Rule,
    extreme: Array,
    block: Float[Array, "rows replicates"],
    observed: Float[Array, " rows"],
) -> tuple[Array, Tally]:
    """Fold with a sort and a running minimum, in NumPy or in JAX."""
    xp = namespace(block)
    exceed = count_exceeding(block, observed)
    if rule.name == "holm":
        return extreme, Tally(exceed)
    if rule.by_rank:
        ordered = xp.sort(block, axis=1)
        ranks = block.shape[1] - _each_row(xp.searchsorted, ordered, block)
        running, tails = xp.minimum(-running_maximum(-ranks, 0), extreme), ordered[:, ::-1]
    else:
        running, tails = xp.maximum(running_maximum(block, 0), extreme), None
    if not rule.stepdown:
        return running[-1], Tally(exceed, tails)
    hits = _each_row(rule.hits, running, observed, exceed)
    return running[-1], Tally(exceed, tails, hits, _each_row(rule.critical, running, tails))


def _each_row(function: Callable[..., Array], *arrays: Array) -> Array:
    if namespace(*arrays) is not np:
        return jax.vmap(function)(*arrays)
    rows = range(len(arrays[0]))
    return np.stack([function(*(x if x is None else x[row] for x in arrays)) for row in rows])
