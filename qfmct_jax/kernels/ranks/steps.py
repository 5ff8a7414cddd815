"""A step-down test, a few rows at a time, so that no running extreme is held for every row."""

import numpy as np

from ...engine.arrays import Array
from ...engine.rules import LocalLevel, Rule, Tally
from .base import Folded, Rows, count_exceeding, needed
from .long_rows import BestRanks

_SLAB = 2**16


def fold(rule: Rule, extreme: Array, rows: Rows, observed: Array) -> Folded:
    if not isinstance(rule, LocalLevel):
        return _of_maxima(rule, extreme, rows, observed)
    exceed, tails, hits, critical = count_exceeding(rows, observed), [], [], []
    ranks = BestRanks(rule, extreme)
    for row, value, count in zip(rows, observed, exceed, strict=True):
        tails.append(ranks.add(row))
        hits.append(rule.hits(extreme, value, count))
        critical.append(rule.critical(extreme, tails[-1]))
    keep = needed(rule, extreme)
    tails = np.stack([tail[:keep] for tail in tails])  # type: ignore[assignment]
    return extreme, Tally(exceed, tails, np.array(hits), np.array(critical))


def _of_maxima(rule: Rule, extreme: Array, rows: Rows, observed: Array) -> Folded:
    hits, critical, step = [], [], max(_SLAB // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        running = rule.extremes(extreme, rows[start : start + step])[0]
        hits.append(rule.extra + count_exceeding(running, observed[start : start + step]))
        limits: Array = rule.critical(running, None)
        critical.append(np.broadcast_to(limits, len(running)))
        extreme = running[-1]
    return extreme, Tally(
        count_exceeding(rows, observed), None, *map(np.concatenate, (hits, critical))
    )
