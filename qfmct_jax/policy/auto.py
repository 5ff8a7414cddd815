"""The scheme for the data at hand. docs/method.md states the rule as a table."""

from __future__ import annotations

import contextlib
import enum
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..engine.arrays import has_nan
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.resampling import (
    Bootstrap,
    Parametric,
    Permutation,
    Resampling,
    RescaledBootstrap,
    Rotation,
    Wild,
)
from ..engine.resampling.rearranging import two_valued
from ..models.base import Model
from . import shapes
from .permuting import NoPermutation, can_reject, reach_of
from .problem import Problem
from .procedure import SCHEMES, Option, Procedure, bears_skewness
from .shapes import MANY
from .skewness import Skewness, assess
from .views import Views

POOLED = Permutation, RescaledBootstrap
KEPT_FOR_BOOTSTRAP = 0.75
_PLENTY, _SMALL, _SAME_SPREAD = 50, 10, 1.05
# Past these, a scheme in which every group sees all subjects takes too long or too much memory.
# The last is for the estimators that no kernel serves.
_MOST_SUBJECTS, _MOST_NUMBERS, _MOST_PLAIN = 5000, 5 * 10**7, 30_000


class Finding(enum.Enum):
    """What the scores show, as the reason for a choice."""

    USUAL = "the data showed no clear skewness"
    BORNE = "skewness does little harm to this statistic"
    CANCELS = "the groups were alike in skewness and spread"
    SKEWED = "the data were skewed, most clearly in {}"
    ODD = "some responses had rare values or outliers"
    BINARY = "the responses had only two values, in small groups"
    MIXED = "the data were skewed, and some responses had rare values or outliers"
    RARE = "most responses had rare values"
    ALIKE = "many responses were skewed, and the groups were alike in shape and spread"
    SHARED = "many responses were skewed or had long tails, in all groups alike"
    VARIED = "many responses were skewed or had long tails, and their spreads differed by group"


class Choice(NamedTuple):
    """`reason` says why `auto` took the option, and is empty if the user named the scheme."""

    option: Option
    reason: str = ""
    auto: Auto | None = None
    skewness: Skewness | None = None
    finding: Finding = Finding.USUAL


class Auto:
    """The `Chooser` where each group has its own covariance."""

    def __init__(
        self,
        procedure: Procedure,
        estimator: Model,
        family: Family,
        samples: Groups,
        entries: int,
    ) -> None:
        self._procedure, self._estimator, self._family = procedure, estimator, family
        self._subjects, self._samples = samples, estimator.units(samples)
        self._entries, self._free = entries, procedure.chooses_scheme
        self.sided = procedure.statistic.side != 0
        self._usual = self._fitted(self._usual_scheme() if self._free else procedure.scheme)

    def _usual_scheme(self) -> Resampling | str:
        if self._estimator.usual_scheme:
            return SCHEMES[self._estimator.usual_scheme]
        if self._procedure.statistic.needs_subjects:
            return Wild()
        if self._procedure.rotates(self._estimator, self._family, self._samples):
            return Rotation.name
        large = min(map(len, self._samples)) >= Wild().smallest_group
        flips = self.many and large and self.allows(Wild()) and not has_nan(*self._samples)
        return Wild() if flips else Parametric()

    @functools.cached_property
    def kept(self) -> float:
        """The share of the degrees of freedom that the design leaves."""
        return self._estimator.kept_freedom(self._subjects)

    @functools.cached_property
    def views(self) -> Views:
        return Views(self._family, self._entries)

    @functools.cached_property
    def many(self) -> bool:
        """Whether many responses are tested one by one."""
        return min(len(self.views.columns), len(self._family)) >= MANY

    @functools.cached_property
    def options(self) -> dict[Finding, Option]:
        """What serves each finding. One that has no entry gets the usual scheme."""
        options, estimator, pooled = {Finding.USUAL: self._usual}, self._estimator, {}
        if not (self._free and self.allows(Bootstrap())):
            return options
        if not estimator.usual_scheme:
            options[Finding.SKEWED] = self._fitted(Bootstrap())
        if estimator.usual_scheme and estimator.is_ordinal:
            options[Finding.ODD] = self._usual
            pooled = {Finding.ODD: "permutation"}
        elif self.many and estimator.is_plain:
            pooled = {Finding.SHARED: "rescaled_bootstrap", Finding.VARIED: "rescaled_permutation"}
            pooled |= dict.fromkeys((Finding.ALIKE, Finding.RARE), "permutation")
        elif not (self.many or estimator.usual_scheme):
            options[Finding.ODD] = options[Finding.SKEWED]
            pooled = {Finding.ODD: "rescaled_permutation", Finding.RARE: "permutation"}
        for finding, name in pooled.items():
            if option := self._pooled(name):
                options[finding] = option
        return options

    def allows(self, scheme: Resampling) -> bool:
        """Whether the design leaves enough degrees of freedom for a scheme that ignores a loss."""
        if scheme.rearranges or not (scheme.by_subject or self._procedure.statistic.needs_subjects):
            return True
        return self.kept >= (KEPT_FOR_BOOTSTRAP if scheme.keeps_skewness else 1)

    def _option(self, finding: Finding) -> Option:
        if finding in (Finding.USUAL, Finding.BORNE) or not self._free:
            return self._usual
        if finding is Finding.BINARY and Finding.RARE in self.options:
            finding = Finding.RARE
        elif finding in (Finding.MIXED, Finding.BINARY):
            finding = Finding.ODD if self._permutes_odd else Finding.SKEWED
        return self.options.get(finding, self._usual)

    @property
    def _permutes_odd(self) -> bool:
        return Finding.ODD in self.options and self.options[Finding.ODD].scheme.rearranges

    def _fitted(self, scheme: Resampling | str) -> Option:
        return Option(self._procedure.fitted(scheme, self._estimator, self._family, self._samples))

    def _pooled(self, name: str) -> Option | None:
        """A scheme in which the groups share their subjects, if it is valid and can reject."""
        subjects = sum(map(len, self._samples))
        most = _MOST_NUMBERS if self._estimator.is_plain else _MOST_PLAIN
        fits = subjects <= _MOST_SUBJECTS and subjects * len(self._samples) * self._entries <= most
        if fits and self._between:
            with contextlib.suppress(NoPermutation):
                scheme = self._fitted(name).scheme
                return Option(scheme) if can_reject(scheme, self._procedure.alpha) else None
        return None

    def _serves(self, finding: Finding) -> bool:
        """Whether there is a scheme for it, or one like it was named."""
        return finding in self.options or isinstance(self._usual.scheme, POOLED)

    @functools.cached_property
    def _between(self) -> bool:
        return reach_of(self._family).all_groups

    @property
    def _robust(self) -> bool:
        return bears_skewness(self._procedure.statistic, self._family) and self._between

    def choose(self, problem: Problem) -> Choice:
        samples, skewness = problem.samples.arrays, None
        if self._estimator.usual_scheme:
            finding = self._despite_skewness(samples)
        else:
            scores = self.views.scores(problem.fit.estimate)
            skewness = assess(scores, self.sided)
            finding = self._find(skewness, scores, samples)
        reason = self._reason(finding, skewness, problem) if self._free else ""
        return Choice(self._option(finding), reason, self, skewness, finding)

    def _reason(self, finding: Finding, skewness: Skewness | None, problem: Problem) -> str:
        if skewness is None:
            usual = f"it holds the level for {self._estimator.noun}s"
            return usual if finding is Finding.USUAL else finding.value
        if finding in (Finding.USUAL, Finding.BORNE) and self._procedure.statistic.needs_subjects:
            return "it holds the level for this statistic"
        if finding is not Finding.USUAL and not self.allows(Bootstrap()):
            return "it allows for the few degrees of freedom that the design leaves"
        return finding.value.format(clearest(problem, self, skewness))

    def places(self, estimate: Estimate, samples: Groups) -> Int[np.ndarray, " runs"]:
        if self._estimator.usual_scheme:
            found = [self._despite_skewness(groups) for groups in zip(*samples, strict=True)]
        else:
            found = [Finding.USUAL] * len(samples[0])
            scores = self.views.scores(estimate)
            skewness = assess(scores, self.sided)
            for run in np.flatnonzero(skewness.found | self._yes_or_no(samples)):
                of_run = Skewness(*(x[run] for x in skewness[:-1]), skewness.gaps)  # type: ignore[call-arg, index]
                found[run] = self._find(of_run, [s[run] for s in scores], [x[run] for x in samples])
        options = list(map(id, self.options.values()))
        return np.array([options.index(id(self._option(finding))) for finding in found])

    def _find(self, skewness: Skewness, scores: Groups, samples: Groups) -> Finding:
        """For one data set."""
        if self._yes_or_no(samples):
            return Finding.BINARY
        if not (skewness.found and skewness.harms(self._robust)):
            return Finding.BORNE if skewness.found else Finding.USUAL
        by_column = self._entries == samples[0].shape[1]
        values = self.views.of(self._estimator.units(samples)) if by_column else scores
        return self._of_skewed(skewness, scores, values)

    def _of_skewed(self, skewness: Skewness, scores: Groups, values: Groups) -> Finding:
        """For scores whose third moments are large, which long tails alone can make them."""
        rare = shapes.sparse(values)
        if not (rare.any() and self._between) and shapes.symmetric(scores):
            return Finding.USUAL
        if rare.mean() > 0.5 and Finding.RARE in self.options and not skewness.opposed:
            return Finding.RARE
        if not self.many:
            return self._among_few(scores, rare)
        if len(scores) > 1 and (skewness.opposed or shapes.shapes_differ(scores)):
            return Finding.SKEWED
        ratio = shapes.spread_ratio(scores)
        if self._serves(Finding.SHARED):
            finding = self._by_spreads(scores)
            alike = finding is Finding.SHARED and ratio < _SAME_SPREAD
            return Finding.ALIKE if alike and Finding.ALIKE in self.options else finding
        sizes = list(map(len, scores))
        if max(sizes) > 1.5 * min(sizes) and rare.mean() > 0.2:
            return Finding.SKEWED  # a small group often lacks a rare value, and seems precise
        return Finding.CANCELS if self._between and ratio < 1.1 else Finding.SKEWED

    def _despite_skewness(self, samples: Groups) -> Finding:
        """For a parameter that has a usual scheme, whatever the skewness."""
        odd = Finding.ODD in self.options and shapes.sparse(self.views.of(samples)).any()
        return Finding.ODD if odd else Finding.USUAL

    def _yes_or_no(self, samples: Groups) -> Bool[np.ndarray, "*runs"]:
        """Whether all responses have two values, in groups that need an exact test for that."""
        small = self._free and min(x.shape[-2] for x in samples) < _SMALL
        if not (small and self._estimator.name == "mean" and not self.many):
            return np.zeros((), bool)
        found = two_valued(np.concatenate(self.views.of(samples), -2)).all((-1, -2))
        return found & bool(found.any() and self._permutes_odd and not self._robust)

    def _among_few(self, scores: Groups, rare: Bool[np.ndarray, " views"]) -> Finding:
        """The bootstrap gives a response with a rare value so long a tail that it has no power."""
        share = shapes.dominance(scores) * ~rare
        # Four standard deviations. In a tiny group, any skewed value may look like an outlier.
        sizes = list(map(len, scores))
        outlying = share > (0.9 if min(sizes) < _SMALL else min(0.6, 8 / np.mean(sizes)))
        rest = ~rare & ~(outlying & (2 * outlying.sum() <= len(share)))
        if not (rest.any() and (rest.all() or assess([s[:, rest] for s in scores], False).found)):
            return Finding.ODD
        ruinous = rare.any() or (len(share) > 1 and min(sizes) >= _SMALL and share.max() > 0.98)
        return Finding.MIXED if ruinous else Finding.SKEWED

    def _by_spreads(self, scores: Groups) -> Finding:
        """For many responses of one shape."""
        if len(self.views.columns) < _PLENTY and shapes.spread_ratio(scores) > 1.4:
            return Finding.SKEWED
        if not shapes.ratios_vary([len(s) * s for s in scores]):
            return Finding.SHARED
        return Finding.VARIED if self._serves(Finding.VARIED) else Finding.SKEWED


def clearest(problem: Problem, auto: Auto, skewness: Skewness) -> str:
    """The response in which skewness is clearest."""
    return problem.design.columns[auto.views.columns[int(skewness.clearest)]]
