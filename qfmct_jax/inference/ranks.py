"""The ranks that each level could have, given the pairs that were told apart.

The method is that of Mogstad, Romano, Shaikh and Wilhelm, as in R's csranks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..hypotheses.terms import Statements

_ROUNDING = 1e-14


class Ranks(NamedTuple):
    """Rank 1 is the highest. A level without an estimate has the `rank` NaN."""

    rank: Float[np.ndarray, "strata levels parts"]
    best: Int[np.ndarray, "strata levels parts"]
    worst: Int[np.ndarray, "strata levels parts"]

    @property
    def order(self) -> Int[np.ndarray, "strata levels parts"]:
        """The levels from the highest down."""
        return np.argsort(self.rank, axis=1, kind="stable")

    def columns(self) -> dict[str, np.ndarray]:
        rank = self.rank if np.isnan(self.rank).any() else self.rank.astype(int)
        return {"rank": rank, "best_rank": self.best, "worst_rank": self.worst}


def obstacle(statements: Statements, single: bool) -> str:
    """Why this family gives no ranks, with the remedy. It is empty if there are ranks."""
    if statements.name != "pairs" or statements.outline is None:
        return "Ranks need tests of all pairs of levels. Use hypothesis='pairs'."
    if not statements.pairs:
        return (
            "Ranks need two-sided tests of equality. Leave out the option alternative, "
            "the option margin and the option scale."
        )
    if statements.outline.of_sets:
        return "Sets of responses have no ranks. Use per_response=True in place of response_sets."
    if not single:
        return (
            "A joint test of several responses does not say which level is higher, so it gives "
            "no ranks. Use per_response=True, or choose one response."
        )
    return ""


def from_pairs(
    estimate: Float[np.ndarray, "strata levels parts"],
    reject: Bool[np.ndarray, "strata pairs parts"],
) -> Ranks:
    """Each level's rank and its range. A pair that was not tested is not rejected."""
    count = estimate.shape[1]
    stratum, pair, part = np.nonzero(reject)
    first, second = (levels[pair] for levels in np.triu_indices(count, 1))
    first_is_higher = estimate[stratum, first, part] > estimate[stratum, second, part]
    higher = np.where(first_is_higher, first, second)
    lower = np.where(first_is_higher, second, first)
    best, worst = np.ones(estimate.shape, int), np.full(estimate.shape, count)
    np.add.at(best, (stratum, lower, part), 1)
    np.subtract.at(worst, (stratum, higher, part), 1)
    return Ranks(_observed(estimate), best, worst)


def _observed(
    estimate: Float[np.ndarray, "strata levels parts"],
) -> Float[np.ndarray, "strata levels parts"]:
    """1 plus the number of higher estimates. Those that differ only by rounding share a rank."""
    ceiling = estimate + _ROUNDING * np.abs(estimate)
    higher = np.zeros(estimate.shape)
    for other in range(estimate.shape[1]):
        higher += estimate[:, [other]] > ceiling
    return np.where(np.isnan(estimate), np.nan, 1 + higher)
