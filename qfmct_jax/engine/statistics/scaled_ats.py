"""The ATS of responses that are each divided by a fixed spread."""

from typing import ClassVar, final

import numpy as np
from jaxtyping import Float

from ..arrays import namespace
from ..block import Block
from ..linalg import Inverse
from ..moments import Moments
from .base import Weighted


@final
class ScaledATS(Weighted):
    """M = diag(1 / spreads²). Use it for sets of responses in unlike units.

    The `spreads` are those over all subjects, which replicates keep. A spread within the groups
    would be small just where a difference is large by chance, and would break the level.
    """

    spreads: Float[np.ndarray, " columns"] | None = None

    name: ClassVar[str] = "scaled_ats"
    description: ClassVar[str] = "ANOVA-type statistic (ATS) of standardised responses"

    def middle(self, block: Block, moments: Moments) -> Inverse:
        """On the range of C, outside which no estimate lies."""
        xp = namespace(block.matrix, moments.mean)
        matrix = block.matrix.reshape(len(block.matrix), -1)
        spreads = xp.asarray(self.spreads)[block.columns[0]]
        return Inverse.of(spreads[:, None, None] * (matrix @ xp.linalg.pinv(matrix)))
