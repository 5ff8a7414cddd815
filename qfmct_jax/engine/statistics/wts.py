"""The Wald-type statistic."""

from __future__ import annotations

from typing import final

from ..shape import Extent, Footprint, Shape
from .base import Fraction, Statistic, standardised
from .combination import Combination


@final
class WTS(Statistic):
    """M = G⁺. Uses the correlations, and needs many more subjects than responses."""

    name = "wts"
    description = "Wald-type statistic (WTS)"
    middle = "covariance"

    def smallest_group(self, rows: int) -> int:
        return 2 * rows + 2 if rows > 1 else 2

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        plain = shape.rows == 1 and shape.equality
        return usual if plain else usual._replace(local=usual.local + 8 * shape.entries**2)

    def fraction(self, local: Combination) -> Fraction:
        return standardised(local.wald())
