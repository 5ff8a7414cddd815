"""The data seen through a part's views, and the moments that one batch of replicates gives them.

A view is a way to look at the responses: all of them, a single one, or some linear combinations.
A cell is one group in one view. Hypotheses are sums of cells, and many share each cell, whose mean
and covariance are therefore computed once.
"""

import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, namespace, pad
from ..engine.family import Kronecker, helmert
from ..engine.moments import row_error, significant
from .arithmetic import stored
from .base import Batch, Task
from .draws import Loadings


class Layout(NamedTuple):
    """The cells that each hypothesis combines, and how. Without `weights`, it equates them.

    Cells are numbered by group and view, or else by hypothesis and support. `extra` is what a
    kernel holds for each hypothesis.
    """

    groups: Int[Array, "hypotheses support"]
    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses contrasts support"] | None
    extra: Any = None

    def matrices(self) -> Float[Array, "*#hypotheses contrasts support"]:
        return helmert(self.cells.shape[-1]) if self.weights is None else self.weights


class Projection(NamedTuple):
    """The cells' loadings, those of `single` rows, and the means if they are the data's."""

    loadings: Loadings
    single: Loadings | None = None
    mean: Float[Array, "_ _ rows 1"] | None = None


def project(task: Task) -> tuple[Layout, Float[Array, "*runs _ _ rows rank"]]:
    """Each group's factor through each view. A scheme that refits gets the views themselves."""
    part, moments, refits = task.part, task.moments, task.scheme.refits
    if isinstance(part, Kronecker) and not moments.dense:
        groups = part.groups[part.between]
        weights = None if part.weights is None else part.weights[part.between]
        layout = Layout(groups, groups * len(part.columns) + part.view[:, None], weights)
        if refits:
            views = part.columns[..., None]
            views = views if part.mixing is None else viewed(part, np.eye(moments.mean.shape[-1]))
            return layout, for_all(views, moments.mean.shape[:-1])
        loadings = viewed(part, moments.factor)
        return layout, loadings if part.mixing is None else significant(loadings, view_error(task))
    block, count, support = part.blocks(), len(part), task.shape.support
    weights = np.ones((count, 1, support))
    if moments.dense:
        groups = np.tile(np.arange(support), (count, 1))
        layout = Layout(groups, groups * count + np.arange(count)[:, None], weights)
        return layout, block.roots(moments).swapaxes(-4, -3)
    roots = for_all(block.matrix.swapaxes(1, 2), moments.mean.shape[:-2]) if refits else None
    layout = Layout(block.groups, np.arange(count * support).reshape(count, -1), weights)
    return layout, apart(block.roots(moments) if roots is None else roots)


def viewed(
    part: Kronecker, values: Float[Array, "*groups responses m"], absolute: bool = False
) -> Array:
    picked = values[..., part.columns, :]
    if part.mixing is None:
        return picked
    by_occasion = picked.reshape(*picked.shape[:-2], part.mixing.shape[2], -1)
    mixed = (abs(part.mixing) if absolute else part.mixing) @ by_occasion
    return mixed.reshape(*mixed.shape[:-2], -1, values.shape[-1])


def view_error(task: Task) -> Float[Array, "*runs groups views rows 1"]:
    """How far each row of the loadings may be off."""
    if task.moments.dense:
        return task.part.blocks().errors(task.moments).swapaxes(-4, -3)
    error = row_error(task.moments.factor, task.moments.rounding)[..., None]
    return viewed(task.part, error, absolute=True)  # type: ignore[arg-type]


def apart(values: Float[Array, "*runs hypotheses support rows columns"]) -> Array:
    """As cells that no two hypotheses share."""
    return values.reshape(*values.shape[:-4], -1, 1, *values.shape[-2:])


def for_all(values: Array, leading: tuple[int, ...]) -> Array:
    return namespace(values).broadcast_to(values, (*leading, *values.shape))


class Cells:
    """The moments of all cells in one batch, each computed when a kernel first asks."""

    def __init__(
        self, layout: Layout, projection: Projection, batch: Batch, shared: bool, dense: bool
    ) -> None:
        self.layout, self.projection, self.batch = layout, projection, batch
        self.draws, self._shared, self.dense = batch.draws, shared, dense
        self.rows, self.rank = projection.loadings.matrix.shape[-2:]

    @cached_property
    def mean(self) -> Float[Array, "cells rows batch"]:
        if (observed := self.projection.mean) is not None:
            return observed.reshape(-1, *observed.shape[2:])
        return self._per_cell(self.draws.mean)

    @cached_property
    def covariance(self) -> Float[Array, "cells rows rows #batch"]:
        return self._per_cell(self.draws.covariance)

    @cached_property
    def root(self) -> Float[Array, "cells rows rank #batch"]:
        return self._per_cell(self.draws.root, by_subject=True)

    @cached_property
    def fourth(self) -> Float[Array, "cells batch"]:
        return self._per_cell(self.draws.fourth)

    @cached_property
    def variances(self) -> Float[Array, "groups singles #batch"]:
        return self.covariances(self.projection.single)[:, :, 0, 0]

    @property
    def scores(self) -> Float[Array, "cells rows rank"]:
        return self.projection.loadings.matrix.reshape(-1, self.rows, self.rank)

    def covariances(
        self, loadings: Loadings | None
    ) -> Float[Array, "groups views rows rows #batch"]:
        return self._mapped(self.draws.covariance, self.batch.noise, loadings)

    def once(self, values: Float[Array, "cells *rest"]) -> Float[Array, "cells *rest"]:
        """Keep XLA from computing a cell again for each hypothesis that uses it."""
        return stored(values) if self.layout.cells.size > len(values) else values

    def _per_cell(self, moment: Callable[..., Array], by_subject: bool = False) -> Array:
        noise = self.batch.noise
        if not self._shared:
            noise = jax.tree.map(lambda leaf: leaf[self.layout.groups.ravel()], noise)
        values = self._mapped(moment, noise, self.projection.loadings, by_subject)
        return self.once(values.reshape(-1, *values.shape[2:]))

    def _mapped(self, moment: Any, noise: Any, loadings: Any, by_subject: bool = False) -> Array:
        """A moment of every group. Noise comes in a dict if groups are drawn by size class."""
        if not isinstance(noise, dict):
            return jax.vmap(moment)(noise, loadings)
        pieces = []
        for (groups, width), drawn in noise.items():
            some = jax.tree.map(operator.itemgetter(np.array(groups)), loadings)
            values = jax.vmap(moment)(drawn, self.draws.first(some, width))
            pieces.append(pad(values, self.rank, -2) if by_subject else values)
        return jnp.concatenate(pieces)[np.argsort([i for groups, _ in noise for i in groups])]
