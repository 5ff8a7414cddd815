"""Quantiles and their variances in a bootstrap sample, from its counts and without a sort."""

import dataclasses
import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, namespace, pad, reciprocal
from ..kernels.arithmetic import SHORT, add_up, in_pieces, kept, stored, symmetric, take, total
from ..kernels.draws.counted import Counted, GroupReplicate


def positions(probabilities: tuple[float, ...], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each quantile's place, and the chance that a resample's lies beyond the k smallest values."""
    from scipy import special

    places = np.array([max(math.ceil(round(n * p, 9)), 1) for p in probabilities])
    return places, special.bdtr(places - 1, n, np.arange(n + 1)[:, None] / n)


@dataclasses.dataclass(frozen=True)
class CountedQuantiles(Counted):
    probabilities: tuple[float, ...]

    def table(self, x: Float[Array, "*runs n responses"]) -> Array:
        """The values, the same in order, that order, and both results of `positions`."""
        xp = namespace(x)
        places, beyond = positions(self.probabilities, x.shape[-2])
        fixed = np.hstack(np.broadcast_arrays(places, beyond[:-1]))
        fixed = xp.broadcast_to(fixed, (*x.shape[:-1], fixed.shape[1]))
        ordered = xp.sort(x, axis=-2), xp.argsort(x, axis=-2)
        return xp.concatenate([x, *ordered, fixed], -1, dtype=x.dtype)

    def fit(self, table: Array, counts: Array, size: Array) -> GroupReplicate:
        return _fit(len(self.probabilities), table, counts, size)


def _fit(
    count: int, table: Float[Array, "n _"], counts: Float[Array, "n batch"], size: Array
) -> GroupReplicate:
    """`Quantiles.estimate` for the sample that holds each subject `counts` times."""
    columns = table.T
    present = jnp.arange(len(table)) < size
    x, ordered, order = (jnp.repeat(part, count, 0) for part in jnp.split(columns[: -2 * count], 3))
    places = jnp.resize(columns[-2 * count : -count, 0], (len(x),)).astype(np.int32)
    beyond = jnp.resize(jnp.pad(columns[-count:], ((0, 0), (0, 1))), (len(x), len(table) + 1))
    # Row 0 stands for the padding, which is never drawn.
    order = ((order + 1) * present).astype(np.int32)
    drawn = kept(jnp.pad(counts.astype(np.int32), ((1, 0), (0, 0))))
    each_entry = jax.vmap(functools.partial(_one_entry, drawn, present))
    observed, quantile, variance = each_entry(ordered, order, places, beyond)
    # Where nothing lies above a quantile, the values that equal it are marked.
    subjects = list(zip(in_pieces(x.T[..., None]), in_pieces(counts[:, None]), strict=True))
    above = total(kept(add_up(jnp.where(value > quantile, n, 0) for value, n in subjects)))
    below = quantile - abs(quantile) * jnp.finfo(x.dtype).eps - jnp.finfo(x.dtype).tiny
    cut = kept(jnp.where(above > 0, quantile, below))
    first, second = np.tril_indices(len(x)) if len(x) <= SHORT else (np.arange(len(x)),) * 2

    lowest = take(cut, first), take(cut, second)
    marked = (
        jnp.where((value[:, first] > lowest[0]) & (value[:, second] > lowest[1]), n, 0)
        for value, n in subjects
    )
    both = total(kept(add_up(marked)))
    share = both[first == second] / size
    scale = stored(jnp.sqrt(variance * reciprocal(size * share * (1 - share))))
    root = ((x[..., None] > cut[:, None]) - share[:, None]) * scale[:, None] * jnp.sqrt(counts)
    if len(x) > SHORT:
        return GroupReplicate(quantile - observed, root)
    spread = symmetric(both[None])[0] - size * share[:, None] * share
    return GroupReplicate(quantile - observed, root, spread * scale[:, None] * scale)


def _one_entry(
    drawn: Int[Array, "n batch"],
    present: Array,
    ordered: Array,
    order: Array,
    place: Array,
    beyond: Array,
) -> tuple[Array, Array, Array]:
    """The data's quantile, and each replicate's with its variance."""
    counts = [take(drawn, subjects) for subjects in in_pieces(order)]
    start: Array = 0
    if len(counts[0]) > 1:
        sums = kept(add_up(counts))
        start = kept(jnp.cumsum(sums, 0, np.int32) - sums)
    running = list(itertools.accumulate(counts, initial=start))[1:]
    passed = total(kept(add_up((k < place).astype(np.int32) for k in running)))
    quantile = kept(take(ordered, passed))
    # The variance is summed by parts, over the steps between neighbouring values.
    steps = jnp.where(present[1:], jnp.diff(ordered), 0)
    ends = ordered[1:] + ordered[:-1]
    terms = (in_pieces(pad(x, len(order))[:, None]) for x in (steps, ends))
    variance = add_up(
        step * (end - 2 * quantile) * (take(beyond, k) - (k < place))
        for step, end, k in zip(*terms, running, strict=True)
    )
    return take(ordered, place - 1)[None], quantile, jnp.maximum(total(kept(variance)), 0)
