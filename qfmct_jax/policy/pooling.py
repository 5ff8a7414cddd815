"""The scheme and the warnings under `variance="pooled"`, where all residuals are one sample."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from ..engine.arrays import has_nan, reciprocal
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.resampling import Bootstrap, Parametric, Permutation, Rotation
from ..models.pooled import Pooled
from . import shapes
from .auto import Choice
from .permuting import NoPermutation, can_reject, reach_of
from .problem import Problem
from .procedure import Option, Plan, Procedure
from .skewness import normalised
from .views import Views

_CLEAR, _SLIGHT, _SMALL, _MANY_GROUPS, _ENOUGH = 2.33, 0.4, 10, 8, 2000
NORMAL, OTHER = "the residuals looked normal", "the residuals were skewed or had long tails"
GAPS = "no other allows for gaps under a pooled variance"


class PooledAuto:
    """The `Chooser` where the groups share a covariance. Options stand under their reasons."""

    def __init__(
        self, procedure: Procedure, estimator: Pooled, family: Family, samples: Groups
    ) -> None:
        self._procedure, self._family = procedure, family
        self._fitted = functools.partial(
            procedure.fitted, estimator=estimator, family=family, samples=samples
        )
        self._gaps = has_nan(*samples)
        self._rotates = procedure.rotates(estimator, family, samples)
        self.views = Views(family, samples[0].shape[1])

    @functools.cached_property
    def options(self) -> dict[str, Option]:
        return {reason: self._option(reason) for reason in self._reasons}

    @property
    def _reasons(self) -> tuple[str, ...]:
        if not self._procedure.chooses_scheme:
            return ("",)
        return (GAPS,) if self._gaps else (NORMAL, OTHER)

    def _option(self, reason: str) -> Option:
        procedure, family = self._procedure, self._family
        scheme = {NORMAL: Parametric(), GAPS: Parametric(), OTHER: Bootstrap()}.get(
            reason, procedure.scheme
        )
        if reason == NORMAL and self._rotates:
            scheme = Rotation.name
        if reason == OTHER and reach_of(family).all_groups:
            with contextlib.suppress(NoPermutation):
                dealt = self._fitted(Permutation.name)
                if can_reject(dealt, procedure.alpha):
                    return Option(dealt, alike=True)
        return Option(self._fitted(scheme), alike=len(family.parts) == 1)

    def choose(self, problem: Problem) -> Choice:
        reason = self._reasons[int(self.places(problem.fit.estimate))]
        return Choice(self._option(reason), reason)

    def places(self, estimate: Estimate, samples: Groups = ()) -> Int[np.ndarray, "*runs"]:
        if len(self._reasons) == 1:
            return np.zeros(estimate.value.shape[:-2], int)
        return self._not_normal(estimate).astype(int)

    def _not_normal(self, estimate: Estimate) -> Bool[np.ndarray, "*runs"]:
        residuals = _enough(self.views.scores(estimate))
        sizes = [x.shape[-2] for x in residuals]
        uneven = max(sizes) > 1.3 * min(sizes)  # between equal groups, skewness cancels
        return not_normal(residuals) | (lean_together(residuals) & uneven)


def _enough(residuals: Groups) -> Groups:
    """Evenly spaced responses. A shape that none of these has is too rare to move the level."""
    return [x[..., :: -(-x.shape[-1] // _ENOUGH)] for x in residuals]


def lean_together(residuals: Groups) -> Bool[np.ndarray, "*runs"]:
    """Whether many responses are skewed one way. Few subjects show that in no single one."""
    values, n = _standardised(residuals)
    z = normalised((values * values * values).sum(-2) / n, n)
    count = np.maximum(values.any(-2).sum(-1), 1)
    return abs(z.sum(-1)) > _SLIGHT * count + _CLEAR * count**0.5


def _standardised(residuals: Groups) -> tuple[Float[np.ndarray, "*runs n views"], np.ndarray]:
    """With a mean square of 1 and zeros for gaps; and the number of values."""
    values = np.concatenate(residuals, -2)
    n, values = np.maximum((values == values).sum(-2), 4), np.nan_to_num(values)
    return values * np.sqrt(n * reciprocal((values**2).sum(-2)))[..., None, :], n


def not_normal(residuals: Groups) -> Bool[np.ndarray, "*runs"]:
    """Whether they are clearly skewed or long-tailed, in one response or over all."""
    values, n = _standardised(residuals)
    squares, varies = values**2, values.any(-2)
    z = np.stack([abs(normalised((squares * values).sum(-2) / n, n)), _tails(squares, n)]) * varies
    count = np.maximum(varies.sum(-1), 1)
    # Among many groups, one outlier is enough for a false finding, so long tails matter sooner.
    levels = np.reshape(
        [0.01, 0.08 if len(residuals) >= _MANY_GROUPS else 0.01], (2, *[1] * varies.ndim)
    )
    single = (z > -special.ndtri(levels / count[..., None])).any((0, -1))
    return single | (z[1].sum(-1) > _CLEAR * count**0.75)


def _tails(squares: Float[np.ndarray, "*runs n views"], n: np.ndarray) -> np.ndarray:
    """The kurtosis as a standard normal score, after Anscombe and Glynn (1983).

    SciPy's `kurtosistest` would centre the residuals again, and warns of small samples.
    """
    n = np.maximum(n, 8.0)
    spread = np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    x = ((squares**2).sum(-2) / n - 3 * (n - 1) / (n + 1)) / spread
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / a) / np.maximum(1 + x * np.sqrt(2 / (a - 4)), 1e-3)
    return (1 - 2 / (9 * a) - np.cbrt(ratio)) / np.sqrt(2 / (9 * a))


def on_pooling(plan: Plan, problem: Problem, family: Family, choice: Choice) -> Iterator[str]:
    if not isinstance(problem.estimator, Pooled):
        return
    residuals = _enough(Views(family, len(problem.design.columns)).scores(problem.fit.estimate))
    replicated = [np.nan_to_num(x[~np.isnan(x).all(1)]) if has_nan(x) else x for x in residuals]
    replicated = [x for x in replicated if len(x) > 1]
    unchecked = choice.reason in ("", GAPS)
    robust = plan.scheme.rearranges or plan.scheme.keeps_skewness
    if len(replicated) > 1 and _spreads_differ(replicated, problem):
        yield (
            "The groups clearly differ in spread, or some have outliers, and variance='pooled' "
            "may then reject too often. Use variance='separate', or transform='log' if the "
            "spread grows with the mean."
        )
    elif unchecked and not (robust or problem.samples.summarised) and not_normal(residuals):
        remedy = "resampling='auto'"
        if problem.samples.has_gaps:
            remedy = "missing='drop' or variance='separate', with resampling='auto'"
        yield (
            f"The residuals are skewed or have long tails, and resampling {plan.scheme.name!r} "
            f"may then reject too often. Use {remedy}."
        )
    elif not robust and _too_few_to_tell(residuals, problem):
        yield (
            "Many responses are skewed or mostly have one value, and with groups this small the "
            "test may then reject too often. Leave out the responses that mostly have one value, "
            "and take logarithms of the others, or take the result as exploratory."
        )


def _too_few_to_tell(residuals: Groups, problem: Problem) -> bool:
    """Whether tiny groups, which no scheme can serve, have many responses that are not normal."""
    samples = problem.samples
    if samples.summarised or min(samples.sizes) >= 5 or residuals[0].shape[1] < shapes.MANY:
        return False
    return bool(lean_together(residuals) or shapes.sparse(_enough(samples.arrays)).mean() > 0.2)


def _spreads_differ(residuals: Groups, problem: Problem) -> bool:
    """Robust tests see nothing in tiny groups. Those, and summaries, get Bartlett's (1937)."""
    made_up, n = problem.samples.summarised, np.array([len(x) - 1 for x in residuals])
    ample = [x for x in residuals if len(x) > _SMALL]
    if not made_up and len(ample) > 1 and not_normal(ample):  # Bartlett's would see only that
        return shapes.spreads_differ([x for x in residuals if len(x) > 3])
    if not made_up and n.min() > 2 and shapes.spreads_differ(residuals):
        return True
    if not (made_up or (n.min() < _SMALL and residuals[0].shape[1] < shapes.MANY)):
        return False
    n = n * min((problem.fit.sizes[0] - 1) / n.sum(), 1)  # what blocks and covariates leave
    variances = np.array([(x * x).mean(0) for x in residuals])
    ratios = variances * reciprocal(n @ variances / n.sum())
    # Rounded values can make a tiny group look constant.
    found = -n @ np.log(np.maximum(ratios, np.where(n < 4, 0.02, 1e-6)[:, None])) * ratios.any(0)
    found /= 1 + ((1 / n).sum() - 1 / n.sum()) / (3 * (len(n) - 1))
    large = ratios.max(0) > 1.5 * ratios.min(0)
    return bool((large & (special.chdtrc(len(n) - 1, found) < 0.003 / len(found))).any())
