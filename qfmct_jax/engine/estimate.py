"""Estimates with their scores, which is all that the engine sees of the data."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .arrays import Array, namespace, pad
from .moments import Moments, narrow_factor, triangular_factor
from .value import Record


class Estimate(Record):
    """θ̂, and a score s for each subject, such that V is the sum of s sᵀ.

    A group's scores have an entry for each of its own estimates, or for those of all groups,
    which makes V dense. They are `centred` if they sum to zero, and span at most `rank` dimensions.
    """

    value: Float[Array, "*runs groups responses"]
    scores: tuple[Float[Array, "*runs _ width"], ...]
    rounding: Float[Array, "*runs groups width"]
    centred: bool = eqx.field(default=False, static=True)
    rank: int | None = eqx.field(default=None, static=True)
    typical_sizes: tuple[int, ...] | None = eqx.field(default=None, static=True)
    """If values are missing: for each group, about how many subjects an estimate rests on."""

    @property
    def dense(self) -> bool:
        return bool(self.scores[0].shape[-1] != self.value.shape[-1])

    def own_scores(self) -> list[Float[Array, "*runs _ responses"]]:
        """Each group's scores on its own estimates."""
        count = self.value.shape[-1]
        starts = (i * count * self.dense for i in range(len(self.scores)))
        return [s[..., start : start + count] for s, start in zip(self.scores, starts, strict=True)]

    def moments(self, by_subject: bool = False, with_subjects: bool = False) -> Moments:
        """Factors with a column for each subject, or as few as will do, or those and both."""
        factors = [s.mT if by_subject else self._factor(s) for s in self.scores]
        rank = max(factor.shape[-1] for factor in factors)
        sizes = None if by_subject or with_subjects else self.typical_sizes
        moments = Moments(
            np.array(sizes or [s.shape[-2] for s in self.scores], self.value.dtype),
            self.value,
            namespace(*factors).stack([pad(factor, rank) for factor in factors], -3),
            self.rounding,
        )
        if not with_subjects:
            return moments
        return dataclasses.replace(
            moments, by_subject=moments if by_subject else self.moments(True)
        )

    def _factor(self, scores: Array) -> Array:
        if self.rank is not None and self.rank < min(scores.shape[-2:]):
            return narrow_factor(scores, self.rank)
        return triangular_factor(scores, self.centred)
