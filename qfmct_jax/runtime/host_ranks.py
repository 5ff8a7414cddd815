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
