"""One population under several procedures: from run numbers to counts of rejections."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import in_float64
from ..engine.family import Family
from ..errors import InputError
from ..forks import refuse_if_forked
from ..hypotheses.question import Question
from ..hypotheses.structure import structure
from ..models.base import Mean, Model
from ..models.choice import named, on_occasions
from ..options import Options
from ..policy.choosing import chooser_for
from ..policy.extensions import check_own
from ..policy.problem import compares_occasions, stated
from ..policy.procedure import Plan, Procedure
from ..policy.released import Rules
from ..runtime import budget, devices
from ..threads import WORKERS, in_parallel
from . import truth
from .effects import Moved, at_effects
from .fitting import Fitting, key_of
from .population import Draw, Population
from .procedures import Test, least_pvalues, personal_plans
from .rivals import Rival, RivalFailed
from .runs import DataSets, decide_alone, moved_by, resampled, routes_of, verdicts
from .truth import COUNTS, Target

_SMALLER = "simulate smaller groups or fewer responses"
_CHUNK_BYTES, _MOST_RUNS = 16 * 2**20, 50

Rejections = Bool[np.ndarray, "runs hypotheses effects"]
Verdicts = Float[np.ndarray, "runs hypotheses effects"]
"""As `verdicts` gives them, or `_OPEN` in a run that needs a plan of its own."""
_OPEN = -1.0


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
        keep: Callable[[range, list[Verdicts]], None] | None = None,
    ) -> None:
        """`keep` is given each test's adjusted p-values, for runs that follow each other."""
        refuse_if_forked()
        self.population, self.effects, self._seed = population, list(effects), list(seed)
        if population.counts.min() < 2:
            raise InputError(
                "After dropout a group has fewer than two subjects. Use larger groups."
            )
        self._transform, self._rules, self._keep, self._alpha = transform, rules, keep, alpha
        self._targets: dict[str, Target] = {}
        self._families: dict[tuple[Target, int], Family] = {}
        self._estimators: dict[Any, Model] = {}
        self._fittings: dict[Any, Fitting] = {}
        self._means, self._moved = np.zeros(0), dict[Any, list[Moved]]()
        width = len(population.design.columns) + sum(population.joint)
        width += population.covariates.count if population.covariates else 0
        width *= len(population.roots) if population.adjusts else 1
        budget.check_fits(48.0 * sum(population.rows) * width, None, _SMALLER)
        self.tests = [self._settle(options, alpha) for options in procedures]
        # Tests of one scheme share their draws, and those of one statistic their replicates.
        self._batches: dict[Any, Batch] = {}
        for test in self.tests:
            for number, plan in enumerate(() if test.rival else test.plans):
                key = key_of(plan.scheme), plan.statistic.needs_subjects, plan.rule.n_resamples
                margins = id(test.family) * plan.scheme.rearranges  # it holds the family's margins
                batch = self._batches.setdefault((test.fitting, *key, margins), [])
                batch.append((test, number))
        sizes = [self._measure(batch) for batch in self._batches.values()]
        self._per_replicate = dict(zip(self._batches, (size[1] for size in sizes), strict=True))
        largest = max((size[0] for size in sizes), default=_CHUNK_BYTES // _MOST_RUNS)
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

    def data_set(self, run: int, effect: int, test: int = 0) -> Draw:
        """The data on which a test decides in this run, at the effect with this place."""
        moved = self._moved.get(key_of(self.tests[test].estimator.stated))
        if moved is None:
            return moved_by([self.data(run)], self._means[..., effect] - self.population.origin)[0]
        population, means = moved[effect]
        return moved_by([population.draw([*self._seed, run])], means)[0]

    def rounds(
        self, start: int, stop: int, progress: Callable[[int], None] = lambda runs: None
    ) -> Iterator[tuple[int, Int[np.ndarray, "tests effects counts"]]]:
        """The runs done and the new counts, after each round over all hosts and devices.

        `progress` hears sooner, and from any thread, about how many more runs have ended.
        """

        def judge(work: tuple[range, Any]) -> list[Verdicts]:
            found = self._verdicts(*work)
            progress(len(work[0]) * hosts)
            return found

        local, hosts = jax.local_devices(), jax.process_count()
        step = self._chunk * 4 * max(WORKERS, len(local)) * hosts
        tests = [(t.estimator, t.plans, t.target.statements.terms) for t in self.tests]
        devices.check_hosts_agree(
            self._seed, start, stop, step, self.population.outline(), self.effects, tests
        )
        for first in range(start, stop, step):
            last = min(first + step, stop)
            starts = range(first, last, self._chunk)[jax.process_index() :: hosts]
            chunks = [range(s, min(s + self._chunk, last)) for s in starts]
            theirs, failure = self._ask_rivals(itertools.chain(*chunks))
            if failure and hosts > 1:
                raise failure
            if failure:  # the runs before it still count
                last = failure.run
                chunks = [range(x.start, min(x.stop, last)) for x in chunks if x.start < last]
            counts = np.zeros((len(self.tests), len(self.effects), COUNTS), int)
            judged = in_parallel(judge, list(zip(chunks, itertools.cycle(local))))
            for runs, found in zip(chunks, judged, strict=True):
                for number, of_runs in theirs.items():
                    found[number] = np.stack([of_runs[run] for run in runs])
                for number, test in enumerate(self.tests):
                    counts[number] += test.target.count(found[number] <= self._alpha)
                if self._keep:
                    self._keep(runs, found)
            yield last, devices.sum_over_hosts(counts)
            if failure:
                raise failure

    def _ask_rivals(self, runs: Iterable[int]) -> tuple[dict[int, Any], RivalFailed | None]:
        """Their p-values by test and run, up to any failure. Users' code meets no threads here."""
        rivals = {number: test.rival for number, test in enumerate(self.tests) if test.rival}
        found: dict[int, dict[int, np.ndarray]] = {number: {} for number in rivals}
        for run, (number, rival) in itertools.product(runs, rivals.items()):
            draws = (self.data_set(run, place, number) for place in range(len(self.effects)))
            try:
                found[number][run] = np.column_stack([rival.pvalues(x, run) for x in draws])
            except RivalFailed as failure:
                return found, failure
        return found, None

    def decisions(self, runs: range) -> list[Rejections]:
        """What each test, unless it is a rival, rejects in at most one chunk of runs."""
        return [found <= self._alpha for found in self._verdicts(runs, None)]

    def _verdicts(self, runs: range, device: Any) -> list[Verdicts]:
        found = {
            test: np.full(
                (len(runs), len(test.family), len(self.effects)), 1.0 if test.rival else _OPEN
            )
            for test in self.tests
        }
        with in_float64(), jax.default_device(device):
            for fitting in self._fittings.values():
                batches = {key: batch for key, batch in self._batches.items() if key[0] is fitting}
                for effects, data in self._data_sets(fitting, runs) if batches else ():
                    for key, batch in batches.items():
                        size = self._per_replicate[key]
                        for test, chosen, effect, values in self._decide(data, batch, size):
                            found[test][chosen, :, effect or effects] = values
            for number, test in enumerate(self.tests):
                for run, place in np.argwhere((found[test] == _OPEN).any(1)).tolist():
                    draw = self.data_set(runs[run], place, number)
                    found[test][run, :, place] = decide_alone(test, draw, bool(self._keep))
        return list(found.values())

    def _data_sets(self, fitting: Fitting, runs: range) -> Iterator[tuple[slice, DataSets]]:
        """A shift leaves the scores of means as they are, so one estimate serves all effects."""
        if isinstance(fitting.parameter, Mean):
            draws, origin = [self.data(run) for run in runs], self.population.origin[..., None]
            shifts = self._means[..., :-1] - origin
            yield slice(None), DataSets(draws, fitting, self._chunk, shifts)
        moved = self._moved.get(key_of(fitting.parameter.stated), ())
        for place, (population, means) in enumerate(moved):
            draws = moved_by([population.draw([*self._seed, run]) for run in runs], means)
            yield slice(place, place + 1), DataSets(draws, fitting, self._chunk, None)

    def _decide(
        self, data: DataSets, tests: Batch, size: int
    ) -> Iterator[tuple[Test, Int[np.ndarray, " chosen"], slice | None, Verdicts]]:
        """Each test's decisions in the runs that choose this plan, at one effect or else at all."""
        chosen = [self._sharing(data, test, number) for test, number in tests]
        if not any(map(len, chosen)):
            return
        rearranges = _first_plan(tests).scheme.rearranges
        for effect, shifted in data.each_effect() if rearranges else [(None, data)]:
            for test, runs, reject in self._resample(shifted, tests, chosen, size):
                yield test, runs, effect, reject

    def _sharing(self, data: DataSets, test: Test, number: int) -> Int[np.ndarray, " chosen"]:
        """The runs that can be resampled together under this plan."""
        runs = data.chooses(test, number)
        if not self._rules.settles_each_run:
            return runs
        return runs[:0] if number in test.personal else runs[data.like_the_first[runs]]

    def _resample(
        self, data: DataSets, tests: Batch, chosen: list[np.ndarray], size: int
    ) -> Iterator[tuple[Test, Int[np.ndarray, " chosen"], Verdicts]]:
        plan, distinct = _first_plan(tests), _distinct(tests)
        count = plan.rule.n_resamples
        moments = plan.scheme.start(data.estimate, data.samples, plan.statistic.needs_subjects)
        wanted = np.isin(np.arange(self._chunk), np.concatenate(chosen))
        observed, replicates = resampled(
            data, moments, distinct, plan.scheme, count, wanted, *self._batch(size, count)
        )
        stop = 0
        for first in distinct:
            family, testable = first.family, first.target.testable
            start, stop = stop, stop + len(family.parts)
            values = family.in_order(observed[start:stop], axis=1)
            draws = family.in_order(replicates[start:stop], axis=1)[..., :count]
            if not testable.all():
                values, draws = values[:, testable], draws[:, testable]
            # A run in which a hypothesis has no variance tests a smaller family.
            values = np.asarray(values)
            smaller = np.isnan(values).any(1, keepdims=True) & self._rules.settles_each_run
            values = np.where(np.isnan(values), 0, values)
            for (test, number), runs in zip(tests, chosen, strict=True):
                if test.family is family and len(runs):
                    found = np.ones((len(runs), len(family), values.shape[-1]))
                    rule, tiers = test.plans[number].rule, data.tiers(test, number, moments, runs)
                    found[:, testable] = verdicts(
                        bool(self._keep), rule, values, draws, runs, tiers
                    )
                    found = np.maximum(found, test.least_pvalues[number][:, None])
                    yield test, runs, np.where(smaller[runs], _OPEN, found)

    def _settle(self, keywords: dict[str, Any], alpha: float) -> Test:
        keywords, population = keywords | {"alpha": alpha}, self.population
        label, function = keywords.pop("name", None), keywords.pop("function", None)
        options = Options.of(keywords)
        _refuse_unsimulated(options)
        question, estimator = Question(**options.question.values()), named(options.model.parameter)
        procedure = self._rules.procedure(Procedure.of(options.test, question))
        missing = "model" if options.model.missing == "model" else "available"
        model = population, options.model.variance == "pooled", missing, self.data(0)
        Fitting(estimator, *model)  # refuses what does not combine, before any work
        name = repr(
            (
                key_of(estimator.stated),
                isinstance(question.hypothesis, str) or id(question.hypothesis),
                question,
            )
        )
        if name not in self._targets:
            self._targets[name] = self._target(question, estimator)
        fitting = Fitting(self._estimators[key_of(estimator.stated)], *model)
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
        family, sizes = self._families[key], estimator.unit_counts(samples).min(1).tolist()
        chooser = chooser_for(procedure, estimator, family, samples, entries, self._rules)
        tested = procedure.count(target.testable)
        plans = [procedure.settle(each, family, tested, sizes) for each in chooser.options.values()]
        test = Test(procedure, question, fitting, tuple(plans), target, family, chooser, name=label)
        if function is not None:
            rival = Rival.of(label, function, target.statements, question, estimator)
            return dataclasses.replace(test, rival=rival)
        if not self._rules.settles_each_run:
            return dataclasses.replace(test, least_pvalues=[np.zeros(1)] * len(plans))
        least = least_pvalues(test)
        return dataclasses.replace(test, personal=personal_plans(test), least_pvalues=least)

    def _target(self, question: Question, estimator: Model) -> Target:
        population, design = self.population, self.population.design
        statements = stated(design, estimator, question, self._transform)[1]
        if compares_occasions(statements):
            estimator = on_occasions(estimator, len(design.columns) // len(design.responses))
        self._estimators[key_of(estimator.stated)] = estimator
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
            self._moved[key_of(estimator.stated)] = moved[:-1]
            return truth.of_parameter(statements, moved, estimator, question.side)
        self._means = np.stack([means for _, means in moved], -1)
        denominators = (bottom.block() for _, bottom in statements.ratios or ())
        if any((block.times(self._means[..., :-1]) <= 0).any() for block in denominators):
            raise InputError("A ratio needs positive means. State their level with the key mean.")
        return truth.of_means(statements, population, self._means, question.side)

    def _measure(self, tests: Batch) -> tuple[int, int]:
        """The bytes that one data set holds under these tests, and that one replicate needs."""
        plan, draw = _first_plan(tests), self.data(0)
        estimate = tests[0][0].fitting.estimate(draw)
        moments = plan.scheme.start(estimate, draw.samples, plan.statistic.needs_subjects)
        for test in _distinct(tests):
            check_own(test.procedure.statistic, plan.scheme, test.target.statements, moments)
        workload = budget.Workload(routes_of(_distinct(tests), plan.scheme, moments))
        setup, work, *_ = workload.bytes(len(workload))
        budget.check_fits(WORKERS * work, None, budget.SMALLER_BLOCKS)
        observed = sum(len(task.part) * task.numbers for _, task in workload.routes)
        held = 32 * (len(estimate.scores) * max(s.size for s in estimate.scores))
        budget.check_fits(WORKERS * 24.0 * observed, None, budget.SMALLER_BLOCKS)
        return held + setup + 8 * len(workload) * plan.rule.n_resamples, work


def _refuse_unsimulated(options: Options) -> None:
    if options.test.max_resamples:
        raise InputError(
            "Planning and studies do not take max_resamples, since every run has the same number "
            "of replicates. Use n_resamples."
        )
    if options.model.variance == "moderated":
        raise InputError(
            "Planning and studies do not cover variance='moderated'. Use variance='pooled', which "
            "as a rule finds less."
        )
    if getattr(options.test.statistic, "name", options.test.statistic) == "scaled_ats":
        raise InputError(
            "Planning and studies do not cover statistic='scaled_ats'. Use statistic='ats' on "
            "responses that have one scale."
        )


def _distinct(tests: Batch) -> list[Test]:
    """One test for each pair of a family and a statistic."""
    return list({id(test.family): test for test, _ in tests}.values())


def _first_plan(tests: Batch) -> Plan:
    test, number = tests[0]
    return test.plans[number]
