"""Each test's own t law, for responses that have very different numbers of values.

Replicates have one set of degrees of freedom. A response with three values has a far longer tail
than that, and among hundreds some such response is then rejected too often. So each t is turned
into a normal score at its own degrees of freedom, and is compared with normal replicates.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from ..engine.moments import Moments
from ..engine.statistics import Statistic, TraceATS
from ..hypotheses.stacks import stacks
from ..hypotheses.terms import Crossed, Term
from .estimates import subjects
from .metrics import loadings, sources

_TOLERATED = 1.25

Freedom = Float[np.ndarray, " hypotheses"]


@dataclasses.dataclass(frozen=True)
class Tails:
    """Degrees of freedom, and the `statistic` of one row, which is ±t or a multiple of t²."""

    freedom: Freedom
    statistic: Statistic

    def to_normal(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        t = self._t(values)
        tail = np.maximum(special.stdtr(self.freedom[places], -np.abs(t)), 1e-300)
        return self._statistic(np.copysign(special.ndtri(tail), t))

    def from_normal(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The first axis runs over `places`."""
        z = self._t(values).T
        t = np.where(np.isinf(z), z, special.stdtrit(self.freedom[places], special.ndtr(-abs(z))))
        return self._statistic(np.copysign(t, z).T)

    @property
    def _unit(self) -> float:
        return 1 if isinstance(self.statistic, TraceATS) else 2**0.5

    def _t(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, float)
        return values if self.statistic.side else np.sqrt(self._unit * values)

    def _statistic(self, t: np.ndarray) -> np.ndarray:
        return t if self.statistic.side else t**2 / self._unit


def uneven_freedom(
    terms: Sequence[Term],
    testable: Bool[np.ndarray, " hypotheses"],
    moments: Moments,
    counts: Int[np.ndarray, "groups columns"],
    typical: Float[np.ndarray, " groups"],
    slopes: int,
    alpha: float,
) -> Freedom | None:
    """Each hypothesis's degrees of freedom, if those of the `typical` sizes would not do.

    They are Welch's, or those that equal variances would give if these are fewer: a tiny group
    that has a small variance by chance must not pass for a precise one.
    """
    welch, planned, shared = np.full((3, len(terms)), np.inf)
    groups, _, rank = moments.factor.shape
    for places, term in stacks(terms, rank * (groups if moments.dense else 1)):
        if not isinstance(term, Crossed):
            return None
        n = np.maximum(subjects(term, moments, counts), 2)
        usual = typical[sources(term, moments)][..., None, :]
        weights = np.repeat(term.weights**2, len(term.responses), -2)
        if moments.dense:
            weights = weights @ (term.groups[..., None] == np.arange(groups))
        # Slopes use up a share of the residuals.
        left = np.maximum(1 - slopes / (n - 1).sum(-1), 0.1)
        welch[places] = (left * _satterthwaite((loadings(term, moments) ** 2).sum(-1), n)).min(-1)
        planned[places] = (left * _satterthwaite(weights / n, n)).min(-1)
        shared[places] = (left * _satterthwaite(weights / usual, usual)).min(-1)
    return np.fmin(welch, planned) if _matters(shared, planned, testable, alpha) else None


def pooled_freedom(
    terms: Sequence[Term],
    testable: Bool[np.ndarray, " hypotheses"],
    by_column: Int[np.ndarray, " columns"],
    moments: Moments,
    alpha: float,
) -> Freedom | None:
    """The same under a pooled variance: the fewest that any of a hypothesis's columns has."""
    freedom = np.full(len(terms), np.inf)
    for places, term in stacks(terms, 1):
        if not isinstance(term, Crossed):
            return None
        freedom[places] = np.maximum(by_column[term.within.support].min(-1), 1)
    shared = np.full(len(terms), moments.sizes[0] - 1)
    return freedom if _matters(shared, freedom, testable, alpha) else None


def _matters(shared: Freedom, each: Freedom, testable: np.ndarray, alpha: float) -> bool:
    """Whether the critical values of the `shared` law would give too many false findings."""
    critical = special.stdtrit(shared[testable], alpha / 2 / max(testable.sum(), 1))
    return bool(2 * special.stdtr(each[testable], critical).sum() > _TOLERATED * alpha)


def _satterthwaite(variances: Float[np.ndarray, "*rows groups"], n: np.ndarray) -> np.ndarray:
    shares = variances / np.maximum(variances.sum(-1, keepdims=True), 1e-300)
    return 1 / np.maximum((shares**2 / (n - 1)).sum(-1), 1e-9)
