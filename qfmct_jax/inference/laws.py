"""Decisions from each statistic's own t or F law, which need no replicates."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, final

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ..engine.arrays import reciprocal
from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.random import Stream
from ..engine.resample import Observed
from ..engine.resampling import Resampling
from ..engine.rules import Bonferroni, Calibration, FalseDiscovery, OnPools

Each = Float[np.ndarray, " hypotheses"]


@final
class NoReplicates(Resampling):
    """Stands where a scheme would."""

    name: ClassVar[str] = "parametric"
    description: ClassVar[str] = "t and F laws with moderated variances"
    assumption = "errors are normal, and have one variance in all groups"
    by_subject = False

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        raise NotImplementedError


@final
class HolmOnLaws(Bonferroni):
    name = "holm"
    description = "Holm's adjustment (Holm, 1979)"
    steps_down = True


@final
class FalseDiscoveryOnLaws(FalseDiscovery):
    description = "Adjusting the p-values (Benjamini and Hochberg, 1995)"


def wald(family: Family, moments: Moments, side: int) -> Observed:
    """±t on one `side`, or else the WTS, all in NumPy: compiling would take longer than this."""
    found = []
    for part in family.parts:
        blocks = part.blocks()
        y, roots = blocks.estimate(moments), blocks.roots(moments)
        covariance = np.einsum("hsik,hsjk->hij", roots, roots)
        errors = np.sqrt(np.diagonal(covariance, 0, 1, 2))
        varies = errors.all(1)
        if side:
            found.append([side * y[:, 0], errors[:, 0]])
            continue
        t = y * reciprocal(errors)
        correlation = covariance * reciprocal(errors[:, None] * errors[..., None])
        correlation[~varies] = np.eye(part.entries)
        form = (t * np.linalg.solve(correlation, t[..., None])[..., 0]).sum(1)
        found.append([form, varies * np.sqrt(2 * part.entries)])
    return Observed.of(tuple(family.in_order(list(map(np.array, found)), axis=1)))


@dataclasses.dataclass(frozen=True)
class Laws:
    """Each statistic of `wald` is a t, or F √(rows / 2), on so many degrees of `freedom`."""

    rows: Int[np.ndarray, " hypotheses"]
    freedom: Each
    side: int

    def decide(self, rule: OnPools, statistics: Each, chosen: Int[np.ndarray, " _"]) -> Calibration:
        """On the `chosen` hypotheses."""
        laws = Laws(self.rows[chosen], self.freedom[chosen], self.side)
        raw = laws._tail(statistics[chosen])
        expected = raw * len(raw)
        pvalue = np.minimum(rule.hits(expected)[0], 1)
        reject = pvalue <= rule.alpha
        levels = (rule.alpha * divisor / len(raw) for divisor in rule.divisors(expected, reject))
        critical, single_step = map(laws._quantile, levels)
        exactly = np.zeros(len(raw))
        return Calibration(pvalue, raw, reject, critical, single_step, None, np.zeros(()), exactly)

    def _tail(self, statistics: Each) -> Each:
        if self.side:
            return special.stdtr(self.freedom, -statistics)
        return special.fdtrc(self.rows, self.freedom, statistics * np.sqrt(2 / self.rows))

    def _quantile(self, level: Each) -> Each:
        # Most hypotheses share their three figures, and each quantile is a search.
        distinct, back = np.unique([self.rows, self.freedom, level], axis=1, return_inverse=True)
        rows, freedom, level = distinct
        if self.side:
            found = -special.stdtrit(freedom, level)
        else:
            share = special.betaincinv(freedom / 2, rows / 2, level)
            found = freedom * (reciprocal(share) - 1) / np.sqrt(2 * rows)
        return np.where(level > 0, found, np.inf)[back.ravel()]
