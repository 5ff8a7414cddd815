"""One population under several procedures: from run numbers to counts of rejections."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..analysis.procedure import Procedure
from ..engine.arrays import pad
from ..engine.calibration.rules import Rule
from ..engine.family import Family
from ..engine.moments import Moments, summarise
from ..engine.random import group_keys, seed_key
from ..engine.sampler import Sampler, in_order
from ..engine.shape import Extent
from ..errors import InputError
from ..forks import refuse_if_forked
from ..hypotheses.custom import kind_of
from ..hypotheses.design import state
from ..hypotheses.structure import structure
from ..hypotheses.terms import Statements
from ..inference.metrics import loadings
from ..runtime import budget, devices
from ..runtime.data_sets import decide_many, resample_many
from ..runtime.threads import WORKERS, in_parallel
from .population import Population

MEASURES = ("global", "any", "all", "fwer")
_CHUNK_BYTES, _MOST_RUNS = 16 * 2**20, 50


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """A family on the population: which hypotheses can be tested, and which are false."""

    statements: Statements
    testable: Bool[np.ndarray, " hypotheses"]
    false: Bool[np.ndarray, "hypotheses effects"]
    aimed_at: Bool[np.ndarray, "hypotheses effects"]

    def defined(self) -> Bool[np.ndarray, "effects measures"]:
        """Power needs a hypothesis that the shift aims at, and the error rate a true one."""
        aimed = self.aimed_at.any(0)
        return np.column_stack([np.ones_like(aimed), aimed, aimed, ~self.false.all(0)])

    def count(
        self, reject: Bool[np.ndarray, "runs hypotheses effects"]
    ) -> Int[np.ndarray, "effects measures"]:
        events = (
            reject.any(1),
            (reject & self.aimed_at).any(1),
            (reject | ~self.aimed_at).all(1),
            (reject & ~self.false).any(1),
        )
        return np.column_stack([event.sum(0) for event in events])


@dataclasses.dataclass(frozen=True, eq=False)
class Test:
    """A procedure, settled for one population."""

    options: dict[str, Any]
    procedure: Procedure
    rule: Rule
    target: Target
    family: Family

    def settings(self) -> dict[str, Any]:
        """The columns that describe it in a table of results."""
        return {
            "hypothesis": kind_of(self.options["hypothesis"]),
            "per_response": self.options["per_response"],
            "statistic": self.procedure.statistic.name,
            "resampling": self.procedure.scheme.name,
            "calibration": self.rule.name,
            "stepdown": self.rule.stepdown,
            "n_resamples": self.rule.n_resamples,
            "hypotheses": len(self.family),
        }


class Experiment:
    """Run r's data and replicates depend on the seed and r alone, so counts add up in any order."""

    def __init__(
        self,
        population: Population,
        procedures: Sequence[dict[str, Any]],
        effects: Sequence[float],
        alpha: float,
        seed: Sequence[int],
    ) -> None:
        self.population, self.effects, self._seed = population, list(effects), list(seed)
        refuse_if_forked()
        first = procedures[0]["hypothesis"]  # a pilot has only one
        stated = state(population.design, first).terms if kind_of(first) == "matrices" else []
        self._shifts = population.means(effects, stated)
        self._targets: dict[str, Target] = {}
        self._families: dict[tuple[Target, int], Family] = {}
        self.tests = [self._settle(options, alpha) for options in procedures]
        # Tests of one scheme share their draws, and those of one statistic their replicates.
        self._batches: dict[tuple[str, int], list[Test]] = {}
        for test in self.tests:
            self._batches.setdefault(
                (test.procedure.scheme.name, test.rule.n_resamples), []
            ).append(test)
        sizes = [self._measure(tests) for tests in self._batches.values()]
        self._per_replicate = dict(zip(self._batches, (size[1] for size in sizes), strict=True))
        largest = max(size[0] for size in sizes)
        budget.check_fits(
            2.0 * WORKERS * largest, None, "lower n_resamples, or use calibration='max'"
        )
        room = _CHUNK_BYTES * (16 if devices.on_accelerator() else 1)
        self._chunk = int(np.clip(room // largest, 1, _MOST_RUNS * room // _CHUNK_BYTES))

    def data(self, run: int) -> tuple[list[Float[np.ndarray, "_ responses"]], int]:
        """A run's data without the shift, and the seed with which `compare` would repeat it."""
        return self.population.draw([*self._seed, run])

    def rounds(
        self, start: int, stop: int
    ) -> Iterator[tuple[int, Int[np.ndarray, "tests effects measures"]]]:
        """The runs done and the new counts, after each round over all hosts and devices."""
        local, hosts = jax.local_devices(), jax.process_count()
        step = self._chunk * 4 * max(WORKERS, len(local)) * hosts
        devices.check_hosts_agree(
            self._seed, start, stop, step, self._shifts, [t.rule for t in self.tests]
        )
        nothing = np.zeros((len(self.tests), len(self.effects), len(MEASURES)), int)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            starts = range(first, last, self._chunk)[jax.process_index() :: hosts]
            work = [
                (range(s, min(s + self._chunk, last)), d)
                for s, d in zip(starts, itertools.cycle(local))
            ]
            yield last, devices.sum_over_hosts(sum(in_parallel(self._count, work), nothing))

    def decisions(
        self, runs: range, device: Any = None
    ) -> list[Bool[np.ndarray, "runs hypotheses effects"]]:
        """What each test rejects in at most one chunk of runs."""
        drawn = [self.data(run) for run in runs]
        drawn += drawn[-1:] * (self._chunk - len(runs))  # one shape, one compilation
        samples = [np.stack(group) for group in zip(*(data for data, _ in drawn), strict=True)]
        keys = group_keys(np.stack([seed_key(seed) for _, seed in drawn]), len(samples))
        found: dict[Test, np.ndarray] = {}
        with jax.enable_x64(True), jax.default_device(device):
            for batch, tests in self._batches.items():
                found |= self._decide(samples, keys, tests, self._per_replicate[batch])
        return [found[test][: len(runs)] for test in self.tests]

    def _count(self, work: tuple[range, Any]) -> np.ndarray:
        pairs = zip(self.tests, self.decisions(*work), strict=True)
        return np.stack([test.target.count(reject) for test, reject in pairs])

    def _decide(
        self, samples: list[np.ndarray], keys: np.ndarray, tests: list[Test], size: int
    ) -> dict[Test, np.ndarray]:
        scheme, count = tests[0].procedure.scheme, tests[0].rule.n_resamples
        moments = summarise(samples, scheme.factorise)
        families = _distinct(tests)
        parts = tuple(
            part.bind(moments, test.procedure.statistic, scheme, self._shifts)
            for test in families
            for part in test.family.parts
        )
        batch = budget.batch_size(size, count)
        together = (
            min(budget.batch_size(size * batch, len(keys)), len(keys))
            if devices.on_accelerator()
            else 1
        )
        sampler = Sampler(scheme, keys, moments.sizes, parts)
        observed, replicates = resample_many(sampler, batch, -(-count // batch), together)
        if not devices.on_accelerator():
            observed, replicates = jax.tree.map(np.asarray, (observed, replicates))
        found, start = {}, 0
        for first in families:
            family, testable = first.family, first.target.testable
            own = slice(start, start := start + len(family.parts))
            values = in_order(family, observed[own], axis=1)
            draws = in_order(family, replicates[own], axis=1)[..., :count]
            if not testable.all():
                values, draws = values[:, testable], draws[:, testable]
            for test in (test for test in tests if test.family is family):
                found[test] = np.zeros((len(keys), len(family), len(self.effects)), bool)
                found[test][:, testable] = decide_many(test.rule, values, draws)
        return found

    def _settle(self, options: dict[str, Any], alpha: float) -> Test:
        design = self.population.design
        keys = ("statistic", "resampling", "calibration", "stepdown")
        procedure = Procedure.of(*(options[key] for key in keys), alpha, options["n_resamples"])  # type: ignore[call-arg]
        stated = {key: value for key, value in options.items() if key not in (*keys, "n_resamples")}
        name = (
            repr(stated)
            if isinstance(stated["hypothesis"], str)
            else repr((id(stated["hypothesis"]), stated))
        )
        if name not in self._targets:
            self._targets[name] = self._target(state(design, **stated))
        target, statistic = self._targets[name], procedure.statistic
        if (target, id(statistic)) not in self._families:
            family = structure(target.statements, len(design.sizes), len(design.columns), statistic)
            self._families[target, id(statistic)] = family
        family = self._families[target, id(statistic)]
        rule = procedure.rule(family, int(target.testable.sum()), design.sizes)
        return Test(options, procedure, rule, target, family)

    def _target(self, statements: Statements) -> Target:
        means = np.concatenate([self._shifts, self.population.pattern[..., None]], axis=-1)
        false = []
        for term in statements.terms:
            own = term.pick(means)
            gap = np.abs(term.apply(own).sum(1) - term.rhs[:, None])
            false.append((gap > 1e-12 * np.abs(term.absolute().apply(np.abs(own))).sum(1)).any(0))
        now, shifted = np.array(false)[:, :-1], np.array(false)[:, -1:]
        # Errors are continuous, so what has no variance in one data set has none in any.
        rng = np.random.default_rng(0)
        factors = [
            root[:, None] * rng.standard_normal((len(root), 2)) if root.ndim == 1 else root.T
            for root in self.population.roots
        ]
        factor = np.stack([pad(f, max(f.shape[1] for f in factors)) for f in factors])
        truth = Moments(np.ones(len(factor)), means[..., 0], factor, np.zeros(factor.shape[:2]))
        testable = np.array([loadings(term, truth).any() for term in statements.terms])
        if not testable.any():
            raise InputError(
                "No hypothesis can be tested, because nothing varies. Check the covariance."
            )
        return Target(statements, testable, now, np.where(now.any(0), now, shifted))

    def _measure(self, tests: list[Test]) -> tuple[int, int]:
        """The bytes that one data set holds under these tests, and that one replicate needs."""
        design, scheme = self.population.design, tests[0].procedure.scheme
        shape = len(design.sizes), len(design.columns)
        rank = scheme.rank(max(design.sizes), shape[1])
        held, work = 32 * shape[0] * shape[1] * max(design.sizes), 0
        for test in _distinct(tests):
            count = len(test.family)
            setup, each = budget.Workload(
                test.family, test.procedure.statistic, scheme, Extent(*shape, rank)
            ).bytes(count)
            held, work = held + setup + 8 * count * test.rule.n_resamples, work + each
        budget.check_fits(WORKERS * work, None, budget.SMALLER_BLOCKS)
        return held, work


def _distinct(tests: list[Test]) -> list[Test]:
    """One test for each pair of a family and a statistic."""
    return list({id(test.family): test for test in tests}.values())
