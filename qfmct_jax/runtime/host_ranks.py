"""Exact ranks with NumPy, found by sorting no more of a row than can matter."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array
from ..engine.calibration.rules import Rule
from .threads import in_parallel, split_rows

# Until this many rows are folded, most replicates improve their rank, and ranking all is quicker.
_FULL_ROWS = 4
_SAMPLE = 4096


class BestRanks:
    """Each replicate's best rank so far, lowered in place. Threads may add rows at once.

    Ranks only fall, so a value that a thread read too early is still a safe bound.
    """

    def __init__(self, rule: Rule, best: Int[Array, " replicates"]) -> None:
        self._rule, self.best = rule, best
        self._rows = 0 if best.min() == len(best) else _FULL_ROWS
        self._keep = 0
        self._lock = threading.Lock()

    def add(self, row: Float[Array, " replicates"]) -> Float[Array, " kept"]:
        """Fold one row, and return as much of its top as a critical value could need."""
        top = self._rank_all(row) if self._rows < _FULL_ROWS else self._rank_better(row)
        with self._lock:
            self._rows += 1
            if not self._keep or self._rows % 32 == 0:
                self._keep = self.keep()
        return top[::-1][: self._keep].copy()

    def keep(self) -> int:
        """How much of each row's top is still needed."""
        return max(int(self._rule.depth(self.best)), 1)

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
        with self._lock:
            np.minimum(self.best, placed, out=self.best)
        return ordered

    def _rank_better(self, row: Array) -> Array:
        places = _at_least_top(row, max(int(self.best.max()), self._rule.allowed))
        values = row.take(places)
        top = np.sort(values)
        # A replicate improves on rank m if it lies above the row's m-th largest.
        better = np.flatnonzero(values > top.take(len(top) - self.best.take(places)))
        better = better[np.argsort(values[better])]  # searching in order is kind to the cache
        places, ranks = places[better], len(top) - np.searchsorted(top, values[better])
        with self._lock:
            self.best[places] = np.minimum(self.best[places], ranks)
        return top


def _at_least_top(row: Float[Array, " replicates"], depth: int) -> Int[Array, " places"]:
    """Where a row reaches a cut that `depth` or a few more of its values reach."""
    sample = row[:_SAMPLE]
    expected = depth * len(sample) / len(row)
    place = max(len(sample) - 1 - int(expected + 2.5 * expected**0.5), 0)
    places = np.flatnonzero(row >= np.partition(sample, place)[place])
    if len(places) < depth:  # the sample misled
        places = np.flatnonzero(row >= np.partition(row, -depth)[-depth])
    return places


def lower_best_ranks(
    best: Int[Array, " replicates"], block: Float[Array, "rows replicates"]
) -> Float[Array, "rows replicates"]:
    """Fold many short rows at once, and return them in descending order.

    Most replicates are near the top of some row, so only the others are looked for further down.
    """
    ordered = np.concatenate(in_parallel(np.sort, split_rows(block)))
    count, pending = len(best), np.arange(len(best))
    depth, flat = 1 + 2 * count // len(block), ordered.ravel()
    while len(pending):
        own, depth = block if len(pending) == count else block[:, pending], min(depth, count - 1)
        rows, columns = np.divmod(np.flatnonzero(own > ordered[:, -depth - 1, None]), len(pending))
        ranks = _ranks(flat, (rows + 1) * count, own[rows, columns], depth)
        np.minimum.at(best, pending[columns], ranks)
        pending, depth = pending[(best[pending] > depth) & (depth < count - 1)], 4 * depth
    return ordered[:, ::-1]


def critical_values(
    rule: Rule, replicates: Float[Array, "runs rows replicates"]
) -> Float[Array, "runs rows"] | None:
    """A local level's critical values in many data sets. None if ties reach below the top alpha."""
    (runs, rows, count), depth = replicates.shape, rule.allowed + 1
    tops = np.sort(np.partition(replicates, -depth - 1)[..., -depth - 1 :])[..., ::-1]
    row, column = np.divmod(np.flatnonzero(replicates > tops[..., -1:]), count)
    ranks = _ranks(
        tops[..., ::-1].ravel(),
        (row + 1) * (depth + 1),
        replicates.take(row * count + column),
        depth,
    )
    best = np.full((runs, count), count, np.int32)
    np.minimum.at(best.ravel(), row // rows * count + column, ranks)
    first_excess = np.partition(best, rule.allowed)[:, rule.allowed]
    if rule.name == "paper" and (first_excess > depth).any():
        return None
    found = rule.depth_at(first_excess)[:, None, None]
    return np.where(found > 0, np.take_along_axis(tops, found - 1, -1), np.inf)[..., 0]


def _ranks(ordered: Array, ends: Array, values: Array, most: int) -> Int[Array, " values"]:
    """How many reach each value in the ascending row that stops before its end, by bisection."""
    ranks = np.zeros(len(values), np.int32)
    for bit in reversed(range(most.bit_length())):
        further = np.minimum(ranks + (1 << bit), most)
        ranks = np.where(ordered.take(ends - further) >= values, further, ranks)
    return ranks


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

    pieces = in_parallel(lambda rows: list(map(rank, rows)), split_rows(block))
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
