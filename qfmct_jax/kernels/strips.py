"""The bootstrap of large groups, as sums of the drawn values in strips of a few draws.

Strips are of one length whatever the groups' sizes, so no small group is filled up to the largest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from ..engine import random
from ..engine.arrays import Array
from .arithmetic import add_up, kept, take, unstack
from .base import Batch, Task
from .draws.bootstrap import BootstrapDraws
from .group_sums import FromGroupSums, sums_in

_LENGTH, _IN_A_TILE, _MOST_SUMS, _LARGE = 16, 64, 12, 256


class _Draws(NamedTuple):
    """Where `Stream.counts` finds each draw: in which word of which slot, and in which digit."""

    group: Int[Array, "*tiles strips"]
    slot: UInt32[Array, "*tiles length strips"]
    second: Bool[Array, "*tiles length strips"]
    power: UInt32[Array, "*tiles length strips"]
    wanted: Bool[Array, "*tiles length strips"]


class _Tables(NamedTuple):
    """`strips` lists each group's, and is filled up with one that is empty."""

    draws: _Draws
    strips: Int[Array, "most groups"]


class Strips(FromGroupSums):
    name = "strips"

    def takes(self, task: Task) -> bool:
        """Counting each subject's draws is quick in small groups, and then serves many sums."""
        most = _MOST_SUMS if task.rank > 2 * _LARGE else 2
        return type(task.draws) is BootstrapDraws and task.rank > _LARGE and self.suits(task, most)

    def held(self, task: Task) -> int:
        strips = int(task.moments.sizes.sum()) // _LENGTH + task.groups
        return 2 * strips * sums_in(task) + _LENGTH * min(strips, _IN_A_TILE)

    def tables(self, task: Task) -> _Tables:
        sizes = task.moments.sizes.astype(int)
        counts = -(-sizes // _LENGTH)
        turn = np.arange(counts.max())[:, None]
        strips = np.where(turn < counts, np.cumsum(counts) - counts + turn, counts.sum())
        tiles = counts.sum() // _IN_A_TILE + 1
        counts[-1] += tiles - counts.sum() % tiles  # strips past a group's end want no draw
        group = np.repeat(np.arange(len(sizes)), counts).reshape(tiles, 1, -1)
        strip = np.arange(group.size).reshape(group.shape) - (np.cumsum(counts) - counts)[group]
        draw = strip * _LENGTH + np.arange(_LENGTH)[:, None]
        place, slot = np.divmod(draw, random.slots_for(sizes.max(), task.rank))
        wanted = draw < sizes[group]
        power = (sizes[group] ** (place * wanted // 2)).astype(np.uint32)
        slot = slot.astype(np.uint32)
        draws = _Draws(group[:, 0].astype(np.int32), slot, place % 2 == 1, power, wanted)
        return _Tables(draws, strips.astype(np.int32))

    def sums(
        self, tables: _Tables, products: Float[Array, "groups sums subjects"], batch: Batch
    ) -> Float[Array, "groups sums batch"]:
        width = products.shape[-1]
        # A zero stands first, for the draws that are not wanted.
        values = [jnp.pad(x.ravel(), (1, 0)) for x in unstack(products, 1)]
        keys, sizes = jnp.asarray(batch.streams.key), jnp.asarray(batch.sizes, np.uint32)

        def of_tile(draws: _Draws) -> list[Float[Array, "strips batch"]]:
            group, slot, second, power, wanted = (x[..., None] for x in draws)
            words = random.words(keys.T[:, group], slot, batch.streams.numbers)
            word = jnp.where(second, words[1], words[0]) * power
            subject = random.upper_word(word, sizes[group], width).astype(np.int32)
            places = unstack(kept(jnp.where(wanted, 1 + group * width + subject, 0)))
            return [add_up(take(x, place) for place in places) for x in values]

        by_strip = jnp.stack(jax.lax.map(of_tile, tables.draws), 2)
        by_strip = by_strip.reshape(-1, *by_strip.shape[2:])

        def add(sums: Array, strips: Int[Array, " groups"]) -> tuple[Array, None]:
            return sums + take(by_strip, strips), None

        return jax.lax.scan(add, take(by_strip, tables.strips[0]), tables.strips[1:])[0]
