"""The centred ATS under one covariance for all groups, after Bai and Saranadasa (1996)."""

from typing import ClassVar, final

from ..block import Block, side_by_side
from ..linalg import trace_of_square
from ..moments import Moments
from .base import Fraction, Statistic, standardised
from .centred_ats import CentredATS, unless_zero


@final
class PooledCentredATS(Statistic):
    """(yᵀy - tr G) over an estimate of its standard deviation that is unbiased for normal data."""

    name: ClassVar[str] = CentredATS.name
    description: ClassVar[str] = CentredATS.description
    citation = "Bai and Saranadasa, 1996"
    keeps_units = suits_wide = True

    def fraction(self, block: Block, moments: Moments) -> Fraction:
        """G = B ⊗ S. The groups' roots share their columns, so their products give B tr S."""
        y, roots, n = block.estimate(moments), block.roots(moments), moments.sizes[0] - 1
        plain, flat = trace_of_square(side_by_side(roots)), roots.reshape(len(roots), -1)
        unbiased = (plain - trace_of_square(flat) / n) * n**2 / ((n + 2) * (n - 1 + (n == 1)))
        variance = unless_zero(unbiased, plain) * (1 + 1 / n)
        return standardised(y @ y, variance, (flat**2).sum())
