"""What is to be tested: the hypotheses, and the estimates that they are about."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..data.samples import Samples
from ..engine.estimate import Estimate
from ..engine.estimator import Estimator
from ..errors import InputError
from ..estimators.adjusted import AdjustedMean
from ..estimators.checks import check_covariates
from ..estimators.choice import fitted_to
from ..hypotheses.design import Design
from ..hypotheses.question import Question
from ..hypotheses.terms import Crossed, Statements
from ..runtime.budget import check_fits


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Samples, stated hypotheses, and the estimator's view of both."""

    samples: Samples
    question: Question
    design: Design
    statements: Statements
    estimator: Estimator
    estimate: Estimate
    logged: bool

    @classmethod
    def of(
        cls, samples: Samples, estimator: Estimator, question: Question, logged: bool
    ) -> Problem:
        design, statements = stated(Design.of(samples), estimator, question, logged)
        estimator = fitted_to(estimator, samples, compares_occasions(statements))
        adjusts = samples.covariates is not None or samples.baselines is not None
        copies = len(design.sizes) if adjusts or estimator._ordinal else 1
        needed = 32.0 * sum(design.sizes) * len(design.columns) * copies
        check_fits(needed, None, "analyse fewer responses or groups in one call")
        if isinstance(estimator, AdjustedMean) and adjusts:
            check_covariates(estimator, samples)
        estimate = estimator._evaluate(samples.arrays)
        problem = cls(samples, question, design, statements, estimator, estimate, logged)
        problem._check()
        return problem

    def _check(self) -> None:
        value, name = self.estimate.value, self.estimator.name
        if value.shape[1] != len(self.design.columns):
            raise InputError(
                f"{name} gives {value.shape[1]} estimates for each group, but its method entries "
                f"names {len(self.design.columns)}. Give one name for each."
            )
        if not all(np.isfinite(x.sum()) for x in (value, *self.estimate.scores)):
            raise InputError(f"{name} gives estimates or scores that are not finite. Correct it.")
        self.estimator._check(self.samples.arrays, self.samples.labels, self.samples.columns)
        for label, (_, bottom) in zip(
            self.statements.labels, self.statements.ratios or (), strict=False
        ):
            if bottom.apply(bottom.pick(value[..., None])).sum() <= 0:
                raise InputError(
                    f"The denominator of {label!r} is not positive, so the ratio has no direction. "
                    "Use scale='difference'."
                )


def stated(
    design: Design, estimator: Estimator, question: Question, logged: bool = False
) -> tuple[Design, Statements]:
    """The design in the parameter's entries, and the hypotheses on it."""
    if question.scale == "ratio" and not estimator._in_data_units:
        raise InputError(
            f"scale='ratio' does not combine with parameter={estimator.name!r}. Leave one out."
        )
    if (
        estimator._of_pairs
        and design.within
        and (len(design.sizes) < 2 or question.factor or question.by)
    ):
        raise InputError(
            f"parameter={estimator.name!r} is about pairs of occasions, so it compares only "
            "groups. Name them with the option groups, and leave out factor and by."
        )
    design = design.of_entries(estimator.entries, estimator._of_pairs)
    if estimator.name != "mean":
        design = dataclasses.replace(design, mean="average")
    return design, question.state(design, logged)


def compares_occasions(statements: Statements) -> bool:
    """Whether any hypothesis combines the occasions of a response."""
    return any(not isinstance(t, Crossed) or t.within.matrix is not None for t in statements.terms)
