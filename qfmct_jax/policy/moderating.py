"""The plan and the warnings under `variance="moderated"`, whose statistics have known laws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ..engine.arrays import mean_despite_gaps
from ..engine.family import Family, Kronecker, Part
from ..engine.resampling import Parametric
from ..engine.rules import Bonferroni, FalseDiscovery
from ..engine.statistics import WTS, ScaledATS
from ..engine.value import built_in
from ..errors import InputError, clash
from ..inference.laws import FalseDiscoveryOnLaws, HolmOnLaws, Laws, NoReplicates
from ..models.fit import without
from ..models.moderated import Moderated
from .pooling import lean_together
from .problem import Problem
from .procedure import Plan, Procedure

_RULES = {
    "auto": HolmOnLaws,
    HolmOnLaws.name: HolmOnLaws,
    Bonferroni.name: Bonferroni,
    FalseDiscovery.name: FalseDiscoveryOnLaws,
}
_ENOUGH, _TIES = 2000, 0.02
# Among a thousand responses, a variance that is understated by more than this breaks the level.
_HARMFUL = 1.1
_OUTLYING, _LONG_TAILS = 0.005, 1.1


def plan_for_laws(procedure: Procedure) -> Plan:
    """All quadratic forms give the same test of one difference, and F is that of several."""
    statistic, scheme, option = procedure.statistic, procedure.scheme, Moderated.option
    if procedure.equivalence:
        raise clash(option, "alternative='equivalent'", "takes its limits from replicates")
    if not built_in(statistic) or statistic.suits_wide or isinstance(statistic, ScaledATS):
        raise clash(option, f"statistic={statistic.name!r}", "has no known law")
    if not (procedure.chooses_scheme or type(scheme) is Parametric):
        name = getattr(scheme, "name", scheme)
        raise clash(option, f"resampling={name!r}", "would draw replicates that it does not need")
    if procedure.calibration not in _RULES:
        raise clash(option, f"calibration={procedure.calibration!r}", "needs replicates")
    rule = _RULES[procedure.calibration](procedure.alpha, 0, procedure.stepdown)
    return Plan(statistic if statistic.side else WTS(), NoReplicates(), rule)


def laws_of(problem: Problem, family: Family, side: int) -> Laws:
    model, samples = problem.estimator, problem.samples
    assert isinstance(model, Moderated)
    strata = [_strata(part, model.occasions) for part in family.parts]
    lacking = problem.scarcity.lacking if problem.scarcity else samples.few
    freedom = np.array([x.freedom for x in model.moderations(without(samples.arrays, lacking))])
    each = [
        freedom[stratum, part.columns[:, 0] % freedom.shape[1]][part.view]  # type: ignore[attr-defined]
        for part, stratum in zip(family.parts, strata, strict=True)
    ]
    rows = family.in_order([np.full(len(part), part.entries) for part in family.parts])
    return Laws(rows, family.in_order(each), side)


def _strata(part: Part, occasions: int) -> Int[np.ndarray, " views"]:
    """0 where a view is a column or an average of all occasions, and 1 where it is of changes."""
    if not isinstance(part, Kronecker) or part.shape[2] > 1:
        raise InputError(
            f"{Moderated.option} tests one response at a time, and these hypotheses join several "
            "or are matrices. Use per_response=True or hypothesis='components', without "
            "response_sets. For sets, use variance='pooled' with statistic='scaled_ats'."
        )
    if occasions == 1:
        return np.zeros(len(part.columns), int)
    mixing = np.ones((len(part.columns), 1, 1)) if part.mixing is None else part.mixing
    changes = (abs(mixing.sum(2)) < 1e-9).all(1)
    averages = (np.ptp(mixing, axis=2) < 1e-9).all(1) & (mixing.shape[2] == occasions)
    if not (changes | averages).all():
        raise InputError(
            f"{Moderated.option} covers single occasions, their average, or changes between them, "
            "but no other combination. Test such hypotheses with variance='pooled'."
        )
    return changes.astype(int)


def on_moderation(plan: Plan, problem: Problem) -> Iterator[str]:
    """Many responses show together what each one's few residuals cannot."""
    residuals = problem.fit.estimate.residuals or ()
    residuals = tuple(x[:, :: -(-x.shape[1] // _ENOUGH)] for x in residuals)
    sizes = problem.samples.sizes
    if (widest := _too_wide(residuals, np.array(sizes))) is not None:
        yield (
            f"Over all responses, group {problem.samples.labels[widest]!r} spreads more than the "
            "others, and variance='moderated' may then reject too often in its comparisons. Look "
            "for a failed sample there. Otherwise, take those findings as exploratory, or with "
            "five or more in each group use variance='separate'."
        )
    values = np.concatenate(residuals)
    if (values == 0).sum() > _TIES * (values == values).sum():
        yield (
            "Many responses have the same value in all subjects of a group, as rare counts or "
            "filled-in gaps do, and variance='moderated' may then reject too often. Leave such "
            "responses out. Give gaps as missing values, with missing='available'."
        )
    cancels = (
        not problem.statements.claim.noun and len(sizes) > 1 and max(sizes) <= 1.3 * min(sizes)
    )
    if not cancels and lean_together(residuals):
        yield (
            "The responses are skewed, and variance='moderated' may then reject too often. Use "
            "transform='log', or transform='log_cpm' for read counts."
        )
    elif plan.rule.error_rate == "fwer" and (doubt := _on_far_tail(problem, values, cancels)):
        yield (
            f"{doubt}, and under error_rate='fwer', variance='moderated' may then reject too "
            "often. Use error_rate='fdr', which depends less on that, or variance='pooled'."
        )


def _on_far_tail(
    problem: Problem, residuals: Float[np.ndarray, "subjects responses"], cancels: bool
) -> str:
    """Why the smallest p-values cannot be trusted, if they cannot."""
    model, samples = problem.estimator, problem.samples.arrays
    assert isinstance(model, Moderated)
    tails = model.moderations(samples)[-1].tails
    freedom = np.median(model.unit_counts(samples)[0] - 1)
    if len(tails) < _responses_needed(freedom * max(model.occasions - 1, 1), problem.samples.sizes):
        return "So few replicates of so few responses hardly tell how much the variances differ"
    for of_like_level in np.array_split(tails, 4):
        outlying, count = (of_like_level < _OUTLYING).sum(), len(of_like_level)
        chance = special.bdtrc(outlying - 1, count, _OUTLYING)
        if outlying > 2 * _OUTLYING * count and chance < 1e-3:
            return "Some responses vary far more than others at their level"
    squares = mean_despite_gaps(residuals**2)
    kurtosis = mean_despite_gaps(residuals**4)[squares > 0] / squares[squares > 0] ** 2
    least = kurtosis.mean() - 3 * kurtosis.std() / len(kurtosis) ** 0.5
    if least > _LONG_TAILS * 3 * freedom / (freedom + 2) and not (cancels and len(samples) == 2):
        return "The responses have long tails"
    return ""


def _responses_needed(freedom: float, sizes: list[int]) -> int:
    """With fewer, the error in the typical variance and its weight breaks the level."""
    if freedom < 4 or max(sizes) <= 2:
        return 1000
    return 200 if freedom < 8 else 0


def _too_wide(
    residuals: tuple[Float[np.ndarray, "_ responses"], ...], sizes: Int[np.ndarray, " groups"]
) -> int | None:
    """The widest group, if some difference clearly varies more than a common variance says."""
    squares = np.array([mean_despite_gaps(x**2) for x in residuals])
    shown = np.flatnonzero(squares.any(1))  # a lone subject has no residual
    squares, n = squares[shown][:, squares[shown].all(0)], sizes[shown]
    if len(shown) < 2 or not squares.size:
        return None
    shares = squares / np.average(squares, 0, n - 1)
    least = shares.mean(1) - 2 * shares.std(1) / shares.shape[1] ** 0.5
    inflation = np.add.outer(least / n, least / n) / np.add.outer(1 / n, 1 / n)
    np.fill_diagonal(inflation, 0)
    return int(shown[least.argmax()]) if inflation.max() > _HARMFUL else None
