"""Warnings about an analysis. The thresholds on sizes come from the map in docs/validation.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool

from ..engine.family import Family, Kronecker
from ..engine.moments import Moments
from ..engine.resampling import Permutation, Rotation
from ..engine.resampling.rearranging import two_valued
from ..engine.rules import Maximum
from ..engine.rules.two_one_sided import TwoOneSided
from ..engine.statistics import MATS, WTS, ScaledATS, Statistic
from ..errors import listing
from ..hypotheses.terms import Statements
from ..inference.metrics import unseen
from ..models.adjusted import AdjustedMean
from ..models.base import Mean, Model
from ..models.variance_prior import LEAST_RESPONSES
from .problem import Problem
from .procedure import Plan, bears_local_level, clumps, resamples_needed
from .rotating import responses_of
from .scaling import scaling_obstacle

_SPREAD_RATIO = 10
_WIDE = 10


def on_level(alpha: float) -> Iterator[str]:
    if alpha > 0.5:
        yield (
            f"alpha is the accepted chance of a false finding, and {alpha:g} is more than half. "
            f"For {100 * alpha:g}% confidence, set alpha to {1 - alpha:.6g}."
        )


def on_unseen(
    statistic: Statistic, statements: Statements, moments: Moments, testable: np.ndarray
) -> Iterator[str]:
    """A pseudo-inverse drops a difference without variance, which is the clearest kind."""
    if not isinstance(statistic, (WTS, MATS)):
        return
    spread = moments.errors[..., None]
    singular = (spread == 0).any((1, 2))
    if isinstance(statistic, WTS) and not moments.dense and spread.shape[1] < moments.sizes.sum():
        ranks = np.linalg.matrix_rank(moments.factor / np.where(spread > 0, spread, 1), 1e-7)
        singular |= ranks < np.minimum(moments.sizes - 1, spread.shape[1])
    for place in np.flatnonzero(testable).tolist() if singular.any() else ():
        term = statements.terms[place]
        if len(term.rhs) == 1 or singular[term.groups].sum() < min(len(term.groups), 2):
            continue
        roomy = len(term.responses) <= (moments.sizes[term.groups] - 1).sum()
        rows = unseen(term, moments, statistic if roomy else MATS())
        if rows.any():
            names = dict.fromkeys(term.row_labels()[row][1] for row in np.flatnonzero(rows)[:20])
            yield (
                f"In {statements.labels[place]!r}, {listing(names)} shows a difference without any "
                f"variance, which statistic {statistic.name!r} ignores. Report that difference as "
                "it stands, and test the other responses without it."
            )
            return


def on_untestable(
    statements: Statements, testable: Bool[np.ndarray, " hypotheses"], permutable: bool
) -> Iterator[str]:
    """`permutable` says that some of them show a difference, which an exact test could judge."""
    if testable.all():
        return
    labels = statements.labels
    names = listing(dict.fromkeys(labels[i] for i in np.flatnonzero(~testable).tolist()))
    remedy = "Check these responses, or leave them out."
    if permutable and statements.name == "zero":
        remedy = (
            "Yet the values are not 0. To test that, use resampling='permutation' with "
            "per_response=True."
        )
    elif permutable:
        remedy = (
            "Yet the values differ. To test that, use resampling='permutation' on one difference "
            "at a time, as with hypothesis='pairs' and per_response=True."
        )
    yield (
        f"{names} cannot be tested, because the data do not vary within the groups involved. "
        f"Each gets p = 1, whatever the estimates. {remedy}"
    )


def on_group_codes(problem: Problem) -> Iterator[str]:
    """A column that numbers the groups, as TRTPN does beside TRTP, decides any joint test."""
    samples = problem.samples
    if problem.question.splits or not samples.responses_by_default or len(samples.columns) < 2:
        return
    first = np.array([x[0] for x in samples.arrays])
    steady = np.all([(x == x[0]).all(0) for x in samples.arrays], 0) & (first % 1 == 0).all(0)
    codes = [j for j in np.flatnonzero(steady).tolist() if 1 < len(set(first[:, j])) == len(first)]
    if codes:
        yield (
            f"{listing(samples.columns[j] for j in codes)} has one value in each group, as a code "
            "for the groups would, but counts as a response. To settle that, list your columns "
            "with the option responses."
        )


def on_resamples(plan: Plan, hypotheses: int, named: bool) -> Iterator[str]:
    """`named` says that the user chose the calibration."""
    needed = resamples_needed(rule := plan.rule, hypotheses, rule.alpha)
    if plan.arrangements or 4 * rule.n_resamples >= needed:
        return
    effect = "loses power, and may reject nothing at all" if rule.extra else "may reject too often"
    has_choice = named and rule.uses_own_tails and not isinstance(rule, TwoOneSided)
    other = ", or use calibration='tiered'" if has_choice else ""
    yield (
        f"{rule.n_resamples:,} replicates are too few for {hypotheses:,} hypotheses at alpha = "
        f"{rule.alpha:g}: calibration {rule.name!r} {effect}. "
        f"Set n_resamples to {needed} or more{other}."
    )


def on_arrangements(plan: Plan, smallest: float) -> Iterator[str]:
    if plan.arrangements and smallest > plan.rule.alpha:
        other = (
            "calibration='max'"
            if plan.rule.uses_own_tails and plan.arrangements * plan.rule.alpha >= 24
            else "resampling='parametric'"
        )
        yield (
            f"These subjects can be arranged in only {plan.arrangements:,} ways, so no adjusted "
            f"p-value can be below {smallest:.3g}, and nothing can be rejected. Use {other}."
        )


def on_units(plan: Plan, family: Family, moments: Moments, problem: Problem) -> Iterator[str]:
    if not plan.statistic.keeps_units or all(part.rows == 1 for part in family.parts):
        return
    spread = np.sqrt((moments.errors**2 * np.fmax(moments.sizes, 1)[:, None]).mean(0))
    for part in family.parts:
        if part.rows == 1:
            continue
        if isinstance(part, Kronecker):
            views = list(part.columns)
        else:
            views = [np.flatnonzero(weights) for weights in part.blocks().matrix.any((1, 2))]
        for view in views:
            view = view[spread[view] > 0]
            if len(view) and spread[view].max() > _SPREAD_RATIO * spread[view].min():
                large, small = view[spread[view].argmax()], view[spread[view].argmin()]
                columns, wide = problem.design.columns, part.rows >= _WIDE * moments.sizes.min()
                remedy = f"Use statistic={_free_of_units(problem, wide)!r}, which is free of units."
                yield (
                    f"The spread of {columns[large]!r} is {spread[large] / spread[small]:.3g} "
                    f"times that of {columns[small]!r}, so it dominates the ATS. {remedy}"
                )
                return


def _free_of_units(problem: Problem, wide: bool) -> str:
    """On sets the MATS is slow, and on `wide` data it has little power."""
    many = wide or problem.question.response_sets is not None
    return ScaledATS.name if many and not scaling_obstacle(problem) else MATS.name


def on_sizes(
    plan: Plan,
    estimator: Model,
    family: Family,
    hypotheses: int,
    sizes: Sequence[int],
) -> Iterator[str]:
    statistic, scheme, rule = plan.statistic, plan.scheme, plan.rule
    smallest, rows = min(sizes), max(part.rows for part in family.parts)
    opening = f"{estimator.on_few(smallest)},"
    wide = statistic.keeps_units and min(p.rows for p in family.parts) >= _WIDE * smallest
    if wide and not (statistic.suits_wide or scheme.rearranges) and smallest >= 4:
        yield (
            f"{opening} and {rows:,} responses at once, statistic {statistic.name!r} has little "
            "power. Use statistic='centred_ats'."
        )
    elif smallest < scheme.smallest_group and not (
        scheme.flips_signs and (wide or statistic.needs_subjects)
    ):
        yield f"{opening} resampling {scheme.name!r} may reject too often. Use resampling='auto'."
    if smallest < estimator.smallest_group:
        remedy = "Take the result as exploratory, or merge small groups."
        if isinstance(estimator, (Mean, AdjustedMean)) and len(sizes) > 1:
            enough = rows == 1 and responses_of(family) >= LEAST_RESPONSES
            shared = "variance='pooled'" + (", or better variance='moderated'" if enough else "")
            remedy = (
                f"If the groups spread about alike, use {shared}. Otherwise, take the result as "
                "exploratory."
            )
        yield (
            f"{opening} the test of {estimator.noun}s may reject too often or have hardly any "
            f"power. {remedy}"
        )
    elif (
        rule.uses_own_tails
        and hypotheses > 1
        and not isinstance(rule, TwoOneSided)  # it has no other, and at most one margin can be true
        and not (scheme.keeps_skewness and hypotheses <= smallest)
        and scheme.name not in (Permutation.name, Rotation.name)
        and not bears_local_level(statistic, scheme, family, hypotheses, sizes)
    ):
        yield (
            f"{opening} calibration {rule.name!r} may reject too often among {hypotheses:,} "
            "hypotheses. Use calibration='auto'."
        )
    if smallest < statistic.smallest_group(rows):
        other = "centred_ats" if rows >= _WIDE * smallest and smallest >= 4 else "mats"
        yield (
            f"{opening} the {statistic.name.upper()} on {rows:,} responses at once may reject too "
            f"often or have little power. Use statistic={other!r}."
        )


def on_few_subjects(plan: Plan, family: Family, sizes: Sequence[int], tested: int) -> Iterator[str]:
    """Named choices that take the far tail from too few subjects."""
    scheme, rule, smallest = plan.scheme, plan.rule, min(sizes)
    if clumps(scheme, family, sizes) and isinstance(rule, Maximum):
        yield (
            f"With so many responses for so few subjects, calibration {rule.name!r} may reject too "
            "often under the parametric bootstrap. Use resampling='auto' and calibration='auto'."
        )
    paired = any(part.shape[1] == 1 for part in family.parts)
    patterns = 2.0 ** min(smallest - 1, 60)
    if scheme.flips_signs and paired and rule.uses_own_tails and patterns * rule.alpha < 5 * tested:
        yield (
            f"{smallest} subjects give resampling {scheme.name!r} only {patterns:,.0f} distinct "
            f"replicates. Among {tested:,} hypotheses, it may then reject too often or nothing at "
            "all. Use resampling='auto'."
        )


def on_uneven_gaps(plan: Plan, family: Family, uneven: bool, pooled: bool) -> Iterator[str]:
    """The bootstrap of subjects gives each response its own tail. The other schemes do not."""
    if uneven and not plan.scheme.keeps_skewness:
        single = all(part.rows == 1 for part in family.parts)
        single = single and plan.statistic.has_known_form and not plan.statistic.needs_subjects
        remedy = f"resampling={'parametric' if single else 'bootstrap'!r}"
        remedy = "missing='drop'" if pooled and not single else remedy
        yield (
            "Some responses have far fewer values than others, and resampling "
            f"{plan.scheme.name!r} may then reject too often. Leave out the responses with many "
            f"gaps, or use {remedy}."
        )


def on_two_values(plan: Plan, problem: Problem) -> Iterator[str]:
    """A small group of yes and no is often without variance by chance."""
    samples, smallest = problem.samples, min(problem.fit.sizes)
    if not (5 <= smallest < 10 and isinstance(problem.estimator, (Mean, AdjustedMean))) or (
        samples.summarised
    ):
        return
    values = np.concatenate(samples.arrays)
    binary = np.flatnonzero(
        two_valued(values)[0] & (np.fmin.reduce(values) < np.fmax.reduce(values))
    )
    if len(binary) and not isinstance(plan.scheme, Permutation):
        yield (
            f"With a group of only {smallest}, and only two values in "
            f"{listing(samples.columns[j] for j in binary.tolist())}, the test may reject too "
            "often. Take the result as exploratory, or use an exact test for proportions."
        )
