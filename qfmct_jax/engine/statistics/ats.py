"""The ANOVA-type statistics, with M = I."""

from __future__ import annotations

from typing import final

from ..shape import Extent, Footprint, Shape, by_overlaps
from .base import Fraction, Statistic, standardised
from .combination import Combination


@final
class ATS(Statistic):
    """M = I. Robust in small samples, but responses with large units dominate."""

    name = "ats"
    description = "ANOVA-type statistic (ATS)"
    middle = "identity"

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        views, support = shape.cells(count, extent.groups)[1], shape.support
        if shape.views is None or not by_overlaps(
            shape.rows, extent.groups, views, count * support
        ):
            return usual
        local = 2 + 2 * support * (shape.entries + support)
        return Footprint(usual.cells + views * extent.groups**2, local)

    def fraction(self, local: Combination) -> Fraction:
        return standardised((local.length(), local.trace_of_square()))


@final
class TraceATS(Statistic):
    """The classical ANOVA-type statistic, yᵀy / tr G."""

    name = "ats_trace"
    description = "classical ANOVA-type statistic"
    middle = "identity"

    def fraction(self, local: Combination) -> Fraction:
        return local.length(), local.trace()
