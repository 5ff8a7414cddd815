"""Means with one covariance for all groups, as in the classical analysis of variance.

V = A ⊗ S, where S is the residuals' covariance, and A the groups' block of (DᵀD)⁻¹.
"""

from __future__ import annotations

import dataclasses
from typing import ClassVar, final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace
from ..engine.estimate import Estimate, triangular_factor
from ..engine.moments import Moments
from ..engine.resampling import Bootstrap, MonteCarlo, Parametric, Resampling
from ..engine.resampling.pooled import PooledParametric, ResidualBootstrap
from ..engine.statistics import CentredATS, Statistic
from ..engine.statistics.pooled_centred_ats import PooledCentredATS
from ..errors import InputError, clash
from ..runtime.budget import check_fits
from .adjusted import Refined
from .base import BuiltIn, Groups
from .least_squares import LeastSquares

_CENTRED = PooledCentredATS()

Root = Float[Array, "#responses groups groups"] | Float[Array, "#responses groups"]
"""The symmetric root of A, or its diagonal where that is all."""


@final
class PooledEstimate(Estimate):
    """Its `scores` are one array: the groups' parts of A, times one root of S."""

    def moments(
        self, by_subject: bool = False, with_subjects: bool = False, samples: Groups | None = None
    ) -> Moments:
        factor = self.scores.mT  # type: ignore[attr-defined]
        return Moments(self.sizes, self.value, factor, self.rounding, None, samples and (*samples,))  # type: ignore[arg-type]


def pooled(
    value: Float[Array, "groups responses"],
    residuals: Float[Array, "subjects responses"],
    root: Root,
    freedom: int,
) -> PooledEstimate:
    xp, (groups, responses) = namespace(value, residuals), value.shape
    rounding = 8 * xp.finfo(value.dtype).eps * abs(value).max(0) * residuals.any(0)
    if responses == 1:
        residuals = xp.linalg.norm(residuals, axis=0, keepdims=True)
    elif responses < len(residuals):
        residuals = triangular_factor(residuals, centred=False).T
    parts = root.T[:, None] if root.ndim == 3 else root.T[:, None, None]
    scores = (parts * residuals[:, None] / freedom**0.5).reshape(groups, len(residuals), -1)
    sizes = xp.full(groups, freedom + 1, value.dtype)
    return PooledEstimate(value, scores, (abs(parts) * rounding).reshape(groups, -1), sizes=sizes)


@final
class Pooled(Refined):
    """Use it where the groups spread alike. One covariance then rests on all subjects.

    It needs values without gaps, and more subjects than means and slopes, but no replicates in
    any one group.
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
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        root = _root(design)
        size = root[0].size * len(residuals) * min(residuals.shape)
        check_fits(32.0 * size, None, "analyse fewer responses or groups in one call")
        shapes = np.where(1 - design.leverage > 1e-8, design.scaled(residuals), np.nan)
        estimate = pooled(value, residuals.T, root, self.freedom(samples))
        return dataclasses.replace(estimate, residuals=design.by_group(shapes.T))

    def refitted(self, samples: Groups) -> PooledRefit:
        design = self.adjusted.design(samples)
        return PooledRefit(design, _root(design), self.freedom(samples))

    def moments_apart(self, samples: Groups) -> Moments:
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        return pooled(value, residuals.T, design.counts**-0.5, self.freedom(samples)).moments()

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        if type(scheme) is Parametric:
            return PooledParametric()
        if type(scheme) is Bootstrap:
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
        return np.full((len(samples), samples[0].shape[1]), self.freedom(samples) + 1)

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

    def blocks(self) -> Float[np.ndarray, "subjects columns"]:
        """An orthonormal basis of the intercept and the covariates."""
        design = self.design
        covariates = design.basis[0] @ design.upper[0] + design.centres[0, design.group]
        return np.linalg.qr(np.column_stack([np.ones(len(covariates)), covariates]))[0]

    def evaluate(self, samples: Groups) -> Estimate:
        value, residuals = self.design.solve(samples)
        return pooled(value, residuals.T, self.root, self.freedom)


def _root(design: LeastSquares) -> Root:
    """Responses with baselines of their own each have their own A."""
    reach, diagonal = design.reach, 1 / design.counts
    if (reach**2).sum(1).max(initial=0) < 1e-20 * diagonal.min():  # as with complete blocks
        return diagonal**0.5
    values, vectors = np.linalg.eigh(reach.mT @ reach + diagonal[..., None] * np.eye(len(reach.T)))
    return vectors * values[:, None] ** 0.5 @ vectors.mT
