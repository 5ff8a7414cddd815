"""The numbers of `engine.Stream` for one group, in many replicates at once."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float, UInt32

from ..engine import random
from ..engine.arrays import Array, pad
from ..engine.random import ACCEPTANCE, CANDIDATE, ROUND, unit, words
from .arithmetic import add_up, in_pieces, kept, stored, unstack

_TURNS, _FEW_SUBJECTS = 8, 512
_NONE = ROUND - np.uint32(1)


class Streams(NamedTuple):
    """A group's key, the numbers of the replicates, and the size of the largest group."""

    key: UInt32[Array, "2"]
    numbers: UInt32[Array, " batch"]
    largest: Float[Array, ""] | None = None

    def normal(self, count: int) -> Float[Array, "count batch"]:
        return kept(_normal(*words(self.key, _slots(count)[:, None], self.numbers)))

    def uniform(self, count: int) -> Float[Array, "count batch"]:
        return unit(words(self.key, _slots(count)[:, None], self.numbers)[0])

    def signs(self, count: int) -> Float[Array, "count batch"]:
        first = words(self.key, _slots(-(-count // 32))[:, None], self.numbers)[0]
        # XLA stores a quotient, but would run the cipher again for each bit.
        first = lax.div(first, lax.optimization_barrier(jnp.ones_like(first)))
        bits = (first[:, None] >> _slots(32)[:, None]) & 1
        return jnp.where(bits.reshape(-1, len(self.numbers))[:count] == 1, *np.array([1, -1], "f"))

    def counts(
        self, size: Array, width: int, count: int, among: int = 0
    ) -> Float[Array, "count batch"]:
        """The first `count` rows of the counts."""
        largest = among or (width if self.largest is None else self.largest)
        return _counts(self.key, size, count, self.numbers, width, largest, among)

    def chi(self, freedom: Float[Array, " count"]) -> Float[Array, "count batch"]:
        return random.chi(
            freedom[:, None], lambda shapes: _accepted(self.key, self.numbers, shapes[:, 0])
        )


def _slots(count: int) -> UInt32[Array, " slots"]:
    return lax.iota(np.uint32, count)


@jax.jit
def _normal(first: Array, second: Array) -> Array:
    """Box and Muller's transform, with the [7/6] Padé approximant of the sine.

    That is exact to float32 on ±π/2 and vectorises, as `jnp.sin` does not. The division stands
    last because XLA stores a quotient, but would compute a product again for each use.
    """
    angle = (unit(second) - 0.5) * math.pi
    t = angle * angle
    above = 1 + t * (-29593 / 207636 + t * (34911 / 7613320 - t * (479249 / 11511339840)))
    below = 1 + t * (1671 / 69212 + t * (97 / 351384 + t * (2623 / 1644477120)))
    return jnp.sqrt(-2 * jnp.log(unit(first))) * angle * above / below


def _counts(
    key: Array, size: Array, count: int, index: Array, width: int, largest: Array, among: int
) -> Array:
    n, digits = jnp.asarray(among or size).astype(np.uint32), random.digits(width)
    slot, used = (
        _slots(min(-(-width // (2 * digits)), count))[:, None],
        random.slots_for(largest, width).astype(np.uint32),
    )
    both = words(key, slot, index)
    place = _slots(2 * digits)[:, None, None]
    powers = jnp.where(place < 2, 1, jnp.where(place < 4, n, n * n))
    x = jnp.tile(kept(jnp.stack(both)), (digits, 1, 1)) * powers
    wanted = (slot < used) & (place * used + slot < size.astype(np.uint32))
    # Subjects count from 8, so that 0 can stand for no draw.
    drawn = jnp.where(wanted, random.upper_word(x, n, count) + 8, 0).reshape(-1, len(index))
    drawn = kept(drawn)[: count if count < width else None]
    if count > _FEW_SUBJECTS:
        cells = drawn * len(index) + _slots(len(index))
        tally = jnp.zeros((count + 8) * len(index), np.uint32).at[cells].add(np.uint32(1))
        return tally.reshape(count + 8, -1)[8:].astype(size.dtype)
    # Eight counters of four bits to a word. One overflows with a chance below 2e-14.
    lanes = 32 * (1 + _slots(-(-count // 8)))[:, None]
    packed = kept(add_up(np.uint32(1) << 4 * x - lanes for x in in_pieces(drawn[:, None])))
    packed = kept(add_up(unstack(packed))) if len(packed) > 1 else packed[0]
    tally = (packed[:, None] >> 4 * _slots(8)[:, None]) & 15
    return tally.reshape(-1, len(index))[:count].astype(np.int32).astype(size.dtype)


@jax.jit
def _accepted(key: Array, index: Array, shapes: Float[Array, " count"]) -> Array:
    """Each slot's first accepted candidate. A shape of 0 accepts at once.

    Rejections are rare. So all slots get one candidate, and then each vector lane, which holds
    several slots, tries again for one of them at a turn.
    """
    lanes = -(-len(shapes) // _TURNS)
    turns = -(-len(shapes) // lanes)
    shapes_at = pad(shapes, turns * lanes).reshape(turns, lanes, 1)
    # Stored, since the rounding of `rsqrt` depends on how wide the batch is.
    spreads_at = stored(random.gamma_spread(shapes_at))
    slots = _slots(turns * lanes).reshape(turns, lanes, 1)

    def first_rejected(steps: Array, table: Array, otherwise: Array) -> Array:
        for step, value in zip(unstack(steps)[::-1], unstack(table)[::-1], strict=True):
            otherwise = jnp.where(step <= -1, value, otherwise)
        return otherwise

    def pending(steps: Array, last: Array) -> Array:
        slot = first_rejected(steps, slots, _NONE)
        return jnp.where(slot == _NONE, _NONE, ROUND + jnp.where(slot == last % ROUND, last, slot))

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        address, steps = state
        shape, spread = (first_rejected(steps, x, x[0]) for x in (shapes_at, spreads_at))
        step = stored(random.gamma_step(shape, spread, *_trial(key, address, index)))
        steps = jnp.where(address % ROUND == slots, step, steps)
        return pending(steps, address), steps

    both = kept(lax.complex(*_trial(key, slots, index)))  # in one loop, the two ciphers overlap
    steps = stored(random.gamma_step(shapes_at, spreads_at, both.real, both.imag))
    start = pending(steps, _NONE), steps
    _, steps = random.retried(lambda state: _any(state[0] != _NONE), attempt, start)
    return steps.reshape(-1, len(index))[: len(shapes)]


@custom_vmap
def _any(flags: Bool[Array, "*lanes"]) -> Bool[Array, ""]:
    return flags.ravel().any()


@_any.def_vmap
def _any_of_all(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    """Under `vmap` all loops end together, which spares masking the finished ones."""
    return _any(flags), False


def _trial(key: Array, slots: Array, index: Array) -> tuple[Array, Array]:
    """A candidate's normal, and the uniform number that tests it."""
    normal = _normal(*words(key, slots + CANDIDATE, index))
    return normal, unit(words(key, slots + ACCEPTANCE, index)[0])
