"""`statistic="scaled_ats"` as the plain ATS of scaled data, for which there are kernels."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, mean_despite_gaps, namespace
from ..engine.estimate import Groups
from ..engine.moments import Moments
from ..engine.statistics import ATS, ScaledATS
from ..errors import clash
from ..hypotheses.grid import of_each_shape
from ..models.fit import Fit
from ..runtime.job import Job
from .problem import Problem, compares_occasions
from .procedure import Procedure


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


def as_tested(
    problem: Problem, procedure: Procedure
) -> tuple[Problem, Procedure, Float[np.ndarray, " columns"] | None]:
    """The scaled problem under the plain ATS, and the spreads. Other statistics need none."""
    if not isinstance(procedure.statistic, ScaledATS) or problem.samples.moderated:
        return problem, procedure, None
    if obstacle := scaling_obstacle(problem):
        raise clash(f"statistic={ScaledATS.name!r}", *obstacle)
    spreads = spreads_of(problem, problem.samples.arrays)
    return _scaled(problem, spreads), dataclasses.replace(procedure, statistic=ATS()), spreads


def spreads_of(problem: Problem, arrays: Groups) -> Float[Array, " columns"]:
    """Each column's root mean square about where the hypotheses put all subjects.

    Occasions that are combined share one. A response that never varies keeps its unit.
    """
    xp, samples, statements = namespace(*arrays), problem.samples, problem.statements
    values = xp.concatenate(arrays)
    size = abs(mean_despite_gaps(values))
    if not (statements.name == "zero" and samples.slope is None):
        values = _without_design(values, problem)
    squares = mean_despite_gaps(values**2)
    if compares_occasions(statements):
        squares, size = (x.reshape(-1, len(samples.responses)).mean(0) for x in (squares, size))
    spreads = squares**0.5
    return xp.resize(xp.where(spreads > 1e-14 * size, spreads, 1), len(samples.columns))


def _without_design(values: Float[Array, "subjects columns"], problem: Problem) -> Array:
    """Less what no hypothesis is about: a subject's level, or else blocks and covariates."""
    xp, samples, statements = namespace(values), problem.samples, problem.statements
    occasions = len(samples.columns) // len(samples.responses)
    cube = values.reshape(len(values), occasions if compares_occasions(statements) else 1, -1)
    sides = (term.within.matrix for _, term in of_each_shape(statements.terms))  # type: ignore[union-attr]
    if all(x is not None and np.allclose(x.sum(1), 0) for x in sides):
        return (cube - mean_despite_gaps(cube.swapaxes(0, 1))[:, None]).reshape(values.shape)
    centre = mean_despite_gaps(cube.reshape(-1, cube.shape[-1]))
    values = (cube - centre).reshape(values.shape)
    if samples.covariates is None:
        return values
    covariates = samples.covariates.values[:, samples.slope is not None :]
    basis = np.linalg.qr(covariates - covariates.mean(0))[0]
    return values - basis @ (basis.T @ xp.nan_to_num(values))


def _scaled(problem: Problem, spreads: Float[np.ndarray, " columns"]) -> Problem:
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
