"""Observed statistics and replicates: the pure functions at the centre of the engine."""

from __future__ import annotations

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, UInt32

from .arrays import Array, full_precision, namespace, pad
from .cells import Cells, Layout, Projection
from .family import Bound, Family
from .moments import summarise
from .random import group_keys
from .resampling import Loadings, MonteCarlo, Parametric, Resampling
from .statistics import ATS, Statistic
from .statistics.combination import Combination, Equality


class Observed(eqx.Module):
    """The statistics of the data. A hypothesis with a denominator of zero cannot be tested."""

    statistic: Float[Array, "hypotheses *shifts"]
    quadratic_form: Float[Array, "hypotheses *shifts"]
    denominator: Float[Array, "hypotheses *shifts"]


class Sampler(eqx.Module):
    """All that replicates are made from. Its parts share every draw.

    A part whose arrays have one more leading axis is a stack of tiles, evaluated in turn.
    """

    scheme: Resampling
    keys: UInt32[Array, "*runs groups 2"]
    sizes: Float[Array, " groups"]
    parts: tuple[Bound, ...]

    def batch(self, index: UInt32[Array, " batch"]) -> tuple[Float[Array, "_ batch"], ...]:
        """Each part's statistics in the replicates numbered `index`."""
        rank = self.parts[0].projection.loadings.matrix.shape[-1]
        noise = jax.vmap(lambda key, size: self.scheme.draw(key, size, rank, index))(
            self.keys, self.sizes
        )

        def evaluate(part: Bound) -> Array:
            if part.layout.cells.ndim > 2:
                return lax.map(evaluate, part).reshape(-1, len(index))
            table = Cells(part.layout, part.projection, self.scheme, noise)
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
    def one(groups: Array, cells: Array, weights: Array | None, mixing: Array | None) -> Observed:
        local = (
            Equality(table, groups, cells, mixing)
            if weights is None
            else Combination(table, groups, cells, weights, mixing)
        )
        with full_precision():
            form, denominator = statistic.fraction(local)
        # A NaN from a user's statistic must pass through, to be reported.
        value = jnp.where(denominator == 0, 0, form / jnp.where(denominator == 0, 1, denominator))
        return Observed(value, form, jnp.broadcast_to(denominator, form.shape))

    return jax.vmap(one)(layout.groups, layout.cells, layout.weights, layout.mixing)


def _settle_ties(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Round up in the ninth digit, so that rounding errors cannot break a true tie.

    Replicates that are equal in exact arithmetic become equal, and reach an equal observed value.
    """
    exponent, bits, floor = (11, 30, 1e-20) if values.dtype == np.float64 else (8, 15, 1e-10)
    return lax.reduce_precision(values * (1 + 1.3 * 2.0**-bits) + floor, exponent, bits)


def observe(part: Bound) -> Observed:
    """A part's observed statistics, by the code that serves replicates with V held fixed."""
    rows = part.mean.shape[-2]
    projection: Projection = eqx.tree_at(
        lambda p: p.loadings,
        part.projection,
        Loadings(pad(part.projection.loadings.matrix, rows, -2)),
    )
    return _evaluate(
        part.statistic, part.layout, Cells(part.layout, projection, MonteCarlo(), None, part.mean)
    )


def in_order(family: Family, values: Sequence[Array], axis: int = 0) -> Array:
    """Join the parts' values in the order of the family."""
    xp = namespace(*values, *family.places)
    if len(values) == 1:
        return values[0]
    return xp.take(xp.concatenate(values, axis), xp.argsort(xp.concatenate(family.places)), axis)


def _as_floats(samples: Sequence[Array]) -> list[Array]:
    return [jnp.asarray(sample, jnp.result_type(float, *samples)) for sample in samples]


def _bind(
    samples: Sequence[Array], family: Family, statistic: Statistic, scheme: Resampling
) -> tuple[Array, tuple[Bound, ...]]:
    moments = summarise(_as_floats(samples), scheme.factorise)
    parts = jax.tree.map(
        lambda x: x.astype(moments.mean.dtype) if eqx.is_inexact_array(x) else x, family.parts
    )
    with full_precision():
        bound = tuple(part.bind(moments, statistic, scheme) for part in parts)
    return jnp.asarray(moments.sizes), bound


@eqx.filter_jit
def observed(
    samples: Sequence[Float[Array, "_ responses"]], family: Family, *, statistic: Statistic = ATS()
) -> Float[Array, " hypotheses"]:
    """The statistic of each hypothesis. Pure: it works inside your own `jit` and `vmap`.

    It computes in the samples' precision and checks nothing; `compare` does the checking.
    """
    _, parts = _bind(samples, family, statistic, MonteCarlo())
    return in_order(family, [observe(part).statistic[:, 0] for part in parts])


@eqx.filter_jit
def replicates(
    key: Array,
    samples: Sequence[Float[Array, "_ responses"]],
    family: Family,
    *,
    n_resamples: int,
    statistic: Statistic = ATS(),
    resampling: Resampling = Parametric(),
    batch_size: int = 256,
) -> Float[Array, "hypotheses n_resamples"]:
    """Joint replicates of all statistics. Pure: it works inside your own `jit` and `vmap`.

    In float64, `jax.random.key(seed)` gives the replicates that `compare` uses with that seed.
    """
    sizes, parts = _bind(samples, family, statistic, resampling)
    keys = group_keys(jax.random.key_data(key)[-2:], len(samples))
    batches = -(-n_resamples // batch_size)
    values = Sampler(resampling, keys, sizes, parts).run(np.uint32(0), batch_size, batches, batches)
    return in_order(family, values)[:, :n_resamples]
