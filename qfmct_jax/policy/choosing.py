"""Who chooses the resampling scheme for a model. Analyses and studies both ask here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from jaxtyping import Int

from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.resampling import MonteCarlo, Parametric, Resampling
from ..errors import InputError
from ..models.base import Model
from ..models.given import Student
from ..models.pooled import Pooled
from .auto import Choice
from .problem import Problem
from .procedure import Option, Procedure
from .released import Rules
from .sloping import choose_for_slopes


class Chooser(Protocol):
    """The schemes that suit one design, and the rule that picks among them by the values."""

    @property
    def options(self) -> Mapping[Any, Option]:
        """All that it may pick. A scheme that the user named is the only one."""

    def choose(self, problem: Problem) -> Choice:
        """The pick for one data set, with its reason."""

    def places(self, estimate: Estimate, samples: Groups) -> Int[np.ndarray, " runs"]:
        """The same picks for a stack of data sets, as places among the options."""


def chooser_for(
    procedure: Procedure,
    model: Model,
    family: Family,
    samples: Groups,
    entries: int,
    rules: Rules = Rules.CURRENT,
) -> Chooser:
    """`entries` is the number of estimates that each group has."""
    if isinstance(model, Pooled):
        return rules.pooled_auto(procedure, model, family, samples)
    return rules.auto(procedure, model, family, samples, entries)


def choose(procedure: Procedure, problem: Problem, family: Family) -> Choice:
    if problem.samples.summarised:
        return _without_subjects(procedure, problem)
    if problem.samples.slope is not None and not problem.samples.pooled:
        return choose_for_slopes(procedure, problem, family)
    entries = problem.fit.estimate.value.shape[1]
    chooser = chooser_for(procedure, problem.estimator, family, problem.samples.arrays, entries)
    return chooser.choose(problem)


def _without_subjects(procedure: Procedure, problem: Problem) -> Choice:
    """Summaries and fitted models have no values to choose by, or to resample."""
    samples = problem.samples
    scheme = Parametric() if procedure.chooses_scheme else procedure.scheme
    needs_subjects = procedure.statistic.needs_subjects
    if needs_subjects or not isinstance(scheme, Resampling) or scheme.by_subject:
        option = "statistic" if needs_subjects else "resampling"
        raise InputError(
            f"This choice of the option {option} needs the subjects' values, which "
            f"{samples.stated_as} lacks. Leave it at its default."
        )
    if samples.model and type(scheme) is Parametric:
        freedom = samples.model.freedom
        return Choice(Option(MonteCarlo() if freedom is None else Student(np.array(freedom))))
    scheme = problem.estimator.adapt_scheme(scheme, samples.arrays)
    reason = "only summaries were given" if procedure.chooses_scheme else ""
    return Choice(Option(scheme, alike=samples.pooled), reason)
