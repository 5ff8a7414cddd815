"""The scheme and the warnings for slopes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy import special

from ..engine.arrays import mean_despite_gaps, reciprocal
from ..engine.family import Family
from ..engine.resampling import Parametric, Resampling, Wild
from ..errors import clash
from ..models.slopes import Slopes
from . import rotating, shapes
from .auto import Choice
from .pooling import not_normal
from .problem import Problem
from .procedure import Option, Plan, Procedure

_FEW_SUBJECTS, _LEVEL, _LONG_TAILS, _ENOUGH = 30, 0.01, 4.5, 10


def choose_for_slopes(procedure: Procedure, problem: Problem, family: Family) -> Choice:
    """Without a pooled variance. Flips need many responses, and normal draws lose power there."""
    model, samples = problem.estimator, problem.samples.arrays
    scheme: Resampling | str = procedure.scheme
    if procedure.statistic.needs_subjects:
        raise clash("slope", f"statistic={procedure.statistic.name!r}", "is for means")
    if isinstance(scheme, str) and not procedure.chooses_scheme:
        raise clash("slope", f"resampling={scheme!r}", "needs one spread for all subjects")
    if procedure.chooses_scheme:
        many = rotating.responses_of(family) >= shapes.MANY and isinstance(model, Slopes)
        scheme = Wild() if many else Parametric()
    scheme = procedure.fitted(scheme, model, family, samples)
    reason = "it suits slopes" if procedure.chooses_scheme else ""
    return Choice(Option(scheme, alike=scheme.flips_signs), reason)


def on_slopes(plan: Plan, problem: Problem, family: Family) -> Iterator[str]:
    samples = problem.samples
    if samples.slope is None:
        return
    small = min(samples.sizes) < _FEW_SUBJECTS
    if small and plan.scheme.flips_signs and rotating.responses_of(family) < shapes.MANY:
        yield (
            f"With so few subjects and responses, resampling {plan.scheme.name!r} may reject too "
            "often for slopes. Use resampling='auto'."
        )
    if not samples.pooled and _carried_by_few(samples.predictor, samples.sizes):
        yield (
            f"A few subjects with extreme values of {samples.slope!r} carry the slope, and the "
            "test may then reject too often. Use the logarithms or the ranks of that column as "
            "the predictor."
        )
    residuals = problem.fit.estimate.residuals
    if small and plan.scheme.keeps_skewness and not_normal(shapes.some(residuals or ())):
        yield (
            "The residuals are skewed or have outliers. In so few subjects, slopes under "
            "variance='pooled' may then reject too often. Use variance='separate'."
        )
    elif samples.pooled and _spread_follows(samples.predictor, residuals):
        yield (
            f"The spread of the residuals changes with {samples.slope!r}, and one variance for all "
            "subjects may then reject too often. Use variance='separate'."
        )


def _carried_by_few(predictor: Float[np.ndarray, " subjects"], sizes: list[int]) -> bool:
    """Whether the predictor has long tails. A group of n then counts for n / kurtosis subjects."""
    squares = [(x - x.mean()) ** 2 for x in np.split(predictor, np.cumsum(sizes)[:-1])]
    kurtosis = np.array([(x * x).mean() * reciprocal(x.mean() ** 2) for x in squares])
    long_tails = np.average(kurtosis, weights=sizes) > _LONG_TAILS
    return bool(long_tails and (kurtosis * _ENOUGH > sizes).any())


def _spread_follows(predictor: Float[np.ndarray, " subjects"], residuals: tuple | None) -> bool:
    """Whether the residuals' sizes follow a parabola in it: in one response, or on average."""
    sizes = abs(np.concatenate(shapes.some(residuals or ())))
    sizes = sizes * reciprocal(mean_despite_gaps(sizes)) - 1
    sizes = np.nan_to_num(np.column_stack([mean_despite_gaps(sizes.T), sizes]))
    sizes -= sizes.mean(0)
    powers = np.vander((predictor - predictor.mean()) / predictor.std(), 3)
    fitted, _, rank, _ = np.linalg.lstsq(powers, sizes)
    explained, freedom = ((powers @ fitted) ** 2).sum(0), len(predictor) - rank
    ratio = explained / (rank - 1) * freedom * reciprocal((sizes**2).sum(0) - explained)
    p = special.fdtrc(rank - 1, max(freedom, 1), ratio)
    return bool(p[0] < _LEVEL or p.min() < _LEVEL / 10 / len(p))
