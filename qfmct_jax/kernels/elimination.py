"""Pseudo-inverses of many small covariances, by elimination across the replicates."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from ..engine.arrays import Array, one_by_one, reciprocal
from ..engine.linalg import ZERO, Inverse
from .arithmetic import SHORT, stored, total

# On the scale of correlations: pivots that may be zero.
_DOUBT = {np.dtype("float64"): 1e-6, np.dtype("float32"): 1e-3}
_TURNS = 16


def whiten(
    matrix: Float[Array, "n n #batch"],
    columns: Float[Array, "n columns #batch"],
    independent: Bool[Array, " n"] | None = None,
) -> tuple[Float[Array, "n columns batch"], Float[Array, " #batch"]]:
    """Return `U @ columns` and the rank, where `U.T @ U` acts as the pseudo-inverse of `matrix`.

    Elimination serves wherever it is safe. The replicates with a doubtful pivot are gathered, some
    at a time, and only they pay for eigenvalues. Rows that are known to follow from the
    `independent` ones raise no doubt.
    """
    n, count, batch = columns.shape
    if matrix.shape[-1] == 1 and batch > 1 and n > 1:  # one factorisation serves all replicates
        whitened, rank = whiten(matrix, columns.reshape(n, -1, 1))
        return whitened.reshape(n, count, batch), rank
    if n == 1:
        return columns * jnp.sqrt(reciprocal(matrix)), (matrix[0, 0] > 0).astype(matrix.dtype)
    columns = jnp.broadcast_to(columns, (n, count, matrix.shape[-1]))
    # Up to a small order, elimination across replicates beats LAPACK on one matrix at a time.
    lapack = jax.vmap(functools.partial(_cholesky, independent=independent), -1, -1)
    whitened, rank, doubt = (_eliminate if n <= SHORT else lapack)(matrix, columns)

    def one(doubt: Array, matrix: Array, columns: Array, *quick: Array) -> tuple[Array, ...]:
        return lax.cond(doubt, lambda: _spectral(matrix, columns), lambda: quick)

    def settle(state: tuple[Array, ...]) -> tuple[Array, ...]:
        whitened, rank, pending = state
        some = lax.top_k(pending.astype(np.float32), -(-len(pending) // _TURNS))[1]
        given = (x[..., some] for x in (pending, matrix, columns, whitened, rank))
        found = *jax.vmap(one_by_one(one), in_axes=-1, out_axes=-1)(*given), False
        return tuple(x.at[..., some].set(new) for x, new in zip(state, found, strict=True))

    # A loop stays lazy under `vmap`, where `cond` would run both branches.
    return lax.while_loop(lambda state: state[2].any(), settle, (whitened, rank, doubt))[:2]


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
    # A dependent row drops out without doubt if nothing is left of the columns in it.
    variance = jnp.stack([matrix[i, i] for i in range(len(matrix))])
    inverse, zero = _inverse(pivots, variance), ZERO[matrix.dtype]
    whitened = rights * jnp.sqrt(inverse)[:, None]
    size = total(whitened**2) * variance[:, None]
    left = total(jnp.moveaxis(rights**2 > zero * size, 1, 0).astype(matrix.dtype)) > 0
    left |= pivots < -zero * variance
    doubt = jnp.where(inverse > 0, pivots < _DOUBT[matrix.dtype] * variance, left & (variance > 0))
    return whitened, total((inverse > 0).astype(matrix.dtype)), total(doubt.astype(np.int32)) > 0


def _inverse(pivot: Array, variance: Array) -> Array:
    """Of a pivot, and 0 where its row depends on earlier ones or has no variance."""
    return 1 / jnp.where(pivot > ZERO[pivot.dtype] / 10 * variance, pivot, jnp.inf)


def _equilibrate(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    scale = jnp.sqrt(reciprocal(jnp.diagonal(matrix)))
    return matrix * scale[:, None] * scale, scale


def _cholesky(
    matrix: Float[Array, "n n"], columns: Float[Array, "n m"], independent: Bool[Array, " n"] | None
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

    square = correlation + jnp.diag(scale == 0)
    lower, whitened = one_by_one(solve)(square, columns * scale[:, None])
    safe = (jnp.diagonal(lower) ** 2 >= _DOUBT[matrix.dtype]).all()
    return whitened, (scale > 0).sum().astype(matrix.dtype), ~safe | lost


def _spectral(matrix: Float[Array, "n n"], columns: Float[Array, "n m"]) -> tuple[Array, Array]:
    correlation, scale = _equilibrate(matrix)
    values, vectors = jnp.linalg.eigh(correlation)
    spreads = reciprocal(scale)[None]
    inverse = Inverse.of_spectrum(spreads, values[None, ::-1], vectors[None, :, ::-1])
    return inverse.whiten(columns), inverse.rank
