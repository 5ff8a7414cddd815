"""Rules on p-values from pooled replicates: Bonferroni's, and the false discovery rate.

Each tier of like hypotheses has a pool, which holds all their replicates. A hypothesis's p is the
share of its pool that reaches its statistic. L·p is then the number of false findings to expect
there, however the hypotheses are correlated. Only counts are kept, on the host.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from ..arrays import Array, just_below, namespace, put, running_maximum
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
        below = just_below(observed)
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


class OnPools(Control, abc.ABC):
    """A rule that divides each L·p by a number of its own. `expected` is L·p, times `total`."""

    uses_own_tails = False
    has_tiers = True

    @abc.abstractmethod
    def counted(self, observed: Array, at: Array) -> Array:
        """How many of a tier's observed values join its replicates above each of these."""

    @abc.abstractmethod
    def hits(self, expected: Float[np.ndarray, " L"]) -> tuple[Array, Array, Array]:
        """The adjusted p-values times `total`, whose `expected` each rests on, and the divisors."""

    @abc.abstractmethod
    def divisors(self, expected: Array, reject: Array) -> tuple[Array, Array]:
        """Those that give each hypothesis's critical value: for its test, and for its interval."""

    def pvalues(
        self, observed: Float[Array, "sets L"], replicates: Float[Array, "L B"], tiers: Tiers
    ) -> Float[Array, "sets L"]:
        """The adjusted p-values alone, for each row of `observed`. It can be traced."""
        xp = namespace(observed, replicates)
        reached = xp.zeros(observed.shape[::-1], int)
        for members in members_of(tiers):
            above = count_above(replicates[members], just_below(observed.T[members]))
            reached = put(reached, members, above)
        expected = (self._expected(*pair, tiers) for pair in zip(reached.T, observed, strict=True))
        return xp.minimum(xp.stack([self.hits(row)[0] for row in expected]) / self.total, 1)

    def conclude(self, observed: Array, pools: Sequence[Pool], tiers: Tiers) -> Calibration:
        count, folds = len(observed), np.diff(pools[0].cuts)[:, None]
        reached = np.empty((len(folds), count), np.int64)
        for members, pool in zip(members_of(tiers), pools, strict=True):
            reached[:, members] = pool.above[:, pool.places]
        expected = self._expected(reached.sum(0), observed, tiers)
        hits, source, divisor = self.hits(expected)
        pvalue = np.minimum(hits / self.total, 1)
        reject = pvalue <= self.alpha
        critical = [
            self._critical(observed, pools, tiers, x) for x in self.divisors(expected, reject)
        ]
        rates = reached / folds * (count / np.bincount(tiers))[tiers]
        error = (rates.std(0) / np.sqrt(max(len(folds) - 1, 1)) / divisor)[source] * (pvalue < 1)
        raw, least = expected / count / self.total, np.float64(1 / self.total)
        return Calibration(pvalue, raw, reject, critical[0], critical[1], None, least, error)

    def _expected(self, reached: Int[np.ndarray, " L"], observed: Array, tiers: Tiers) -> Array:
        expected = namespace(observed).zeros(len(observed))
        for members in members_of(tiers):
            values = observed[members]
            in_pool = reached[members] + self.counted(values, just_below(values))
            expected = put(expected, members, in_pool * (len(observed) / len(members)))
        return expected

    def _critical(
        self, observed: Array, pools: Sequence[Pool], tiers: Tiers, divisors: Array
    ) -> Float[np.ndarray, " L"]:
        """The lowest edge at which each hypothesis would be rejected."""
        critical = np.empty(len(observed))
        for members, pool in zip(members_of(tiers), pools, strict=True):
            above = pool.above.sum(0) + self.counted(observed[members], pool.edges)
            expected = above * (len(observed) / len(members))
            most = self.alpha * self.total * divisors[members] * (1 + 1e-12)
            critical[members] = np.append(pool.edges, np.inf)[np.searchsorted(-expected, -most)]
        return critical


@dataclass(frozen=True)
class FalseDiscovery(OnPools):
    """The observed values join the pool. With R findings, intervals are at the level Rα/L."""

    name = "benjamini_hochberg"
    description = "Adjusting p-values from the pooled replicates (Benjamini and Hochberg, 1995)"
    error_rate = "fdr"

    def __post_init__(self) -> None:
        if self.stepdown:
            raise InputError(
                "stepdown is for the family-wise error, and error_rate='fdr' steps through the "
                "hypotheses already. Leave one of them out."
            )

    def counted(self, observed: Array, at: Array) -> Array:
        return self.extra * count_above(observed, at)

    def hits(self, expected: Float[np.ndarray, " L"]) -> tuple[Array, Array, Array]:
        ranks, order = (
            _ranks(expected, "right"),
            namespace(expected).argsort(-expected, stable=True),
        )
        negative, source = _running_maximum(-expected / ranks, order)
        return -negative, source, ranks

    def divisors(self, expected: Array, reject: Array) -> tuple[Array, Array]:
        found = np.full(len(reject), max(int(reject.sum()), 1))
        return found, found


@dataclass(frozen=True)
class Bonferroni(OnPools):
    """Use it where few subjects make many responses look more alike than they are.

    The largest replicates then come in clumps, so that their maximum is too small. Each
    hypothesis's own law is still right, and that is all which this rule needs.
    """

    name = "bonferroni"
    description = "Bonferroni's adjustment of p-values from the pooled replicates"
    steps_down: ClassVar[bool] = False
    """Whether it does so without being asked to."""

    def counted(self, observed: Array, at: Array) -> Array:
        return self.extra

    def hits(self, expected: Float[np.ndarray, " L"]) -> tuple[Array, Array, Array]:
        divisors, order = (
            self._of_steps(expected),
            namespace(expected).argsort(expected, stable=True),
        )
        return *_running_maximum(expected / divisors, order), divisors

    def divisors(self, expected: Array, reject: Array) -> tuple[Array, Array]:
        reached = (expected <= expected[~reject].min(initial=np.inf)) | (not self._stepped)
        return self._of_steps(expected) * reached, np.ones(len(expected))

    @property
    def _stepped(self) -> bool:
        return self.stepdown or self.steps_down

    def _of_steps(self, expected: Array) -> Array:
        """A step-down test counts only the hypotheses that are left, as Holm's does."""
        before = _ranks(expected, "left") if self._stepped else np.zeros(len(expected))
        return len(expected) / (len(expected) - before)


def _running_maximum(values: Array, order: Array) -> tuple[Array, Array]:
    """Each value's running maximum in this order, and the place of the value that gives it."""
    so_far, back = running_maximum(values[order]), namespace(order).argsort(order)
    source = running_maximum(np.arange(len(order)) * (values[order] == so_far))
    return so_far[back], order[source][back]


def count_above(values: Array, edges: Array) -> Array:
    xp = namespace(values, edges)
    ordered = xp.sort(values, axis=None).astype(float, copy=False)
    return ordered.size - xp.searchsorted(ordered, edges, side="right")


def _ranks(values: Array, side: Any) -> Int[Array, " hypotheses"]:
    """How many lie below each value, or with the side "right" at or below it."""
    xp = namespace(values)
    ordered = values[order := xp.argsort(values)]
    return put(xp.zeros_like(order), order, xp.searchsorted(ordered, ordered, side))
