"""Means with one covariance for all groups, as in the classical analysis of variance.

V = A ⊗ S, where S is the residuals' covariance, and A the groups' block of (DᵀD)⁻¹.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar, final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, has_nan, namespace
from ..engine.estimate import Estimate, triangular_factor
from ..engine.moments import Moments
from ..engine.resampling import Bootstrap, MonteCarlo, Parametric, Resampling
from ..engine.resampling.pooled import PooledParametric, ResidualBootstrap
from ..engine.statistics import CentredATS, Statistic
from ..engine.statistics.pooled_centred_ats import PooledCentredATS
from ..errors import InputError, clash
from ..runtime.budget import check_fits
from .adjusted import Refined, typical_sizes
from .base import BuiltIn, Groups
from .least_squares import LeastSquares

_CENTRED = PooledCentredATS()
# With more responses, a decomposition in each replicate costs more than a wide factor does.
_WORTH_FACTORING = 16

Root = Float[Array, "#responses groups groups"] | Float[Array, "#responses groups"]
"""The symmetric root of A, or its diagonal where that is all."""


@final
class PooledEstimate(Estimate):
    """Its `scores` are one array: the groups' parts of A, times one root of S."""

    def moments(
        self, by_subject: bool = False, with_subjects: bool = False, samples: Groups | None = None
    ) -> Moments:
        factor = namespace(self.value).asarray(self.scores).mT
        return Moments(self.sizes, self.value, factor, self.rounding, None, samples and (*samples,))  # type: ignore[arg-type]


def pooled(
    value: Float[Array, "groups responses"],
    residuals: Float[Array, "subjects responses"],
    root: Root,
    freedom: int,
    most_factored: float = np.inf,
) -> PooledEstimate:
    xp, (groups, responses) = namespace(value, residuals), value.shape
    if xp is np:
        size = root[0].size * responses * min(residuals.shape)
        check_fits(32.0 * size, None, "analyse fewer responses or groups in one call")
    rounding = 8 * xp.finfo(value.dtype).eps * abs(value).max(0) * residuals.any(0)
    if responses == 1:
        residuals = xp.linalg.norm(residuals, axis=0, keepdims=True)
    elif responses < len(residuals) and responses <= most_factored:
        residuals = triangular_factor(residuals, centred=False).T
    parts = root.T[:, None] if root.ndim == 3 else root.T[:, None, None]
    scores = (parts * residuals[:, None] / freedom**0.5).reshape(groups, len(residuals), -1)
    sizes = np.full(groups, freedom + 1, value.dtype)
    return PooledEstimate(value, scores, (abs(parts) * rounding).reshape(groups, -1), sizes=sizes)


@final
class Pooled(Refined):
    """Use it where the groups spread alike. One covariance then rests on all subjects.

    It needs more subjects than means and slopes, but no replicates in any one group. With gaps,
    each response has degrees of freedom of its own, and replicates have their typical number.
    """

    option = "variance='pooled'"
    is_pooled = True
    smallest_group = 2

    def freedom(self, samples: Groups) -> int:
        return sum(map(len, samples)) - len(samples) - self.adjusted.slopes

    def evaluate(self, samples: Groups) -> Estimate:
        if self.freedom(samples) < 1:
            raise InputError(
                "Every group has only one subject, which leaves nothing to estimate the variance "
                "from. Give some groups replicates."
            )
        return self._on(self.adjusted.design(samples), samples)

    def traceable(self, example: Groups) -> Callable[[Groups], Estimate]:
        return functools.partial(self._on, self.adjusted.design(example))

    def _on(self, design: LeastSquares, samples: Groups) -> Estimate:
        value, residuals = design.solve(samples)
        estimate = pooled(value, *_on_one_freedom(design, residuals, root_of(design)))
        return dataclasses.replace(estimate, residuals=shapes_of(design, residuals))

    def refitted(self, samples: Groups) -> PooledRefit:
        design = self.adjusted.design(samples)
        return PooledRefit(design, root_of(design), self.freedom(samples))

    def moments_apart(self, samples: Groups) -> Moments | None:
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        if (root := unit_root(design)) is None:
            return None
        return pooled(value, *_on_one_freedom(design, residuals, root)).moments()

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        if type(scheme) is Parametric:
            return PooledParametric()
        if type(scheme) is Bootstrap:
            if has_nan(*samples):
                raise InputError(
                    f"With {self.option} and gaps, resampling='bootstrap' has no whole rows of "
                    "residuals to draw. Use missing='drop', or resampling='auto'."
                )
            return ResidualBootstrap(self.refitted(samples))
        if not isinstance(scheme, MonteCarlo):
            raise clash(self.option, f"resampling={scheme.name!r}", "keeps each group's own spread")
        return scheme

    def adapt_statistic(self, statistic: Statistic) -> Statistic:
        if type(statistic) is CentredATS:
            return _CENTRED
        if statistic.needs_subjects:
            raise clash(self.option, f"statistic={statistic.name!r}", "needs each subject's score")
        return statistic

    def unit_counts(self, samples: Groups) -> np.ndarray:
        freedom = (
            self.adjusted.design(samples).freedom if has_nan(*samples) else self.freedom(samples)
        )
        return np.broadcast_to(freedom + 1, (len(samples), samples[0].shape[1]))

    def on_few(self, size: int) -> str:
        return f"With only {size - 1} degree{'s' if size != 2 else ''} of freedom"


@final
class PooledRefit(BuiltIn):
    """`Pooled` on one design, as a replicate repeats it in JAX."""

    design: LeastSquares
    root: Root
    freedom: int = eqx.field(static=True)
    name: ClassVar[str] = "mean"
    is_pooled = True

    def covariance(self) -> Float[np.ndarray, "*groups groups"]:
        """A, or its diagonal where that is all."""
        return self.root[0] ** 2 if self.root.ndim == 2 else self.root[0] @ self.root[0]

    def without_blocks(self, values: Float[Array, "rows subjects"]) -> Array:
        """What the intercept and the covariates leave: the residuals, and the groups' effects."""
        means, residuals = self.design.solve([values.mT])
        covariance = self.covariance()
        precision = np.diag(1 / covariance) if covariance.ndim == 1 else np.linalg.inv(covariance)
        totals = precision.sum(0)
        of_contrasts = precision - np.outer(totals, totals) / totals.sum()
        return residuals + (means - means[:1]).mT @ of_contrasts @ self.design.weights[0]

    def evaluate(self, samples: Groups) -> Estimate:
        value, residuals = self.design.solve(samples)
        return pooled(value, residuals.T, self.root, self.freedom, _WORTH_FACTORING)


def root_of(design: LeastSquares) -> Root:
    """Responses with gaps or baselines of their own each have their own A."""
    reach, diagonal = design.reach, design.own
    if (reach**2).sum(1).max(initial=0) < 1e-20 * diagonal.min():  # as with complete blocks
        return diagonal**0.5
    values, vectors = np.linalg.eigh(
        reach.mT @ reach + diagonal[..., None] * np.eye(len(reach[0].T))
    )
    return vectors * np.maximum(values, 0)[:, None] ** 0.5 @ vectors.mT


def unit_root(design: LeastSquares) -> Root | None:
    """That of plain means, from which a single value's variance follows. Slopes have none."""
    return design.counts**-0.5 if design.of_means else None


def shapes_of(design: LeastSquares, residuals: Float[np.ndarray, "responses subjects"]) -> tuple:
    """`Estimate.residuals`."""
    shapes = namespace(residuals).where(design.shown, design.scaled(residuals), np.nan)
    return design.by_group(shapes.T)


def _on_one_freedom(
    design: LeastSquares, residuals: Float[np.ndarray, "responses subjects"], root: Root
) -> tuple[Float[np.ndarray, "subjects responses"], Root, int]:
    """For `pooled`: residuals that give each variance on the responses' typical freedom."""
    each = design.freedom
    typical = int(typical_sizes(each[None] + 1)[0]) - 1
    if np.ptp(each):
        residuals = residuals * np.sqrt(typical / np.maximum(each, 1))[:, None]
    return residuals.T, root, typical
