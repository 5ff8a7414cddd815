"""Random numbers addressed by (group, slot, replicate).

Each number is a function of its address, so no batch size, device count or order of work can
change it.

Variates are formed in float32, whose rounding lies far below any Monte Carlo error, and are
widened before they meet the data. Normals reach 6.66 standard deviations.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float, UInt32

from . import cipher
from .arrays import Array, add_up, in_pieces, kept, namespace, pad, stored, unstack

# A slot's top bits keep the gamma sampler's numbers apart from the others, and round from round.
_CANDIDATE, _ACCEPTANCE, _ROUND = np.uint32(1 << 30), np.uint32(2 << 30), np.uint32(1 << 20)
_TURNS, _FEW_SUBJECTS = 8, 512
_NONE = np.uint32((1 << 20) - 1)
_SINGLE = 4.0**4 / 9


def seed_key(seed: int) -> UInt32[np.ndarray, "2"]:
    """The words of `jax.random.key(seed)`."""
    return np.array(divmod(seed, 2**32), np.uint32)


def group_keys(key: UInt32[Array, "*runs 2"], groups: int) -> UInt32[Array, "*runs groups 2"]:
    """An independent key for each group."""
    xp = namespace(key)
    counter = xp.arange(groups, dtype=np.uint32)
    return xp.stack(cipher.threefry(xp.moveaxis(key, -1, 0)[..., None], counter, counter), -1)


def _both(first: Float[Array, "*shape"], second: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """Two arrays from one loop, which can store them only as a complex one."""
    joined = kept(lax.complex(first, second))
    return joined.real, joined.imag


def _unit(word: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Uniform on (0, 1], with a step of 2**-31 near zero, where a logarithm needs it."""
    return ((word >> 1).astype(np.int32).astype(np.float32) + 0.5) * 2.0**-31


def _slots(count: int) -> UInt32[Array, " slots"]:
    return lax.iota(np.uint32, count)


@jax.jit
def _normal(
    first: UInt32[Array, "*shape"], second: UInt32[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Box and Muller's transform, with the [7/6] Padé approximant of the sine.

    That is exact to float32 on ±π/2 and vectorises, as `jnp.sin` does not. The division stands
    last because XLA stores a quotient, but would compute a product again for each use.
    """
    angle = (_unit(second) - 0.5) * math.pi
    t = angle * angle
    above = 1 + t * (-29593 / 207636 + t * (34911 / 7613320 - t * (479249 / 11511339840)))
    below = 1 + t * (1671 / 69212 + t * (97 / 351384 + t * (2623 / 1644477120)))
    return jnp.sqrt(-2 * jnp.log(_unit(first))) * angle * above / below


def normal(
    key: UInt32[Array, "2"], count: int, index: UInt32[Array, " batch"]
) -> Float[Array, "count batch"]:
    """Standard normals for the replicates numbered `index`."""
    slots = _slots(-(-count // 2))[:, None]
    halves = _both(
        *(_normal(*own) for own in cipher.two_words(key, slots, slots + len(slots), index))
    )
    return kept(jnp.concatenate(halves)[:count])


def uniform(
    key: UInt32[Array, "2"], count: int, index: UInt32[Array, " batch"]
) -> Float[Array, "count batch"]:
    """Uniform numbers on (0, 1]."""
    return _unit(cipher.words(key, _slots(count)[:, None], index)[0])


def signs(
    key: UInt32[Array, "2"], count: int, index: UInt32[Array, " batch"], dtype: np.dtype
) -> Float[Array, "count batch"]:
    """±1 with equal chance, 32 from each word."""
    words = cipher.words(key, _slots(-(-count // 32))[:, None], index)[0]
    # XLA stores a quotient, but would run the cipher again for each bit.
    words = lax.div(words, lax.optimization_barrier(jnp.ones_like(words)))
    bits = (words[:, None] >> _slots(32)[:, None]) & 1
    return jnp.where(bits.reshape(-1, len(index))[:count] == 1, *np.array([1, -1], dtype))


def counts(
    key: UInt32[Array, "2"],
    size: Float[Array, ""],
    count: int,
    index: UInt32[Array, " batch"],
    largest: int | None = None,
) -> Float[Array, "count batch"]:
    """How often each of the first `size` subjects comes up in `size` draws with replacement.

    They are the first `count` rows of the counts for the `largest` group.
    """
    n, largest = size.astype(np.uint32), largest or count
    # A word read as a fraction in base n: its digits are uniform to within n**digits / 2**32.
    digits = 1 + (largest <= _FEW_SUBJECTS) + (largest <= 40)
    first, second = cipher.words(
        key, _slots(min(-(-largest // (2 * digits)), count))[:, None], index
    )
    place = _slots(2 * digits)[:, None, None]
    words = kept(jnp.stack([first, second]))
    words = jnp.tile(words, (digits, 1, 1)) * jnp.where(
        place < 2, 1, jnp.where(place < 4, n, n * n)
    )
    # Half words keep the product within 32 bits, where it vectorises.
    small = count < 2**16
    drawn = (
        ((words >> 16) * n + ((words & 0xFFFF) * n >> 16)) >> 16 if small else lax.mulhi(words, n)
    )
    drawn = drawn.reshape(-1, len(index))
    # Subjects count from 8, so that 0 can stand for no draw.
    drawn = kept(jnp.where(_slots(len(drawn))[:, None] < n, drawn + 8, 0))[:count]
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


def chi(
    key: UInt32[Array, "2"],
    freedom: Float[Array, " count"],
    index: UInt32[Array, " batch"],
    used: Bool[Array, " count"] | bool = True,
) -> Float[Array, "count batch"]:
    """Roots of χ² variates, by Marsaglia and Tsang's (2000) rejection sampler on the whole array.

    A variate is the first accepted candidate at its own address. One degree of freedom is
    outside the sampler's range and needs none: it is the size of a normal. Those not `used` are 0.
    """
    single = freedom < 2
    shape = jnp.where(single, _SINGLE, freedom / 2 - 1 / 3)
    step = _accepted(key, jnp.where(single, 0, shape).astype(np.float32), index)
    single, shape, step = single[:, None], (shape * used)[:, None], step.astype(freedom.dtype)
    return jnp.sqrt(jnp.where(single, 9 * shape * step**2, 2 * shape * (1 + step) ** 3))


def _accepted(
    key: Array, shapes: Float[Array, " count"], index: UInt32[Array, " batch"]
) -> Float[Array, "count batch"]:
    """Each slot's first accepted candidate. A shape of 0 accepts at once.

    Rejections are rare. So all slots get one candidate, and then each vector lane, which holds
    several slots, tries again for one of them at a turn.
    """
    lanes = -(-len(shapes) // _TURNS)
    turns = -(-len(shapes) // lanes)
    shapes_at = pad(shapes, turns * lanes).reshape(turns, lanes, 1)
    # Stored, since the rounding of `rsqrt` depends on how wide the batch is.
    spreads_at = stored(lax.rsqrt(9 * jnp.where(shapes_at > 0, shapes_at, _SINGLE)))
    slots = _slots(turns * lanes).reshape(turns, lanes, 1)

    def first_rejected(steps: Array, table: Array, otherwise: Array) -> Array:
        for step, value in zip(unstack(steps)[::-1], unstack(table)[::-1], strict=True):
            otherwise = jnp.where(step <= -1, value, otherwise)
        return otherwise

    def pending(steps: Array, last: Array) -> Array:
        slot = first_rejected(steps, slots, _NONE)
        return jnp.where(
            slot == _NONE, _NONE, _ROUND + jnp.where(slot == last % _ROUND, last, slot)
        )

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        address, steps = state
        shape, spread = (first_rejected(steps, x, x[0]) for x in (shapes_at, spreads_at))
        step = _candidate(key, address, index, shape, spread, paired=False)
        steps = jnp.where(address % _ROUND == slots, step, steps)
        return pending(steps, address), steps

    steps = _candidate(key, slots, index, shapes_at, spreads_at, paired=True)
    start = pending(steps, _NONE), steps
    _, steps = lax.while_loop(lambda state: _any(state[0] != _NONE), attempt, start)
    return steps.reshape(-1, len(index))[: len(shapes)]


@custom_vmap
def _any(flags: Bool[Array, "*lanes"]) -> Bool[Array, ""]:
    return flags.ravel().any()


@_any.def_vmap
def _any_of_all(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    """Under `vmap` all loops end together, which spares masking the finished ones."""
    return _any(flags), False


def _candidate(
    key: Array, slots: Array, index: Array, shape: Array, spread: Array, paired: bool
) -> Array:
    """The cube root of a gamma candidate over `shape`, less 1. A rejected one is -1.

    If `paired`, its two ciphers run in step, which is quicker but takes longer to compile.
    """
    own = slots + _CANDIDATE, slots + _ACCEPTANCE
    words, (test, _) = (
        cipher.two_words(key, *own, index) if paired else (cipher.words(key, s, index) for s in own)
    )
    normal, test = _normal(*words), _unit(test)
    normal, test = _both(normal, test) if paired else (normal, test)
    step = spread * normal
    # The published test, with the terms that cancel at large shapes taken out.
    base = jnp.maximum(1 + step, 0)
    bound = jnp.log(base) - _cubic(base - 1)
    passes = jnp.log(test) < 3 * shape * bound
    return stored(jnp.where(passes | (shape == 0), step, -1))


def _cubic(t: Array) -> Array:
    """The series of log(1 + t) up to t³."""
    return t * (1 - t * (1 / 2 - t * (1 / 3)))
