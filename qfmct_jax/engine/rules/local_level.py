"""The largest admissible local level, of Sattler, Pauly and Munko (2024).

Rank each hypothesis's replicates from the top, and give each replicate its best rank m over the
hypotheses. At the local level k/B, the replicates with m ≤ k would reject something. So the largest
level that keeps their share within alpha is read off the sorted m, with no bisection.
"""

from typing import final

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, namespace, order_statistic, running_maximum, sorted_and_below
from .base import Rule


class LocalLevel(Rule):
    """`extreme` is m. Tied replicates take their worst rank."""

    keeps_tails = True

    def start(self) -> np.ndarray:
        return np.full(self.n_resamples, np.int32(self.n_resamples))

    def extremes(self, before: Array, rows: Float[Array, "rows B"]) -> tuple[Array, Array]:
        ordered, below = sorted_and_below(rows)
        ranks = self.n_resamples - below
        best = -running_maximum(-ranks, 0) if self.stepdown else ranks.min(0)
        return namespace(rows).minimum(best, before), ordered[:, ::-1]

    def first_excess(self, best: Int[Array, "*runs B"]) -> Int[Array, "*runs"]:
        """The first rank that more than the allowed replicates reach."""
        if self.allowed >= self.n_resamples:
            return namespace(best).full(best.shape[:-1], self.n_resamples + 1)
        return order_statistic(best, self.allowed)

    def depth(self, best: Int[Array, "*runs B"]) -> Int[Array, "*runs"]:
        """Which of its own replicates, from the top, is a critical value; 0 for none."""
        first = self.first_excess(best)
        return namespace(best).minimum(first - 1, self.allowed) if self.extra else first

    def hits(self, extreme: Array, observed: Array, exceed: Array) -> Array:
        hits = _within(extreme, exceed + self.extra)
        return namespace(extreme, exceed).maximum(hits, exceed + 1) if self.extra else hits

    def critical(self, extreme: Array, tails: Array) -> Float[Array, "*runs_and_rows"]:
        xp, depth = namespace(extreme, tails), self.depth(extreme)
        depth = depth.reshape(*depth.shape, *[1] * (tails.ndim - depth.ndim))
        found = xp.take_along_axis(tails, xp.maximum(depth - 1, 0), -1)
        return xp.where(depth > 0, found, np.inf)[..., 0]

    def level(self, extreme: Array) -> Array:
        return self.depth(extreme) - 1 + self.extra

    def resolution(self, extreme: Array, hypotheses: int) -> Array:
        return namespace(extreme).maximum(_within(extreme, extreme.min() if self.exact else 1), 1)

    def standard_error(self, adjusted: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The raw error counts once for each of the independent tests that would adjust so."""
        tests = np.maximum(np.log1p(-adjusted) / np.log1p(-raw), 1)
        shared = tests * (tests - 1) * (1 - adjusted) ** 2 * raw / (1 - raw)
        return np.sqrt((adjusted * (1 - adjusted) + shared) / self.n_resamples)


@final
class Paper(LocalLevel):
    """As published. It always rejects a statistic that tops its own replicates."""

    name = "paper"
    description = "Testing all hypotheses at the largest admissible local level"
    counts_observed = False


@final
class Balanced(LocalLevel):
    """The same search, which holds the level at any B."""

    name = "balanced"
    description = f"{Paper.description}, with the observed statistic counted as one more replicate,"


def _within(best: Int[Array, " B"], rank: Int[Array, "*rows"]) -> Int[Array, "*rows"]:
    """#{m ≤ rank}."""
    xp = namespace(best, rank)
    if np.ndim(rank) == 0:
        return xp.count_nonzero(best <= rank)
    return xp.searchsorted(xp.sort(best), rank, side="right")
