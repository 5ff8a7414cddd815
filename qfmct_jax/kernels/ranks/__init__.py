"""Ranking replicates with NumPy, one route a file. All give the integers of `Rule.fold`."""

from ...engine.arrays import Array
from ...engine.rules import LocalLevel, Rule, Tally
from . import few_rows, long_rows, short_rows, steps
from .base import Folded, Rows, count_exceeding

_FEW_ROWS, _SHORT_ROWS, _SMALL_BLOCK = 16, 20_000, 2**24


def fold(rule: Rule, extreme: Array, rows: Rows, observed: Array, whole: bool = False) -> Folded:
    """`Rule.fold` by the quickest route. `whole` says that the family has no other rows."""
    if rule.stepdown:
        return steps.fold(rule, extreme.copy(), rows, observed)
    if not isinstance(rule, LocalLevel):
        extreme, tails = rule.extremes(extreme, rows)
        return extreme, Tally(count_exceeding(rows, observed), tails)
    if len(rows) <= _FEW_ROWS and whole and (found := few_rows.fold(rule, rows, observed)):
        return found
    if len(rows) > _FEW_ROWS and rows.shape[1] <= _SHORT_ROWS and rows.size <= _SMALL_BLOCK:
        return short_rows.fold(rule, extreme.copy(), rows, observed)
    return long_rows.fold(rule, extreme.copy(), rows, observed)
