"""Exact ranks with NumPy, found by sorting no more of a row than can matter."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array
from ..engine.calibration.fold import count_exceeding
from ..engine.calibration.rules import Rule, Tally
from .threads import in_parallel, most_threads, split_rows

_SAMPLE = 4096
# Values that one call of NumPy takes: with fewer, threads spend their time waiting for the GIL.
_SLAB = 400_000
# How often the rows' tops should cover the replicates, for hardly any to lie in none of them.
_COVER = 50
_FEW_LEFT = 64


class BestRanks:
    """Each replicate's best rank so far, lowered in place. Threads may add rows at once.

    Ranks only fall, so a bound that a thread read too early is still safe.
    """

    def __init__(self, rule: Rule, best: Int[Array, " replicates"]) -> None:
        self._rule, self.best = rule, best
        self._calls, self._keep, self._worst = 0, rule.needed(best), int(best.max())
        self._lock = threading.Lock()

    def add(self, rows: Float[Array, "rows replicates"], depth: int | None = None) -> list[Array]:
        """Fold rows, or their top `depth`. Returns as much of each as a critical value may need."""
        depth = max(min(self._worst, depth or self._worst), self._keep)
        columns, ranks, tops = _ranked(rows, _at_least_top(rows, depth))
        with self._lock:
            np.minimum.at(self.best, columns, ranks)
            self._worst, self._calls = int(self.best.max()), self._calls + 1
            if self._calls % 32 == 1:
                self._keep = self._rule.needed(self.best)
        return [top[::-1][: self._keep].copy() for top in tops]

    def add_block(
        self, block: Float[Array, "rows replicates"], observed: Float[Array, " rows"]
    ) -> Tally:
        """Fold the top of each row, and go deeper only for the replicates that are in no top."""
        depth, slabs = _COVER * len(self.best) // len(block) + 1, _slabs(block)
        exceed, tops = np.empty(len(block), int), [None] * len(block)

        def fold(rows: slice) -> None:
            tops[rows] = self.add(block[rows], depth)
            exceed[rows] = count_exceeding(block[rows], observed[rows])

        # Neighbours are often alike; a scattered order lowers the best ranks sooner.
        slabs = [slabs[i] for i in np.argsort(np.arange(len(slabs)) * 0.618034 % 1)]
        in_parallel(fold, slabs, most_threads(block))
        left = np.flatnonzero(self.best > depth)
        if len(left) > _FEW_LEFT:
            in_parallel(lambda rows: len(self.add(block[rows])), slabs, most_threads(block))
        elif len(left):
            self._finish(block, left)
        keep = self._rule.needed(self.best)
        return Tally(exceed, np.stack([top[:keep] for top in tops]))  # type: ignore[index]

    def _finish(self, block: Array, left: Int[Array, " left"]) -> None:
        """Rank a few replicates by counting, in the rows where any of them could do better."""
        counts = in_parallel(
            lambda rows: count_exceeding(rows, rows[:, left].max(1)), split_rows(block)
        )
        reach = np.concatenate(counts)
        best = self.best[left]
        for row in np.argsort(reach):
            if reach[row] >= best.max():
                break
            values, rank = block[row, left], reach[row]
            for place in np.argsort(-values):
                if rank < best[place]:  # the rank of the value before is a bound
                    rank = np.count_nonzero(block[row] >= values[place])
                    best[place] = min(best[place], rank)
        self.best[left] = best


def _slabs(block: Float[Array, "rows replicates"]) -> list[slice]:
    size = min(-(-_SLAB // block.shape[1]), -(-len(block) // most_threads(block)))
    return [slice(start, start + size) for start in range(0, len(block), size)]


def _ranked(
    rows: Float[Array, "rows replicates"], places: Int[Array, " top"]
) -> tuple[Int[Array, " top"], Int[Array, " top"], list[Array]]:
    """The columns and ranks of the rows' tops, given by flat places, and each top ascending.

    With the places in the values' last bits, a plain sort does it, in half the time of `argsort`.
    """
    starts, low = rows.shape[1] * np.arange(len(rows) + 1), (1 << rows.size.bit_length()) - 1
    edges = np.searchsorted(places, starts).tolist()
    spans = [slice(*pair) for pair in itertools.pairwise(edges)]
    # Zero and infinity would turn into numbers whose bits a sort need not keep.
    keys = np.add(rows.take(places), 1e-300, dtype=float)
    order = keys.clip(-1e308, 1e308, out=keys).view(np.int64)
    order &= ~low
    order |= places
    for span in spans:
        keys[span].sort()
    order &= low
    values, counts = rows.take(order), np.diff(edges)
    ranks = np.repeat(np.array(edges[1:], np.int32), counts)
    ranks -= np.arange(len(order), dtype=np.int32)
    close = 1 + np.flatnonzero(values[1:] <= values[:-1])
    cuts = np.searchsorted(close, edges).tolist()
    for span, (first, last) in zip(spans, itertools.pairwise(cuts), strict=True):
        own, tied = values[span], close[first:last] - span.start
        tied = tied[tied > 0]
        if (own[tied] < own[tied - 1]).any():  # apart only in those last bits
            again = np.argsort(own, kind="stable")
            own[:], order[span] = own[again], order[span][again]
            tied = 1 + np.flatnonzero(own[1:] == own[:-1])
        ranks[span][tied] = len(own) - np.searchsorted(own, own[tied])
    order -= np.repeat(starts[:-1], counts)
    return order, ranks, [values[span] for span in spans]


def _at_least_top(rows: Float[Array, "rows replicates"], depth: int) -> Int[Array, " places"]:
    """Where each row reaches a cut that `depth` or a few more of its values reach."""
    count, sample = rows.shape[1], rows[:, :_SAMPLE]
    if depth >= count:
        return np.arange(rows.size)
    expected = depth * sample.shape[1] / count
    place = max(sample.shape[1] - 1 - int(expected + 3 * expected**0.5 + 2), 0)
    places = np.flatnonzero(rows >= np.partition(sample, place)[:, place, None])
    if np.diff(np.searchsorted(places, count * np.arange(len(rows) + 1))).min() < depth:
        places = np.flatnonzero(rows >= np.partition(rows, -depth)[:, -depth, None])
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

    def cuts_of(row: Array) -> list[float]:
        top, cuts = row.copy(), []
        for mark in (*deeper, depth):  # a rank is at most k above the (k + 1)-th largest value
            top.partition(len(top) - mark - 1)
            top = top[-mark - 1 :]
            cuts.append(top[0])
        return cuts

    def rank(rows: Array) -> tuple[Array, ...]:
        cuts = np.array(list(map(cuts_of, rows)))
        columns, ranks, tops = _ranked(rows, np.flatnonzero(rows > cuts[:, -1:]))
        tails = np.repeat(cuts[:, -1:], depth + 1, 1)
        for tail, top in zip(tails, tops, strict=True):
            tail[: len(top)] = top[::-1]
        return cuts, tails, columns, ranks

    found = in_parallel(rank, [block[rows] for rows in _slabs(block)], most_threads(block))
    cuts, tails, columns, ranks = map(np.concatenate, zip(*found, strict=True))
    best = np.full(count, count, np.int32)
    for place, mark in enumerate(deeper):
        reached = np.zeros(count, bool)
        for row, cut in zip(block, cuts, strict=True):
            reached |= row > cut[place]
        best -= reached * np.int32((deeper[place - 1] if place else count) - mark)
    np.minimum.at(best, columns, ranks)
    if np.count_nonzero(best <= depth) < depth and rule.name == "paper":
        return None
    return best, tails
