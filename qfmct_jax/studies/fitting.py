"""From a simulated data set to its estimate, under a procedure's model of the errors."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from ..data.samples import Samples
from ..engine.estimate import Estimate
from ..engine.estimator import Estimator
from ..engine.resampling import Resampling
from ..engine.value import built_in
from ..errors import InputError, clash
from ..hypotheses.question import Question
from ..hypotheses.terms import Statements
from ..models.adjusted import AdjustedMean
from ..models.base import Mean, Model
from ..models.choice import refined
from ..models.fit import Fit, fewest
from ..models.mixed import Mixed
from ..policy.auto import KEPT_FOR_BOOTSTRAP
from ..policy.problem import Problem
from .population import Draw, Population


@dataclasses.dataclass(frozen=True, eq=False)
class Fitting:
    """`first` is a data set of the population, which has the shapes of all."""

    parameter: Model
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
    def key(self) -> tuple[Any, ...]:
        return key_of(self.parameter.stated), self.pooled, self.missing == "model"

    def estimator(self, draw: Draw) -> Model:
        if not self.refits:
            return self.parameter
        adjusted = draw.adjusted or AdjustedMean(np.zeros((sum(map(len, draw.samples)), 0)))
        gaps = self.missing if self.population.has_gaps else None
        shape = self.population.design.columns, self.population.courses
        return refined(adjusted, self.pooled, gaps, draw.clusters, *shape)

    def estimate(self, draw: Draw) -> Estimate:
        """A mixed model that does not converge gives no variance, and so no finding."""
        estimator = self.estimator(draw)
        try:
            return estimator.evaluate(draw.samples)
        except InputError:
            if not isinstance(estimator, Mixed):
                raise
            return self._nothing

    def problem(
        self, draw: Draw, estimate: Estimate, question: Question, statements: Statements
    ) -> Problem:
        """One data set as `compare` would hold it."""
        design, estimator = self.population.design, self.estimator(draw)
        samples = Samples(
            tuple(draw.samples),
            design.between,
            tuple(design.responses),
            design.within,
            pooled=self.pooled,
            clusters=draw.clusters,
        )
        entries = design.of_entries(estimator.entries, estimator.of_pairs)
        fit = Fit(estimate, fewest(estimator.unit_counts(draw.samples)))
        return Problem(samples, question, entries, statements, estimator, fit)

    @property
    def varies(self) -> bool:
        """Whether the design differs between data sets: by its covariates, or by who leaves."""
        population = self.population
        grouped = population.block_size or population.cluster_size
        return population.has_covariates or bool(population.has_gaps and grouped)

    def like_the_first(self, draw: Draw, estimate: Estimate) -> bool:
        """Whether its design leaves `auto` the options that the first one's does."""
        estimator = self.estimator(draw)
        same_freedom = np.array_equal(estimate.sizes, self._first_estimate.sizes)  # type: ignore[arg-type]
        if same_freedom and draw.clusters is None and not isinstance(estimator, Mixed):
            return True
        return _latitude(estimator, draw) == self._first_latitude

    @functools.cached_property
    def _first_estimate(self) -> Estimate:
        return self.estimate(self.first)

    @functools.cached_property
    def _first_latitude(self) -> tuple[Any, ...]:
        return _latitude(self.estimator(self.first), self.first)

    @functools.cached_property
    def _nothing(self) -> Estimate:
        assert self.first.adjusted
        like = self.first.adjusted.evaluate(self.first.samples)
        scores = jax.tree.map(np.zeros_like, like.scores)
        return dataclasses.replace(like, scores=scores, rank=None, blind=np.zeros(2), reach=None)


def key_of(value: Estimator | Resampling) -> tuple[str, int]:
    """Two objects of a user's class can share a name and still differ."""
    return value.name, 0 if built_in(value) else id(value)


def _latitude(estimator: Model, draw: Draw) -> tuple[Any, ...]:
    """All that `auto` asks of a design: the degrees of freedom that it leaves, and its sizes."""
    kept = estimator.kept_freedom(draw.samples)
    return kept >= 1, kept >= KEPT_FOR_BOOTSTRAP, estimator.unit_counts(draw.samples).min()
