"""`settle`: from a procedure and one data set to a test with nothing left to choose."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.resample import Observed, separates
from ..engine.resampling import (
    MonteCarlo,
    Parametric,
    PooledParametric,
    Rearranging,
    Resampling,
    Rotation,
)
from ..engine.rules import Maximum, Tiered
from ..inference.laws import Laws, wald
from ..inference.tails import Tails
from ..runtime.job import Job
from .auto import Choice
from .choosing import choose
from .extensions import check_own
from .moderating import laws_of, plan_for_laws
from .problem import Problem
from .procedure import Option, Plan, Procedure
from .rotating import without_effects


@dataclasses.dataclass(frozen=True, eq=False)
class Settled:
    """A plan for one data set, and what led to it.

    Attributes:
        calibration: That option as it was given.
        family, moments: The hypotheses and the data, as the plan's scheme needs them.
        uneven: Whether gaps give the hypotheses very different degrees of freedom.
        tails: Each hypothesis's own t law, where that can allow for uneven gaps.
        laws: Each statistic's law, where that is known and no replicate is drawn.
    """

    plan: Plan
    choice: Choice
    calibration: str
    family: Family
    moments: Moments
    observed: Observed
    uneven: bool
    tails: Tails | None
    laws: Laws | None = None

    @functools.cached_property
    def testable(self) -> Bool[np.ndarray, " hypotheses"]:
        return _testable(self.observed)

    @functools.cached_property
    def least_pvalues(self) -> Float[np.ndarray, "2 testable"]:
        least = self.plan.least_pvalues(self.family, self.moments, self.testable.sum())
        return least[:, self.testable]

    @property
    def scheme(self) -> Resampling:
        """What draws the replicates. With tails of their own, statistics meet normal ones."""
        return MonteCarlo() if self.tails else self.plan.scheme

    @property
    def statistics(self) -> Float[np.ndarray, " hypotheses"]:
        """The observed statistics on the replicates' scale."""
        values = self.observed.statistic
        return self.tails.to_normal(values, np.arange(len(values))) if self.tails else values


def settle(
    procedure: Procedure, problem: Problem, family: Family, job_for: Callable[..., Job] = Job
) -> Settled:
    """Choose scheme, rule and replicates. `job_for` may hold the limits of the machine."""
    if problem.samples.moderated:
        return _by_laws(procedure, problem, family)
    choice = choose(procedure, problem, family)
    option = choice.option._replace(scheme=_for_these_values(choice.option.scheme, problem))
    statistic, scheme = procedure.statistic, option.scheme
    moments = scheme.start(problem.fit.estimate, problem.samples.arrays, statistic.needs_subjects)
    check_own(statistic, scheme, problem.statements, moments)
    job = job_for(family, moments, statistic, scheme)
    job.plan(procedure.n_resamples or 1, False, procedure.holds_fwer)  # refuses before any work
    observed = problem.testable_part(job.observe())
    observed = observed.separated() if separates(scheme) else observed
    testable = _testable(observed)
    plan = procedure.settle(option, family, max(procedure.count(testable), 1), problem.fit.sizes)
    freedom = problem.uneven_freedom(moments, testable, plan.rule.alpha)
    tails = Tails(freedom, statistic) if freedom is not None and takes_tails(plan, family) else None
    drawn = dataclasses.replace(plan, scheme=MonteCarlo()) if tails else plan
    tiers = procedure.tiers(drawn, family, testable, problem.fit.estimate, moments)
    rule = plan.rule
    if type(rule) is Tiered and procedure.calibration == "auto" and not tiers.any():
        rule = Maximum(**dataclasses.asdict(rule))  # the same test, under its usual name
    plan = dataclasses.replace(plan, rule=rule, tiers=tiers)
    if isinstance(scheme, Rotation):
        family = without_effects(family, moments, testable)
    uneven = freedom is not None
    return Settled(plan, choice, procedure.calibration, family, moments, observed, uneven, tails)


def _by_laws(procedure: Procedure, problem: Problem, family: Family) -> Settled:
    plan, moments = plan_for_laws(procedure), problem.fit.estimate.moments()
    laws = laws_of(problem, family, plan.statistic.side)
    observed = problem.testable_part(wald(family, moments, laws.side))
    choice = Choice(Option(plan.scheme))
    return Settled(
        plan, choice, procedure.calibration, family, moments, observed, False, None, laws
    )


def _for_these_values(scheme: Resampling, problem: Problem) -> Resampling:
    """A permutation that finds no effect to clear stays exact."""
    if not (isinstance(scheme, Rearranging) and scheme.clears):
        return scheme
    found = scheme.effects(problem.fit.estimate, problem.samples.arrays).any()
    return scheme if found else dataclasses.replace(scheme, clears="")


def _testable(observed: Observed) -> Bool[np.ndarray, " hypotheses"]:
    return (observed.denominator > 0) | np.isinf(observed.statistic)


def takes_tails(plan: Plan, family: Family) -> bool:
    """Whether each statistic is a function of one t, under the parametric bootstrap."""
    single = all(part.rows == 1 for part in family.parts)
    normal = type(plan.scheme) in (Parametric, PooledParametric)
    return single and normal and plan.statistic.has_known_form
