"""The scheme for the data at hand. docs/method.md states the rule as a table."""

from __future__ import annotations

import contextlib
import enum
import functools
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..engine.arrays import has_nan
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.resampling import Bootstrap, MonteCarlo, Parametric, Resampling, Rotation, Wild
from ..engine.resampling.rearranging import two_valued
from ..models.base import Model
from . import shapes
from .permuting import NoPermutation, can_reject, reach_of
from .problem import Problem
from .procedure import SCHEMES, Option, Procedure, bears_skewness
from .shapes import MANY
from .skewness import Skewness, assess
from .views import Views

KEPT_FOR_BOOTSTRAP = 0.75
SMALL, _TINY = 10, 7
# In groups so large, a skewness of this size is seldom chance.
_LARGE, _MARKED = 300, 0.5
# Up to this ratio of the groups' sizes, a skewness that they share cancels in a difference.
_EVEN, _EVEN_ONE_SIDED = 2.5, 1.2
# Past these, a scheme in which every group sees all subjects takes too long or too much memory.
# The last is for the estimators that no kernel serves.
_MOST_SUBJECTS, _MOST_NUMBERS, _MOST_PLAIN = 5000, 5 * 10**7, 30_000


class Finding(enum.Enum):
    """What the residuals show, as the reason for a choice."""

    USUAL = "the data showed no clear skewness"
    BORNE = "skewness does little harm to this statistic"
    CANCELS = "the data were skewed, but alike in all groups, so that this cancels"
    SYMMETRIC = "the data had long tails, but did not clearly lean one way"
    ALIKE = "the data were not normal, but the groups looked alike in shape and spread"
    SHARED = "many responses were skewed, and the groups' spreads differed alike in all"
    VARIED = "many responses were skewed, and the groups' spreads differed in some"
    SKEWED = "the data were skewed, most clearly in {}"


MILD = Finding.USUAL, Finding.BORNE, Finding.CANCELS, Finding.SYMMETRIC
"""The findings under which the scheme for normal data serves."""
SHARING = {
    Finding.ALIKE: "permutation",
    Finding.SHARED: "rescaled_bootstrap",
    Finding.VARIED: "rescaled_permutation",
}
"""The findings under which the groups can share their subjects, and the scheme for each."""


class Choice(NamedTuple):
    """`reason` says why `auto` took the option, and is empty if the user named the scheme."""

    option: Option
    reason: str = ""
    auto: Auto | None = None
    skewness: Skewness | None = None
    finding: Finding = Finding.USUAL


class Auto:
    """The `Chooser` where each group has its own covariance."""

    in_the_limit: ClassVar[float] = 2000
    """From this group size, t has a normal tail even at the level of one in many thousands."""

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
        if flips and min(map(len, self._samples)) >= self.in_the_limit:
            return MonteCarlo()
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
    def options(self) -> dict[Any, Option]:
        """What serves each finding in this design. `_option` says what stands in for the others."""
        options, estimator = {Finding.USUAL: self._usual}, self._estimator
        if not (self._free and self.allows(Bootstrap())):
            return options
        if self.bootstraps and not estimator.usual_scheme:
            options[Finding.SKEWED] = self._fitted(Bootstrap())
        if estimator.is_plain and self.many:
            return options | self._sharing(SHARING)
        if estimator.is_ordinal or not (estimator.usual_scheme or self.many):
            return options | self._sharing({Finding.ALIKE: SHARING[Finding.ALIKE]})
        return options

    @property
    def bootstraps(self) -> bool:
        """Whether the bootstrap can serve. Two subjects give it next to no tail."""
        return self.allows(Bootstrap()) and min(map(len, self._samples)) > 2

    def allows(self, scheme: Resampling) -> bool:
        """Whether the design leaves enough degrees of freedom for a scheme that ignores a loss."""
        if scheme.rearranges or not (scheme.by_subject or self._procedure.statistic.needs_subjects):
            return True
        return self.kept >= (KEPT_FOR_BOOTSTRAP if scheme.keeps_skewness else 1)

    def _option(self, finding: Finding) -> Option:
        if finding in self.options:
            return self.options[finding]
        if finding in MILD or (finding is Finding.ALIKE and self._even):
            return self._usual
        if Finding.SKEWED in self.options:
            return self.options[Finding.SKEWED]
        # A group of two rules out the bootstrap. Normal draws would then fail for all groups.
        return self._usual if self.many else self.options.get(Finding.ALIKE, self._usual)

    @property
    def _even(self) -> bool:
        return self._size_ratio <= (_EVEN_ONE_SIDED if self.sided else _EVEN)

    @functools.cached_property
    def _size_ratio(self) -> float:
        sizes = self._estimator.unit_counts(self._subjects).mean(1)
        return float(sizes.max() / sizes.min())

    def _fitted(self, scheme: Resampling | str) -> Option:
        return Option(self._procedure.fitted(scheme, self._estimator, self._family, self._samples))

    def _sharing(self, names: dict[Any, str]) -> dict[Any, Option]:
        """Those of these schemes that are valid, can reject, and do not take too long."""
        subjects, options = sum(map(len, self._samples)), {}
        most = _MOST_NUMBERS if self._estimator.is_plain else _MOST_PLAIN
        fits = subjects <= _MOST_SUBJECTS and subjects * len(self._samples) * self._entries <= most
        for key, name in names.items() if fits and self._between else ():
            with contextlib.suppress(NoPermutation):
                option = self._fitted(name)
                if can_reject(option.scheme, self._procedure.alpha):
                    options[key] = option
        return options

    @functools.cached_property
    def _between(self) -> bool:
        return reach_of(self._family).all_groups

    @property
    def _robust(self) -> bool:
        return bears_skewness(self._procedure.statistic, self._family) and self._between

    def choose(self, problem: Problem) -> Choice:
        samples = problem.samples.arrays
        if self._estimator.usual_scheme:
            finding = self._of_other_parameter(samples)
            reason = f"it holds the level for {self._estimator.noun}s"
            if finding is not Finding.USUAL:
                reason = "some responses had rare values"
            return Choice(self._option(finding), reason if self._free else "", self, None, finding)
        scores = self.views.scores(problem.fit.estimate)
        skewness = assess(scores, self.sided)
        finding = self._find(skewness, scores, samples)
        option, reason = (
            self._option(finding),
            finding.value.format(clearest(problem, self, skewness)),
        )
        if finding in (Finding.USUAL, Finding.BORNE) and self._procedure.statistic.needs_subjects:
            reason = "it holds the level for this statistic"
        elif finding is Finding.USUAL and self._outgrows(skewness):
            reason = "the groups were so large that their skewness does little harm"
        elif finding not in MILD and option is self._usual and not self.bootstraps:
            reason = "it allows for the few degrees of freedom that the design leaves"
        return Choice(option, reason if self._free else "", self, skewness, finding)

    def _outgrows(self, skewness: Skewness) -> bool:
        return min(map(len, self._samples)) >= _LARGE and bool(skewness.largest > _MARKED)

    def places(self, estimate: Estimate, samples: Groups) -> Int[np.ndarray, " runs"]:
        if self._estimator.usual_scheme:
            found = [self._of_other_parameter(groups) for groups in zip(*samples, strict=True)]
        else:
            found = [Finding.USUAL] * len(samples[0])
            scores = self.views.scores(estimate)
            skewness = assess(scores, self.sided)
            for run in np.flatnonzero(skewness.found | self._yes_or_no(samples)):
                of_run = Skewness(*(x[run] for x in skewness[:-1]), skewness.gaps)  # type: ignore[call-arg, index]
                found[run] = self._find(of_run, [s[run] for s in scores], [x[run] for x in samples])
        options = list(map(id, self.options.values()))
        return np.array([options.index(id(self._option(finding))) for finding in found])

    def _find(self, skewness: Skewness, scores: Groups, samples: Groups) -> Any:
        """For one data set."""
        if self._yes_or_no(samples):
            return Finding.ALIKE
        if not (skewness.found and skewness.harms(self._robust)):
            return Finding.BORNE if skewness.found else Finding.USUAL
        rare = self._rare(scores, samples) & self._between
        if not rare.any() and shapes.hardly_lean(scores):
            return Finding.USUAL
        if not self._between:  # differences between like occasions are symmetric
            return Finding.SYMMETRIC if shapes.may_be_symmetric(scores) else Finding.SKEWED
        if skewness.opposed:
            return Finding.SKEWED
        if rare.mean() > 0.5:  # such values show neither a shape nor a spread
            return Finding.ALIKE
        finding = self._by_spreads([x[:, ~rare] for x in scores])
        cancels = finding is Finding.ALIKE and self._even and not rare.any()
        return Finding.CANCELS if cancels else finding

    def _by_spreads(self, scores: Groups) -> Finding:
        if shapes.shapes_differ(scores):
            return Finding.SKEWED
        if self.many and shapes.ratios_vary([len(s) * s for s in scores]):
            return Finding.VARIED
        # Few responses cannot show a tiny group's larger spread.
        hidden = not self.many and min(map(len, scores)) < _TINY and self._size_ratio > 1.5
        if not hidden and shapes.spreads_agree(scores):
            return Finding.ALIKE
        return Finding.SHARED if self.many and shapes.ratio_is_known(scores) else Finding.SKEWED

    def _rare(self, scores: Groups, samples: Groups) -> Bool[np.ndarray, " views"]:
        by_column = self._entries == samples[0].shape[1]
        return shapes.sparse(self.views.of(self._estimator.units(samples)) if by_column else scores)

    def _of_other_parameter(self, samples: Groups) -> Any:
        """For one that has a usual scheme, whatever the skewness."""
        rare = self._estimator.is_ordinal and shapes.sparse(self.views.of(samples)).any()
        return Finding.ALIKE if rare and Finding.ALIKE in self.options else Finding.USUAL

    def _yes_or_no(self, samples: Groups) -> Bool[np.ndarray, "*runs"]:
        """Whether all responses have two values, and need an exact test for that.

        They do in small groups, and where the groups differ without varying.
        """
        if not (self._free and self._estimator.name == "mean" and not self.many):
            return np.zeros((), bool)
        views = self.views.of(samples)
        found = np.ones((), bool)
        if min(x.shape[-2] for x in samples) >= SMALL:
            firsts = np.concatenate([x[..., :2, :] for x in views], -2)
            if not two_valued(firsts).all((-1, -2)).any():  # spares a pass over all values
                return np.zeros((), bool)
            steady = np.all([(x == x[..., :1, :]).all(-2) for x in views], 0)
            found = (steady & (np.ptp(firsts, axis=-2) > 0)).any(-1)
        found = found & two_valued(np.concatenate(views, -2)).all((-1, -2))
        return found & bool(found.any() and self._permutes and not self._robust)

    @property
    def _permutes(self) -> bool:
        return any(option.scheme.rearranges for option in self.options.values())


def clearest(problem: Problem, auto: Auto, skewness: Skewness) -> str:
    """The response in which skewness is clearest."""
    return problem.design.columns[auto.views.columns[int(skewness.clearest)]]
