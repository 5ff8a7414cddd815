"""Random numbers addressed by group, slot and replicate.

Each number is a function of its address, so no batch size, device count or order of work can
change it. Variates are formed in float32, whose rounding lies far below any Monte Carlo error.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from .arrays import Array, namespace, pad, varying_like
from .value import Value

# A slot's top bits keep numbers for different uses apart.
CANDIDATE, ACCEPTANCE, _OWN = (np.uint32(use << 30) for use in (1, 2, 3))
ROUND = np.uint32(1 << 20)
_SINGLE, _ATTEMPTS = 4.0**4 / 9, 16
_ROTATIONS = np.array([[17, 29, 16, 24], [13, 15, 26, 6]], np.uint32)


def seed_key(seed: int) -> UInt32[np.ndarray, "2"]:
    """The words of `jax.random.key(seed)`."""
    return np.array(divmod(seed, 2**32), np.uint32)


def group_keys(key: UInt32[Array, "*runs 2"], groups: int) -> UInt32[Array, "*runs groups 2"]:
    """An independent key for each group."""
    xp = namespace(key)
    counter = xp.arange(groups, dtype=np.uint32)
    return xp.stack(threefry(xp.moveaxis(key, -1, 0)[..., None], counter, counter), -1)


class Stream(Value):
    """The random numbers of one replicate, with a row for each group.

    A method gives the same numbers each time, and they depend on those of the other methods. So
    a scheme of your own should pass `key` to `jax.random`.
    """

    _keys: UInt32[Array, "groups 2"]
    _number: UInt32[Array, ""]

    @property
    def key(self) -> Array:
        return jax.random.wrap_key_data(jnp.stack(self._words(_OWN))[:, 0, 0], impl="threefry2x32")

    def _words(self, slots: Array) -> tuple[UInt32[Array, "groups slots"], Array]:
        return words(self._keys.T[..., None], slots.astype(np.uint32), self._number)

    def uniform(self, count: int) -> Float[Array, "groups count"]:
        return unit(self._words(np.arange(count))[0])

    def normal(self, count: int) -> Float[Array, "groups count"]:
        return _box_muller(*self._words(np.arange(count)))

    def signs(self, count: int) -> Float[Array, "groups count"]:
        """±1, from one bit each."""
        slot, bit = np.divmod(np.arange(count, dtype=np.uint32), 32)
        return 2 * ((self._words(slot)[0] >> bit) & 1).astype(np.float32) - 1

    def counts(
        self, sizes: Float[Array, " groups"], width: int, among: int = 0
    ) -> Float[Array, "groups width"]:
        """How often each subject comes up in n draws with replacement, from n or from `among`."""
        place, slot = jnp.divmod(np.arange(width), slots_for(among or jnp.max(sizes), width))
        n = (jnp.full_like(sizes, among) if among else sizes).astype(np.uint32)[:, None]
        powers = jnp.concatenate([n**0, n, n * n], 1)[:, jnp.minimum(place // 2, 2)]
        first, second = self._words(slot)
        picks = jax.lax.mulhi(jnp.where(place % 2, second, first) * powers, n)
        wanted = (np.arange(width) < sizes[:, None]).astype(sizes.dtype)
        return jnp.zeros_like(wanted).at[np.arange(len(n))[:, None], picks].add(wanted)

    def chi(self, freedom: Float[Array, "groups count"]) -> Float[Array, "groups count"]:
        """Each is the first accepted candidate at its own address."""

        def accepted(shape: Array) -> Array:
            def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
                slots, steps = state
                normal = _box_muller(*self._words(slots + CANDIDATE))
                test = unit(self._words(slots + ACCEPTANCE)[0])
                step = gamma_step(shape, gamma_spread(shape), normal, test)
                return slots + ROUND, jnp.where(steps <= -1, step, steps)

            slots = np.arange(shape.shape[1], dtype=np.uint32)
            start = slots, varying_like(-jnp.ones_like(shape), self._keys)
            return retried(lambda state: (state[1] <= -1).any(), attempt, start)[1]

        return chi(freedom, accepted)


def threefry(key: UInt32[Array, "2 ..."], x0: Array, x1: Array) -> tuple[Array, Array]:
    """Two random words from two counters, by JAX's own cipher (Salmon et al., 2011).

    It is written out because `jax.random` runs its rounds as a loop on the CPU, which cannot fuse.
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x0, x1 = x0 + keys[0], x1 + keys[1]
    for step in range(1, 6):
        for left in _ROTATIONS[step % 2]:
            x0 = x0 + x1
            x1 = ((x1 << left) | (x1 >> (32 - left))) ^ x0
        x0, x1 = x0 + keys[step % 3], x1 + (keys[(step + 1) % 3] + np.uint32(step))
    return x0, x1


words = jax.jit(threefry)  # traced once, however often it is used


def unit(word: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Uniform on (0, 1], with a step of 2**-31 near zero, where a logarithm needs it."""
    return ((word >> 1).astype(np.int32).astype(np.float32) + 0.5) * 2.0**-31


def _box_muller(first: Array, second: Array) -> Array:
    """Normals, which reach 6.66 standard deviations."""
    return jnp.sqrt(-2 * jnp.log(unit(first))) * jnp.sin((unit(second) - 0.5) * np.pi)


def digits(largest: int) -> int:
    """The draws that one word gives: its digits in base n are uniform to n**digits / 2**32."""
    return 1 + (largest <= 512) + (largest <= 40)


def slots_for(largest: Array, width: int) -> Array:
    """The pairs of words for the largest group's draws. Its `width` has the same `digits`."""
    each = 2 * digits(width)
    return (namespace(largest).asarray(largest).astype(np.int32) + each - 1) // each


def enough_words(key: UInt32[Array, "2"], number: UInt32[Array, "*batch"], count: int) -> Array:
    """For `count` draws by `below`."""
    slots = np.arange(-(-count // (2 * digits(count))), dtype=np.uint32)
    return jnp.stack(words(key, slots.reshape(-1, *[1] * np.ndim(number)), number))


def below(
    chance: UInt32[Array, "2 slots *batch"], limits: Int[Array, " count"]
) -> Int[Array, "count *batch"]:
    """A whole number below each limit, none of which exceeds their count: the words' digits."""
    count, (_, slots, *batch) = len(limits), chance.shape
    bases = pad(limits.astype(np.uint32), 2 * digits(count) * slots)
    bases = bases.reshape(-1, 2, slots, *[1] * len(batch))
    used = jnp.cumprod(jnp.concatenate([jnp.ones_like(bases[:1]), bases[:-1]]), 0, np.uint32)
    return upper_word(chance * used, bases, count).reshape(-1, *batch)[:count].astype(np.int32)


def upper_word(x: UInt32[Array, "*shape"], n: UInt32[Array, "*#shape"], largest: int) -> Array:
    """Of x·n. Half words keep the product within 32 bits, where it vectorises."""
    if largest >= 2**16:
        return jax.lax.mulhi(*jnp.broadcast_arrays(x, n))
    return ((x >> 16) * n + ((x & 0xFFFF) * n >> 16)) >> 16


def chi(freedom: Float[Array, "*shape"], accepted: Callable[[Array], Array]) -> Array:
    """Roots of χ² variates, by Marsaglia and Tsang's (2000) sampler; 0 without any freedom.

    One degree of freedom is outside the sampler's range and needs none: it is the size of a normal.
    """
    single = freedom < 2
    shape = jnp.where(single, _SINGLE, freedom / 2 - 1 / 3)
    step = accepted(jnp.where(single, 0, shape).astype(np.float32)).astype(freedom.dtype)
    shape = shape * (freedom > 0)
    return jnp.sqrt(jnp.where(single, 9 * shape * step**2, 2 * shape * (1 + step) ** 3))


def retried(rejected: Callable[[Any], Array], attempt: Callable[[Any], Any], start: Any) -> Any:
    """Attempts until none is rejected. One that comes after that must change nothing.

    A GPU would have to tell the host after each whether to go on, so it makes a fixed number.
    Under 5% of candidates fail, so that is too few for eight slots with a chance below 1e-15.
    """
    attempt = jax.jit(attempt)  # traced once for both branches
    return jax.lax.platform_dependent(
        start,
        cpu=lambda state: jax.lax.while_loop(rejected, attempt, state),
        default=lambda state: jax.lax.fori_loop(0, _ATTEMPTS, lambda _, s: attempt(s), state),
    )


def gamma_spread(shape: Array) -> Array:
    return jax.lax.rsqrt(9 * jnp.where(shape > 0, shape, _SINGLE))


def gamma_step(shape: Array, spread: Array, normal: Array, test: Array) -> Array:
    """The cube root of a gamma candidate over `shape`, less 1. A rejected one is -1."""
    step = spread * normal
    # The published test, with the terms that cancel at large shapes taken out.
    base = jnp.maximum(1 + step, 0)
    t = base - 1
    bound = jnp.log(base) - t * (1 - t * (1 / 2 - t * (1 / 3)))
    return jnp.where((jnp.log(test) < 3 * shape * bound) | (shape == 0), step, -1)
