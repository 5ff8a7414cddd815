"""Folding a block of replicates into `extreme`: once for a device, once for the host.

Both give the same integers. NumPy sorts some forty times as fast as XLA does on a CPU.
"""

from __future__ import annotations

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from .arrays import Array, namespace
from .rules import Rule, Tally
from .threads import WORKERS, in_parallel

# Until this many rows are folded, most replicates improve their rank, and ranking all is quicker.
_FULL_ROWS = 4
_FEW_ROWS = 16
_WORTH_THREADS = 100_000


def count_exceeding(
    block: Float[Array, "rows replicates"], observed: Float[Array, " rows"]
) -> Int[Array, " rows"]:
    """How many of each row's replicates reach its observed statistic."""
    if namespace(block) is np and block.shape[1] > 2000:  # by row, nothing leaves the cache
        return np.array([np.count_nonzero(r >= q) for r, q in zip(block, observed, strict=True)])
    return (block >= observed[:, None]).sum(1)


def fold_on_device(
    rule: Rule,
    extreme: Array,
    block: Float[Array, "rows replicates"],
    observed: Float[Array, " rows"],
) -> tuple[Array, Tally]:
    """Fold with a sort and a running minimum, as pure JAX."""
    exceed = count_exceeding(block, observed)
    if rule.name == "holm":
        return extreme, Tally(exceed)
    if rule.by_rank:
        ordered = jnp.sort(block, axis=1)
        ranks = block.shape[1] - jax.vmap(jnp.searchsorted)(ordered, block)
        running, tails = jnp.minimum(lax.cummin(ranks), extreme), ordered[:, ::-1]
    else:
        running, tails = jnp.maximum(lax.cummax(block), extreme), None
    if not rule.stepdown:
        return running[-1], Tally(exceed, tails)
    hits = jax.vmap(rule.hits)(running, observed, exceed)
    return running[-1], Tally(exceed, tails, hits, jax.vmap(rule.critical)(running, tails))


def fold_on_host(
    rule: Rule,
    extreme: Array,
    block: Float[Array, "rows replicates"],
    observed: Float[Array, " rows"],
) -> tuple[Array, Tally]:
    """Fold row by row, ranking only the replicates whose best rank a row can improve."""
    exceed = count_exceeding(block, observed)
    if rule.name == "holm":
        return extreme, Tally(exceed)
    if rule.stepdown:
        return _fold_in_order(rule, extreme.copy(), block, observed, exceed)
    if not rule.by_rank:
        return np.maximum(extreme, block.max(0)), Tally(exceed)
    # Neighbours are often alike; a scattered order lowers the best ranks sooner.
    order = np.argsort(np.arange(len(block)) * 0.618034 % 1)
    tails: dict[int, Array] = {}

    def fold(rows: Array) -> Array:
        ranks = _BestRanks(rule, extreme.copy())
        for row in rows:
            tails[row] = ranks.add(block[row])
        return ranks.best

    best = np.minimum.reduce(in_parallel(fold, np.array_split(order, _workers(block))))
    return best, Tally(exceed, _stack(rule, best, [tails[row] for row in range(len(block))]))


def fold_family(
    rule: Rule,
    extreme: Array,
    block: Float[Array, "rows replicates"],
    observed: Float[Array, " rows"],
) -> tuple[Array, Tally]:
    """`fold_on_host` for a block that is the whole family, which spares a small one the sort."""
    if rule.by_rank and not rule.stepdown and len(block) <= _FEW_ROWS:
        exceed = count_exceeding(block, observed)
        if (found := top_ranks(rule, block, exceed + rule.extra)) is not None:
            return found[0], Tally(exceed, found[1])
    return fold_on_host(rule, extreme, block, observed)


def top_ranks(
    rule: Rule, block: Float[Array, "rows replicates"], marks: Iterable[int] = ()
) -> tuple[Int[Array, " replicates"], Float[Array, "rows kept"]] | None:
    """Best ranks and tails, from the top alpha of each row. None if ties reach below that.

    A rank further down is rounded up to the next of `marks`, so counts up to a mark are exact.
    """
    count, depth = block.shape[1], rule.allowed + 1
    if depth >= count:
        return None
    deeper = sorted({int(mark) for mark in marks if depth < mark < count}, reverse=True)

    def rank(row: Array) -> tuple[Array, Array, Array]:
        top, cuts = row.copy(), []
        for mark in (*deeper, depth):  # a rank is at most k above the (k + 1)-th largest value
            top.partition(len(top) - mark - 1)
            top = top[-mark - 1 :]
            cuts.append(top[0])
        above = np.flatnonzero(row > top[0])
        above = above[np.argsort(row[above])]
        top = np.sort(top)
        return (
            np.array(cuts[:-1]),
            top,
            np.stack([above, depth + 1 - np.searchsorted(top, row[above])]),
        )

    pieces = in_parallel(lambda rows: list(map(rank, rows)), np.array_split(block, _workers(block)))
    cuts, tops, found = zip(*(row for piece in pieces for row in piece), strict=True)
    best = np.full(count, count, np.int32)
    for place, mark in enumerate(deeper):
        reached = np.zeros(count, bool)
        for row, cut in zip(block, cuts, strict=True):
            reached |= row > cut[place]
        best -= reached * np.int32((deeper[place - 1] if place else count) - mark)
    for above, ranks in found:
        best[above] = np.minimum(best[above], ranks)
    if np.count_nonzero(best <= depth) < depth and rule.name == "paper":
        return None
    return best, np.stack(tops)[:, ::-1]


def _workers(block: Array) -> int:
    """Threads enough to be worth starting, and few enough that their copies of a row stay small."""
    return min(WORKERS, len(block), 1 + block.size // _WORTH_THREADS, 1 + 2**24 // block.shape[1])


def _fold_in_order(
    rule: Rule, extreme: Array, block: Array, observed: Array, exceed: Array
) -> tuple[Array, Tally]:
    ranks = _BestRanks(rule, extreme) if rule.by_rank else None
    tails, hits, critical = [], [], []
    for row, value, count in zip(block, observed, exceed, strict=True):
        if ranks is None:
            np.maximum(extreme, row, out=extreme)
        tails.append(None if ranks is None else ranks.add(row))
        hits.append(rule.hits(extreme, value, count))
        critical.append(rule.critical(extreme, tails[-1]))
    kept = None if ranks is None else _stack(rule, extreme, tails)
    return extreme, Tally(exceed, kept, np.array(hits), np.array(critical))


def _stack(rule: Rule, best: Array, tails: list[Array]) -> Float[Array, "rows kept"]:
    keep = max(int(rule.depth(best)), 1)
    return np.stack([tail[:keep] for tail in tails])


class _BestRanks:
    """Each replicate's best rank so far, lowered in place."""

    def __init__(self, rule: Rule, best: Int[Array, " replicates"]) -> None:
        self._rule, self.best = rule, best
        self._rows = 0 if best.min() == len(best) else _FULL_ROWS
        self._keep = 0

    def add(self, row: Float[Array, " replicates"]) -> Float[Array, " kept"]:
        """Fold one row, and return as much of its top as a critical value could need."""
        top = self._rank_all(row) if self._rows < _FULL_ROWS else self._rank_better(row)
        self._rows += 1
        # The depth only falls, so an old one is a safe bound.
        if not self._keep or self._rows % 32 == 0:
            self._keep = max(int(self._rule.depth(self.best)), 1)
        return top[::-1][: self._keep].copy()

    def _rank_all(self, row: Array) -> Array:
        order = np.argsort(row)
        ordered = row.take(order)
        ranks = np.arange(len(row), 0, -1, dtype=np.int32)
        tied = ordered[1:] == ordered[:-1]
        if tied.any():
            ranks[1:][tied] = len(row)
            np.minimum.accumulate(ranks, out=ranks)
        placed = np.empty_like(ranks)
        placed[order] = ranks
        np.minimum(self.best, placed, out=self.best)
        return ordered

    def _rank_better(self, row: Array) -> Array:
        depth = max(int(self.best.max()), self._rule.allowed)
        top = row.copy()
        if depth < 0.8 * len(row):
            top.partition(len(row) - depth)
            top = top[len(row) - depth :]
        top.sort()
        # A replicate improves on rank m if it lies above the row's m-th largest.
        better = np.flatnonzero(row > top.take(len(top) - self.best))
        if len(better) > 1000:  # searching in order is much kinder to the cache
            better = better[np.argsort(row[better])]
        self.best[better] = len(top) - np.searchsorted(top, row[better])
        return top
