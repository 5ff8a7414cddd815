"""The modified ANOVA-type statistic."""

from __future__ import annotations

from typing import final

from ..arrays import SHORT
from ..shape import WIDER, Extent, Footprint, Shape, is_wide
from .base import Fraction, Statistic, standardised
from .combination import Combination


@final
class MATS(Statistic):
    """M = (C diag(V) Cᵀ)⁺. Free of units, and allows singular covariances."""

    name = "mats"
    description = "modified ANOVA-type statistic (MATS)"
    middle = "variances"

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        (contrasts, support, rows), rank = shape[:3], extent.rank
        if shape.mixes and not is_wide(rows, support, rank):
            more = 8 * shape.entries**2 + extent.groups * extent.responses
        elif is_wide(
            rows, support * (1 if shape.mixes else WIDER), rank
        ):  # covariances are never formed
            holders, views = shape.cells(count, extent.groups)
            local = support**2 * (rows * rank + rank**2) + 2 * support * rows * rank
            local += 8 * shape.entries * shape.piece * shape.mixes
            return Footprint(holders * views * rows * rank * 3, local)
        elif contrasts == 1 and SHORT < rows <= 64:  # G is summed up row by row
            return usual._replace(local=4 * rows)
        else:
            more = 4 * rows * (support**2 if contrasts > 1 else 1) * (rows > 1)
        return usual._replace(local=usual.local + more)

    def fraction(self, local: Combination) -> Fraction:
        return standardised(local.studentised())
