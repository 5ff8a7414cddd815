"""Warnings about data whose skewness or spreads do not suit the scheme."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..engine.arrays import mean_despite_gaps
from ..engine.resampling import Bootstrap, Permutation, Resampling, RescaledBootstrap
from . import shapes
from .auto import POOLED, Auto, Choice, Finding, clearest
from .problem import Problem
from .procedure import Plan
from .shapes import MANY
from .skewness import Skewness, assess

_STRONG, _AMPLE = 1.3, 100
_MILD = Finding.USUAL, Finding.BORNE, Finding.CANCELS
_ODD = Finding.ODD, Finding.MIXED, Finding.RARE
_TOO_OFTEN = "the test may then reject too often"


def on_spreads(plan: Plan, problem: Problem, choice: Choice) -> Iterator[str]:
    scheme, auto = plan.scheme, choice.auto
    if auto and isinstance(scheme, RescaledBootstrap) and len(auto.views.columns) < MANY:
        yield (
            f"resampling {scheme.name!r} learns the groups' spreads from {MANY} or more responses, "
            "and with fewer it may reject too often. Use resampling='auto'."
        )
    elif auto and type(scheme) is Permutation and choice.finding is not Finding.BINARY:
        values, mean = problem.samples.arrays, problem.estimator.name == "mean"
        groups = shapes.some(auto.views.scores(problem.fit.estimate) if mean else values)
        if mean:  # from scores to residuals
            groups = [len(scores) * scores for scores in groups]
        if shapes.spreads_differ(groups) or (auto.many and shapes.ratios_vary(groups, 3)):
            remedy = f"Use resampling={'auto' if mean else 'bootstrap'!r}"
            if choice.finding in (Finding.RARE, Finding.ALIKE):
                remedy = "Confirm findings in common responses with resampling='bootstrap'"
            yield (
                "The groups clearly differ in spread, and resampling 'permutation' may then "
                f"reject too often. {remedy}."
            )


def on_freedom(plan: Plan, choice: Choice) -> Iterator[str]:
    if choice.auto and not choice.auto.allows(plan.scheme):
        remedy = "resampling='parametric'"
        if plan.statistic.needs_subjects:
            remedy = f"statistic='ats' with {remedy}"
        yield (
            "Covariates, blocks or unequal clusters use up many degrees of freedom, and resampling "
            f"{plan.scheme.name!r} may then reject too often. Use {remedy}."
        )


def on_skewness(plan: Plan, problem: Problem, choice: Choice, named_maximum: bool) -> Iterator[str]:
    auto, skewness, scheme, finding = choice.auto, choice.skewness, plan.scheme, choice.finding
    if not (auto and skewness and skewness.found):
        return
    name = clearest(problem, auto, skewness)
    opening = f"The data are skewed or have outliers, most clearly in {name!r}"
    shared_tail = scheme.keeps_skewness and named_maximum
    if finding in _ODD and shared_tail and len(auto.views.columns) > 1:
        yield (
            f"{opening}. A response with rare values or outliers can hide the differences in all "
            "others. Use calibration='tiered'."
        )
    if not (auto.allows(Bootstrap()) or scheme.by_subject or finding in _MILD):
        yield f"{opening}. {_stricter('With so few degrees of freedom', plan, auto)}"
    elif not _suits(scheme, skewness, finding):
        yield (
            f"{opening}, and resampling {scheme.name!r} may then reject too often. "
            "Use resampling='auto'."
        )
    elif finding is Finding.ALIKE or (
        type(scheme) is not Permutation and finding not in (Finding.USUAL, Finding.CANCELS)
    ):
        pooled = isinstance(scheme, POOLED)
        if doubt := (_pooled_doubt if pooled else _own_doubt)(plan, problem, choice):
            yield f"{opening}. {doubt}{_logarithms(problem, auto)}"


def _suits(scheme: Resampling, skewness: Skewness, finding: Finding) -> bool:
    if type(scheme) is Permutation:  # `on_spreads` speaks for it, unless the shapes differ
        return not skewness.opposed or finding is Finding.BINARY
    if finding is Finding.VARIED and isinstance(scheme, RescaledBootstrap):
        return False
    if isinstance(scheme, POOLED):
        return finding is not Finding.SKEWED
    return scheme.keeps_skewness or finding in _MILD


def _pooled_doubt(plan: Plan, problem: Problem, choice: Choice) -> str:
    """What may go wrong although it is best here that the groups share their subjects."""
    assert choice.auto
    scores, case = choice.auto.views.scores(problem.fit.estimate), ""
    if isinstance(plan.scheme, RescaledBootstrap) or type(plan.scheme) is Permutation:
        if shapes.very_skewed(scores):
            case = "If the groups' spreads differ in only some responses"
    elif choice.finding is Finding.MIXED:
        case = "If the groups also differ in spread"
    elif choice.finding is Finding.VARIED and min(problem.fit.sizes) < 10:
        case = f"With a group of only {min(problem.fit.sizes)}"
    elif choice.finding is Finding.VARIED and not shapes.symmetric(scores):
        case = "With spreads that differ in some responses"
    return case and f"{case}, {_TOO_OFTEN}. Confirm findings with resampling='bootstrap'."


def _own_doubt(plan: Plan, problem: Problem, choice: Choice) -> str:
    """The same where each group keeps its own. docs/validation.md tests the stricter limit."""
    auto, skewness, smallest = choice.auto, choice.skewness, min(problem.fit.sizes)
    assert auto and skewness
    strong = skewness.largest >= _STRONG and smallest <= _AMPLE
    # Each cell's outliers teach the bootstrap the tails.
    cells = len(problem.fit.sizes) * len(auto.views.columns)
    if smallest < 10:
        case = problem.estimator.on_few(smallest)
    elif strong and skewness.opposed and smallest < 30:
        case = "With groups that lean in opposite directions"
    elif (strong and cells <= 4) or (smallest <= 20 and cells <= 2):
        case = "With so few groups and responses"
    elif auto.many and plan.scheme.keeps_skewness and plan.rule.error_rate == "fwer":
        return (
            "With so many responses, the test may then have little power. If a few false "
            "findings are acceptable, use error_rate='fdr'."
        )
    else:
        return ""
    return _stricter(case, plan, auto)


def _stricter(case: str, plan: Plan, auto: Auto) -> str:
    limit = plan.rule.alpha / (50 if auto.sided else 10)
    return f"{case}, {_TOO_OFTEN}. Trust only the adjusted p-values up to {limit:.3g}."


def _logarithms(problem: Problem, auto: Auto) -> str:
    """They answer another question, and are named only if they would remove the skewness."""
    samples, claim = problem.samples.arrays, problem.statements.claim
    if claim.transform or problem.estimator.name != "mean" or any((x <= 0).any() for x in samples):
        return ""
    logs = [x - mean_despite_gaps(x) for x in problem.estimator.units(list(map(np.log, samples)))]
    if assess(auto.views.of(logs), auto.sided).found:
        return ""
    return " If ratios of geometric means answer your question, use transform='log' instead."
