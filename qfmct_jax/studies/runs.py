"""Simulated data sets, resampled many at a time, or one by one under plans of their own."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array
from ..engine.estimate import Estimate
from ..engine.moments import Moments
from ..engine.random import group_keys, seed_key
from ..engine.resampling import Resampling
from ..engine.rules import Tiers
from ..kernels.base import Kernel, Task
from ..kernels.choice import FOR_STUDIES, choose
from ..kernels.sampler import Sampler
from ..policy.settling import settle
from ..runtime import budget, devices
from ..runtime.data_sets import decide_many, pvalues_of_many, resample_many
from .fitting import Fitting
from .population import Draw
from .procedures import Test


class DataSets:
    """A chunk of runs, filled up by repeating the last so that one compilation serves all."""

    def __init__(
        self,
        draws: list[Draw],
        fitting: Fitting,
        size: int,
        shifts: Float[np.ndarray, "groups responses effects"] | None,
        estimates: list[Estimate] | None = None,
    ) -> None:
        self._count, self.shifts = len(draws), shifts
        self._given = draws, fitting, size
        draws = draws + draws[-1:] * (size - len(draws))
        self.samples = [np.stack(group) for group in zip(*(d.samples for d in draws), strict=True)]
        self.keys = group_keys(np.stack([seed_key(d.seed) for d in draws]), len(self.samples))
        if estimates is None and fitting.refits:
            estimates = [fitting.estimate(draw) for draw in draws[: self._count]]
        if estimates is None:
            self.estimate = fitting.parameter.evaluate(self.samples)
        else:
            filled = estimates + estimates[-1:] * (size - len(estimates))
            self.estimate = jax.tree.map(lambda *x: np.stack(x), *filled)
        self._estimates = estimates
        self._chosen: dict[Test, Int[np.ndarray, " runs"]] = {}

    @functools.cached_property
    def like_the_first(self) -> Bool[np.ndarray, " runs"]:
        """The runs whose design allows the plans that were made for the study's first one."""
        draws, fitting, _ = self._given
        if self._estimates is None or not fitting.varies:
            return np.ones(self._count, bool)
        return np.array(list(map(fitting.like_the_first, draws, self._estimates)))

    def each_effect(self) -> Iterator[tuple[slice | None, DataSets]]:
        """The data with each shift added, for a scheme whose replicates depend on it."""
        if self.shifts is None:
            yield None, self
            return
        draws, fitting, size = self._given
        for place, means in enumerate(np.moveaxis(self.shifts, -1, 0)):
            yield slice(place, place + 1), DataSets(moved_by(draws, means), fitting, size, None)

    def tiers(self, test: Test, number: int, moments: Moments, runs: np.ndarray) -> list[Tiers]:
        """Those of each run under this plan, if its rule has any."""
        plan, found = test.plans[number], []
        for run in runs if plan.rule.has_tiers else ():
            of_run = _of_run(self.estimate, run), _of_run(moments, run)
            found.append(test.procedure.tiers(plan, test.family, test.target.testable, *of_run))
        return found

    def chooses(self, test: Test, number: int) -> Int[np.ndarray, " chosen"]:
        """The runs in which a test follows this plan."""
        if len(test.plans) == 1:
            return np.arange(self._count)
        if test not in self._chosen:
            self._chosen[test] = test.chooser.places(self.estimate, self.samples)
        return np.flatnonzero(self._chosen[test][: self._count] == number)


def _of_run(stack: Any, run: int) -> Any:
    """One data set's estimate or moments. The groups' sizes may be held once for all."""
    return jax.tree.map(lambda x: x[run] if x.ndim > 1 else x, stack)


def moved_by(draws: list[Draw], means: Float[np.ndarray, "groups responses"]) -> list[Draw]:
    return [draw._replace(samples=list(map(np.add, draw.samples, means))) for draw in draws]


def routes_of(tests: list[Test], scheme: Resampling, moments: Moments) -> list[tuple[Kernel, Task]]:
    parts = ((part, test.procedure.statistic) for test in tests for part in test.family.parts)
    source = scheme.source(moments)
    tasks = [Task.of(*pair, scheme, source) for pair in parts]
    return [(choose(task, FOR_STUDIES), task) for task in tasks]


def resampled(
    data: DataSets,
    moments: Moments,
    tests: list[Test],
    scheme: Resampling,
    count: int,
    wanted: Bool[np.ndarray, " runs"],
    batch: int,
    together: int,
) -> tuple[list[Array], list[Array]]:
    """For each part of each test's family, the observed statistics and the replicates."""
    routes = routes_of(tests, scheme, moments)
    bound = [kernel.bind(task) for kernel, task in routes]
    sampler = Sampler.of(scheme, routes[0][1].moments, data.keys, bound)
    shifts = np.zeros((1, 1, 1)) if data.shifts is None else data.shifts
    blocks = [task.part.blocks() for _, task in routes]
    found = devices.compiled(resample_many)(
        sampler, blocks, moments, shifts, wanted, batch, -(-count // batch), together
    )
    return found if devices.on_accelerator() else jax.tree.map(np.asarray, found)


def verdicts(exact: bool, *given: Any) -> Float[np.ndarray, "chosen hypotheses shifts"]:
    """The adjusted p-values if they must be `exact`, and else 0 for a finding and 1 for none."""
    return pvalues_of_many(*given) if exact else 1.0 - decide_many(*given)


def decide_alone(test: Test, draw: Draw, exact: bool) -> Float[np.ndarray, " hypotheses"]:
    """By a plan that is settled on this data set, as `compare` settles it."""
    estimate, pvalues = test.fitting.estimate(draw), np.ones(len(test.family))
    problem = test.fitting.problem(draw, estimate, test.question, test.target.statements)
    settled = settle(test.procedure, problem, test.family)
    if not settled.testable.any():
        return pvalues
    plan, testable = settled.plan, settled.testable
    test = dataclasses.replace(test, family=settled.family)
    data = DataSets([draw], test.fitting, 1, None, [estimate])
    moments = plan.scheme.start(data.estimate, data.samples, plan.statistic.needs_subjects)
    key = settled.scheme.name
    if key not in test.replicate_bytes:
        workload = budget.Workload(routes_of([test], settled.scheme, settled.moments))
        test.replicate_bytes[key] = workload.bytes(len(workload)).each
    batch = budget.batch_size(test.replicate_bytes[key], plan.rule.n_resamples)
    _, parts = resampled(
        data, moments, [test], settled.scheme, plan.rule.n_resamples, np.ones(1, bool), batch, 1
    )
    replicates = test.family.in_order(parts, axis=1)[:, testable, : plan.rule.n_resamples]
    observed = settled.statistics[None, testable, None]
    assert plan.tiers is not None
    found = verdicts(exact, plan.rule, observed, replicates, np.arange(1), [plan.tiers])
    pvalues[testable] = np.maximum(found[0, :, 0], settled.least_pvalues[1])
    return pvalues
