"""Equivalence by two one-sided tests (Schuirmann, 1987), with Holm's rule over the hypotheses."""

import dataclasses
from typing import final

import numpy as np

from ..arrays import Array, namespace, order_statistic
from .base import Calibration, Tally
from .holm import Holm


@final
@dataclasses.dataclass(frozen=True)
class TwoOneSided(Holm):
    """The family holds all tests of the lower margin, and then all of the upper one.

    A hypothesis has the larger of its two raw p-values. Each limit of its interval is at the level
    alpha / `hypotheses`, so all intervals together cover with probability 1 - 2 alpha or more.
    """

    hypotheses: int = 1

    description = (
        "Holm's adjustment (Holm, 1979) of the larger p-value of each pair of one-sided tests "
        "(Schuirmann, 1987)"
    )
    keeps_tails = True

    def extremes(self, before: Array, rows: Array) -> tuple[Array, Array]:
        if depth := self.allowed // self.hypotheses:
            return before, order_statistic(rows, rows.shape[-1] - depth)[:, None].copy()
        return before, np.inf + 0 * rows[:, :1]

    def hits(self, extreme: Array, observed: Array, exceed: Array) -> Array:
        xp = namespace(exceed)
        hits = super().hits(extreme, observed, xp.maximum(*xp.split(exceed, 2, -1)))
        return xp.concatenate([hits, hits], -1)

    def resolution(self, extreme: Array, hypotheses: int) -> int:
        return super().resolution(extreme, self.hypotheses)

    def conclude(self, observed: Array, extreme: Array, tally: Tally) -> Calibration:
        found = super().conclude(observed, extreme, tally)
        return dataclasses.replace(found, single_step_critical_value=tally.tails[:, 0])  # type: ignore[index]
