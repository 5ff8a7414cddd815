"""A whole family of few hypotheses. Only the top alpha of a row matters, and is sorted."""

import numpy as np

from ...engine.arrays import Array
from ...engine.rules import LocalLevel, Tally
from ...threads import in_parallel, most_threads
from .base import Folded, Rows, count_exceeding


def fold(rule: LocalLevel, rows: Rows, observed: Array) -> Folded | None:
    """None if ties hide the critical values.

    A rank below the top is rounded up to the next at which a p-value counts, so those are exact.
    """
    count, depth, exceed = rule.n_resamples, rule.allowed + 1, count_exceeding(rows, observed)
    if depth >= count:
        return None
    marks = sorted({mark for mark in (exceed + rule.extra).tolist() if depth < mark < count})[::-1]

    def top_of(row: Array) -> tuple[Array, ...]:
        top, cuts = row.copy(), []
        for mark in (*marks, depth):  # a rank is at most k above the (k + 1)-th largest value
            top.partition(len(top) - mark - 1)
            top = top[-mark - 1 :]
            cuts.append(top[0])
        top.sort()
        places = np.flatnonzero(row > top[0])
        places = places[np.argsort(row.take(places))]  # searching in order is kind to the cache
        return cuts, places, len(top) - np.searchsorted(top, row.take(places)), top[::-1].copy()

    cuts, places, ranks, tails = zip(*in_parallel(top_of, rows, most_threads(rows)), strict=True)
    best = rule.start()
    for step, mark in enumerate(marks):
        reached = np.zeros(count, bool)
        for row, limit in zip(rows, cuts, strict=True):
            reached |= row > limit[step]
        best -= reached * np.int32((marks[step - 1] if step else count) - mark)
    np.minimum.at(best, np.concatenate(places), np.concatenate(ranks, dtype=np.int32))
    return (best, Tally(exceed, np.stack(tails))) if rule.depth(best) <= depth else None
