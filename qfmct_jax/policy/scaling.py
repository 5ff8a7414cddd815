"""`statistic="scaled_ats"` as the plain ATS of scaled data, for which there are kernels."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import mean_despite_gaps
from ..engine.moments import Moments
from ..engine.statistics import ScaledATS
from ..errors import clash
from ..models.fit import Fit
from ..runtime.job import Job
from .problem import Problem, compares_occasions


def scaling_obstacle(problem: Problem) -> tuple[str, str] | None:
    """What does not combine with it, and why."""
    if problem.samples.model:
        return problem.samples.stated_as, "has no subjects"
    if problem.estimator.name not in ("mean", "median", "slope"):
        return f"parameter={problem.estimator.name!r}", "does not scale with the data"
    if problem.statements.name == "matrices":
        return "matrices", "may mix responses"
    if problem.statements.claim.margins is not None:
        return "margin", "is in the responses' own units"
    return None


def spreads_of(problem: Problem) -> Float[np.ndarray, " columns"]:
    """Each column's root mean square about where the hypotheses put all subjects.

    Occasions that are combined share one. A response that never varies keeps its unit.
    """
    samples, statements = problem.samples, problem.statements
    if obstacle := scaling_obstacle(problem):
        raise clash(f"statistic={ScaledATS.name!r}", *obstacle)
    values = np.concatenate(samples.arrays)
    if compares_occasions(statements):
        values = values.reshape(-1, len(samples.responses))
    about_zero = statements.name == "zero" and samples.slope is None
    centre = mean_despite_gaps(values)
    spreads = np.sqrt(mean_despite_gaps((values if about_zero else values - centre) ** 2))
    return np.resize(np.where(spreads > 1e-14 * abs(centre), spreads, 1), len(samples.columns))


def scaled(problem: Problem, spreads: Float[np.ndarray, " columns"]) -> Problem:
    arrays = tuple(x / spreads for x in problem.samples.arrays)
    samples, scarcity = dataclasses.replace(problem.samples, arrays=arrays), problem.scarcity
    lacking, idle = (scarcity.lacking, scarcity.idle) if scarcity else (samples.few,) * 2
    fit = Fit.of(problem.estimator, arrays, samples.columns, lacking, idle)
    return dataclasses.replace(problem, samples=samples, fit=fit)


@dataclasses.dataclass(frozen=True)
class InDataUnits(Job):
    """A job as the output sees it. Its replicates are those of the one that was `run`."""

    run: Job | None = None

    @classmethod
    def of(cls, run: Job, moments: Moments, spreads: Float[np.ndarray, " columns"]) -> InDataUnits:
        return cls(run.family, moments, ScaledATS(spreads), run.scheme, run.float32, run=run)

    @property
    def kernel(self) -> str:
        assert self.run
        return self.run.kernel

    def replicates(
        self, places: Int[np.ndarray, " chosen"], n_resamples: int, seed: int
    ) -> Float[np.ndarray, "chosen n_resamples"]:
        assert self.run
        return self.run.replicates(places, n_resamples, seed)
