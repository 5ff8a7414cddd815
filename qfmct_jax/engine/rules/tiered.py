"""The largest admissible local level, for any number of hypotheses.

Hypotheses whose replicates have like laws form a tier, and share one maximum. The search of
Sattler, Pauly and Munko (2024) then runs over the tiers' maxima, each at a level in proportion to
its weight. So a tier with long tails cannot set the critical value of another.
"""

import dataclasses
from typing import final

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, namespace, put
from .base import Calibration
from .maximum import Maximum

Tiers = Int[np.ndarray, " hypotheses"]
"""Each hypothesis's tier. They are numbered from 0, and none is empty."""
Maxima = Float[Array, "tiers B"]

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
        xp = self._xp = namespace(maxima)
        self.rule, self.tiers, self._ordered = rule, tiers, xp.sort(maxima)
        # With few replicates, a light tier needs more weight to reject anything at all.
        least = max(_LEAST_WEIGHT, _LEAST_REPLICATES / rule.total)
        self._weights = np.maximum(np.bincount(tiers) / len(tiers), min(least, 1))
        self._best = xp.sort(self.best(maxima))
        admissible = self._hits(np.arange(1, rule.allowed + 1), self._weights[:, None])
        self.critical = self._critical((admissible <= rule.allowed).sum(1)[tiers])

    @classmethod
    def of(cls, rule: Tiered, tiers: Tiers, replicates: Float[Array, "L B"]) -> "Search":
        maxima = [replicates[rows].max(0) for rows in members_of(tiers)]
        return cls(rule, tiers, namespace(replicates).stack(maxima))

    def scores(self, values: Array, tier: int, extra: int = 0) -> Array:
        return self._ranks(values, tier, extra) / self._weights[tier]

    def best(self, maxima: Maxima) -> Float[Array, " B"]:
        """Each replicate's smallest score."""
        return self._xp.stack([self.scores(row, tier) for tier, row in enumerate(maxima)]).min(0)

    def observed_scores(self, observed: Float[Array, " hypotheses"]) -> Array:
        return self._observed_ranks(observed) / self._weights[self.tiers]

    def conclude(self, observed: Array, exceed: Int[Array, " L"]) -> Calibration:
        """The single step. `exceed` counts each hypothesis's own replicates that reach it."""
        rule, weights = self.rule, self._weights[self.tiers]
        ranks = self._observed_ranks(observed)
        hits = self._hits(ranks, weights)
        pvalue = hits / rule.total
        # The rank's own error is magnified as the rank is, and the other tiers add theirs.
        magnified = 2 * hits / self._xp.maximum(ranks, 1) - 1
        variance = pvalue * (1 - pvalue) * magnified / rule.n_resamples
        tops = (self._ordered == self._ordered[:, -1:]).sum(1) if rule.exact else 1
        return Calibration(
            pvalue,
            (exceed + rule.extra) / rule.total,
            hits <= rule.allowed,
            self.critical,
            self.critical,
            None,
            self._hits(tops, self._weights).min() / rule.total,
            self._xp.sqrt(variance),
        )

    def step_down(self, observed: Array, replicates: Float[Array, "L B"]) -> Calibration:
        """With all replicates at hand."""
        scores = -self.observed_scores(observed)
        order, rows = self._xp.argsort(scores, stable=True), self._xp.zeros(replicates.shape)
        for tier, members in enumerate(members_of(self.tiers)):
            rows = put(rows, members, -self.scores(replicates[members], tier))
        extreme, tally = self.rule.fold(self.rule.start(), rows[order], scores[order])
        found = self.rule.conclude(scores[order], extreme, tally)
        single = self.conclude(observed, (replicates >= observed[:, None]).sum(1))
        return self.stepped(single, found.take(self._xp.argsort(order)))

    def stepped(self, single: Calibration, on_scores: Calibration) -> Calibration:
        """The step-down test, from that of `max` on the negative scores."""
        assert single.critical_value is not None and on_scores.critical_value is not None
        xp, ranks = self._xp, np.arange(1, self.rule.total + 1)
        depth = xp.zeros(len(self.tiers), int)
        for members, weight in zip(members_of(self.tiers), self._weights, strict=True):
            reached = xp.searchsorted(ranks / weight, -on_scores.critical_value[members])
            depth = put(depth, members, reached)
        return dataclasses.replace(
            single,
            pvalue=xp.minimum(single.pvalue, on_scores.pvalue),
            reject=single.reject | on_scores.reject,
            critical_value=xp.minimum(single.critical_value, self._critical(depth)),
        )

    def _ranks(self, values: Array, tier: int, extra: int) -> Int[Array, "..."]:
        return extra + self.rule.n_resamples - self._xp.searchsorted(self._ordered[tier], values)

    def _observed_ranks(self, observed: Array) -> Int[Array, " hypotheses"]:
        ranks = self._xp.zeros(len(observed), int)
        for tier, members in enumerate(members_of(self.tiers)):
            ranks = put(ranks, members, self._ranks(observed[members], tier, self.rule.extra))
        return ranks

    def _hits(self, ranks: Array | int, weights: Array) -> Array:
        """The adjusted p-values of these ranks, times `total`."""
        within = self._xp.searchsorted(self._best, ranks / weights, side="right")
        return self._xp.maximum(ranks, within)

    def _critical(self, depth: Int[Array, " hypotheses"]) -> Float[Array, " hypotheses"]:
        """What each statistic must exceed for its rank to be at most `depth`."""
        padded = self._xp.pad(self._ordered, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return padded[self.tiers, self.rule.n_resamples + self.rule.extra - depth]


def members_of(tiers: Tiers) -> list[Int[Array, " _"]]:
    return [np.flatnonzero(tiers == tier) for tier in range(tiers.max() + 1)]
