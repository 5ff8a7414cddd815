"""From a simulated data set to its estimate, under a procedure's model of the errors."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np

from ..engine.estimate import Estimate
from ..errors import InputError, clash
from ..estimators.adjusted import AdjustedMean
from ..estimators.base import Estimator, Mean
from ..estimators.choice import refined
from ..estimators.mixed import Mixed
from .population import Draw, Population


@dataclasses.dataclass(frozen=True, eq=False)
class Fitting:
    """`first` is a data set of the population, which has the shapes of all."""

    parameter: Estimator
    population: Population
    pooled: bool
    missing: str
    first: Draw

    def __post_init__(self) -> None:
        if not isinstance(self.parameter, Mean) and self.refits:
            others = "covariates, baselines, blocks, clusters or dropout"
            option = "variance='pooled'" if self.pooled else others
            raise clash(f"parameter={self.parameter.name!r}", option, "is for means")

    @property
    def refits(self) -> bool:
        """Whether each data set has an estimator of its own."""
        return self.pooled or self.population.adjusts

    @property
    def key(self) -> tuple[str, bool, bool]:
        return self.parameter.name, self.pooled, self.missing == "model"

    def estimator(self, draw: Draw) -> Estimator:
        if not self.refits:
            return self.parameter
        own = draw.adjusted or AdjustedMean(np.zeros((sum(map(len, draw.samples)), 0)))
        gaps = self.missing if any(self.population.dropout) else None
        shape = self.population.design.columns, self.population.courses
        return refined(own, self.pooled, gaps, draw.clusters, *shape)

    def estimate(self, draw: Draw) -> Estimate:
        """A mixed model that does not converge gives no variance, and so no finding."""
        estimator = self.estimator(draw)
        try:
            return estimator._evaluate(draw.samples)
        except InputError:
            if not isinstance(estimator, Mixed):
                raise
            return self._nothing

    @functools.cached_property
    def _nothing(self) -> Estimate:
        assert self.first.adjusted
        like = self.first.adjusted._evaluate(self.first.samples)
        scores = jax.tree.map(np.zeros_like, like.scores)
        return dataclasses.replace(like, scores=scores, rank=None, blind=np.zeros(2))
