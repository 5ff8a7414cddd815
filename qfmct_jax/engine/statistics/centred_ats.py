"""The ANOVA-type statistic for high dimensions."""

from __future__ import annotations

from typing import final

from jaxtyping import Float

from ..arrays import Array
from ..shape import Extent, Footprint, Shape
from .base import Fraction, Statistic, standardised
from .combination import Combination
from .sign_flips import flipped_terms


@final
class CentredATS(Statistic):
    """(yᵀy - tr G) over an unbiased estimate of its standard deviation, after Chen and Qin (2010).

    Use it when responses far outnumber subjects. Every group needs four subjects.
    """

    name = "centred_ats"
    description = "centred ANOVA-type statistic"
    middle = "identity"
    needs_subjects = True
    suits_wide = True

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        return usual._replace(local=usual.local + 2 * shape.support**2 * extent.rank)

    def offset(self, local: Combination) -> Float[Array, " #batch"] | None:
        return None if local.table.flips_signs else local.trace()

    def fraction(self, local: Combination) -> Fraction:
        if local.table.flips_signs:
            return standardised(flipped_terms(local))
        return standardised((local.length(), local.unbiased_trace_of_square()))
