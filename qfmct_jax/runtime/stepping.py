"""Step-down tests on maxima, for very many hypotheses, most of which they never get near.

Where the largest replicate always reaches a hypothesis, that and all less significant ones have
p = 1. Their replicates need only be summed up, which is far quicker than stepping through them.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from ..engine.calibration import Fold, joined
from ..engine.rules import Calibration, Rule, Search, Tally
from .chunks import BlockMaker

FIRST_STRETCH, _SLAB = 1024, 2**20
Rows = Int[np.ndarray, " rows"]


class Statistics:
    """The replicates of the `chosen` hypotheses. Rows count among those."""

    def __init__(self, maker: BlockMaker, chosen: Rows) -> None:
        self.maker, self.chosen = maker, chosen

    def summary(self, rows: Rows, observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
        """Raise each replicate's `largest` value by these rows, and count what reaches them."""
        return self.maker.summary(self.chosen[rows], observed, largest[None], np.zeros_like(rows))

    def blocks(self, rows: Rows) -> Iterator[np.ndarray]:
        return self.maker.blocks(self.chosen[rows])


class Scores(Statistics):
    """The same as negative scores, on which a step-down over tiers is one of `max`.

    A value that is not its tier's largest so far changes nothing, and need not be scored.
    """

    def __init__(self, maker: BlockMaker, chosen: Rows, search: Search) -> None:
        super().__init__(maker, chosen)
        self._search = search
        self._so_far = np.full((search.tiers.max() + 1, search.rule.n_resamples), -np.inf)

    def summary(self, rows: Rows, observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
        maxima = np.full_like(self._so_far, -np.inf)
        exceed = self.maker.summary(self.chosen[rows], observed, maxima, self._search.tiers[rows])
        np.maximum(largest, -self._search.best(maxima), out=largest)
        return exceed

    def blocks(self, rows: Rows) -> Iterator[np.ndarray]:
        tiers = self._search.tiers[rows]
        for block in map(np.asarray, super().blocks(rows)):
            step = max(_SLAB // block.shape[1], 1)
            for slab in np.split(block, range(step, len(block), step)):
                yield self._scored(slab, tiers[: len(slab)])
                tiers = tiers[len(slab) :]

    def _scored(self, slab: Float[np.ndarray, "rows B"], tiers: Rows) -> np.ndarray:
        scores = np.full(slab.shape, -np.inf)
        for values, tier, target in zip(slab, tiers, scores, strict=True):
            records = np.flatnonzero(values > self._so_far[tier])
            self._so_far[tier, records] = values[records]
            target[records] = -self._search.scores(values[records], tier)
        return scores


def step_down(
    rule: Rule, observed: Float[np.ndarray, " tested"], source: Statistics, fold: Fold
) -> Calibration:
    order, extreme, tallies = np.argsort(observed, kind="stable"), rule.start(), []
    cuts = len(order) - FIRST_STRETCH * 4 ** np.arange(12)[::-1]
    far = len(order) > FIRST_STRETCH
    for stretch in np.split(order, cuts[cuts > 0]):
        waiting = observed[stretch]
        if far:
            after = extreme.copy()
            exceed = source.summary(stretch, waiting, after)
            far = bool(after.min() >= waiting[-1])
        if far:
            extreme, ones = after, np.ones(len(stretch), int)
            critical = rule.critical(after, None) * ones
            tallies.append(Tally(exceed, None, rule.total * ones, critical))
            continue
        for rows in source.blocks(stretch):
            extreme, tally = fold(rule, extreme, rows, waiting[: len(rows)])
            tallies, waiting = [*tallies, tally], waiting[len(rows) :]
    found = rule.conclude(observed[order], np.asarray(extreme), joined(tallies))
    return found.take(np.argsort(order))
