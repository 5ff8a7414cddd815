"""Making a job's replicates: blocks of hypotheses, in chunks of replicates, on all devices."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec as P
from jaxtyping import Float, Int

from ..engine.arrays import Array, in_float64, namespace, pad, rounded_up
from ..engine.family import Family, Kronecker
from ..engine.moments import Moments, Subjects
from ..engine.random import group_keys, seed_key
from ..engine.resampling import Resampling
from ..engine.rules import Tiers
from ..engine.statistics import Statistic
from ..engine.value import built_in
from ..errors import InputError
from ..kernels import precision
from ..kernels.base import Kernel, Task
from ..kernels.choice import KERNELS, choose
from ..kernels.combination import OnCells
from ..kernels.draws import draws_for
from ..kernels.sampler import Sampler, SizeClass, size_classes
from ..threads import WORKERS, in_parallel
from . import budget, devices, padding

_MANY = 256

Kept = Any
"""For each tier, a pool, or a row with each replicate's largest statistic."""
Done = Callable[[int], None]
Chunks = Callable[[int], Float[Array, "rows chunk"]]
"""Gives a block's replicates from a given number on."""


@dataclasses.dataclass(frozen=True)
class Inputs:
    """A family, its data and a way to resample."""

    family: Family
    moments: Moments
    statistic: Statistic
    scheme: Resampling
    float32: bool = False
    allowed: Collection[str] = tuple(KERNELS)
    width: int | None = None
    """The columns to which the factor is filled up with zeros, so that jobs share a program."""

    @functools.cached_property
    def working(self) -> tuple[Family, Moments]:
        """The family and the moments in as few shapes as will do."""
        has_kernel = built_in(self.statistic) and draws_for(self.scheme) and not self.scheme.refits
        if not (has_kernel and padding.pays(self.family)):
            return self.family, self.moments
        zero = self.moments.mean.shape[1]
        growth = padding.most_growth(self.family, self.moments, self.scheme)
        return padding.merged(self.family, zero, growth), padding.with_zero_response(self.moments)

    @functools.cached_property
    def routes(self) -> list[tuple[Kernel, Task]]:
        """Each part of the family, with the kernel that takes it."""
        family, moments = self.working
        if self.width:
            subjects = moments.subjects and Subjects(pad(moments.subjects.scores, self.width))
            moments = dataclasses.replace(
                moments, factor=pad(moments.factor, self.width), subjects=subjects
            )
        tasks = [Task.of(part, self.statistic, self.scheme, moments) for part in family.parts]
        if self.separable:  # each block makes its own source
            tasks = [task._replace(rank=task.apart(np.arange(1)).sourced().rank) for task in tasks]
        else:
            source = self.scheme.source(moments)
            tasks = [Task.of(task.part, self.statistic, self.scheme, source) for task in tasks]
        return [(choose(task, self.allowed), task) for task in tasks]

    @functools.cached_property
    def views(self) -> Int[np.ndarray, " hypotheses"]:
        """A number that hypotheses about the same responses have in common."""
        family, numbers, start = self.working[0], [], 0
        for part in family.parts:
            own = part.view if isinstance(part, Kronecker) else np.arange(len(part))
            numbers.append(start + own)
            start += own.max() + 1
        return family.in_order(numbers)

    @functools.cached_property
    def separable(self) -> bool:
        first, *others = self.family.parts
        task = Task.of(first, self.statistic, self.scheme, self.moments)
        return task.separable and len(first) >= _MANY and not others and "sums" in self.allowed

    @functools.cached_property
    def classes(self) -> tuple[SizeClass, ...]:
        """A scheme that weights subjects need not draw for those that only pad a small group."""
        whole = self.scheme.refits or self.scheme.rearranges or self.statistic.needs_subjects
        if whole or not self.scheme.by_subject:
            return ()
        shared = all(isinstance(k, OnCells) and k.shape(t).views for k, t in self.routes)
        return size_classes(self.moments.sizes.astype(int).tolist()) if shared else ()


class BlockMaker:
    """Makes the replicates of any hypotheses, again and again the same.

    `done` is told how many replicates of one block each chunk has finished.
    """

    def __init__(self, job: Inputs, plan: budget.Split, count: int, seed: int, done: Done) -> None:
        self._job, self._plan, self._count, self._done = job, plan, count, done
        self._keys = group_keys(seed_key(seed), len(job.moments.sizes))
        self._step = plan.batch * plan.batches * jax.device_count()
        self._starts = range(0, count, self._step)
        self._buffer: Array = None
        self._lock = threading.Lock()

    def blocks(self, places: Int[np.ndarray, " chosen"]) -> Iterator[Float[Array, "rows B"]]:
        """The replicates of `places`. A block is valid until the next one is asked for."""
        fill = self._from_cards if devices.on_accelerator() else self._on_host
        for rows in self._split(places):
            yield from fill(self._chunks(rows), len(rows))

    def summary(
        self, places: Int[np.ndarray, " chosen"], observed: np.ndarray, kept: Kept, tiers: Tiers
    ) -> Int[np.ndarray, " chosen"]:
        """How many replicates reach each observed statistic. No block is ever held.

        Each chunk also goes into what is `kept` of its hypotheses' tiers.
        """
        order, exceed = np.argsort(tiers, kind="stable"), np.empty(len(places), int)
        views = None
        if self._job.separable or len(places) > self._plan.rows:  # those of a view share work
            view = self._job.views[places]
            order = np.argsort(view, kind="stable")
            views = max(len(np.unique(rows)) for rows in self._split(view[order]))

        def sum_up(rows: Int[np.ndarray, " rows"]) -> None:
            rows = rows[np.argsort(tiers[rows], kind="stable")]
            exceed[rows] = self._sum_up(places[rows], observed[rows], kept, tiers[rows], views)

        self._each(sum_up, self._split(order))
        return exceed

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, range(self._plan.rows, len(values), self._plan.rows))

    def _chunks(self, places: Array) -> Chunks:
        sampler, select = self._sampler(places)
        kernel = devices.resident(_chunk, sampler, select, self._plan.batch, self._plan.batches)
        return lambda start: kernel(np.array([start, self._count], np.uint32))

    def _sampler(
        self, places: Array, views: int | None = None
    ) -> tuple[Sampler, Int[np.ndarray, " rows"] | None]:
        """Each part filled up to a fixed size, and where `places` stand among their rows.

        Rows that only fill up repeat one of `places`.
        """
        job, parts, offset = self._job, [], 0
        select, alone = [], len(job.routes) == 1
        for (kernel, task), of_part in zip(job.routes, job.working[0].places, strict=True):
            here = np.arange(len(places)) if alone else np.flatnonzero(np.isin(places, of_part))
            rows = np.resize(
                np.searchsorted(of_part, places[here]), min(self._plan.rows, len(of_part))
            )
            task = task.apart(rows, views) if job.separable else task.take(rows, views)
            if not kernel.from_samples:
                task = task.sourced() if job.separable else task
                task = precision.rescale(task) if job.float32 else task
            parts.append(kernel.bind(task))
            select.append(np.stack([here, offset + np.arange(len(here))]))
            offset += len(rows)
        sampler = Sampler.of(job.scheme, job.routes[0][1].moments, self._keys, parts)
        sampler = sampler._replace(classes=job.classes, rank=job.routes[0][1].rank)
        sampler = precision.cast(sampler, np.float32) if job.float32 else sampler
        if alone:
            return sampler, None
        wanted, found = np.concatenate(select, axis=1)
        return sampler, np.resize(found[np.argsort(wanted)], self._plan.rows)

    def _each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Threads take whole blocks if there are many, and else a block's chunks."""

        def do(item: Any) -> None:
            with in_float64():
                work(item)

        # Collectives must run in the same order everywhere, and `disable_jit` holds in one thread.
        serial = jax.device_count() > 1 or devices.on_accelerator() or devices.eager()
        few = items is not self._starts and (len(items) < 4 * WORKERS or not self._job.separable)
        in_parallel(do, items, 1 if serial or few else WORKERS)

    def _each_chunk(self, work: Callable[[int], None]) -> None:
        def do(start: int) -> None:
            work(start)
            self._done(min(self._step, self._count - start))

        self._each(do, self._starts)

    def _on_host(self, chunks: Chunks, rows: int) -> Iterator[np.ndarray]:
        if self._buffer is None:
            dtype = np.float32 if self._job.float32 else np.float64
            self._buffer = np.empty((self._plan.rows, self._count), dtype)
        block = self._buffer[:rows]

        def fill(start: int) -> None:
            target = block[:, start : start + self._step]
            target[:] = devices.to_host(chunks(start))[:rows, : target.shape[1]]
            self._check(target)

        self._each_chunk(fill)
        yield block

    def _from_cards(self, chunks: Chunks, rows: int) -> Iterator[Array]:
        """Each card keeps the replicates that it made. Only a piece of rows is ever joined."""
        held: list[Array] = []
        self._each_chunk(lambda start: held.append(jax.block_until_ready(chunks(start))))
        for first in range(0, rows, self._plan.piece):
            count = min(self._plan.piece, rows - first)
            piece = devices.compiled(_joined)(held, np.array(first), count, self._count)
            self._check(piece)
            yield piece

    def _sum_up(
        self, places: np.ndarray, observed: np.ndarray, kept: Kept, tiers: Tiers, views: int | None
    ) -> np.ndarray:
        """For one block, whose `tiers` are in ascending order."""
        job, exceed = self._job, np.zeros(len(places), int)
        sampler, select = self._sampler(places, views)
        pooled = not isinstance(kept, np.ndarray)
        whole = pooled or not (built_in(job.statistic) and built_in(job.scheme))
        rows = sampler.parts[0].hypotheses if select is None else len(select)
        limits = rounded_up(np.resize(observed, rows), sampler.sizes.dtype)
        bounds = np.searchsorted(tiers, np.arange(len(kept) + 1))
        given = sampler, select, self._plan.batch, self._plan.batches
        if devices.on_accelerator() or rows >= _MANY and jax.process_count() == 1:
            on_device = devices.on_accelerator() and not pooled
            whole = whole or (len(kept) > 1 and not on_device)
            summed = devices.resident(_summed, *given, limits, bounds if on_device else None, whole)
        else:  # few rows share the program that makes them whole; for hosts, see `to_host`
            chunks = devices.resident(_chunk, *given)

            def summed(span: Array) -> Any:
                return _sum_chunk(devices.to_host(chunks(span)), limits, None, True, span)

        def add(start: int) -> None:
            count = min(self._step, self._count - start)
            tops, counts, values = jax.device_get(summed(np.array([start, self._count], np.uint32)))
            self._check(values, count)
            for tier in np.flatnonzero(np.diff(bounds)):
                members = slice(*bounds[tier : tier + 2])
                if pooled:
                    kept[tier].add(values[members, :count], start)
                    continue
                top = _largest(values[members]) if tops is None else tops[tier]
                with self._lock:
                    target = kept[tier][start : start + count]
                    np.maximum(target, top[:count], out=target)
            with self._lock:
                exceed[:] += counts[: len(places)]

        self._each_chunk(add)
        return exceed

    def _check(self, values: Array, count: int | None = None) -> None:
        statistic, scheme = self._job.statistic, self._job.scheme
        if not (built_in(statistic) and built_in(scheme) or np.isfinite(values[:, :count].sum())):
            raise InputError(
                f"The statistic {statistic.name} is not finite for some replicates of "
                f"{scheme.name}. Make your own method handle singular covariances, for instance "
                "with pinv."
            )


def _largest(values: Float[np.ndarray, "rows some"]) -> Float[np.ndarray, " some"]:
    """Of each column. NumPy is slow on short rows, so many are laid side by side."""
    if len(values) < 4 * _MANY:
        return values.max(0)
    whole = len(values) // _MANY * _MANY
    folded = values[:whole].reshape(-1, _MANY, values.shape[1]).max(0)
    return np.concatenate([folded, values[whole:]]).max(0)


def _chunk(sampler: Sampler, select: Array | None, batch: int, batches: int, span: Array) -> Array:
    """The replicates from `span[0]`: a chunk from each device, where it stays."""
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
        return make(*inputs, jax.lax.axis_index(devices.AXIS))  # type: ignore[call-arg]

    layout = {"in_specs": P(), "out_specs": P(None, devices.AXIS), "check_vma": False}
    return jax.shard_map(share, mesh=devices.mesh(), **layout)(arrays, select, span)  # type: ignore[call-overload]


def _summed(
    sampler: Sampler,
    select: Array | None,
    batch: int,
    batches: int,
    observed: Array,
    bounds: Array | None,
    whole: bool,
    span: Array,
) -> tuple[Array, Array, Array | None]:
    chunk = _chunk(sampler, select, batch, batches, span)
    return devices.replicated(_sum_chunk(chunk, observed, bounds, whole, span))


def _sum_chunk(
    chunk: Array, observed: Array, bounds: Array | None, whole: bool, span: Array
) -> tuple[Array | None, Array, Array | None]:
    """The largest values of the rows between the `bounds`, each row's count, and perhaps all.

    NumPy is the quicker at the largest values of several tiers, if it has the `whole` chunk.
    """
    xp, tops = namespace(chunk), None
    wanted = xp.arange(chunk.shape[1], dtype=np.uint32) < span[1] - span[0]
    reached = (chunk >= observed[:, None]) & wanted
    if bounds is not None:
        row = xp.arange(len(chunk))
        members = (bounds[:-1, None] <= row) & (row < bounds[1:, None])
        tops = xp.where(members[..., None], chunk, -np.inf).max(1)
    elif not whole:
        tops = chunk.max(0, keepdims=True)
    return tops, reached.sum(1, dtype=np.int32), chunk if whole else None


def _joined(chunks: list[Array], first: Array, rows: int, count: int) -> Array:
    pieces = [devices.replicated(jax.lax.dynamic_slice_in_dim(x, first, rows)) for x in chunks]
    return devices.replicated(jnp.concatenate(pieces, 1)[:, :count])
