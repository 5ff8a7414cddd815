"""One test from start to end in bounded memory: blocks of hypotheses, chunks of replicates."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Float, Int

from ..errors import InputError
from . import budget, devices, precision
from .arrays import Array
from .calibration import calibrate_blocks
from .family import Bound, Family, Part
from .forms import QuadraticForm, Statistic
from .moments import Moments
from .random import group_keys, seed_key
from .ranks import fold_on_device, fold_on_host
from .resampling import Resampling
from .rules import Calibration, Rule, Tally
from .statistics import Observed, Sampler, in_order, observe
from .threads import in_parallel

Progress = Callable[[float], None]
"""Is told each share of the job that gets done."""


@dataclasses.dataclass(frozen=True)
class Job:
    """A family, its data and a way to resample. `batch` and `max_memory` change no result."""

    family: Family
    moments: Moments
    statistic: Statistic
    scheme: Resampling
    batch: int | None = None
    max_memory: float | None = None
    float32: bool = False

    def plan(self, n_resamples: int) -> budget.Plan:
        """How to split the job. Raises `InputError` if it cannot fit."""
        return budget.plan(self._workload, n_resamples, self.batch, self.max_memory)

    @functools.cached_property
    def _workload(self) -> budget.Workload:
        return budget.Workload(self.family, self.statistic, self.scheme, *self.moments.factor.shape)

    def bind(self, part: Part) -> Bound:
        return part.bind(self.moments, self.statistic, self.scheme)

    def observe(self) -> Observed:
        """The observed statistics, as NumPy arrays."""
        rows, parts = self.plan(1).rows, []
        with jax.enable_x64(True):
            for part in self.family.parts:
                size = min(rows, len(part))
                pieces = [
                    _observe(self.bind(part.take(np.arange(start, start + size) % len(part))))
                    for start in range(0, len(part), size)
                ]
                joined = jax.tree.map(lambda *x: np.concatenate(x), *pieces)
                parts.append(jax.tree.map(operator.itemgetter(np.s_[: len(part), 0]), joined))
        return jax.tree.map(lambda *values: in_order(self.family, values), *parts)

    def calibrate(
        self,
        observed: Float[np.ndarray, " hypotheses"],
        chosen: Int[np.ndarray, " tested"],
        rule: Rule,
        seed: int,
        progress: Progress = lambda share: None,
    ) -> Calibration:
        """Resample and calibrate the `chosen` hypotheses."""
        plan = self.plan(rule.n_resamples)
        devices.check_hosts_agree(
            rule, seed, plan, self.scheme.name, self.float32, self.moments.mean, chosen
        )
        passes = 2 if rule.stepdown and rule.by_rank else 1
        whole = passes * -(-len(chosen) // plan.rows) * rule.n_resamples
        maker = _BlockMaker(
            self, plan, rule.n_resamples, seed, lambda count: progress(count / whole)
        )
        fold = _fold_and_trim if devices.on_accelerator() else fold_on_host
        with jax.enable_x64(True):
            return calibrate_blocks(
                rule, observed[chosen], lambda order: maker.blocks(chosen[order]), fold
            )

    def replicates(
        self, places: Int[np.ndarray, " chosen"], n_resamples: int, seed: int
    ) -> Float[np.ndarray, "chosen n_resamples"]:
        """The first replicates of some hypotheses, made again."""
        maker = _BlockMaker(self, self.plan(n_resamples), n_resamples, seed, lambda count: None)
        with jax.enable_x64(True):
            return np.concatenate([np.array(block) for block in maker.blocks(places)])


class _BlockMaker:
    """Makes the replicates of any hypotheses, again and again the same."""

    def __init__(
        self, job: Job, plan: budget.Plan, n_resamples: int, seed: int, done: Progress
    ) -> None:
        self._job, self._plan, self._count, self._done = job, plan, n_resamples, done
        self._keys = group_keys(seed_key(seed), len(job.moments.sizes))
        self._step = plan.chunk * jax.device_count()
        self._starts = range(0, n_resamples, self._step)
        self._buffer: Array = None

    def blocks(
        self, places: Int[np.ndarray, " chosen"]
    ) -> Iterator[Float[Array, "rows replicates"]]:
        """The replicates of `places`. A block is valid until the next one is asked for."""
        for start in range(0, len(places), self._plan.rows):
            rows = places[start : start + self._plan.rows]
            inputs = devices.everywhere(self._sampler(rows))
            fill = self._fill_on_device if devices.on_accelerator() else self._fill_on_host
            yield fill(functools.partial(self._chunk, *inputs), len(rows))

    def _sampler(self, places: Array) -> tuple[Sampler, Int[np.ndarray, " rows"] | None]:
        """Each part filled up to a fixed size, and where `places` stand among their rows."""
        job, parts, offset = self._job, [], 0
        select = np.zeros(self._plan.rows, int)
        for part, own in zip(job.family.parts, job.family.places, strict=True):
            size = min(self._plan.rows, len(part))
            here = np.flatnonzero(np.isin(places, own))
            taken = part.take(np.resize(np.searchsorted(own, places[here]), size))
            moments = (
                precision.rescale(job.moments, part, job.statistic) if job.float32 else job.moments
            )
            parts.append(taken.bind(moments, job.statistic, job.scheme))
            select[here] = offset + np.arange(len(here))
            offset += size
        sampler = Sampler(job.scheme, self._keys, job.moments.sizes, tuple(parts))
        return precision.narrow(sampler) if job.float32 else sampler, select if len(
            parts
        ) > 1 else None

    def _chunk(self, sampler: Sampler, select: Array | None, start: int) -> Array:
        span = np.array([start, self._count], np.uint32)
        with jax.enable_x64(True):  # the setting is per thread
            return _chunk(sampler, select, span, self._plan.batch, self._plan.batches)

    def _fill_on_host(self, chunk: Callable[[int], Array], rows: int) -> np.ndarray:
        if self._buffer is None:
            self._buffer = np.empty((self._plan.rows, self._count))
        block = self._buffer[:rows]

        def fill(start: int) -> None:
            target = block[:, start : start + self._step]
            target[:] = np.asarray(chunk(start))[:rows, : target.shape[1]]
            self._check(target)
            self._done(target.shape[1])

        if jax.device_count() > 1:  # collectives must run in the same order everywhere
            for start in self._starts:
                fill(start)
        else:
            in_parallel(fill, self._starts)
        return block

    def _fill_on_device(self, chunk: Callable[[int], Array], rows: int) -> Array:
        block = None
        for start in self._starts:
            values = chunk(start)
            if block is None:
                block = _widen(values, len(self._starts))
            block = _store(block, values, start).block_until_ready()
            self._done(min(self._step, self._count - start))
        block = _trim(block, rows, self._count)
        self._check(block)
        return block

    def _check(self, values: Array) -> None:
        if isinstance(self._job.statistic, QuadraticForm) and not np.isfinite(values.sum()):
            raise InputError(
                f"The statistic {self._job.statistic.name} is not finite for some replicates. "
                "Make its matrix method handle singular covariances, for instance with pinv."
            )


_observe = devices.compiled(observe)


@devices.compiled
def _chunk(sampler: Sampler, select: Array | None, span: Array, batch: int, batches: int) -> Array:
    """The replicates from `span[0]`: a chunk from each device, side by side on all of them."""
    arrays, rest = eqx.partition(sampler, eqx.is_array)

    def make(arrays: Sampler, select: Array | None, span: Array, device: Any = 0) -> Array:
        start = span[0] + jnp.uint32(device * batch * batches)
        left = jnp.maximum(span[1], start) - start
        needed = jnp.minimum((left + batch - 1) // batch, batches).astype(np.int32)
        values = eqx.combine(arrays, rest).run(start, batch, batches, needed)
        return values[0] if select is None else jnp.concatenate(values)[select]

    if jax.device_count() == 1:
        return make(arrays, select, span)

    def share(*inputs: Any) -> Array:
        values = make(*inputs, jax.lax.axis_index(devices.AXIS))  # type: ignore[call-arg]
        return jax.lax.all_gather(values, devices.AXIS, axis=1, tiled=True)

    whole = PartitionSpec()
    sharded = jax.shard_map(
        share, mesh=devices.mesh(), in_specs=whole, out_specs=whole, check_vma=False
    )
    return sharded(arrays, select, span)


@functools.partial(jax.jit, static_argnums=1)
def _widen(chunk: Array, times: int) -> Array:
    return jnp.tile(chunk, (1, times))


@functools.partial(jax.jit, donate_argnums=0)
def _store(block: Array, chunk: Array, start: int) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(block, chunk, start, 1)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _trim(block: Array, rows: int, count: int) -> Array:
    return block[:rows, :count]


@functools.partial(jax.jit, static_argnums=0)
def _fold(rule: Rule, extreme: Array, block: Array, observed: Array) -> tuple[Array, Tally]:
    def lay(tree: Any, *spec: str) -> Any:
        return jax.lax.with_sharding_constraint(
            tree, NamedSharding(devices.mesh(), PartitionSpec(*spec))
        )

    return lay(fold_on_device(rule, extreme, lay(block, devices.AXIS), observed))


def _fold_and_trim(
    rule: Rule, extreme: Array, block: Array, observed: Array
) -> tuple[Array, Tally]:
    """Rank on the devices, and bring back only counts and the top of each row."""
    extreme, tally = _fold(rule, extreme, block, observed)
    extreme = np.asarray(extreme)
    if tally.tails is not None:
        keep = max(int(rule.depth(extreme)), 1)
        # A power of two, so that few widths are ever compiled.
        top = _trim(tally.tails, len(block), 1 << keep.bit_length())
        tally = tally._replace(tails=np.asarray(top)[:, :keep])
    return extreme, jax.tree.map(np.asarray, tally)
