"""A part of a family joined to the data, and the moments that one batch of replicates gives it.

A cell is one group seen through one view of the responses: all of them, a single one, or some
linear combinations. Hypotheses combine cells, and many hypotheses share each cell.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .arrays import Array, einsum, pad, stored, total
from .resampling import Loadings, Resampling
from .shape import by_overlaps
from .value import Record

_Moment = Callable[[Any, Loadings], Array]


class Pieces(Record):
    """A block as `matrix` applied to several pieces of the stacked estimates, one after another.

    They are `regular` if no variance in them can vanish beside the others.
    """

    matrix: Float[Array, "*hypotheses rows involved"]
    entries: Int[Array, "*hypotheses involved pieces"]
    regular: bool = eqx.field(default=False, static=True)


class Layout(Record):
    """Which cells each hypothesis combines, and how. Simulated data sets share it.

    `weights` is None for equality of all cells. Cells are (group, view) if `shared`, else
    (hypothesis, support). If V is `dense`, each cell is one group's part of a whole hypothesis.
    `pieces` is there for an M that needs the block itself, and `null` is the hypothesised value.
    The `independent` entries of y determine the others, in the data and so in every replicate.
    """

    groups: Int[Array, "hypotheses support"]
    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses contrasts support"] | None
    shared: bool = eqx.field(static=True)
    pieces: Pieces | None = None
    null: Float[Array, " hypotheses"] | None = None
    dense: bool = eqx.field(default=False, static=True)
    independent: Bool[Array, "hypotheses entries"] | None = None


class Projection(Record):
    """The data as the cells see it. Only what the statistic needs is filled in."""

    loadings: Loadings
    by_row: Loadings | None = None
    by_response: Loadings | None = None
    by_group: Loadings | None = None
    fourth: Float[Array, "*runs _ _ 1"] | None = None


class Cells:
    """The moments of all cells in one batch, each computed when a statistic first asks."""

    def __init__(
        self,
        layout: Layout,
        projection: Projection,
        scheme: Resampling,
        noise: Any,
        sizes: Float[Array, " groups"],
        observed: Float[Array, "_ _ rows batch"] | None = None,
    ) -> None:
        self._layout, self._projection, self._scheme = layout, projection, scheme
        self._noise, self._observed = noise, observed
        self.rows, self.rank = projection.loadings.matrix.shape[-2:]
        self.sizes, self.is_observed, self.refits = sizes, observed is not None, scheme.refits
        self.flips_signs, self.linear = scheme.flips_signs, scheme.linear
        if scheme.refits:
            self.rank = noise.root.shape[-2]
        self.groups = len(projection.loadings.matrix)

    @cached_property
    def mean(self) -> Float[Array, "cells rows batch"]:
        if self._observed is not None:
            return self._observed.reshape(-1, *self._observed.shape[2:])
        return self._per_cell(self._scheme.mean)

    @cached_property
    def covariance(self) -> Float[Array, "cells rows rows #batch"]:
        return self._per_cell(self._scheme.covariance)

    @property
    def has_overlaps(self) -> bool:
        groups, views = self._projection.loadings.matrix.shape[:2]
        return (
            self._layout.shared
            and not self._layout.dense
            and by_overlaps(self.rows, groups, views, self._layout.cells.size)
        )

    @cached_property
    def overlaps(self) -> Float[Array, "cells*groups #batch"]:
        """tr(AB) for the covariance A of each cell, and B of each group in the same view."""
        groups, views = self._projection.loadings.matrix.shape[:2]
        flat = self._per_group(self._projection.loadings).reshape(groups, views, self.rows**2, -1)
        return einsum("ivpb,jvpb->ivjb", flat, flat).reshape(-1, flat.shape[-1])

    @cached_property
    def root(self) -> Float[Array, "cells rows rank #batch"]:
        return self._per_cell(self._scheme.root, by_subject=True)

    @cached_property
    def spread(self) -> Float[Array, "groups rank rank batch"]:
        """Each group's covariance in the coordinates of its factor, under a linear scheme."""
        unit = jnp.eye(self.rank, dtype=self.sizes.dtype)
        return self._per_group(Loadings(jnp.tile(unit, (len(self.sizes), 1, 1, 1))))[:, 0]

    @cached_property
    def variance(self) -> Float[Array, "cells rows #batch"]:
        """The diagonal of `covariance`, without the rest of it."""
        variances = self._per_group(self._projection.by_row)
        return self._once(variances.reshape(-1, self.rows, variances.shape[-1]))

    @property
    def signs(self) -> Float[Array, "groups subjects batch"]:
        """The draws of a scheme that flips signs."""
        return self._noise.values

    @property
    def scores(self) -> Float[Array, "cells rows subjects"]:
        """The loadings, which are the data's own scores under a scheme that works by subject."""
        return self._projection.loadings.matrix.reshape(-1, self.rows, self.rank)

    @cached_property
    def fourth(self) -> Float[Array, "cells #batch"]:
        """The sum of the fourth powers of the lengths of the subjects' scores."""
        if self._scheme.fixes_covariance:
            return self._projection.fourth.reshape(-1, 1)  # type: ignore[union-attr]
        return self._per_cell(self._scheme.fourth)

    @cached_property
    def stacked_variance(self) -> Float[Array, "stacked #batch"]:
        """The diagonal of V."""
        parts = self._per_group(self._projection.by_response)[:, :, 0, 0]
        return total(parts) if self._layout.dense else parts.reshape(-1, parts.shape[-1])

    @cached_property
    def stacked_covariance(self) -> Float[Array, "stacked stacked #batch"]:
        """V itself."""
        blocks = self._per_group(self._projection.by_group)[:, 0]
        if self._layout.dense:
            return blocks.sum(0)
        groups, responses, _, batch = blocks.shape
        dense = blocks[:, :, None] * jnp.eye(groups, dtype=blocks.dtype)[:, None, :, None, None]
        return dense.reshape(groups * responses, groups * responses, batch)

    def _per_group(self, loadings: Loadings | None) -> Array:
        return self._mapped(self._scheme.covariance, self._noise, loadings)

    def _per_cell(self, moment: _Moment, by_subject: bool = False) -> Array:
        noise = self._noise
        if not self._layout.shared:
            noise = jax.tree.map(lambda leaf: leaf[self._layout.groups.ravel()], noise)
        values = self._mapped(moment, noise, self._projection.loadings, by_subject)
        return self._once(values.reshape(-1, *values.shape[2:]))

    def _mapped(
        self, moment: _Moment, noise: Any, loadings: Any, by_subject: bool = False
    ) -> Array:
        """A moment of every group. Noise comes in a dict if groups are drawn by size class."""
        if not isinstance(noise, dict):
            return jax.vmap(moment)(noise, loadings)
        pieces = []
        for (groups, width), own in noise.items():
            some = jax.tree.map(operator.itemgetter(np.array(groups)), loadings)
            values = jax.vmap(moment)(own, self._scheme.first(some, width))
            pieces.append(pad(values, self.rank, -2) if by_subject else values)
        return jnp.concatenate(pieces)[np.argsort([i for groups, _ in noise for i in groups])]

    def _once(self, values: Float[Array, "cells *rest"]) -> Float[Array, "cells *rest"]:
        """Keep XLA from computing a cell again for each hypothesis that uses it."""
        return stored(values) if self._layout.cells.size > len(values) else values
