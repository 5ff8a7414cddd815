"""What is to be tested: the hypotheses, and the estimates that they are about."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Bool

from ..data.samples import Samples
from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.resample import Observed
from ..errors import InputError
from ..hypotheses.design import Design
from ..hypotheses.grid import of_each_shape
from ..hypotheses.question import Question
from ..hypotheses.terms import Crossed, Statements
from ..inference import tails
from ..models.adjusted import adjustment, typical_sizes
from ..models.base import Model
from ..models.checks import check_covariates
from ..models.choice import fitted_to
from ..models.fit import Fit
from ..models.slopes import Slopes
from ..runtime.budget import check_fits
from .permuting import reach_of
from .scarcity import Scarcity

_BLIND = 0.05
_FEWER = "analyse fewer responses or groups in one call"


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Samples, stated hypotheses, and the estimator's view of both."""

    samples: Samples
    question: Question
    design: Design
    statements: Statements
    estimator: Model
    fit: Fit
    scarcity: Scarcity | None = None

    @classmethod
    def of(
        cls, samples: Samples, estimator: Model, question: Question, transform: str | None
    ) -> Problem:
        parameter = estimator
        if samples.slope is not None:  # it states the hypotheses in terms of its own
            parameter, question = (
                fitted_to(estimator, samples, False),
                _of_slopes(question, samples),
            )
        design, statements = stated(Design.of(samples), parameter, question, transform)
        across = compares_occasions(statements)
        if samples.moderated and samples.has_gaps and across:
            samples = samples.in_whole_courses()
        estimator = fitted_to(estimator, samples, across)
        adjusts = samples.covariates is not None or samples.baselines is not None
        copies = len(design.sizes) if adjusts or estimator.is_ordinal else 1
        check_fits(32.0 * sum(design.sizes) * len(design.columns) * copies, None, _FEWER)
        unfit = (
            check_covariates(estimator, samples)
            if adjusts or (samples.pooled and samples.has_gaps)
            else None
        )
        scarcity = Scarcity.of(samples, unfit, statements, question.splits)
        lacking, idle = (scarcity.lacking, scarcity.idle) if scarcity else (samples.few,) * 2
        fit = Fit.of(estimator, samples.arrays, samples.columns, lacking, idle)
        estimator.check(samples.arrays, samples.labels, samples.columns)
        problem = cls(samples, question, design, statements, estimator, fit, scarcity)
        problem._check_denominators()
        return problem

    def uneven_freedom(
        self, moments: Moments, testable: np.ndarray, alpha: float
    ) -> tails.Freedom | None:
        """Each hypothesis's degrees of freedom, where gaps make them differ too much."""
        estimator, counts = adjustment(self.estimator), self.samples.counts
        if not (self.samples.has_gaps and estimator and self.samples.clusters is None):
            return None
        if self.samples.pooled:
            each = self.estimator.unit_counts(self.samples.arrays)[0] - 1
            return tails.pooled_freedom(self.statements.terms, testable, each, moments, alpha)
        typical = typical_sizes(counts * ~self.scarcity.idle if self.scarcity else counts)
        return tails.uneven_freedom(
            self.statements.terms, testable, moments, counts, typical, estimator.slopes, alpha
        )

    @property
    def scarce(self) -> Bool[np.ndarray, " hypotheses"]:
        """The hypotheses that lack values."""
        none = np.zeros(len(self.statements.terms), bool)
        return self.scarcity.hypotheses if self.scarcity else none

    def testable_part(self, observed: Observed) -> Observed:
        """With zeros for the hypotheses that lack values, or lack variance at either margin."""
        lacking = self.scarce
        if self.statements.sides:
            lacking = lacking | np.tile((observed.denominator == 0).reshape(2, -1).any(0), 2)
        return Observed(*(np.where(lacking, 0.0, x) for x in observed))

    def check_variances(self, family: Family) -> None:
        """Refuse hypotheses that rest on what the design fits exactly."""
        blind = self.fit.estimate.blind
        means, differences = (0, 0) if blind is None else blind
        if differences > _BLIND:
            raise InputError(
                "The covariates or blocks fit some clusters exactly, so the variance of the "
                "groups' differences cannot be estimated. Use fewer covariates or categories."
            )
        if means > _BLIND and not reach_of(family).all_groups:
            raise InputError(
                "Some blocks or categories hold only one cluster or subject, so only differences "
                "between groups have a variance, and some of these hypotheses are none. Compare "
                "the groups alone, merge small categories, or leave the blocks out."
            )

    def _check_denominators(self) -> None:
        value = self.fit.estimate.value
        for label, scarce, (_, bottom) in zip(
            self.statements.labels, self.scarce, self.statements.ratios or (), strict=False
        ):
            if not scarce and bottom.block().times(value[..., None]).sum() <= 0:
                raise InputError(
                    f"The denominator of {label!r} is not positive, so the ratio has no direction. "
                    "Use scale='difference'."
                )


def _of_slopes(question: Question, samples: Samples) -> Question:
    """Without groups, there are no pairs."""
    alone = len(samples.sizes) == 1 and question.factor is None and question.hypothesis == "pairs"
    return dataclasses.replace(question, hypothesis="zero") if alone else question


def stated(
    design: Design, estimator: Model, question: Question, transform: str | None = None
) -> tuple[Design, Statements]:
    """The design in the parameter's entries, and the hypotheses on it."""
    if question.scale == "ratio" and not estimator.in_data_units:
        raise InputError(
            f"scale='ratio' does not combine with {_option_of(estimator)}. Leave one out."
        )
    if (
        estimator.of_pairs
        and design.within
        and (len(design.sizes) < 2 or question.factor or question.by)
    ):
        raise InputError(
            f"parameter={estimator.name!r} is about pairs of occasions, so it compares only "
            "groups. Name them with the option groups, and leave out factor and by."
        )
    if estimator.of_pairs:
        check_fits(16.0 * sum(design.sizes) * len(design.columns) ** 2, None, _FEWER)
    design = design.of_entries(estimator.entries, estimator.of_pairs)
    if estimator.name != "mean":
        design = dataclasses.replace(design, mean="average")
    design = dataclasses.replace(design, noun=estimator.noun)
    if question.hypothesis == "zero" and question.margin is None and estimator.is_ordinal:
        raise InputError(
            f"A {estimator.noun} is never 0, so hypothesis='zero' needs a margin. Use margin=0.5 "
            "with per_response=True."
        )
    return design, question.state(design, transform, estimator.in_data_units)


def _option_of(estimator: Model) -> str:
    return "slope" if estimator.name == Slopes.name else f"parameter={estimator.name!r}"


def compares_occasions(statements: Statements) -> bool:
    """Whether any hypothesis combines the occasions of a response."""
    terms = (term for _, term in of_each_shape(statements.terms))
    return any(not isinstance(t, Crossed) or t.within.matrix is not None for t in terms)
