"""Pseudo-inverses and traces of covariances that are held as factors, so that none is formed."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from .arrays import Array, namespace, reciprocal, varying_like

# On the scale of correlations: eigenvalues that count as zero.
ZERO = {np.dtype("float64"): 1e-12, np.dtype("float32"): 1e-5}


def trace_of_square(root: Float[Array, "*many rows columns"]) -> Float[Array, "*many"]:
    """tr G² for G = R Rᵀ. RᵀR has the same, so the smaller of the two serves."""
    product = root @ root.mT if root.shape[-2] <= root.shape[-1] else root.mT @ root
    return (product**2).sum((-2, -1))


class Inverse(NamedTuple):
    """The Moore-Penrose inverse M of a covariance that falls into independent pieces.

    Rank is judged on the correlations, so that units do not matter. `values` and `vectors` are
    theirs, largest first, and are zero beyond the rank. `spreads` are the standard deviations.
    """

    spreads: Float[Array, "pieces rows"]
    values: Float[Array, "pieces k"]
    vectors: Float[Array, "pieces rows k"]

    @classmethod
    def of(cls, root: Float[Array, "pieces rows columns"]) -> "Inverse":
        """(R Rᵀ)⁺."""
        spreads = namespace(root).linalg.norm(root, axis=-1)
        if root.shape[1] == 1:
            ones = (spreads > 0).astype(root.dtype)
            return cls(spreads, ones, ones[..., None])
        vectors, values = left_vectors(root * reciprocal(spreads)[..., None])
        return cls.of_spectrum(spreads, values**2, vectors)

    @classmethod
    def of_spectrum(cls, spreads: Array, values: Array, vectors: Array) -> "Inverse":
        kept = values > ZERO[values.dtype] * namespace(values).maximum(values[:, :1] / 16, 1)
        return cls(spreads, values * kept, vectors * kept[:, None])

    @property
    def rank(self) -> Float[Array, ""]:
        return (self.values > 0).sum().astype(self.values.dtype)

    def basis(self) -> Float[Array, "pieces rows k"]:
        """Orthonormal columns that span the covariance's range."""
        if self.spreads.shape[1] == 1:
            return self.vectors
        xp, spreads = namespace(self.values), self.spreads[..., None]
        order = xp.argsort(-spreads, axis=1)  # keeps QR accurate in small rows
        columns = xp.take_along_axis(self.vectors * spreads, order, 1)
        columns = _each(lambda xp, x: xp.linalg.qr(x)[0], columns, _reflected)
        kept = (self.values > 0)[:, None]
        return xp.take_along_axis(columns, xp.argsort(order, axis=1), 1) * kept

    def whiten(self, columns: Float[Array, "rows*pieces m"]) -> Float[Array, "_ m"]:
        """U @ columns, where UᵀU = M."""
        xp, (pieces, rows) = namespace(self.values, columns), self.spreads.shape
        x = columns.reshape(rows, pieces, -1).swapaxes(0, 1)
        scale = reciprocal(self.spreads)[..., None]
        scaled = x * scale
        if rows > 1:
            # Within the range every generalised inverse agrees, and this one is free of units.
            # A column outside it is first projected onto it.
            stray = scaled - self.vectors @ (self.vectors.mT @ scaled)
            outside = (stray**2).sum(1) > ZERO[x.dtype] * (scaled**2).sum(1)
            basis = self.basis()
            scaled = xp.where(outside[:, None], basis @ (basis.mT @ x) * scale, scaled)
        whitened = self.vectors.mT @ scaled * xp.sqrt(reciprocal(self.values))[..., None]
        return whitened.reshape(-1, x.shape[-1])


def upper_factor(matrices: Float[Array, "*many rows columns"]) -> Float[Array, "*many _ columns"]:
    """The R of a QR decomposition."""
    return _each(lambda xp, x: xp.linalg.qr(x, mode="r"), matrices)


def left_vectors(matrices: Float[Array, "*many rows columns"]) -> tuple[Array, Array]:
    """The U and the singular values of a thin decomposition."""
    return _each(lambda xp, x: tuple(xp.linalg.svd(x, False)[:2]), matrices, _by_eigh)


def eigenvectors(matrices: Float[Array, "*many n n"]) -> Float[Array, "*many n n"]:
    """Of symmetric matrices, with the smallest eigenvalue's first."""
    return _each(lambda xp, x: xp.linalg.eigh(x)[1], matrices)


def _reflected(matrix: Float[Array, "rows columns"]) -> Float[Array, "rows columns"]:
    """The Q of a QR decomposition, as the product of its reflections."""
    (rows, columns), (packed, scales) = matrix.shape, jnp.linalg.qr(matrix, mode="raw")
    start = varying_like(jnp.eye(rows, columns, dtype=matrix.dtype), matrix)

    def reflect(q: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        vector, scale = step
        return q - scale * vector[:, None] * (vector[:, None] * q).sum(0), None

    return jax.lax.scan(reflect, start, (jnp.triu(packed, 1) + start.T, scales), reverse=True)[0]


def _by_eigh(matrix: Float[Array, "rows columns"]) -> tuple[Array, Array]:
    """`left_vectors` from the smaller cross-products. What that loses lies below `ZERO`."""
    tall = len(matrix) > matrix.shape[1]
    squares, vectors = jnp.linalg.eigh(matrix.T @ matrix if tall else matrix @ matrix.T)
    values, vectors = jnp.sqrt(jnp.maximum(squares[::-1], 0)), vectors[:, ::-1]
    return _reflected(matrix @ vectors) if tall else vectors, values


def _each(
    function: Callable[[Any, Array], Any],
    matrices: Array,
    on_card: Callable[[Array], Any] | None = None,
) -> Any:
    """`on_card` stands in where jaxlib would call a GPU's solver once for each matrix."""
    if namespace(matrices) is np:
        return function(np, matrices)
    one = functools.partial(function, jnp)

    @custom_vmap
    def mapped(stack: Array) -> Any:
        """Like `one_by_one`, with all axes of `vmap` joined into one, which is quicker to trace."""
        flat = stack.reshape(-1, *stack.shape[-2:])
        loop = functools.partial(jax.lax.map, one)
        found = jax.lax.platform_dependent(flat, cpu=loop, default=jax.vmap(on_card or one))
        return jax.tree.map(lambda x: x.reshape(*stack.shape[:-2], *x.shape[1:]), found)

    mapped.def_vmap(lambda size, _, x: (found := mapped(x), jax.tree.map(lambda _: True, found)))
    # `custom_vmap` has no transpose, so a gradient goes through the plain function.
    with_gradient = jax.custom_jvp(mapped)
    with_gradient.defjvp(functools.partial(jax.jvp, one))
    return with_gradient(matrices)
