"""JAX's own cipher, Threefry-2x32-20 (Salmon et al., 2011).

It is written out because `jax.random` runs its rounds as a loop on the CPU, which cannot fuse with
what follows.
"""

from __future__ import annotations

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32

from .arrays import Array, namespace

Words: TypeAlias = tuple[Array, Array]

_ROTATIONS = tuple(map(tuple, np.array([[17, 29, 16, 24], [13, 15, 26, 6]], np.uint32)))


def threefry(key: UInt32[Array, "2 ..."], x0: Array, x1: Array) -> Words:
    """Encrypt the counters (x0, x1) into two random words."""
    return _in_step(key, [(x0, x1)])[0]


def _in_step(key: Array, counters: list[Words]) -> list[Words]:
    """The cipher on one pair of counters, or on two.

    Each of its operations waits for the one before, so a core runs two at once in little more
    time than one, provided that their instructions alternate.
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    state = [(x0 + keys[0], x1 + keys[1]) for x0, x1 in counters]
    rounds = _rounds if namespace(*state[0]) is np else _traced_rounds
    for step in range(1, 6):
        added = keys[step % 3], keys[(step + 1) % 3] + np.uint32(step)
        state = rounds(state, _ROTATIONS[step % 2], added)
    return state


def _rounds(state: list[Words], turns: tuple[Array, ...], added: Words) -> list[Words]:
    for left in turns:
        right = 32 - left
        state = [(total := x0 + x1, ((x1 << left) | (x1 >> right)) ^ total) for x0, x1 in state]
        if len(state) == 2:  # XLA orders its code by these links, and LLVM then drops them
            (a0, a1), (b0, b1) = state
            both = a1 ^ b1
            state = [(a0, both ^ b1), (b0, both ^ a1)]
    return [(x0 + added[0], x1 + added[1]) for x0, x1 in state]


_traced_rounds = jax.jit(_rounds)  # traced once for all five steps


@jax.jit  # traced once, however often it is used
def words(key: Array, slots: Array, index: Array) -> Words:
    """The words of each slot in each replicate."""
    return threefry(key, *jnp.broadcast_arrays(slots, index))


@jax.jit
def two_words(key: Array, slots: Array, others: Array, index: Array) -> list[Words]:
    """`words` for two sets of slots, in step."""
    slots, others, index = jnp.broadcast_arrays(slots, others, index)
    return _in_step(key, [(slots, index), (others, index)])
