"""The parametric bootstrap, from sufficient statistics."""

from __future__ import annotations

import itertools
from typing import ClassVar, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .. import random
from ..arrays import SHORT, Array, add_up, apply, einsum, pad, stored, symmetric, take, unstack
from .base import Loadings, Resampling
from .normal_subjects import NormalSubjects

_LONG, _PANELS = 32, 8


class _Bartlett(NamedTuple):
    """A lower triangle of normals, row by row, and the χ variates that replace its diagonal.

    The normals on the diagonal serve the mean. A row's address does not depend on the rank.
    """

    normals: Float[Array, "triangle batch"]
    diagonal: Float[Array, "rank batch"]
    scale: Float[Array, ""]


@final
class Parametric(Resampling):
    """Normal samples with each group's own covariance. The best in small samples, unless skewed.

    A normal sample matters only through its mean and its Wishart covariance. Both are drawn
    directly, by Bartlett's decomposition, so the cost does not grow with the group's size, and
    a singular covariance needs no special care.
    """

    name: ClassVar[str] = "parametric"
    description: ClassVar[str] = "parametric bootstrap"

    _gaps: bool = eqx.field(default=False, static=True, kw_only=True, repr=False)

    def with_subjects(self, largest: int) -> Resampling:
        return NormalSubjects(largest)

    def with_gaps(self) -> Resampling:
        return Parametric(_gaps=True)

    def prepare(self, matrix: Float[Array, "*groups views rows rank"]) -> Loadings:
        if not _by_products(*matrix.shape[-3:]):
            return Loadings(matrix)
        (p, q), (a, b) = (np.tril_indices(n) for n in matrix.shape[-2:])
        # Unlike an index, `take` leaves the result in the order that a device wants.
        first, second = matrix.take(p, -2), matrix.take(q, -2)
        products = first.take(a, -1) * second.take(b, -1)
        if len(p) == 1:
            return Loadings(matrix, products * (2 - (a == b)).astype(matrix.dtype))
        return Loadings(matrix, products + first.take(b, -1) * second.take(a, -1) * (a != b))

    def prepared(self, views: int, rows: int, rank: int) -> int:
        return views * _start(rows) * _start(rank) * _by_products(views, rows, rank)

    def footprint(self, views: int, rows: int, rank: int) -> int:
        per_view = (
            2 * rows * rows if _by_products(views, rows, rank) else rows * (2 * rank + rows + 1)
        )
        return 3 * rank * rank + views * per_view

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> _Bartlett:
        # n scores that are not centred have one row more than there are degrees of freedom.
        # Later rows meet only the zeros that pad a small group's factor.
        freedom = size - 1 - jnp.arange(rank, dtype=size.dtype)
        normals = random.normal(key, _start(rank), index).astype(size.dtype)
        diagonal = random.chi(key, jnp.maximum(freedom, 1), index, freedom > 0)
        if self._gaps:  # the factor may then have far more columns than there is freedom
            row, column = np.tril_indices(rank)
            normals *= ((freedom[column] > 0) | (row == column))[:, None]
        return _Bartlett(normals, diagonal, (size - 1) ** -0.5)

    def mean(self, noise: _Bartlett, loadings: Loadings) -> Float[Array, "views rows batch"]:
        places = _start(np.arange(1, len(noise.diagonal) + 1)) - 1
        if len(places) > SHORT:
            return apply(loadings.matrix, noise.normals[places])
        columns = unstack(loadings.matrix[..., None], 2)
        return add_up(c * noise.normals[int(p)] for c, p in zip(columns, places, strict=True))

    def root(self, noise: _Bartlett, loadings: Loadings) -> Float[Array, "views rows rank batch"]:
        matrix, rank = loadings.matrix * noise.scale, len(noise.diagonal)
        if rank > SHORT:
            return einsum("sqr,rkb->sqkb", matrix, _triangle(noise))
        columns = unstack(matrix[..., None, None], 2)
        return add_up(column * _row(noise, row) for row, column in enumerate(columns))

    def covariance(self, noise: _Bartlett, loadings: Loadings) -> Array:
        views, rows, rank = loadings.matrix.shape
        if loadings.products is not None:
            lower = einsum(
                "sp,pb->sb", loadings.products.reshape(-1, _start(rank)), _wishart(noise)
            )
            return symmetric(lower.reshape(views, _start(rows), -1)) * noise.scale**2
        if rows == 1 and rank > _LONG:
            return _variances_by_panels(noise, loadings.matrix[:, 0] * noise.scale)[:, None, None]
        return super().covariance(noise, loadings)


def _by_products(views: int, rows: int, rank: int) -> bool:
    """Many small covariances of low rank are quickest as a product with the Wishart matrix."""
    if rows == 1:
        return views >= 4 * rank and rank <= 64
    return views >= 3 and rows <= 6 and rank <= 2 * SHORT


def _variances_by_panels(
    noise: _Bartlett, matrix: Float[Array, "views rank"]
) -> Float[Array, "views batch"]:
    """The root's squares, from a few panels of the triangle, which skip most of its zeros."""
    edges = np.linspace(0, len(noise.diagonal), _PANELS + 1, dtype=int)
    return add_up(
        jnp.square(einsum("sr,rkb->skb", matrix[:, start:], stored(panel))).sum(1)
        for start, stop in itertools.pairwise(edges)
        for panel in [_triangle(noise, start, stop)]
    )


def _wishart(noise: _Bartlett) -> Float[Array, "triangle batch"]:
    """The lower triangle of the triangle times its transpose, row by row."""
    row, column = np.tril_indices(len(noise.diagonal))
    entries = jnp.where((row == column)[:, None], take(noise.diagonal, row), noise.normals)
    entries = stored(pad(entries, len(row) + 1, axis=0))  # the last one stands for the zeros
    return stored(
        add_up(
            take(entries, _start(row) + k)
            * take(entries, np.where(k <= column, _start(column) + k, len(row)))
            for k in range(len(noise.diagonal))
        )
    )


def _start(row: Array) -> Array:
    return row * (row + 1) // 2


def _row(noise: _Bartlett, row: int) -> Float[Array, "rank batch"]:
    rank = len(noise.diagonal)
    column = np.arange(rank)[:, None]
    normals = noise.normals[_start(row) : _start(row) + rank]
    return jnp.where(column < row, normals, jnp.where(column == row, noise.diagonal, 0))


def _triangle(
    noise: _Bartlett, start: int = 0, stop: int | None = None
) -> Float[Array, "rows columns batch"]:
    """Some of its columns, without the zeros above the first."""
    rank = len(noise.diagonal)
    row, column = jnp.arange(start, rank)[:, None], jnp.arange(start, stop or rank)
    normals = take(noise.normals, _start(row) + jnp.minimum(column, row))
    diagonal = jnp.where((column == row)[..., None], noise.diagonal[start:stop], 0)
    return jnp.where((column < row)[..., None], normals, diagonal)
