"""Dealing all subjects out to the groups again, within blocks. One deal serves all responses."""

from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from ..arrays import Array, namespace, reciprocal, varying_like
from ..estimate import Estimate, Groups, centre
from ..moments import Moments
from ..random import Stream, below, enough_words
from .rearranging import Rearranging, in_every_group, two_valued


class Permutation(Rearranging):
    """Deals the values. It is exact if the groups have one distribution.

    `cells` counts each block's subjects by group, and `order` lists the subjects block by block.
    """

    cells: Int[np.ndarray, "blocks groups"]
    order: Int[np.ndarray, " subjects"]
    sizes: tuple[int, ...] = eqx.field(static=True)

    name: ClassVar[str] = "permutation"
    description: ClassVar[str] = "permutation of subjects"
    assumption = "groups which do not differ have one distribution"

    def count(self) -> float:
        factorials = np.append(0, np.log(np.arange(1, len(self.order) + 1)).cumsum())
        total = factorials[self.cells.sum(1)].sum() - factorials[self.cells].sum()
        return round(np.exp(total)) if total < 22 else np.inf

    def pool(self, estimate: Estimate, samples: Groups) -> tuple[Array, ...]:
        """What is dealt, and what each group multiplies it by."""
        values = namespace(*samples).concatenate(samples, -2)
        values = centre(values)[1] if self.estimator.name == "mean" else values
        return self._by_block(values), np.ones((*estimate.value.shape[:-1], 1))

    def _by_block(self, values: Float[np.ndarray, "*runs subjects responses"]) -> np.ndarray:
        return values[..., self.order, :] if len(self.cells) > 1 else values

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        values, scales = moments.samples or ()
        samples = jnp.split(values[self.picks(stream, len(values))], np.cumsum(self.sizes)[:-1])
        return self._estimated(
            [x * scale for x, scale in zip(samples, scales, strict=True)], moments
        )

    def picks(self, stream: Stream, pool: int) -> Int[Array, " subjects"]:
        """Each subject takes the seat of one who has that group and block in the data."""
        chance = enough_words(stream._keys[0], stream._number, pool)
        dealt = self.deal(chance, stream._number).sum(1)
        groups = jnp.asarray(np.repeat(np.arange(len(self.sizes)), self.sizes))[self.order]
        seats = jnp.asarray(self.order)[jnp.argsort(groups, stable=True)]
        return jnp.argsort(dealt, stable=True)[jnp.argsort(seats)]

    def deal(
        self, chance: UInt32[Array, "2 _ *batch"], number: UInt32[Array, "*batch"]
    ) -> Bool[Array, "subjects groups *batch"]:
        """For each subject, which groups come before its new one.

        Each block has an urn with a ticket for each seat, and its subjects draw in turn. The urn
        is held as running totals over the groups.
        """
        refills, left = self.turns()
        refills = refills.reshape(*refills.shape, *[1] * np.ndim(number))
        urn = jnp.zeros((len(self.sizes), *np.shape(number)), np.int32)
        if self.arrangements is not None:
            ways = jnp.full(np.shape(number), self.arrangements, int)
            start = urn, (number + (not self.exact)) % ways, ways
            return jax.lax.scan(_next_digit, start, (refills, left))[1]
        return jax.lax.scan(_take, varying_like(urn, chance), (refills, below(chance, left)))[1]

    def turns(self) -> tuple[Int[Array, "subjects groups"], Int[Array, " subjects"]]:
        """Before each subject draws: what is put into the urn, and how many tickets it then has."""
        count, members = len(self.order), self.cells.sum(1)
        ends = jnp.cumsum(members)
        refills = jnp.zeros((count, len(self.sizes)), np.int32)
        refills = refills.at[ends - members].set(jnp.cumsum(self.cells, 1).astype(np.int32))
        subject = jnp.arange(count)
        return refills, ends[jnp.searchsorted(ends, subject, "right")] - subject

    def scores(self, moments: Moments) -> Float[Array, "*runs groups responses subjects"]:
        return in_every_group(moments)


def _take(urn: Array, turn: tuple[Array, Array]) -> tuple[Array, Array]:
    refill, ticket = turn
    before = urn + refill <= ticket
    return urn + refill - ~before, before


def _next_digit(
    state: tuple[Array, ...], turn: tuple[Array, Array]
) -> tuple[tuple[Array, ...], Array]:
    """`number` counts among the `ways` to go on, of which each ticket has an equal share."""
    (urn, number, ways), (refill, left) = state, turn
    after, before = _take(urn, (refill, number * left // ways))
    first, last = (
        jnp.where(before, urn + refill, 0).max(0),
        jnp.where(before, left, urn + refill).min(0),
    )
    return (after, number - ways * first // left, ways * (last - first) // left), before


@final
class RescaledPermutation(Permutation):
    """Deals residuals in units of their group's spread, and gives them that of their new group.

    It is valid if the groups share a shape, whatever their spreads. A response with two values, or
    that is constant in some group, is dealt as it is.
    """

    name: ClassVar[str] = "rescaled_permutation"
    description: ClassVar[str] = "permutation of rescaled residuals"
    assumption = "the groups' distributions have one shape, whatever their spreads"

    @property
    def exact(self) -> bool:
        """Residuals in their own seats give nothing, so the data stand in for arrangement 0."""
        return False

    def pool(self, estimate: Estimate, samples: Groups) -> tuple[Array, ...]:
        values, n = super().pool(estimate, samples)[0], np.array(self.sizes)[:, None]
        xp, residuals = namespace(values), self.estimator.residuals(samples)
        squares = xp.stack([xp.einsum("...nj,...nj->...j", e, e) for e in residuals], -2) / n
        overall = (n * squares).sum(-2, keepdims=True) / n.sum()
        spreads = xp.sqrt((1 - 1 / n) * squares + overall / n)
        units = xp.split(reciprocal(spreads), len(n), -2)
        standard = self._by_block(xp.concatenate(list(map(xp.multiply, residuals, units)), -2))
        whole = two_valued(values) | (squares == 0).any(-2, keepdims=True)
        if xp is not np or whole.any():
            standard = xp.where(whole, values, standard)
        return standard, xp.where(whole, 1, spreads)
