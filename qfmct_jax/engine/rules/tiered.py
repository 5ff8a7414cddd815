"""The largest admissible local level, for any number of hypotheses.

Hypotheses whose replicates have like laws form a tier, and share one maximum. The search of
Sattler, Pauly and Munko (2024) then runs over the tiers' maxima, each at a level in proportion to
its weight. So a tier with long tails cannot set the critical value of another.
"""

import dataclasses
from typing import final

import numpy as np
from jaxtyping import Float, Int

from .base import Calibration
from .maximum import Maximum

Tiers = Int[np.ndarray, " hypotheses"]
"""Each hypothesis's tier. They are numbered from 0, and none is empty."""
Maxima = Float[np.ndarray, "tiers B"]

_LEAST_WEIGHT, _LEAST_REPLICATES = 1 / 20, 100


@final
class Tiered(Maximum):
    """On its own it is `max`, which is the case of one tier. `Search` serves several."""

    name = "tiered"
    description = "Testing tiers of like hypotheses at the largest admissible local level"
    has_tiers = True


class Search:
    """Puts all tiers on one scale: a value's rank among its tier's maxima, over the tier's weight.

    That is its *score*, and the smaller one is the more extreme.
    """

    def __init__(self, rule: Tiered, tiers: Tiers, maxima: Maxima) -> None:
        self.rule, self.tiers, self._ordered = rule, tiers, np.sort(maxima)
        # With few replicates, a light tier needs more weight to reject anything at all.
        least = max(_LEAST_WEIGHT, _LEAST_REPLICATES / rule.total)
        self._weights = np.maximum(np.bincount(tiers) / len(tiers), min(least, 1))
        self._best = np.sort(self.best(maxima))
        admissible = self._hits(np.arange(1, rule.allowed + 1), self._weights[:, None])
        self.critical = self._critical((admissible <= rule.allowed).sum(1)[tiers])

    @classmethod
    def of(cls, rule: Tiered, tiers: Tiers, replicates: Float[np.ndarray, "L B"]) -> "Search":
        return cls(rule, tiers, np.stack([replicates[rows].max(0) for rows in members_of(tiers)]))

    def scores(self, values: np.ndarray, tier: int, extra: int = 0) -> np.ndarray:
        return self._ranks(values, tier, extra) / self._weights[tier]

    def best(self, maxima: Maxima) -> Float[np.ndarray, " B"]:
        """Each replicate's smallest score."""
        return np.min([self.scores(row, tier) for tier, row in enumerate(maxima)], 0)

    def observed_scores(self, observed: Float[np.ndarray, " hypotheses"]) -> np.ndarray:
        return self._observed_ranks(observed) / self._weights[self.tiers]

    def conclude(self, observed: np.ndarray, exceed: Int[np.ndarray, " L"]) -> Calibration:
        """The single step. `exceed` counts each hypothesis's own replicates that reach it."""
        rule, weights = self.rule, self._weights[self.tiers]
        ranks = self._observed_ranks(observed)
        hits = self._hits(ranks, weights)
        pvalue = hits / rule.total
        # The rank's own error is magnified as the rank is, and the other tiers add theirs.
        variance = pvalue * (1 - pvalue) * (2 * hits / np.maximum(ranks, 1) - 1) / rule.n_resamples
        tops = (self._ordered == self._ordered[:, -1:]).sum(1) if rule.exact else 1
        return Calibration(
            pvalue,
            (exceed + rule.extra) / rule.total,
            hits <= rule.allowed,
            self.critical,
            self.critical,
            None,
            self._hits(tops, self._weights).min() / rule.total,
            np.sqrt(variance),
        )

    def step_down(self, observed: np.ndarray, replicates: Float[np.ndarray, "L B"]) -> Calibration:
        """With all replicates at hand."""
        scores = -self.observed_scores(observed)
        order = np.argsort(scores, kind="stable")
        rows = np.stack([-self.scores(replicates[row], self.tiers[row]) for row in order])
        extreme, tally = self.rule.fold(self.rule.start(), rows, scores[order])
        found = self.rule.conclude(scores[order], extreme, tally)
        single = self.conclude(observed, (replicates >= observed[:, None]).sum(1))
        return self.stepped(single, found.take(np.argsort(order)))

    def stepped(self, single: Calibration, on_scores: Calibration) -> Calibration:
        """The step-down test, from that of `max` on the negative scores."""
        assert single.critical_value is not None and on_scores.critical_value is not None
        depth, ranks = np.zeros(len(self.tiers), int), np.arange(1, self.rule.total + 1)
        for tier, weight in enumerate(self._weights):
            members = self.tiers == tier
            depth[members] = np.searchsorted(ranks / weight, -on_scores.critical_value[members])
        return dataclasses.replace(
            single,
            pvalue=np.minimum(single.pvalue, on_scores.pvalue),
            reject=single.reject | on_scores.reject,
            critical_value=np.minimum(single.critical_value, self._critical(depth)),
        )

    def _ranks(self, values: np.ndarray, tier: int, extra: int) -> Int[np.ndarray, "..."]:
        return extra + self.rule.n_resamples - np.searchsorted(self._ordered[tier], values)

    def _observed_ranks(self, observed: np.ndarray) -> Int[np.ndarray, " hypotheses"]:
        ranks = np.empty(len(observed), int)
        for tier in range(len(self._weights)):
            members = self.tiers == tier
            ranks[members] = self._ranks(observed[members], tier, self.rule.extra)
        return ranks

    def _hits(self, ranks: np.ndarray | int, weights: np.ndarray) -> np.ndarray:
        """The adjusted p-values of these ranks, times `total`."""
        return np.maximum(ranks, np.searchsorted(self._best, ranks / weights, side="right"))

    def _critical(self, depth: Int[np.ndarray, " hypotheses"]) -> Float[np.ndarray, " hypotheses"]:
        """What each statistic must exceed for its rank to be at most `depth`."""
        padded = np.pad(self._ordered, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return padded[self.tiers, self.rule.n_resamples + self.rule.extra - depth]


def members_of(tiers: Tiers) -> list[Int[np.ndarray, " _"]]:
    return [np.flatnonzero(tiers == tier) for tier in range(tiers.max() + 1)]
