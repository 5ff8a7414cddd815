"""Observed statistics and replicates, by one and the same code."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, UInt32

from .arrays import Array, full_precision, namespace, pad
from .cells import Cells, Layout, Projection
from .family import Bound, Family
from .resampling import Loadings, MonteCarlo, Refit, Resampling
from .shape import SizeClass
from .statistics import Statistic
from .statistics.combination import Combination, Equality
from .value import Record


class Observed(Record):
    """The statistics of the data. A hypothesis with a denominator of zero cannot be tested."""

    statistic: Float[Array, "hypotheses *shifts"]
    quadratic_form: Float[Array, "hypotheses *shifts"]
    denominator: Float[Array, "hypotheses *shifts"]
    offset: Float[Array, "hypotheses *shifts"]


class Sampler(Record):
    """All that replicates are made from. Its parts share every draw.

    A part whose arrays have one more leading axis is a stack of tiles, evaluated in turn.
    `data` is there for a scheme that refits. Each of the `classes` draws only for its own width.
    """

    scheme: Resampling
    keys: UInt32[Array, "*runs groups 2"]
    sizes: Float[Array, " groups"]
    parts: tuple[Bound, ...]
    data: Float[Array, "*runs groups subjects responses"] | None = None

    classes: tuple[SizeClass, ...] = eqx.field(default=(), static=True)

    def batch(self, index: UInt32[Array, " batch"]) -> tuple[Float[Array, "_ batch"], ...]:
        """Each part's statistics in the replicates numbered `index`."""
        rank = self.parts[0].projection.loadings.matrix.shape[-1]
        rank = rank if self.data is None else self.data.shape[-2]

        def draw(method: Callable[..., Any], groups: Any, **more: int) -> Any:
            one = functools.partial(method, rank=rank, index=index, **more)
            return jax.vmap(one)(self.keys[groups], self.sizes[groups])

        noise: Any = {
            own: draw(self.scheme.draw_first, np.array(own.groups), width=own.width)
            for own in self.classes
        }
        noise = noise or draw(self.scheme.draw, slice(None))
        if isinstance(self.scheme, Refit):
            with full_precision():
                noise = jax.vmap(self.scheme.fit)(self.data, noise, self.sizes)

        def evaluate(part: Bound) -> Array:
            if part.layout.cells.ndim > 2:
                return lax.map(evaluate, part).reshape(-1, len(index))
            table = Cells(part.layout, part.projection, self.scheme, noise, self.sizes)
            return _evaluate(part.statistic, part.layout, table).statistic

        values = tuple(map(evaluate, self.parts))
        return tuple(map(_settle_ties, values)) if self.scheme.discrete else values

    def run(
        self, start: UInt32[Array, ""], batch: int, batches: int, needed: Array
    ) -> tuple[Float[Array, "_ batch*batches"], ...]:
        """Consecutive batches from replicate `start`. Those past `needed` may be blank."""
        index = start + lax.iota(np.uint32, batch)
        if batches == 1:
            return self.batch(index)

        def fill(step: Array, outputs: tuple[Array, ...]) -> tuple[Array, ...]:
            values = self.batch(index + (step * batch).astype(np.uint32))
            return tuple(
                lax.dynamic_update_slice_in_dim(
                    output, value, step * batch, 1, allow_negative_indices=False
                )
                for output, value in zip(outputs, values, strict=True)
            )

        blank = tuple(
            jnp.zeros((math.prod(part.layout.cells.shape[:-1]), batch * batches), self.sizes.dtype)
            for part in self.parts
        )
        return lax.fori_loop(0, needed, fill, blank)


def _evaluate(statistic: Statistic, layout: Layout, table: Cells) -> Observed:
    def one(own: Layout) -> Observed:
        local = (Equality if own.weights is None else Combination)(table, own)
        with full_precision():
            (form, denominator), offset = statistic.fraction(local), statistic.offset(local)
        above = form if offset is None else form - offset
        # A NaN from a user's statistic must pass through, to be reported.
        value = jnp.where(denominator == 0, 0, above / jnp.where(denominator == 0, 1, denominator))
        return Observed(
            value, *jnp.broadcast_arrays(form, denominator, 0 if offset is None else offset)
        )

    return jax.vmap(one)(layout)


def _settle_ties(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Round up in the ninth digit, so that rounding errors cannot break a true tie.

    Replicates that are equal in exact arithmetic become equal, and reach an equal observed value.
    """
    exponent, bits, floor = (11, 30, 1e-20) if values.dtype == np.float64 else (8, 15, 1e-10)
    return lax.reduce_precision(values + abs(values) * (1.3 * 2.0**-bits) + floor, exponent, bits)


def observe(part: Bound, sizes: Float[Array, " groups"]) -> Observed:
    """A part's observed statistics, by the code that serves replicates with V held fixed."""
    rows = part.mean.shape[-2]  # type: ignore[union-attr]
    projection: Projection = eqx.tree_at(
        lambda p: p.loadings,
        part.projection,
        Loadings(pad(part.projection.loadings.matrix, rows, -2)),
    )
    return _evaluate(
        part.statistic,
        part.layout,
        Cells(part.layout, projection, MonteCarlo(), None, sizes, part.mean),
    )


def in_order(family: Family, values: Sequence[Array], axis: int = 0) -> Array:
    """Join the parts' values in the order of the family."""
    xp = namespace(*values, *family.places)
    if len(values) == 1:
        return values[0]
    return xp.take(xp.concatenate(values, axis), xp.argsort(xp.concatenate(family.places)), axis)
