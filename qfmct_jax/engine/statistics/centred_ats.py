"""The ANOVA-type statistic for high dimensions."""

from __future__ import annotations

from typing import final

from jaxtyping import Float

from ..arrays import Array
from .base import Fraction, Statistic, standardised
from .combination import Combination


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

    def offset(self, local: Combination) -> Float[Array, " #batch"]:
        return local.trace()

    def fraction(self, local: Combination) -> Fraction:
        return standardised((local.length(), local.unbiased_trace_of_square()))
