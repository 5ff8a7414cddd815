"""Permutations of many subjects, summed up as they are dealt.

Each of the urn's running totals changes without regard to the others. So one fused step takes all
of them through a word's worth of subjects, and leaves a bit for each.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, pad, reciprocal, varying_like
from ..engine.random import below, enough_words
from .arithmetic import add_up, einsum, kept, take, unstack
from .base import Batch, Task
from .draws.rearranged import DealtDraws
from .group_sums import FromGroupSums

MOST_SUMS, _WORD, _MANY_SEATS = 12, 16, 20_000


def pays(task: Task) -> bool:
    """Whether it deals at random, and a weight for each subject and group would be many."""
    if not isinstance(task.draws, DealtDraws) or task.draws.scheme.arrangements is not None:
        return False
    return task.groups * len(task.draws.scheme.order) > _MANY_SEATS


def held(task: Task) -> int:
    """The numbers that `dealt_sums` holds for one replicate."""
    return len(task.draws.scheme.order) * (2 * task.groups // _WORD + 2)


class Urn(FromGroupSums):
    name = "urn"

    def takes(self, task: Task) -> bool:
        return type(task.draws) is DealtDraws and pays(task) and self.suits(task, MOST_SUMS)

    def held(self, task: Task) -> int:
        return held(task)

    def tables(self, task: Task) -> None:
        return None

    def sums(
        self, tables: None, products: Float[Array, "groups sums subjects"], batch: Batch
    ) -> Float[Array, "groups sums batch"]:
        """All groups see the same values, each at a scale of its own."""
        first = products[0]
        at = abs(first).argmax(-1)[None, :, None]
        largest = abs(jnp.take_along_axis(products, at, -1))
        return dealt_sums(first, batch) * (largest * reciprocal(largest[0]))


def dealt_sums(
    values: Float[Array, "sums subjects"], batch: Batch
) -> Float[Array, "groups sums batch"]:
    """Each group's sums of the values that `Permutation.deal` gives it.

    A byte of members is looked up in a table of all sums of its eight subjects.
    """
    members = _members(batch)
    subsets = (np.arange(256) >> np.arange(8)[:, None]) & 1
    by_byte = pad(values, len(members) * _WORD).reshape(len(values), -1, 8)
    tables = einsum("sbk,kc->sbc", by_byte, subsets.astype(values.dtype))
    starts = 512 * jax.lax.iota(np.int32, len(members))[:, None, None]

    def summed(table: Float[Array, "bytes 256"]) -> Float[Array, "groups batch"]:
        words = members.astype(np.int32)
        places = starts + (words & 255), starts + 256 + ((words >> 8) & 255)
        return kept(add_up(take(table.ravel(), place) for place in places)).sum(0)

    return jax.lax.map(summed, tables).swapaxes(0, 1)


def _members(batch: Batch) -> Int[Array, "words groups batch"]:
    """A bit for each subject that a group gets."""
    scheme: Any = batch.scheme
    numbers, count = batch.streams.numbers, len(scheme.order)
    whole = np.int16 if count < 2**15 else np.int32
    refills, left = scheme.turns()
    tickets = below(kept(enough_words(batch.streams.key[0], numbers, count)), left)
    in_blocks = len(scheme.cells) > 1

    def by_word(x: Int[Array, "subjects _"]) -> Int[Array, "words bits _"]:
        return pad(x.astype(whole), -(-count // _WORD) * _WORD, 0).reshape(-1, _WORD, x.shape[1])

    def step(urn: Int[Array, "groups batch"], turns: tuple[Array, Array]) -> tuple[Array, Array]:
        refills, tickets = turns
        bits, running = [], urn
        for turn, ticket in enumerate(unstack(tickets)):
            running = running + refills[turn, :, None] if in_blocks else running
            lowered = (running > ticket).astype(whole)
            running = running - lowered
            bits.append(lowered << turn)
        word = add_up(bits)
        urn = urn + refills.sum(0, dtype=whole)[:, None] if in_blocks else urn
        return urn - jax.lax.population_count(word), word

    urn = jnp.zeros((refills.shape[1], len(numbers)), whole)
    urn = urn if in_blocks else urn + refills[0, :, None].astype(whole)
    turns = by_word(refills), kept(by_word(tickets))
    words = jax.lax.scan(step, varying_like(urn, tickets), turns)[1]
    # A subject goes to the first group whose running total its ticket lowered.
    return kept(words & ~jnp.pad(words[:, :-1], ((0, 0), (1, 0), (0, 0))))
