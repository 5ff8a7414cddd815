"""The false discovery rate: Benjamini and Hochberg's (1995) rule on pooled p-values.

The pool holds the replicates of all L hypotheses and their L observed values, and p is the share
of it that reaches a statistic. L·p is then the number of false findings to expect there, even if
the hypotheses' laws differ. Only counts are kept, on the host.
"""

from dataclasses import dataclass
from typing import final

import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from ..arrays import Array
from .base import Calibration, Control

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

    def __post_init__(self) -> None:
        if self.stepdown:
            raise InputError(
                "stepdown is for the family-wise error, and error_rate='fdr' steps through the "
                "hypotheses already. Leave one of them out."
            )

    def rejects(self, observed: Array, replicates: Float[Array, "hypotheses B"]) -> np.ndarray:
        """The decisions alone, for each row of `observed`."""
        reached = count_above(replicates, np.nextafter(observed, -np.inf))
        hits = [self._stepped(*pair)[0] for pair in zip(reached, observed, strict=True)]
        return np.array(hits) / self.total <= self.alpha

    def conclude(self, observed: Array, pool: Pool, exceed: Int[np.ndarray, " L"]) -> Calibration:
        """Intervals are at the level Rα/L, for R findings (Benjamini and Yekutieli, 2005)."""
        above = pool.above.sum(0)
        hits, source = self._stepped(above[pool.places], observed)
        pvalue = hits / self.total
        reject = pvalue <= self.alpha
        found = max(int(reject.sum()), 1)
        above = above + self.extra * count_above(observed, pool.edges)
        allowed = pool.edges[above / found / self.total <= self.alpha]
        critical = np.full(len(observed), allowed.min(initial=np.inf))
        rates = pool.above[:, pool.places[source]] / np.diff(pool.cuts)[:, None]
        spread = rates.std(0) / np.sqrt(max(len(rates) - 1, 1))
        return Calibration(
            pvalue,
            (exceed + self.extra) / self.total,
            reject,
            critical,
            critical,
            None,
            np.float64(1 / self.total),
            spread / _reaching(observed)[source],
        )

    def _stepped(self, reached: Int[np.ndarray, " L"], observed: Array) -> tuple[Array, Array]:
        """L·p over the rank, at its smallest among the lesser statistics; and at which of them."""
        rank, order = _reaching(observed), np.argsort(observed, kind="stable")
        ratios = ((reached + self.extra * rank) / rank)[order]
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
