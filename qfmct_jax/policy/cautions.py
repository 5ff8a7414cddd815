"""All that an analysis warns of before it resamples, in the order in which it is said."""

from __future__ import annotations

from collections.abc import Iterator

from ..engine.family import Family
from ..options import Options
from . import advice, shape_advice
from .dropouts import on_missing
from .moderating import on_moderation
from .pooling import on_pooling
from .problem import Problem
from .settling import Settled
from .sloping import on_slopes


def cautions(
    settled: Settled, problem: Problem, family: Family, tested: int, options: Options
) -> Iterator[str]:
    """`tested` counts the hypotheses."""
    plan, choice, moments = settled.plan, settled.choice, settled.moments
    samples, statements, estimator = problem.samples, problem.statements, problem.estimator
    sizes = samples.used if settled.tails else problem.fit.sizes
    yield from samples.warnings
    yield from on_missing(samples, options.model.missing)
    yield from statements.warnings
    yield from problem.fit.notes
    yield from advice.on_group_codes(problem)
    yield from advice.on_level(plan.rule.alpha)
    if problem.scarcity:
        yield from problem.scarcity.warnings
    testable = settled.testable | problem.scarce
    differs = bool(settled.observed.quadratic_form[~testable].any())
    permutable = (
        differs and estimator.is_plain and statements.claim.plain and not samples.summarised
    )
    yield from advice.on_untestable(statements, testable, permutable)
    yield from on_slopes(plan, problem, family)
    if settled.laws:
        yield from on_moderation(plan, problem)
        return
    yield from advice.on_unseen(plan.statistic, statements, moments, settled.testable)
    for note in advice.on_resamples(plan, tested, settled.calibration != "auto"):
        yield note + (" Raise max_resamples to match." if options.test.max_resamples else "")
    if options.test.statistic != "scaled_ats":
        yield from advice.on_units(plan, family, moments, problem)
    yield from advice.on_sizes(plan, estimator, family, tested, sizes)
    yield from advice.on_few_subjects(plan, family, problem.fit.sizes, tested)
    yield from advice.on_uneven_gaps(
        plan, family, settled.uneven and not settled.tails, samples.pooled
    )
    yield from advice.on_two_values(plan, problem)
    yield from on_pooling(plan, problem, family, choice)
    yield from shape_advice.on_freedom(plan, choice)
    yield from shape_advice.on_skewness(plan, problem, choice, settled.calibration == "max")
    yield from shape_advice.on_spreads(plan, problem, choice)
