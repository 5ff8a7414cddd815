"""A test procedure from its options, and the plan into which its `auto` choices settle."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ..engine.arrays import has_nan
from ..engine.estimate import Estimate
from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.resampling import (
    Bootstrap,
    MonteCarlo,
    Parametric,
    PooledParametric,
    Rearranging,
    Resampling,
    Rotation,
    Wild,
)
from ..engine.rules import RULES, Bonferroni, Control, FalseDiscovery, Tiered, Tiers
from ..engine.rules.two_one_sided import TwoOneSided
from ..engine.statistics import (
    ATS,
    MATS,
    WTS,
    CentredATS,
    ScaledATS,
    Signed,
    Statistic,
    TraceATS,
)
from ..engine.value import built_in
from ..errors import InputError, clash, one_of
from ..hypotheses.question import Question
from ..models.base import Groups, Model
from ..options import TestOptions
from . import rotating
from .permuting import REARRANGING, enumerated, rearranging, separating
from .tiers import tiers_of

STATISTICS = {s.name: s for s in (ATS(), WTS(), MATS(), TraceATS(), ScaledATS(), CentredATS())}
SCHEMES = {
    s.name: s
    for s in (Parametric(), Bootstrap(), Wild(), Wild("normal"), Wild("mammen"), MonteCarlo())
}

CALIBRATIONS: dict[str, type[Control]] = {
    **RULES,
    Tiered.name: Tiered,
    Bonferroni.name: Bonferroni,
    FalseDiscovery.name: FalseDiscovery,
}

_LEAST_RESAMPLES, _MOST_RESAMPLES = 10_000, 10**6
MOST_BALANCED = 500
# The responses for each degree of freedom that make replicates clump, unless there are ample.
_CLUMPING, _AMPLE_FREEDOM = 10, 30


def resamples_needed(rule: Control | type[Control], hypotheses: int, alpha: float) -> int:
    """Enough for 20 replicates beyond each critical value."""
    return math.ceil(round(20 * (hypotheses if rule.uses_own_tails else 1) / alpha, 6))


class Option(NamedTuple):
    """A scheme, and whether its hypotheses are `alike` in their laws.

    Release 0.3, which had no tiers, judged some families' hypotheses `apart`.
    """

    scheme: Resampling
    apart: bool = False
    alike: bool = False


@dataclasses.dataclass(frozen=True)
class Plan:
    """A procedure with nothing left to choose. `tiers` are those of the testable hypotheses."""

    statistic: Statistic
    scheme: Resampling
    rule: Control
    tiers: Tiers | None = dataclasses.field(default=None, compare=False)

    @property
    def arrangements(self) -> int | None:
        """How many there are, if each is used once, so that there is no Monte Carlo error."""
        count = getattr(self.scheme, "arrangements", None)
        return None if count is None else int(count)

    def least_pvalues(self, family: Family, moments: Moments, tested: int) -> np.ndarray:
        """Each hypothesis's smallest raw and adjusted p-value, for a scheme with few replicates.

        A statistic that tops them all is no more surprising than the rarest of them.
        """
        rarest = self.scheme.rarest(moments.sizes)
        if not rarest.any():
            return np.zeros((2, len(family)))
        raw = np.full(len(family), rarest.prod())
        if not moments.dense:
            raw = family.in_order([rarest[part.blocks().groups].prod(1) for part in family.parts])
        raw *= 2 if self.scheme.flips_signs and not self.statistic.side else 1
        adjusted = np.minimum(raw * (tested if self.rule.uses_own_tails else 1), 1)
        return np.stack([raw * (self.rule.error_rate == "fwer"), adjusted])


@dataclasses.dataclass(frozen=True)
class Procedure:
    """Checked options. `scheme` is a name where it depends on the data or the design."""

    statistic: Statistic
    scheme: Resampling | str
    calibration: str
    stepdown: bool
    alpha: float
    n_resamples: int | None
    equivalence: bool = False
    max_resamples: float = math.inf

    @classmethod
    def of(cls, options: TestOptions, question: Question) -> Procedure:
        """A one-sided question takes t, whatever the quadratic form."""
        statistic, resampling, side = options.statistic, options.resampling, question.side
        alpha, stepdown = float(options.alpha), bool(options.stepdown)
        for option, given in (("statistic", statistic), ("resampling", resampling)):
            if isinstance(given, type) and issubclass(given, (Statistic, Resampling)):
                raise InputError(
                    f"Pass an instance as {option}: {given.__name__}(), with brackets."
                )
        if not isinstance(statistic, Statistic):
            statistic = STATISTICS[one_of("statistic", statistic, STATISTICS)]
        if side and (not built_in(statistic) or statistic.needs_subjects):
            raise InputError(
                f"statistic={statistic.name!r} does not combine with a one-sided alternative, "
                "which uses t. Leave one of them out."
            )
        if not isinstance(resampling, Resampling):
            name = one_of("resampling", resampling, ("auto", *SCHEMES, *REARRANGING, Rotation.name))
            resampling = SCHEMES.get(name, name)
        calibration = _calibration(options.calibration, options.error_rate)
        if question.equivalence:
            calibration = _for_equivalence(calibration, resampling, stepdown)
        if calibration != "auto":
            CALIBRATIONS[calibration](alpha, 1, stepdown)  # refuses what does not suit it
        count = None if options.n_resamples is None else int(options.n_resamples)
        statistic = Signed(side) if side else statistic
        most = math.inf if options.max_resamples is None else int(options.max_resamples)
        if count and count > most:
            raise InputError(
                f"n_resamples={count} is above max_resamples={most}. Lower the first, from which "
                "the doubling starts, or raise the second."
            )
        tested = statistic, resampling, calibration, stepdown, alpha
        return cls(*tested, count, question.equivalence, most)

    @property
    def chooses_scheme(self) -> bool:
        """Whether the user left the scheme to `auto`."""
        return isinstance(self.scheme, str) and self.scheme == "auto"

    @property
    def holds_fwer(self) -> bool:
        return self.calibration != FalseDiscovery.name

    def count(self, testable: Bool[np.ndarray, " tests"]) -> int:
        """The hypotheses among these tests. One of equivalence has two."""
        return int(testable.sum()) // (2 if self.equivalence else 1)

    def on(self, estimator: Model) -> Procedure:
        """With the statistic in the form that this estimator needs."""
        return dataclasses.replace(self, statistic=estimator.adapt_statistic(self.statistic))

    def fitted(
        self, scheme: Resampling | str, estimator: Model, family: Family, samples: Groups
    ) -> Resampling:
        """A scheme in the form that this design needs."""
        sizes = list(map(len, samples))
        if self.statistic.needs_subjects and min(sizes) < 4:
            raise InputError(
                f"statistic={self.statistic.name!r} needs four subjects in every group, and one "
                f"has {min(sizes)}. Use statistic='ats'."
            )
        if scheme == Rotation.name:
            if reason := rotating.obstacle(self.statistic, estimator, family, samples):
                raise InputError(
                    f"resampling='rotation' is not valid here: {reason}. Use resampling='auto'."
                )
            return Rotation(tuple(sizes))
        if isinstance(scheme, str):
            dealing = rearranging(scheme, estimator, family, samples)
            return separating(dealing, self.statistic, family)
        scheme = estimator.adapt_scheme(scheme, samples)
        scheme = scheme.with_gaps() if has_nan(*samples) else scheme
        return scheme.with_subjects(max(sizes)) if self.statistic.needs_subjects else scheme

    def settle(self, option: Option, family: Family, hypotheses: int, sizes: Sequence[int]) -> Plan:
        """The plan for this many testable hypotheses on groups of these sizes."""
        name, scheme = self.calibration, option.scheme
        if name == "auto":
            name = self.usual_calibration(option, family, hypotheses, sizes)
        needed = resamples_needed(kind := CALIBRATIONS[name], hypotheses, self.alpha)
        usual = min(max(needed, _LEAST_RESAMPLES), _MOST_RESAMPLES)
        count = self.n_resamples or int(min(usual, self.max_resamples))
        exact = False
        if isinstance(scheme, Rearranging):
            scheme, count = enumerated(scheme, count)
            exact = scheme.exact
        rule = kind(self.alpha, count, self.stepdown, exact)
        rule = TwoOneSided(self.alpha, count, hypotheses=hypotheses) if self.equivalence else rule
        return Plan(self.statistic, scheme, rule)

    def rotates(self, estimator: Model, family: Family, samples: Groups) -> bool:
        """Whether rotation is valid, and the responses outnumber the degrees of freedom."""
        if rotating.obstacle(self.statistic, estimator, family, samples):
            return False
        return rotating.responses_of(family) > estimator.unit_counts(samples).min() - 1

    def usual_calibration(
        self, option: Option, family: Family, hypotheses: int, sizes: Sequence[int]
    ) -> str:
        """A level for each hypothesis where the replicates can bear that, and else for tiers."""
        if clumps(option.scheme, family, sizes):
            return Bonferroni.name
        local = bears_local_level(self.statistic, option.scheme, family, hypotheses, sizes)
        can_reject = ((self.n_resamples or self.max_resamples) + 1) * self.alpha >= hypotheses
        few = hypotheses <= MOST_BALANCED and can_reject
        return "balanced" if local and few and not option.alike else Tiered.name

    def tiers(
        self, plan: Plan, family: Family, testable: np.ndarray, estimate: Estimate, moments: Moments
    ) -> Tiers:
        """Those of the testable hypotheses in one data set, under the plan's scheme."""
        if not (plan.rule.has_tiers and testable.any()):
            return np.zeros(testable.sum(), int)
        return tiers_of(family, testable, plan.statistic, plan.scheme, estimate, moments)


def _for_equivalence(calibration: str, scheme: Resampling | str, stepdown: bool) -> str:
    option = "alternative='equivalent'"
    if scheme in REARRANGING:
        raise clash(option, f"resampling={scheme!r}", "puts the data at one margin, and not at two")
    if stepdown or calibration not in ("auto", "holm"):
        fdr = calibration == FalseDiscovery.name
        other = "error_rate='fdr'" if fdr else f"calibration={calibration!r}"
        raise clash(
            option, "stepdown" if stepdown else other, "Holm's step-down rule replaces here"
        )
    return "holm"


def _calibration(name: str, error_rate: str) -> str:
    if one_of("calibration", name, ("auto", *CALIBRATIONS)) in ("auto", Tiered.name):
        return FalseDiscovery.name if error_rate == "fdr" else name
    if (held := CALIBRATIONS[name].error_rate) != error_rate:
        raise InputError(
            f"calibration={name!r} is for error_rate={held!r}, and does not combine with "
            f"error_rate={error_rate!r}. Leave out calibration, or change error_rate."
        )
    return name


def clumps(scheme: Resampling, family: Family, sizes: Sequence[int]) -> bool:
    """Whether normal replicates would draw many responses from too few dimensions."""
    freedom = min(sizes) - 1
    many = rotating.responses_of(family) > _CLUMPING * freedom
    return type(scheme) in (Parametric, PooledParametric) and many and freedom < _AMPLE_FREEDOM


def bears_skewness(statistic: Statistic, family: Family) -> bool:
    """Whether it is an ATS on several responses at once, the safest on the map."""
    return statistic.keeps_units and all(part.rows >= 3 for part in family.parts)


def bears_local_level(
    statistic: Statistic, scheme: Resampling, family: Family, hypotheses: int, sizes: Sequence[int]
) -> bool:
    """Whether the replicates' far tail can be trusted, by the map in docs/validation.md."""
    if isinstance(scheme, Rotation):  # it gives all hypotheses one law
        return False
    if scheme.keeps_skewness or scheme.rearranges or statistic.needs_subjects:
        return False
    robust = bears_skewness(statistic, family) and scheme.smallest_group <= 2
    return robust or hypotheses <= 6 * (min(sizes) - 4)
