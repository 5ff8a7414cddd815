"""The false discovery rate: Benjamini and Hochberg's (1995) rule on pooled p-values.

Each tier of like hypotheses has a pool, which holds all their replicates and their observed
values. A hypothesis's p is the share of its pool that reaches its statistic. L·p is then the
number of false findings to expect there. Only counts are kept, on the host.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from ..arrays import Array
from .base import Calibration, Control
from .tiered import Tiers, members_of

# A critical value is rounded up to this grid, by at most 0.14%.
_STEPS = 2 ** (np.arange(-10 * 512, 14 * 512) / 512)
_GRID = np.concatenate([-_STEPS, [0], _STEPS])
_FOLDS = 10


class Pool:
    """How many replicates lie above each edge. An edge stands just below each observed value.

    Each tenth of the replicates is counted apart, which shows the Monte Carlo error.
    """

    def __init__(self, observed: Float[np.ndarray, " hypotheses"], n_resamples: int) -> None:
        below = np.nextafter(observed, -np.inf)
        self.edges = np.unique(np.concatenate([below, _GRID]))
        self.places = np.searchsorted(self.edges, below)
        self.cuts = np.unique(np.arange(_FOLDS + 1) * n_resamples // _FOLDS)
        self.above = np.zeros((len(self.cuts) - 1, len(self.edges)), np.int64)

    def add(self, values: Float[Array, "rows some"], first: int) -> None:
        """Count some hypotheses' replicates from number `first` on."""
        pieces = np.split(np.asarray(values), np.maximum(self.cuts[1:-1] - first, 0), axis=1)
        for fold, piece in enumerate(pieces):
            if piece.size:
                self.count(fold, piece)

    def count(self, fold: int, values: Float[np.ndarray, "rows some"]) -> None:
        self.above[fold] += count_above(values, self.edges)


@final
@dataclass(frozen=True)
class FalseDiscovery(Control):
    name = "benjamini_hochberg"
    description = "Adjusting p-values from the pooled replicates (Benjamini and Hochberg, 1995)"
    error_rate = "fdr"
    uses_own_tails = False
    has_tiers = True

    def __post_init__(self) -> None:
        if self.stepdown:
            raise InputError(
                "stepdown is for the family-wise error, and error_rate='fdr' steps through the "
                "hypotheses already. Leave one of them out."
            )

    def rejects(
        self, observed: Float[Array, "sets L"], replicates: Float[Array, "L B"], tiers: Tiers
    ) -> np.ndarray:
        """The decisions alone, for each row of `observed`."""
        reached = np.empty(observed.shape, np.int64)
        for members in members_of(tiers):
            below = np.nextafter(observed[:, members], -np.inf)
            reached[:, members] = count_above(replicates[members], below)
        expected = (self._expected(*pair, tiers) for pair in zip(reached, observed, strict=True))
        return np.array([_stepped(row)[0] for row in expected]) / self.total <= self.alpha

    def conclude(self, observed: Array, pools: Sequence[Pool], tiers: Tiers) -> Calibration:
        """Intervals are at the level Rα/L, for R findings (Benjamini and Yekutieli, 2005)."""
        count, folds = len(observed), np.diff(pools[0].cuts)[:, None]
        reached = np.empty((len(folds), count), np.int64)
        for members, pool in zip(members_of(tiers), pools, strict=True):
            reached[:, members] = pool.above[:, pool.places]
        expected = self._expected(reached.sum(0), observed, tiers)
        hits, source = _stepped(expected)
        pvalue = hits / self.total
        reject = pvalue <= self.alpha
        found, critical = max(int(reject.sum()), 1), np.empty(count)
        for members, pool in zip(members_of(tiers), pools, strict=True):
            above = pool.above.sum(0) + self.extra * count_above(observed[members], pool.edges)
            allowed = above * (count / len(members)) / found / self.total <= self.alpha
            critical[members] = pool.edges[allowed].min(initial=np.inf)
        rates = reached / folds * (count / np.bincount(tiers))[tiers]
        error = rates.std(0) / np.sqrt(max(len(folds) - 1, 1)) / _reaching(-expected)
        raw, resolution = expected / count / self.total, np.float64(1 / self.total)
        return Calibration(pvalue, raw, reject, critical, critical, None, resolution, error[source])

    def _expected(self, reached: Int[np.ndarray, " L"], observed: Array, tiers: Tiers) -> Array:
        """L·p, times `total`, from the replicates of its pool that reach each statistic."""
        expected = np.empty(len(observed))
        for members in members_of(tiers):
            in_pool = reached[members] + self.extra * _reaching(observed[members])
            expected[members] = in_pool * (len(observed) / len(members))
        return expected


def _stepped(expected: Float[np.ndarray, " L"]) -> tuple[Array, Array]:
    """Each over its rank, at its smallest among the larger ones; and at which of them."""
    order = np.argsort(-expected, kind="stable")
    ratios = (expected / _reaching(-expected))[order]
    least, back = np.minimum.accumulate(ratios), np.argsort(order)
    source = np.maximum.accumulate(np.arange(len(order)) * (ratios == least))
    return least[back], order[source][back]


def count_above(values: Array, edges: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=None).astype(float, copy=False)
    return ordered.size - np.searchsorted(ordered, edges, side="right")


def _reaching(observed: Array) -> Int[Array, " hypotheses"]:
    ordered = observed[order := np.argsort(observed)]
    ranks = np.empty_like(order)
    ranks[order] = len(observed) - np.searchsorted(ordered, ordered)
    return ranks
