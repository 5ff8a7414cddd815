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
from .adjusted import Regression
from .base import BuiltIn, Groups
from .fixed_design import FixedDesign
from .refined import Refined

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
    """Where responses have baselines of their own, each has its own A."""

    option = "variance='pooled'"
    smallest_group = 2

    def freedom(self, samples: Groups) -> int:
        return sum(map(len, samples)) - len(samples) - self.adjusted.slopes

    def evaluate(self, samples: Groups) -> Estimate:
        if self.freedom(samples) < 1:
            raise InputError(
                "Every group has only one subject, which leaves nothing to estimate the variance "
                "from. Give some groups replicates."
            )
        fit = self.adjusted.regression(samples)
        value, residuals = self.adjusted.solve(fit, samples)
        root = _root(fit)
        size = root[0].size * len(residuals) * min(residuals.shape)
        check_fits(32.0 * size, None, "analyse fewer responses or groups in one call")
        left = 1 - fit.leverage
        own = (residuals / np.sqrt(np.where(left > 1e-8, left, np.nan))).T
        return dataclasses.replace(
            pooled(value, residuals.T, root, self.freedom(samples)),
            residuals=tuple(np.split(own, np.cumsum(list(map(len, samples)))[:-1])),
        )

    def fixed(self, samples: Groups) -> PooledDesign:
        fit = self.adjusted.regression(samples)
        return PooledDesign(FixedDesign.of(fit), _root(fit), self.freedom(samples))

    def moments_apart(self, samples: Groups) -> Moments:
        fit = self.adjusted.regression(samples)
        value, residuals = self.adjusted.solve(fit, samples)
        return pooled(value, residuals.T, fit.counts**-0.5, self.freedom(samples)).moments()

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        if type(scheme) is Parametric:
            return PooledParametric()
        if type(scheme) is Bootstrap:
            return ResidualBootstrap(self.fixed(samples))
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
class PooledDesign(BuiltIn):
    """`Pooled` for one design, in a form that a replicate can repeat in JAX."""

    design: FixedDesign
    root: Root
    freedom: int = eqx.field(static=True)
    name: ClassVar[str] = "mean"

    @property
    def subjects(self) -> int:
        return self.design.basis.shape[1]

    def evaluate(self, samples: Groups) -> Estimate:
        values = namespace(*samples).concatenate(samples)
        return pooled(*self.design.fit(values), self.root, self.freedom)


def _root(fit: Regression) -> Root:
    reach, own = fit.reach, 1 / fit.counts
    if (reach**2).sum(1).max(initial=0) < 1e-20 * own.min():  # as with complete blocks
        return own**0.5
    values, vectors = np.linalg.eigh(reach.mT @ reach + own[..., None] * np.eye(own.shape[1]))
    return vectors * values[:, None] ** 0.5 @ vectors.mT
