"""Kernels that share every draw, run batch after batch."""

import collections
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, UInt32

from ..engine.arrays import Array, full_precision, namespace, pad, varying_like
from ..engine.family import Family
from ..engine.moments import Moments
from ..engine.resampling import Resampling
from .base import Batch, Bound, Task
from .choice import choose
from .draws import Counted, draws_for
from .plain import Plain
from .precision import cast
from .variates import Streams


class SizeClass(NamedTuple):
    """Groups of like size, whose draws are padded to `width` subjects."""

    groups: tuple[int, ...]
    width: int


def size_classes(sizes: Sequence[int]) -> tuple[SizeClass, ...]:
    """Classes by powers of eight, or none if padding all groups to the largest wastes little."""
    if len(sizes) * max(sizes) < 2 * sum(sizes) + 1000:
        return ()
    members = collections.defaultdict(list)
    for group, size in enumerate(sizes):
        members[(max(sizes) // size).bit_length() // 3].append(group)
    return tuple(
        SizeClass(tuple(groups), max(sizes[i] for i in groups)) for groups in members.values()
    )


class Sampler(NamedTuple):
    """All that replicates are made from. `tables` are for a scheme that refits."""

    scheme: Resampling
    keys: UInt32[Array, "*runs groups 2"]
    sizes: Float[Array, " groups"]
    rank: int
    parts: tuple[Bound, ...]
    tables: Float[Array, "*runs groups subjects _"] | None = None
    classes: tuple[SizeClass, ...] = ()

    @classmethod
    def of(
        cls, scheme: Resampling, moments: Moments, keys: Array, parts: Sequence[Bound]
    ) -> "Sampler":
        draws, rank, tables = draws_for(scheme), moments.factor.shape[-1], None
        if isinstance(draws, Counted) and (samples := moments.samples):
            tables = namespace(*samples).stack([pad(draws.table(x), rank, -2) for x in samples], -3)
        return cls(scheme, keys, moments.sizes, rank, tuple(parts), tables)

    def batch(self, numbers: UInt32[Array, " batch"]) -> tuple[Float[Array, "_ batch"], ...]:
        """Each part's statistics in the replicates with these numbers."""
        draws: Any = draws_for(self.scheme)
        noise: Any = None

        def draw(groups: Any, width: int) -> Any:
            streams = Streams(self.keys[groups], numbers, self.sizes.max())
            return draws.draw_all(streams, self.sizes[groups], self.rank, width)  # type: ignore[union-attr]

        if not all(isinstance(part.kernel, Plain) for part in self.parts):
            noise = {
                size_class: draw(np.array(size_class.groups), size_class.width)
                for size_class in self.classes
            }
            noise = noise or draw(slice(None), self.rank)
            if isinstance(draws, Counted):
                with full_precision():
                    noise = jax.vmap(draws.fit)(self.tables, noise, self.sizes)
        batch = Batch(self.scheme, Streams(self.keys, numbers), self.sizes, draws, noise)  # type: ignore[arg-type]
        return tuple(part.kernel.run(part, batch) for part in self.parts)

    def run(self, start: Array, batch: int, batches: int, needed: Array) -> tuple[Array, ...]:
        """Consecutive batches from replicate `start`. Those past `needed` may be blank."""
        numbers = start + lax.iota(np.uint32, batch)
        if batches == 1:
            return self.batch(numbers)

        def fill(step: Array, outputs: tuple[Array, ...]) -> tuple[Array, ...]:
            values = self.batch(numbers + jnp.asarray(step * batch).astype(np.uint32))
            put = partial(lax.dynamic_update_slice_in_dim, axis=1, allow_negative_indices=False)
            return tuple(put(*pair, step * batch) for pair in zip(outputs, values, strict=True))

        count, dtype = batch * batches, self.sizes.dtype
        shapes = ((part.hypotheses, count) for part in self.parts)
        blank = tuple(varying_like(jnp.zeros(shape, dtype), self.keys) for shape in shapes)
        return lax.fori_loop(0, needed, fill, blank)


class FastFamily(Family):
    """A family whose replicates come from the kernels inside the user's own `jit` too."""

    def _resample(self, *job: Any) -> Sequence[Float[Array, "_ replicates"]]:
        statistic, scheme, moments, keys, batches, batch = job
        dtype, moments = moments.mean.dtype, scheme.source(moments)
        tasks = [Task.of(part, statistic, scheme, moments) for part in cast(self.parts, dtype)]
        sampler = Sampler.of(scheme, moments, keys, [choose(task).bind(task) for task in tasks])
        return cast(sampler, dtype).run(np.uint32(0), batch, batches, batches)
