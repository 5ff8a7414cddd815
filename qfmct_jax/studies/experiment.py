"""One population under several procedures: from run numbers to counts of rejections."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.roles import Roles
from ..engine.arrays import in_float64
from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.random import group_keys, seed_key
from ..errors import InputError
from ..estimators.base import Estimator, Mean
from ..estimators.choice import named, on_occasions
from ..estimators.pooled import Pooled
from ..forks import refuse_if_forked
from ..hypotheses.custom import kind_of
from ..hypotheses.question import OPTIONS, Question
from ..hypotheses.structure import structure
from ..kernels.base import Kernel, Task
from ..kernels.choice import choose
from ..kernels.sampler import Sampler
from ..policy.auto import Auto
from ..policy.pooling import PooledAuto
from ..policy.problem import compares_occasions, stated
from ..policy.procedure import Plan, Procedure
from ..policy.released import Rules
from ..runtime import budget, devices
from ..runtime.data_sets import decide_many, resample_many
from ..threads import WORKERS, in_parallel
from . import truth
from .effects import Moved, at_effects
from .fitting import Fitting
from .population import Draw, Population
from .truth import COUNTS, Target

_SMALLER = "simulate smaller groups or fewer responses"
_CHUNK_BYTES, _MOST_RUNS = 16 * 2**20, 50

Decisions = Bool[np.ndarray, "runs hypotheses effects"]


@dataclasses.dataclass(frozen=True, eq=False)
class Test:
    """A procedure on one population. Among several plans, `auto` chooses in each run."""

    question: Question
    fitting: Fitting
    plans: tuple[Plan, ...]
    target: Target
    family: Family
    auto: Auto | PooledAuto

    @property
    def estimator(self) -> Estimator:
        return self.fitting.parameter

    def settings(self) -> dict[str, Any]:
        """The columns that describe it in a table of results."""
        plan, rules = self.plans[0], {plan.rule.name for plan in self.plans}
        return {
            "hypothesis": kind_of(self.question.hypothesis),
            "per_response": self.question.per_response,
            "statistic": plan.statistic.name,
            "resampling": plan.scheme.name if len(self.plans) == 1 else "auto",
            "calibration": plan.rule.name if len(rules) == 1 else "auto",
            "stepdown": plan.rule.stepdown,
            "n_resamples": plan.rule.n_resamples,
            "hypotheses": len(self.family) // (1 + self.question.equivalence),
            "parameter": self.estimator.name,
            "alternative": self.question.alternative,
            **({} if self.fwer else {"error_rate": plan.rule.error_rate}),
            **({"variance": "pooled"} if self.fitting.pooled else {}),
            **({"missing": "model"} if self.fitting.missing == "model" else {}),
        } | self._claim()

    @property
    def fwer(self) -> bool:
        return self.plans[0].rule.error_rate == "fwer"

    def _claim(self) -> dict[str, Any]:
        claim = self.target.statements.claim
        if claim.margins is None and not claim.transform:
            return {}
        margin = list(claim.by_response.values()) or claim.margin(0)
        return {"scale": claim.scale, "margin": str(margin) if claim.by_response else margin} | (
            {"transform": claim.transform} if claim.transform else {}
        )


Batch = list[tuple[Test, int]]
"""Tests that share their draws, each with the number of its plan."""


class Experiment:
    """Run r's data and replicates depend on the seed and r alone, so counts add up in any order."""

    def __init__(
        self,
        population: Population,
        procedures: Sequence[dict[str, Any]],
        effects: Sequence[float],
        alpha: float,
        seed: Sequence[int],
        transform: str | None = None,
        rules: Rules = Rules.CURRENT,
    ) -> None:
        refuse_if_forked()
        self.population, self.effects, self._seed = population, list(effects), list(seed)
        if population.counts.min() < 2:
            raise InputError(
                "After dropout a group has fewer than two subjects. Use larger groups."
            )
        self._transform, self._rules = transform, rules
        self._targets: dict[str, Target] = {}
        self._families: dict[tuple[Target, int], Family] = {}
        self._estimators: dict[str, Estimator] = {}
        self._fittings: dict[Any, Fitting] = {}
        self._means, self._moved = np.zeros(0), dict[str, list[Moved]]()
        width = len(population.design.columns) + sum(population.joint)
        width += population.covariates.count if population.covariates else 0
        width *= len(population.roots) if population.adjusts else 1
        budget.check_fits(48.0 * sum(population.rows) * width, None, _SMALLER)
        self.tests = [self._settle(options, alpha) for options in procedures]
        # Tests of one scheme share their draws, and those of one statistic their replicates.
        self._batches: dict[Any, Batch] = {}
        for test in self.tests:
            for number, plan in enumerate(test.plans):
                key = plan.scheme.name, plan.statistic.needs_subjects, plan.rule.n_resamples
                own = id(test.family) * plan.scheme.rearranges  # it holds the family's margins
                batch = self._batches.setdefault((test.fitting, *key, own), [])
                batch.append((test, number))
        sizes = [self._measure(batch) for batch in self._batches.values()]
        self._per_replicate = dict(zip(self._batches, (size[1] for size in sizes), strict=True))
        largest = max(size[0] for size in sizes)
        budget.check_fits(
            2.0 * WORKERS * largest, None, "lower n_resamples, or use calibration='max'"
        )
        room = _CHUNK_BYTES * (16 if devices.on_accelerator() else 1)
        self._chunk = int(np.clip(room // largest, 1, _MOST_RUNS * room // _CHUNK_BYTES))
        for key, size in self._per_replicate.items():
            work = size * math.prod(self._batch(size, key[3]))
            work += self._chunk * largest * (1 + budget.RANKED // 16)
            budget.check_on_card(WORKERS * work, None, "lower n_resamples")

    def _batch(self, size: int, count: int) -> tuple[int, int]:
        """The replicates and the data sets of one vectorised step."""
        batch = budget.batch_size(size, count)
        if not devices.on_accelerator():
            return batch, 1
        return batch, min(budget.batch_size(size * batch, self._chunk), self._chunk)

    def data(self, run: int) -> Draw:
        """A run's data without the shift, and the seed with which `compare` would repeat it."""
        return self.population.draw([*self._seed, run])

    def rounds(
        self, start: int, stop: int, progress: Callable[[int], None] = lambda runs: None
    ) -> Iterator[tuple[int, Int[np.ndarray, "tests effects counts"]]]:
        """The runs done and the new counts, after each round over all hosts and devices.

        `progress` hears sooner, and from any thread, about how many more runs have ended.
        """

        def count(work: tuple[range, Any]) -> np.ndarray:
            counts = self._count(work)
            progress(len(work[0]) * hosts)
            return counts

        local, hosts = jax.local_devices(), jax.process_count()
        step = self._chunk * 4 * max(WORKERS, len(local)) * hosts
        tests = [(t.estimator, t.plans, t.target.statements.terms) for t in self.tests]
        devices.check_hosts_agree(
            self._seed, start, stop, step, self.population.outline(), self.effects, tests
        )
        nothing = np.zeros((len(self.tests), len(self.effects), COUNTS), int)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            starts = range(first, last, self._chunk)[jax.process_index() :: hosts]
            work = [
                (range(s, min(s + self._chunk, last)), d)
                for s, d in zip(starts, itertools.cycle(local))
            ]
            yield last, devices.sum_over_hosts(sum(in_parallel(count, work), nothing))

    def decisions(self, runs: range, device: Any = None) -> list[Decisions]:
        """What each test rejects in at most one chunk of runs."""
        shape = len(runs), len(self.effects)
        found = {
            test: np.zeros((shape[0], len(test.family), shape[1]), bool) for test in self.tests
        }
        with in_float64(), jax.default_device(device):
            for fitting in self._fittings.values():
                batches = {key: batch for key, batch in self._batches.items() if key[0] is fitting}
                for effects, data in self._data_sets(fitting, runs):
                    for key, batch in batches.items():
                        size = self._per_replicate[key]
                        for test, chosen, own, reject in self._decide(data, batch, size):
                            found[test][chosen, :, own or effects] = reject
        return [found[test] for test in self.tests]

    def _count(self, work: tuple[range, Any]) -> np.ndarray:
        pairs = zip(self.tests, self.decisions(*work), strict=True)
        return np.stack([test.target.count(reject) for test, reject in pairs])

    def _data_sets(self, fitting: Fitting, runs: range) -> Iterator[tuple[slice, _DataSets]]:
        """A shift leaves the scores of means as they are, so one estimate serves all effects."""
        if isinstance(fitting.parameter, Mean):
            draws, origin = [self.data(run) for run in runs], self.population.origin[..., None]
            shifts = self._means[..., :-1] - origin
            yield slice(None), _DataSets(draws, fitting, self._chunk, shifts)
        for place, (population, means) in enumerate(self._moved.get(fitting.parameter.name, ())):
            draws = _moved([population.draw([*self._seed, run]) for run in runs], means)
            yield slice(place, place + 1), _DataSets(draws, fitting, self._chunk, None)

    def _decide(
        self, data: _DataSets, tests: Batch, size: int
    ) -> Iterator[tuple[Test, Int[np.ndarray, " chosen"], slice | None, Decisions]]:
        """Each test's decisions in the runs that choose this plan, at one effect or else at all."""
        chosen = [data.chooses(test, number) for test, number in tests]
        if not any(map(len, chosen)):
            return
        rearranges = tests[0][0].plans[tests[0][1]].scheme.rearranges
        for effect, own in data.each_effect() if rearranges else [(None, data)]:
            for test, runs, reject in self._resample(own, tests, chosen, size):
                yield test, runs, effect, reject

    def _resample(
        self, data: _DataSets, tests: Batch, chosen: list[np.ndarray], size: int
    ) -> Iterator[tuple[Test, Int[np.ndarray, " chosen"], Decisions]]:
        first = tests[0][0].plans[tests[0][1]]
        scheme, count = first.scheme, first.rule.n_resamples
        moments = scheme.start(data.estimate, data.samples, first.statistic.needs_subjects)
        routes = _routes(tests, moments)
        batch, together = self._batch(size, count)
        sampler = Sampler.of(
            scheme, routes[0][1].moments, data.keys, [k.bind(task) for k, task in routes]
        )
        shifts = np.zeros((1, 1, 1)) if data.shifts is None else data.shifts
        blocks = [task.part.blocks() for _, task in routes]
        wanted = np.isin(np.arange(self._chunk), np.concatenate(chosen))
        observed, replicates = devices.compiled(resample_many)(
            sampler, blocks, moments, shifts, wanted, batch, -(-count // batch), together
        )
        if not devices.on_accelerator():
            observed, replicates = jax.tree.map(np.asarray, (observed, replicates))
        start = 0
        for one in _distinct(tests):
            family, testable = one.family, one.target.testable
            own = slice(start, start := start + len(family.parts))
            values = family.in_order(observed[own], axis=1)
            draws = family.in_order(replicates[own], axis=1)[..., :count]
            if not testable.all():
                values, draws = values[:, testable], draws[:, testable]
            for (test, number), runs in zip(tests, chosen, strict=True):
                if test.family is family and len(runs):
                    reject = np.zeros((len(runs), len(family), values.shape[-1]), bool)
                    reject[:, testable] = decide_many(test.plans[number].rule, values, draws, runs)
                    yield test, runs, reject

    def _settle(self, options: dict[str, Any], alpha: float) -> Test:
        population, estimator = self.population, named(options.get("parameter", "mean"))
        question = Question(**{key: options[key] for key in OPTIONS if key in options})
        keys = ("statistic", "resampling", "calibration", "stepdown")
        procedure = Procedure.of(
            *(options[key] for key in keys),
            alpha,
            options["n_resamples"],
            question.side,
            options["error_rate"],
            question.equivalence,
        )  # type: ignore[call-arg]
        roles = Roles(variance=options.get("variance", "separate"))
        model = population, roles.pooled, options.get("missing", "available"), self.data(0)
        Fitting(estimator, *model)  # refuses what does not combine, before any work
        name = repr(
            (
                estimator.name,
                isinstance(question.hypothesis, str) or id(question.hypothesis),
                question,
            )
        )
        if name not in self._targets:
            self._targets[name] = self._target(question, estimator)
        fitting = Fitting(self._estimators[estimator.name], *model)
        fitting = self._fittings.setdefault(fitting.key, fitting)
        estimator, samples = fitting.estimator(fitting.first), fitting.first.samples
        procedure = procedure.on(estimator)
        target, statistic = self._targets[name], procedure.statistic
        key = target, statistic.side or id(statistic)
        entries = len(estimator.entries(population.design.columns))
        if key not in self._families:
            self._families[key] = structure(
                target.statements, len(population.roots), entries, statistic
            )
        family, sizes = self._families[key], estimator._sizes(samples).min(1).tolist()
        auto = (
            PooledAuto(procedure, estimator, family, samples)
            if isinstance(estimator, Pooled)
            else self._rules.auto(procedure, estimator, family, samples, entries)
        )
        tested = procedure.count(target.testable)
        plans = (procedure.settle(own, family, tested, sizes) for own in auto.options.values())
        return Test(question, fitting, tuple(plans), target, family, auto)

    def _target(self, question: Question, estimator: Estimator) -> Target:
        population, design = self.population, self.population.design
        statements = stated(design, estimator, question, self._transform)[1]
        if compares_occasions(statements):
            estimator = on_occasions(estimator, len(design.columns) // len(design.responses))
        self._estimators[estimator.name] = estimator
        # Only a pilot's population depends on the hypotheses, and a pilot has one procedure.
        plain = isinstance(estimator, Mean)
        aim = 1 if plain or population.pilot else max(self.effects, key=abs) or 0.1
        null = statements
        if question.equivalence:  # an effect counts from no difference
            usual = dataclasses.replace(question, alternative="two-sided", margin=None)
            null = stated(design, estimator, usual, self._transform)[1]
        moved = at_effects(population, estimator, null, [*self.effects, aim])
        self.resampled = moved[0][0].pool is not None
        if not plain:
            self._moved[estimator.name] = moved[:-1]
            return truth.of_parameter(statements, moved, estimator, question.side)
        self._means = np.stack([means for _, means in moved], -1)
        if any(
            (b.apply(b.pick(self._means[..., :-1])).sum(1) <= 0).any()
            for _, b in statements.ratios or ()
        ):
            raise InputError("A ratio needs positive means. State their level with the key mean.")
        return truth.of_means(statements, population, self._means, question.side)

    def _measure(self, tests: Batch) -> tuple[int, int]:
        """The bytes that one data set holds under these tests, and that one replicate needs."""
        plan = tests[0][0].plans[tests[0][1]]
        draw = self.data(0)
        estimate = tests[0][0].fitting.estimate(draw)
        moments = plan.scheme.start(estimate, draw.samples, plan.statistic.needs_subjects)
        workload = budget.Workload(_routes(tests, moments))
        setup, work, _ = workload.bytes(len(workload))
        budget.check_fits(WORKERS * work, None, budget.SMALLER_BLOCKS)
        observed = sum(len(task.part) * task.numbers for _, task in workload.routes)
        held = 32 * (len(estimate.scores) * max(s.size for s in estimate.scores))
        budget.check_fits(WORKERS * 24.0 * observed, None, budget.SMALLER_BLOCKS)
        return held + setup + 8 * len(workload) * plan.rule.n_resamples, work


class _DataSets:
    """A chunk of runs, filled up by repeating the last so that one compilation serves all."""

    def __init__(
        self,
        draws: list[Draw],
        fitting: Fitting,
        size: int,
        shifts: Float[np.ndarray, "groups responses effects"] | None,
    ) -> None:
        self._count, self.shifts = len(draws), shifts
        self._given = draws, fitting, size
        draws = draws + draws[-1:] * (size - len(draws))
        self.samples = [np.stack(group) for group in zip(*(d.samples for d in draws), strict=True)]
        self.keys = group_keys(np.stack([seed_key(d.seed) for d in draws]), len(self.samples))
        if not fitting.refits:
            self.estimate = fitting.parameter._evaluate(self.samples)
        else:
            each = [fitting.estimate(draw) for draw in draws[: self._count]]
            each += each[-1:] * (size - len(each))
            self.estimate = jax.tree.map(lambda *x: np.stack(x), *each)
        self._chosen: dict[Test, Int[np.ndarray, " runs"]] = {}

    def each_effect(self) -> Iterator[tuple[slice | None, _DataSets]]:
        """The data with each shift added, for a scheme whose replicates depend on it."""
        if self.shifts is None:
            yield None, self
            return
        draws, fitting, size = self._given
        for place, means in enumerate(np.moveaxis(self.shifts, -1, 0)):
            yield slice(place, place + 1), _DataSets(_moved(draws, means), fitting, size, None)

    def chooses(self, test: Test, number: int) -> Int[np.ndarray, " chosen"]:
        """The runs in which a test follows this plan."""
        if len(test.plans) == 1:
            return np.arange(self._count)
        if test not in self._chosen:
            self._chosen[test] = test.auto.places(self.estimate, self.samples)
        return np.flatnonzero(self._chosen[test][: self._count] == number)


def _moved(draws: list[Draw], means: Float[np.ndarray, "groups responses"]) -> list[Draw]:
    return [draw._replace(samples=list(map(np.add, draw.samples, means))) for draw in draws]


def _distinct(tests: Batch) -> list[Test]:
    """One test for each pair of a family and a statistic."""
    return list({id(test.family): test for test, _ in tests}.values())


def _routes(tests: Batch, moments: Moments) -> list[tuple[Kernel, Task]]:
    scheme = tests[0][0].plans[tests[0][1]].scheme
    parts = ((part, t.plans[0].statistic) for t in _distinct(tests) for part in t.family.parts)
    source = scheme.source(moments)
    tasks = [Task.of(*pair, scheme, source) for pair in parts]
    return [(choose(task), task) for task in tasks]
