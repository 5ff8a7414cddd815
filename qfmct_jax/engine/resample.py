"""Every statistic of the data, and of every replicate. A replicate is just another estimate."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, UInt32

from .arrays import Array, full_precision, namespace, one_by_one
from .block import Block
from .moments import Moments
from .random import Stream
from .resampling import Rearranging, Resampling
from .statistics import Fraction, Statistic
from .value import built_in


class Observed(NamedTuple):
    """Q = (form - offset) / denominator. With a denominator of zero, nothing can be tested."""

    statistic: Float[Array, "*shape"]
    quadratic_form: Float[Array, "*shape"]
    denominator: Float[Array, "*shape"]
    offset: Float[Array, "*shape"]

    @classmethod
    def of(cls, fraction: tuple[Array, ...]) -> "Observed":
        form, denominator, offset = Fraction(*fraction)
        xp, zero = namespace(form, denominator), denominator == 0
        above = form if offset is None else form - offset
        value = xp.where(zero, 0, above / xp.where(zero, 1, denominator))  # a NaN passes through
        return cls(value, *xp.broadcast_arrays(form, denominator, 0 if offset is None else offset))

    def separated(self, differs: Array | None = None) -> "Observed":
        """With an infinite statistic where an estimate `differs` from 0 without any variance."""
        form, xp = self.quadratic_form, namespace(self.statistic)
        infinite = (self.denominator == 0) & (form != 0 if differs is None else differs)
        return self._replace(
            statistic=xp.where(infinite, xp.copysign(np.inf, form), self.statistic)
        )


@full_precision()
def observe(statistic: Statistic, moments: Moments, blocks: Block) -> Observed:
    """The statistic of each hypothesis."""
    blocks = dataclasses.replace(blocks, matrix=blocks.matrix.astype(moments.mean.dtype))
    return Observed.of(jax.vmap(_mappable(statistic, "fraction"), (0, None))(blocks, moments))


@full_precision()
def replicates(
    statistic: Statistic,
    scheme: Resampling,
    blocks: Block,
    moments: Moments,
    keys: UInt32[Array, "groups 2"],
    numbers: UInt32[Array, " batch"],
) -> Float[Array, "hypotheses batch"]:
    """The replicates with these numbers. All hypotheses share each draw."""
    blocks = dataclasses.replace(blocks, matrix=blocks.matrix.astype(moments.mean.dtype))
    fraction = _mappable(statistic, "fraction")

    def one(number: UInt32[Array, ""]) -> Float[Array, " hypotheses"]:
        drawn = _mappable(scheme, "draw")(Stream(keys, number), moments)
        found = Observed.of(jax.vmap(lambda block: fraction(*scheme.seen_by(block, drawn)))(blocks))
        return (found.separated() if separates(scheme) else found).statistic

    values = jax.vmap(one, out_axes=1)(numbers).astype(moments.mean.dtype)
    return settle_ties(values) if scheme.discrete else values


def separates(scheme: Resampling | None) -> bool:
    return isinstance(scheme, Rearranging) and scheme.separates


def settle_ties(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Round up in the ninth digit, so that rounding errors cannot break a true tie.

    Replicates that are equal in exact arithmetic become equal, and reach an equal observed value.
    """
    exponent, bits, floor = (11, 30, 1e-13) if values.dtype == np.float64 else (8, 15, 1e-10)
    values = namespace(values).maximum(values, -1e30)  # -inf would become NaN
    raised = values + abs(values) * (1.3 * 2.0**-bits) + floor
    return jax.lax.reduce_precision(raised, exponent, bits)


def _mappable(owner: object, method: str) -> Callable[..., Any]:
    """A user's method may call LAPACK."""
    bound = getattr(owner, method)
    return bound if built_in(owner) else one_by_one(lambda *given: bound(*given))
