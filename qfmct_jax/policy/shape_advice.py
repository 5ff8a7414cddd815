"""Warnings about data whose skewness or spreads do not suit the scheme."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..engine.arrays import mean_despite_gaps
from ..engine.estimate import Groups
from ..engine.resampling import (
    Permutation,
    Resampling,
    RescaledBootstrap,
    RescaledPermutation,
)
from . import shapes
from .auto import MILD, SMALL, Auto, Choice, Finding, clearest
from .problem import Problem
from .procedure import Plan
from .shapes import MANY
from .skewness import Skewness, assess

_STRONG, _AMPLE, _AMPLE_FOR_MANY = 1.3, 100, 1000
_TINY, _MAY_BE_CONSTANT = 3, 6


def on_spreads(plan: Plan, problem: Problem, choice: Choice) -> Iterator[str]:
    """For a scheme that the user named, and that lets the groups share their subjects."""
    scheme, auto = plan.scheme, choice.auto
    if not auto or choice.reason:
        return
    if isinstance(scheme, RescaledBootstrap) and len(auto.views.columns) < MANY:
        yield (
            f"resampling {scheme.name!r} learns the groups' spreads from {MANY} or more responses, "
            "and with fewer it may reject too often. Use resampling='auto'."
        )
    elif type(scheme) is Permutation and choice.finding is not Finding.ALIKE:
        values, mean = problem.samples.arrays, problem.estimator.name == "mean"
        groups = shapes.some(auto.views.scores(problem.fit.estimate) if mean else values)
        if mean:  # from scores to residuals
            groups = [len(scores) * scores for scores in groups]
        if shapes.spreads_differ(groups) or (auto.many and shapes.ratios_vary(groups, 3)):
            yield (
                "The groups clearly differ in spread, and resampling 'permutation' may then "
                f"reject too often. Use resampling={'auto' if mean else 'bootstrap'!r}."
            )
        elif mean and _parts_ties(scheme, values):
            yield (
                "Many values are equal, and some groups clearly differ. In groups this small, "
                "resampling 'permutation' may then reject too often among the others. "
                "Use resampling='auto'."
            )


def _parts_ties(scheme: Permutation, samples: Groups) -> bool:
    """Centring the groups parts equal values, so that a replicate's groups are seldom constant."""
    if not scheme.clears or min(map(len, samples)) > _MAY_BE_CONSTANT:
        return False
    ordered = np.sort(np.concatenate(shapes.some(samples)), 0)
    repeats = (ordered[1:] == ordered[:-1]).mean(0)
    return bool(((repeats > 0.5) & (repeats < 1)).any())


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
    if not (auto and skewness and skewness.found) or finding is Finding.USUAL:
        return
    name = clearest(problem, auto, skewness)
    opening = f"The data are skewed or have outliers, most clearly in {name!r}"
    scores = auto.views.scores(problem.fit.estimate)
    if scheme.keeps_skewness and named_maximum and 0 < shapes.sparse(scores).mean() < 1:
        yield (
            f"{opening}. A response with rare values can hide the differences in all others. "
            "Use calibration='tiered'."
        )
    if not (choice.reason or _suits(scheme, skewness, choice)):
        yield (
            f"{opening}, and resampling {scheme.name!r} may then reject too often. "
            "Use resampling='auto'."
        )
    elif min(problem.fit.sizes) == 2 and finding not in MILD and not scheme.rearranges:
        yield (
            f"{opening}. With a group of only 2, the test may then reject too often, also among "
            f"the other groups. Leave out the groups of 2, or merge them with others."
            f"{_logarithms(problem, auto)}"
        )
    elif case := _doubt(plan, problem, choice, scores):
        limit = plan.rule.alpha / (50 if auto.sided else 10)
        remedy = f"Trust only the adjusted p-values up to {limit:.3g}."
        if min(problem.fit.sizes) <= _TINY:  # a few like values give a huge t, at any level
            remedy = "No stricter limit is sure to mend that."
        yield (
            f"{opening}. {case}, the test may then reject too often. {remedy}"
            f"{_logarithms(problem, auto)}"
        )
    elif auto.many and scheme.keeps_skewness and plan.rule.error_rate == "fwer":
        yield (
            f"{opening}. With so many responses, the test may then have little power. If a few "
            f"false findings are acceptable, use error_rate='fdr'.{_logarithms(problem, auto)}"
        )


def _suits(scheme: Resampling, skewness: Skewness, choice: Choice) -> bool:
    """Whether a scheme that the user named is as safe as any that `auto` could take."""
    assert choice.auto
    if type(scheme) is Permutation:  # `on_spreads` speaks for it, unless the shapes differ
        return not skewness.opposed
    if isinstance(scheme, RescaledBootstrap):
        return choice.finding not in (Finding.SKEWED, Finding.VARIED)
    if isinstance(scheme, RescaledPermutation):
        return choice.finding is not Finding.SKEWED
    return scheme.keeps_skewness or choice.finding in MILD or not choice.auto.bootstraps


def _doubt(plan: Plan, problem: Problem, choice: Choice, scores: Groups) -> str:
    """The case in which no scheme is sure to hold the level. docs/validation.md has the errors."""
    auto, skewness, smallest = choice.auto, choice.skewness, min(problem.fit.sizes)
    assert auto and skewness
    if not (auto.bootstraps or plan.scheme.by_subject or choice.finding in MILD):
        return "With so few degrees of freedom"
    rare = shapes.sparse(scores)
    if type(plan.scheme) is Permutation and rare.mean() > 0.5:
        common = [len(x) * x[:, ~rare] for x in scores]
        differ = not rare.all() and shapes.spreads_differ(common)
        return "Where the groups differ in spread" if differ else ""
    if auto.many and (plan.scheme.rearranges or choice.finding is Finding.CANCELS):
        varied = choice.finding is Finding.VARIED and not shapes.hardly_lean(scores)
        risky = smallest < _AMPLE_FOR_MANY and (varied or shapes.very_skewed(scores))
        return "If the groups' spreads differ in only some responses" if risky else ""
    strong = skewness.largest >= _STRONG and smallest <= _AMPLE
    # Each cell's outliers teach the replicates the tails.
    cells = len(problem.fit.sizes) * len(auto.views.columns)
    if smallest < SMALL:
        return problem.estimator.on_few(smallest)
    if strong and skewness.opposed and smallest < 30:
        return "With groups that lean in opposite directions"
    if (strong and cells <= 4) or (smallest <= 20 and cells <= 2):
        return "With so few groups and responses"
    return ""


def _logarithms(problem: Problem, auto: Auto) -> str:
    """They answer another question, and are named only if they would remove the skewness."""
    samples, claim = problem.samples.arrays, problem.statements.claim
    if claim.transform or problem.estimator.name != "mean" or any((x <= 0).any() for x in samples):
        return ""
    logs = [x - mean_despite_gaps(x) for x in problem.estimator.units(list(map(np.log, samples)))]
    if assess(auto.views.of(logs), auto.sided).found:
        return ""
    return " If ratios of geometric means answer your question, use transform='log' instead."
