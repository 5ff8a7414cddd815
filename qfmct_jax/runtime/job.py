"""One test from start to end in bounded memory: blocks of hypotheses, chunks of replicates."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import in_float64
from ..engine.calibration import decide
from ..engine.resample import Observed
from ..engine.resampling import Bootstrap, MonteCarlo, Parametric, Refit, Wild
from ..engine.rules import Calibration, Control, OnPools, Rule, Search, Tally, Tiered, Tiers
from ..engine.rules.tiered import members_of
from ..engine.value import built_in
from ..forks import refuse_if_forked
from ..kernels import precision
from ..kernels.base import Task
from ..kernels.gram import Gram
from ..kernels.plain import Plain
from ..kernels.ranks import steps
from ..kernels.ranks.pool import LargePool
from . import budget, devices
from .chunks import BlockMaker, Inputs
from .observation import observe
from .ranking import fold_for
from .stepping import FIRST_STRETCH, Scores, Statistics, step_down

# In bytes of working memory.
_LONG_JOB, _LARGEST_REPLICATE = 5e8, 2**22
_FEWER = "lower n_resamples"
Progress = Callable[[float], None]
"""Is told each share of the job that gets done."""


@dataclasses.dataclass(frozen=True)
class Job(Inputs):
    """Inputs, and the resources that they may use. `batch` changes no result."""

    batch: int | None = None
    max_memory: float | None = None
    lanes: int = 1
    """Batches are a multiple of it. In float32, a sum rounds otherwise in a part of a vector."""

    @property
    def kernel(self) -> str:
        """The names of the kernels that make its replicates."""
        return "+".join(dict.fromkeys(kernel.name for kernel, _ in self.routes))

    def obstacle(self, margin: float = 1) -> str | None:
        """Why float32 would not be accurate, if it would not."""
        if any(isinstance(kernel, Plain) for kernel, _ in self.routes):
            return "the plain engine does not rescale the data"
        if not all(kernel.bears_float32 for kernel, _ in self.routes):
            return "replicates that are estimated afresh must find their ties exactly"
        return next(filter(None, (precision.obstacle(t, margin) for _, t in self.routes)), None)

    def narrowed(self, n_resamples: int) -> "Job":
        """The job in float32, if it is long and the rounding cannot matter.

        Ties must be found exactly, so jobs that may have them stay in float64. The rounding of
        long sums depends on the batch and could change a count, so the job chooses its own.
        """
        long = self._workload.work(len(self.family)) * n_resamples >= _LONG_JOB
        large = self._workload.bytes(1).each > _LARGEST_REPLICATE
        asked = self.scheme.rearranges  # `obstacle` asks whether a permutation may tie
        if large or not long or (not asked and any(precision.may_tie(t) for _, t in self.routes)):
            return self
        narrow = dataclasses.replace(self, float32=True, batch=None, lanes=16)
        return self if self.obstacle(100) else narrow

    def rounded(self, n_resamples: int) -> "Job":
        """The job in a shape that others share, if compiling would take longer than running.

        A draw's address does not depend on the padding, so no replicate changes.
        """
        rows, rank = self.moments.factor.shape[1:]
        tied = self.scheme.by_subject or (rank < rows and rank >= self.moments.sizes.max() - 1)
        known = isinstance(self.scheme, (Wild, Bootstrap, Refit, Parametric, MonteCarlo))
        short = self._workload.work(len(self.family)) * n_resamples < _LONG_JOB and self.lanes == 1
        if (
            not (tied and known and short and built_in(self.statistic) and built_in(self.scheme))
            or self.classes
        ):
            return self
        if self.statistic.needs_subjects and not self.scheme.by_subject:
            return self
        width = budget.rounded_width(rank)
        return dataclasses.replace(
            self, width=width if self.scheme.by_subject else min(width, rows)
        )

    def enumerating(self, observed: Float[np.ndarray, " hypotheses"]) -> "Job":
        """The job for a scheme that uses each arrangement once, the data's own among them."""
        if observed.max() <= precision.SHARP:
            return self
        return dataclasses.replace(self, allowed=())

    def plan(self, n_resamples: int, by_row: bool = True, ranked: bool = True) -> budget.Split:
        """How to split the job. Raises `InputError` if it cannot fit."""
        refuse_if_forked()
        limits = self.batch, self.max_memory, ranked, self.lanes
        return budget.plan(self._workload, n_resamples, by_row, *limits)

    @functools.cached_property
    def _workload(self) -> budget.Workload:
        routes, (groups, width, rank) = self.routes, self.moments.factor.shape
        if self.classes and width < rank:  # no root is then formed whole
            drawn = sum(len(each.groups) * each.width for each in self.classes)
            rank = max(-(-drawn // groups), width)
            routes = [(kernel, task._replace(rank=rank)) for kernel, task in routes]
        return budget.Workload(routes, 4 if self.float32 else 8)

    def observe(self) -> Observed:
        """The observed statistics, as NumPy arrays."""
        rows = self.plan(1).rows
        (family, moments), parts = self.working, []
        for kernel, task in self.routes:
            task = Task.of(task.part, task.statistic, task.scheme, moments)
            with in_float64():
                quick = np.stack(kernel.observe(task)) if isinstance(kernel, Gram) else None
                parts.append(observe(task, rows, self.allowed) if quick is None else quick)
        return Observed(*family.in_order(parts, axis=1))

    def calibrate(
        self,
        observed: Float[np.ndarray, " hypotheses"],
        chosen: Int[np.ndarray, " tested"],
        rule: Control,
        seed: int,
        progress: Progress = lambda share: None,
        tiers: Tiers | None = None,
    ) -> Calibration:
        """Resample and calibrate the `chosen` hypotheses, which may be in several `tiers`."""
        tiers = np.zeros(len(chosen), int) if tiers is None else tiers
        count, observed, searches = rule.n_resamples, observed[chosen], bool(tiers.any())
        stretches = rule.stepdown and not rule.uses_own_tails and len(chosen) > 2 * FIRST_STRETCH
        stretches = stretches and self.plan(count).rows >= self.plan(count, False).rows
        by_row = (rule.stepdown and not stretches) or rule.keeps_tails
        budget.check_fits(32.0 * (tiers.max() + 1) * count * isinstance(rule, Tiered), None, _FEWER)
        plan = self.plan(count, by_row, isinstance(rule, Rule))
        tested = self.statistic, self.scheme, self.float32, self.kernel, chosen, tiers
        devices.check_hosts_agree(rule, seed, plan, *tested)
        passes = 2 if rule.stepdown and (rule.uses_own_tails or searches) else 1
        whole = passes * -(-len(chosen) // plan.rows) * count
        maker = BlockMaker(self, plan, count, seed, lambda done: progress(done / whole))
        with in_float64():
            if isinstance(rule, OnPools):
                return self._pooled(rule, observed, chosen, tiers, maker)
            if isinstance(rule, Tiered) and searches:
                return _searched(rule, observed, chosen, tiers, maker)
            assert isinstance(rule, Rule)
            if stretches:
                return step_down(rule, observed, Statistics(maker, chosen), fold_for(False))
            if not by_row:
                exceed = maker.summary(chosen, observed, largest := rule.start()[None], tiers)
                return rule.conclude(observed, largest[0], Tally(exceed))
            fold = fold_for(plan.rows >= len(chosen))
            return decide(rule, observed, lambda order: maker.blocks(chosen[order]), fold)

    def _pooled(
        self,
        rule: OnPools,
        observed: np.ndarray,
        chosen: np.ndarray,
        tiers: Tiers,
        maker: BlockMaker,
    ) -> Calibration:
        squares = not (self.statistic.side or self.statistic.suits_wide)
        tallied = self.float32 and self.scheme.discrete and squares
        pools = [LargePool(observed[rows], rule.n_resamples, tallied) for rows in members_of(tiers)]
        maker.summary(chosen, observed, pools, tiers)
        for pool in pools:
            pool.finish()
        return rule.conclude(observed, pools, tiers)

    def replicates(
        self, places: Int[np.ndarray, " chosen"], n_resamples: int, seed: int
    ) -> Float[np.ndarray, "chosen n_resamples"]:
        """The first replicates of some hypotheses, made again."""
        budget.check_fits(16.0 * len(places) * n_resamples, None, "ask for fewer replicates")
        maker = BlockMaker(self, self.plan(n_resamples), n_resamples, seed, lambda count: None)
        with in_float64():
            return np.concatenate([np.array(block, float) for block in maker.blocks(places)])


def _searched(
    rule: Tiered, observed: np.ndarray, chosen: np.ndarray, tiers: Tiers, maker: BlockMaker
) -> Calibration:
    maxima = np.full((tiers.max() + 1, rule.n_resamples), -np.inf)
    exceed = maker.summary(chosen, observed, maxima, tiers)
    search = Search(rule, tiers, maxima)
    single = search.conclude(observed, exceed)
    if not rule.stepdown:
        return single
    source = Scores(maker, chosen, search)
    on_scores = step_down(rule, -search.observed_scores(observed), source, steps.fold)
    return search.stepped(single, on_scores)
