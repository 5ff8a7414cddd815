"""The plan and the warnings under `variance="moderated"`, whose statistics have known laws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import mean_despite_gaps, reciprocal
from ..engine.family import Family, Kronecker, Part
from ..engine.resampling import Parametric
from ..engine.rules import Bonferroni, FalseDiscovery
from ..engine.statistics import WTS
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
_ENOUGH, _UNLIKE = 2000, 1.5


def plan_for_laws(procedure: Procedure) -> Plan:
    """All quadratic forms give the same test of one difference, and F is that of several."""
    statistic, scheme, option = procedure.statistic, procedure.scheme, Moderated.option
    if procedure.equivalence:
        raise clash(option, "alternative='equivalent'", "takes its limits from replicates")
    if not built_in(statistic) or statistic.suits_wide:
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


def on_moderation(problem: Problem) -> Iterator[str]:
    """Many responses show together what each one's few residuals cannot."""
    residuals = problem.fit.estimate.residuals or ()
    residuals = tuple(x[:, :: -(-x.shape[1] // _ENOUGH)] for x in residuals)
    if (ratio := _spread_ratio(residuals)) > _UNLIKE:
        yield (
            f"Over all responses, one group spreads {ratio:.2g} times as much as another, and "
            "variance='moderated' may then reject too often. Look for a failed sample, or take "
            "logarithms. With five or more in each group, use variance='separate'."
        )
    elif lean_together(residuals):
        yield (
            "The responses are skewed, and variance='moderated' may then reject too often. Use "
            "transform='log', or transform='log_cpm' for read counts."
        )


def _spread_ratio(residuals: tuple[Float[np.ndarray, "_ responses"], ...]) -> float:
    """Of the widest group to the narrowest, less two standard errors. Lone subjects show none."""
    squares = np.array([mean_despite_gaps(x**2) for x in residuals])
    squares = squares[squares.any(1)]
    squares = squares[:, squares.all(0)]
    if not squares.size:
        return 1.0
    shares = squares * reciprocal(squares.mean(0))
    means, errors = shares.mean(1), shares.std(1) / shares.shape[1] ** 0.5
    return float(np.sqrt((means - 2 * errors).max() / (means + 2 * errors).min()))
