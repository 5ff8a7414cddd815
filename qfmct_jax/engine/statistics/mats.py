"""The modified ANOVA-type statistic."""

from __future__ import annotations

from typing import final

from ..arrays import SHORT
from ..shape import LONGEST_SUM, WIDER, Extent, Footprint, Shape, by_span, is_wide, span_step
from .base import Fraction, Statistic, standardised
from .combination import Combination
from .studentised import studentised


@final
class MATS(Statistic):
    """M = (C diag(V) Cᵀ)⁺. Free of units, and allows singular covariances."""

    name = "mats"
    description = "modified ANOVA-type statistic (MATS)"
    middle = "variances"

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        (contrasts, support, rows), rank = shape[:3], extent.rank
        if is_wide(rows, support * (1 if shape.mixes else WIDER), rank):
            return _wide_footprint(shape, count, extent)
        if shape.mixes:
            more = 8 * shape.entries**2 + extent.groups * extent.responses
        elif contrasts == 1 and SHORT < rows <= LONGEST_SUM:  # G is summed up row by row
            return usual._replace(local=4 * rows)
        else:
            more = 4 * rows * (support**2 if contrasts > 1 else 1) * (rows > 1)
        return usual._replace(local=usual.local + more)

    def fraction(self, local: Combination) -> Fraction:
        return standardised(studentised(local))


def _wide_footprint(shape: Shape, count: int, extent: Extent) -> Footprint:
    """Covariances are never formed."""
    (contrasts, support, rows), rank = shape[:3], extent.rank
    holders, views = shape.cells(count, extent.groups)
    combinations = shape.piece // contrasts if shape.mixes else 1
    pieces = 8 * shape.entries * shape.piece * shape.mixes
    if not (shape.linear and by_span(support, rank, combinations)):
        local = support**2 * (rows * rank + rank**2) + 2 * support * rows * rank
        return Footprint(holders * views * rows * rank * 3, local + pieces)
    middle = 3 * rows * combinations * (support**2 if contrasts > 1 else 1)
    products = (support * combinations * rank) ** 2 * span_step(support, combinations, rank)
    return Footprint(
        holders * views * rows * 3 + 6 * extent.groups * rank**2,
        middle + 4 * (support * rank) ** 2 + pieces,
        products + 2 * support * rows * rank,
    )
