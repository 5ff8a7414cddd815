"""`Parametric`, without ever forming the triangle where a shorter way serves."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...engine.arrays import Array, pad
from ..arithmetic import (
    SHORT,
    add_up,
    apply,
    einsum,
    gram,
    row_start,
    stored,
    symmetric,
    take,
    unstack,
)
from ..variates import Streams
from .base import Draws, Loadings

_LONG, _PANELS, _TILE = 32, 8, 128


class _Bartlett(NamedTuple):
    """A lower triangle of normals, row by row, and the χ variates that replace its diagonal.

    The normals on the diagonal serve the mean. A row's address does not depend on the rank.
    """

    normals: Float[Array, "triangle batch"]
    diagonal: Float[Array, "rank batch"]
    scale: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class ParametricDraws(Draws):
    """`ragged` says that a factor may have more columns than its group has subjects."""

    ragged: bool

    def prepare(self, matrix: Float[Array, "*groups views rows rank"]) -> Loadings:
        if not _by_products(*matrix.shape[-3:]):
            return Loadings(matrix)
        (p, q), (a, b) = (np.tril_indices(n) for n in matrix.shape[-2:])
        # Unlike an index, `take` leaves the result in the order that a device wants.
        first, second = matrix.take(p, -2), matrix.take(q, -2)
        products = first.take(a, -1) * second.take(b, -1)
        mirrored = products if len(p) == 1 else first.take(b, -1) * second.take(a, -1)
        return Loadings(matrix, products + mirrored * (a != b))

    def prepared(self, views: int, rows: int, rank: int) -> int:
        return views * row_start(rows) * row_start(rank) * _by_products(views, rows, rank)

    def footprint(self, views: int, rows: int, rank: int) -> int:
        each = rank // 2 if rows == 1 and rank > _LONG else rows * (2 * rank + rows + 1)
        return 3 * rank * rank + views * (2 * rows**2 if _by_products(views, rows, rank) else each)

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> _Bartlett:
        freedom = size - 1 - jnp.arange(rank, dtype=size.dtype)
        row, column = np.tril_indices(rank)
        normals = streams.normal(row_start(rank)).astype(size.dtype)
        if self.ragged:  # otherwise, columns without freedom meet only the zeros of the padding
            normals *= ((freedom[column] > 0) | (row == column))[:, None]
        return _Bartlett(normals, streams.chi(freedom), (size - 1) ** -0.5)

    def mean(self, noise: _Bartlett, loadings: Loadings) -> Float[Array, "views rows batch"]:
        places = row_start(np.arange(1, len(noise.diagonal) + 1)) - 1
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
        _, rows, rank = loadings.matrix.shape
        if loadings.products is not None:
            lower = einsum("vtp,pb->vtb", loadings.products, _wishart(noise))
            return symmetric(lower) * noise.scale**2
        if rows == 1 and rank > _LONG:
            return _variances_by_panels(noise, loadings.matrix[:, 0] * noise.scale)[:, None, None]
        return super().covariance(noise, loadings)

    def whole(
        self, noise: _Bartlett
    ) -> tuple[Float[Array, "rank batch"], Float[Array, "rank rank batch"]]:
        """The mean and the covariance in the factor's own coordinates."""
        unit = Loadings(jnp.eye(len(noise.diagonal), dtype=noise.diagonal.dtype)[None])
        return self.mean(noise, unit)[0], gram(_triangle(noise)[None] * noise.scale)[0]


class _Shared(NamedTuple):
    """`_Bartlett`, and a group's own normals for its mean."""

    normals: Float[Array, "triangle batch"]
    diagonal: Float[Array, "rank batch"]
    scale: Float[Array, ""]
    for_means: Float[Array, "rank batch"]


class SharedDraws(ParametricDraws):
    """`PooledParametric`, whose one triangle serves all groups."""

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> _Shared:
        one = self.draw(streams._replace(key=~streams.key[0]), sizes[0], rank, width)
        for_means = jax.vmap(lambda key: streams._replace(key=key).normal(rank))(streams.key)
        each = (jnp.broadcast_to(stored(x), (len(sizes), *x.shape)) for x in one)
        return _Shared(*each, for_means.astype(sizes.dtype))  # type: ignore[call-arg]

    def mean(self, noise: _Shared, loadings: Loadings) -> Float[Array, "views rows batch"]:  # type: ignore[override]
        return apply(loadings.matrix, noise.for_means)


def _by_products(views: int, rows: int, rank: int) -> bool:
    """Many small covariances of low rank are quickest as one product with the Wishart matrix."""
    return views >= 4 * rank and rank <= 64 if rows == 1 else views >= 3 and rows <= 6 and rank < 25


def _variances_by_panels(
    noise: _Bartlett, matrix: Float[Array, "views rank"]
) -> Float[Array, "views batch"]:
    """The root's squares, from a few panels of the triangle, which skip most of its zeros.

    Views go through in tiles, whose roots stay in the cache.
    """
    edges = np.linspace(0, len(noise.diagonal), _PANELS + 1, dtype=int)
    panels = [stored(_triangle(noise, *ends)) for ends in itertools.pairwise(edges)]

    def squares(tile: Float[Array, "some rank"]) -> Array:
        roots = (einsum("sr,rkb->skb", tile[:, -len(panel) :], panel) for panel in panels)
        return add_up(jnp.square(root).sum(1) for root in roots)

    if (count := -(-len(matrix) // _TILE)) == 1:
        return squares(matrix)
    tiles = pad(matrix, count * -(-len(matrix) // count), axis=0).reshape(count, -1, edges[-1])
    return jax.lax.collapse(jax.lax.map(squares, tiles), 0, 2)[: len(matrix)]


def _wishart(noise: _Bartlett) -> Float[Array, "triangle batch"]:
    """The lower triangle of the triangle times its transpose, row by row."""
    row, column = np.tril_indices(len(noise.diagonal))
    entries = jnp.where((row == column)[:, None], take(noise.diagonal, row), noise.normals)
    entries = stored(pad(entries, len(row) + 1, axis=0))  # the last one stands for the zeros
    return stored(
        add_up(
            take(entries, row_start(row) + k)
            * take(entries, np.where(k <= column, row_start(column) + k, len(row)))
            for k in range(len(noise.diagonal))
        )
    )


def _row(noise: _Bartlett, row: int) -> Float[Array, "rank batch"]:
    rank = len(noise.diagonal)
    column = np.arange(rank)[:, None]
    normals = noise.normals[row_start(row) : row_start(row) + rank]
    return jnp.where(column < row, normals, jnp.where(column == row, noise.diagonal, 0))


def _triangle(
    noise: _Bartlett, start: int = 0, stop: int | None = None
) -> Float[Array, "rows columns batch"]:
    """Some of its columns, without the zeros above the first."""
    rank = len(noise.diagonal)
    row, column = jnp.arange(start, rank)[:, None], jnp.arange(start, stop or rank)
    normals = take(noise.normals, row_start(row) + jnp.minimum(column, row))
    diagonal = jnp.where((column == row)[..., None], noise.diagonal[start:stop], 0)
    return jnp.where((column < row)[..., None], normals, diagonal)
