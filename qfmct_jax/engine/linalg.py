"""Pseudo-inverses of covariance matrices, with rank judged on each row's own scale."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Bool, Float

from .arrays import Array, add_up, einsum, namespace, reciprocal, stored, take, total, unstack

_UNROLLED = 12
# Up to this order, elimination across replicates beats LAPACK on one matrix at a time.
ELEMENTWISE = 32
# On the scale of correlations: eigenvalues that count as zero, and pivots that raise the question.
ZERO = {np.dtype("float64"): 1e-12, np.dtype("float32"): 1e-5}
_DOUBT = {np.dtype("float64"): 1e-6, np.dtype("float32"): 1e-3}


def whiten(
    matrix: Float[Array, "n n #batch"],
    columns: Float[Array, "n columns #batch"],
    independent: Bool[Array, " n"] | None = None,
) -> tuple[Float[Array, "n columns batch"], Float[Array, " #batch"]]:
    """Return `U @ columns` and the rank, where `U.T @ U` acts as the pseudo-inverse of `matrix`.

    Elimination serves wherever it is safe. Only a batch with a doubtful pivot pays for
    eigenvalues, and only the doubtful replicates take their result from them. Rows that are known
    to follow from the `independent` ones raise no doubt.
    """
    n, count, batch = columns.shape
    if matrix.shape[-1] == 1 and batch > 1 and n > 1:  # one factorisation serves all replicates
        whitened, rank = whiten(matrix, columns.reshape(n, -1, 1))
        return whitened.reshape(n, count, batch), rank
    if n == 1:
        return columns * jnp.sqrt(reciprocal(matrix)), (matrix[0, 0] > 0).astype(matrix.dtype)
    columns = jnp.broadcast_to(columns, (n, count, matrix.shape[-1]))
    quick: Any = jax.vmap(
        functools.partial(_cholesky, independent=independent), in_axes=-1, out_axes=-1
    )
    if n <= ELEMENTWISE:
        quick = _eliminate if n <= _UNROLLED else _eliminate_in_a_loop
    whitened, rank, doubt = quick(matrix, columns)

    def settle(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        whitened, rank, pending = state
        # Tied to the loop's state, so that XLA cannot hoist the work out and always do it.
        each = jax.vmap(one_by_one(_settle), in_axes=-1, out_axes=-1)
        return *each(doubt & pending, matrix, columns, whitened, rank), pending & False

    # A loop of at most one turn stays lazy under `vmap`, where `cond` would run both branches.
    return lax.while_loop(lambda state: state[2], settle, (whitened, rank, doubt.any()))[:2]


def invert(matrix: Float[Array, "n n batch"]) -> Float[Array, "n n batch"]:
    """Of a well-conditioned covariance, by the sweep operator, which compiles in little time."""
    row = jnp.arange(len(matrix))[:, None]

    def sweep(step: Array, swept: Array) -> Array:
        column, here = take(swept, step), row == step
        pivot = reciprocal(take(column, step))
        kept = jnp.where(here[:, None] | here, 0, swept)
        column = jnp.where(here, -1, column)
        return kept - column[:, None] * column * pivot

    return -lax.fori_loop(0, len(matrix), sweep, matrix)


def one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` a loop on the CPU, for a function that may call LAPACK.

    jaxlib spreads a batch of matrices over XLA's thread pool and blocks until they are done. As
    many such calls at once as there are cores leave no thread to do the work, and hang for ever.
    """
    return lambda *arguments: lax.platform_dependent(
        *arguments, cpu=sequential_vmap(function), default=function
    )


def upper_factor(matrices: Float[Array, "*many rows columns"]) -> Float[Array, "*many _ columns"]:
    """The R of a QR decomposition."""
    if namespace(matrices) is np:
        return np.linalg.qr(matrices, mode="r")
    one = one_by_one(lambda matrix: jnp.linalg.qr(matrix, mode="r"))
    return jnp.vectorize(one, signature="(m,n)->(k,n)")(matrices)


def left_vectors(matrices: Float[Array, "*many rows columns"]) -> Float[Array, "*many rows _"]:
    """The U of a thin singular value decomposition."""
    if namespace(matrices) is np:
        return np.linalg.svd(matrices, full_matrices=False)[0]
    one = one_by_one(lambda matrix: jnp.linalg.svd(matrix, full_matrices=False)[0])
    return jnp.vectorize(one, signature="(m,n)->(m,k)")(matrices)


def independent_rows(factor: Float[np.ndarray, "n columns"]) -> Bool[np.ndarray, " n"]:
    """Rows that span all the others, to well within what counts as zero."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    upper, order = qr((factor * reciprocal(lengths)).T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.diagonal(upper) ** 2 > ZERO[factor.dtype] / 100)
    return np.isin(np.arange(len(factor)), order[:rank])


def _settle(doubt: Array, matrix: Array, columns: Array, *quick: Array) -> tuple[Array, ...]:
    return lax.cond(doubt, lambda: _spectral(matrix, columns), lambda: quick)


def _eliminate(
    matrix: Float[Array, "n n batch"], columns: Float[Array, "n columns batch"]
) -> tuple[Array, Array, Bool[Array, " batch"]]:
    """Symmetric elimination as elementwise arithmetic, a row at a time."""
    earlier: list[tuple[Array, Array, Array]] = []
    for step in range(len(matrix)):
        row, right = matrix[step, step:], columns[step]
        for back, (above, beside, inverse) in zip(range(step, 0, -1), earlier, strict=True):
            multiple = above[back] * inverse
            row, right = row - multiple * above[back:], right - multiple * beside
        row = stored(row)
        earlier.append((row, stored(right), _inverse(row[0], matrix[step, step])))
    pivots, rights = (jnp.stack(x) for x in zip(*((e[0][0], e[1]) for e in earlier), strict=True))
    return _conclude(matrix, pivots, rights)


def _inverse(pivot: Array, variance: Array) -> Array:
    """Of a pivot, and 0 where its row depends on earlier ones or has no variance."""
    return 1 / jnp.where(pivot > ZERO[pivot.dtype] / 10 * variance, pivot, jnp.inf)


def _conclude(
    matrix: Array, pivots: Float[Array, "n batch"], rights: Array
) -> tuple[Array, Array, Bool[Array, " batch"]]:
    """A dependent row drops out without doubt if nothing is left of the columns in it."""
    variance = jnp.stack([matrix[i, i] for i in range(len(matrix))])
    inverse, zero = _inverse(pivots, variance), ZERO[matrix.dtype]
    whitened = rights * jnp.sqrt(inverse)[:, None]
    size = total(whitened**2) * variance[:, None]
    left = total(jnp.moveaxis(rights**2 > zero * size, 1, 0).astype(matrix.dtype)) > 0
    left |= pivots < -zero * variance
    doubt = jnp.where(inverse > 0, pivots < _DOUBT[matrix.dtype] * variance, left & (variance > 0))
    return whitened, total((inverse > 0).astype(matrix.dtype)), total(doubt.astype(np.int32)) > 0


def _eliminate_in_a_loop(
    matrix: Float[Array, "n n batch"], columns: Float[Array, "n columns batch"]
) -> tuple[Array, Array, Bool[Array, " batch"]]:
    """`_eliminate` a row at a turn, which does more arithmetic but compiles at any order."""
    given = jnp.concatenate([matrix, columns], axis=1)
    at = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def add_row(step: Array, upper: Array) -> Array:
        earlier = add_up(at(row, step) * row for row in unstack(upper))
        row = stored(at(given, step) - earlier)
        inverse = _inverse(at(row, step), at(at(matrix, step), step))
        row *= jnp.sqrt(inverse)
        return lax.dynamic_update_index_in_dim(upper, row, step, 0, allow_negative_indices=False)

    upper = lax.fori_loop(0, len(matrix), add_row, jnp.zeros_like(given))
    square, whitened = upper[:, : len(matrix)], upper[:, len(matrix) :]
    variance, pivots = (jnp.diagonal(x).T for x in (matrix, square))
    pairs = zip(unstack(square), unstack(whitened), strict=True)
    left = columns - add_up(row[:, None] * own for row, own in pairs)
    rights = jnp.where(pivots[:, None] > 0, whitened * pivots[:, None], left)
    return _conclude(matrix, pivots**2, rights)


def _equilibrate(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    scale = jnp.sqrt(reciprocal(jnp.diagonal(matrix)))
    return matrix * scale[:, None] * scale, scale


def _cholesky(
    matrix: Float[Array, "n n"],
    columns: Float[Array, "n columns"],
    independent: Bool[Array, " n"] | None,
) -> tuple[Array, Array, Bool[Array, ""]]:
    correlation, scale = _equilibrate(matrix)
    lost = False
    if independent is not None:
        # If one of them has no variance, the columns may lie outside the range.
        lost = (independent & (scale == 0)).any() & (~independent & (scale > 0)).any()
        correlation, scale = correlation * (independent[:, None] & independent), scale * independent

    def solve(square: Array, right: Array) -> tuple[Array, Array]:
        lower = lax.linalg.cholesky(square, symmetrize_input=False)
        return lower, lax.linalg.triangular_solve(lower, right, left_side=True, lower=True)

    lower, whitened = one_by_one(solve)(
        correlation + jnp.diag(scale == 0), columns * scale[:, None]
    )
    safe = (jnp.diagonal(lower) ** 2 >= _DOUBT[matrix.dtype]).all()
    return whitened, (scale > 0).sum().astype(matrix.dtype), ~safe | lost


def _spectral(
    matrix: Float[Array, "n n"], columns: Float[Array, "n columns"]
) -> tuple[Float[Array, "n columns"], Float[Array, ""]]:
    correlation, scale = _equilibrate(matrix)
    values, vectors = jnp.linalg.eigh(correlation)
    values, vectors = values[::-1], vectors[:, ::-1]
    kept = values > ZERO[matrix.dtype] * jnp.maximum(values[0] / 16, 1)
    vectors = vectors * kept

    def coordinates(x: Array) -> Array:
        return einsum("nk,nc->kc", vectors, x * scale[:, None])

    # Within the range every generalised inverse agrees, and this one is free of units. A column
    # outside it is first projected onto it, as the Moore-Penrose inverse does.
    direct, scaled = coordinates(columns), columns * scale[:, None]
    stray = scaled - einsum("nk,kc->nc", vectors, direct)
    outside = (stray**2).sum(0) > ZERO[matrix.dtype] * (scaled**2).sum(0)
    order = jnp.argsort(jnp.diagonal(matrix), descending=True)  # keeps QR accurate in small rows
    basis = (
        jnp.linalg.qr((vectors * reciprocal(scale)[:, None])[order])[0][jnp.argsort(order)] * kept
    )
    projected = einsum("nk,kc->nc", basis, einsum("nk,nc->kc", basis, columns))
    whitened = jnp.where(outside, coordinates(projected), direct)
    return whitened * jnp.sqrt(reciprocal(values))[:, None], kept.sum().astype(matrix.dtype)
