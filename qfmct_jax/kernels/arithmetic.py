"""Arithmetic on small matrices whose last axis runs over replicates.

XLA's CPU backend vectorises along the last axis and fuses elementwise work, but is slow at
short reductions and tiny matrix products. So short axes are summed term by term, and long ones
go to the matrix kernels, which keeps compile time bounded.
"""

import functools
import operator
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from ..engine.arrays import Array, pad, varying_like

# Axes up to SHORT are summed term by term, and the rows of a single contrast up to LONGEST_SUM.
SHORT, LONGEST_SUM = 12, 64

# Accelerators would otherwise round the inputs of float32 products to TF32.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


def add_up(terms: Iterable[Array]) -> Array:
    """`sum` without the leading zero, which would cost an operation to trace."""
    return functools.reduce(operator.add, terms)


def unstack(x: Array, axis: int = 0) -> list[Array]:
    """The slices along an axis, as static slices that XLA can fuse."""
    return [jax.lax.index_in_dim(x, i, axis, keepdims=False) for i in range(x.shape[axis])]


def take(values: Array, places: Array) -> Array:
    """`values[places]`, without the bounds checks that slow both tracing and the kernel."""
    rest = tuple(range(places.ndim, places.ndim + values.ndim - 1))
    dimensions = jax.lax.GatherDimensionNumbers(rest, (0,), (0,))
    sizes = (1, *values.shape[1:])
    return jax.lax.gather(values, places[..., None], dimensions, sizes, mode="promise_in_bounds")


def stored(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Finite values unchanged, but computed once however often they are used.

    XLA repeats cheap arithmetic for each use and stores a quotient. On the CPU it drops
    `optimization_barrier` before it decides.
    """
    return x / (1 + 0 * x)


@custom_vmap
@jax.jit
def kept(x: Array) -> Array:
    """`stored` for integers and large arrays: XLA hands them to a loop that takes no turn."""

    def loop(x: Array) -> Array:
        start = x, varying_like(jax.lax.optimization_barrier(np.False_), x)
        return jax.lax.while_loop(lambda s: s[1], lambda s: (s[0] + 1, s[1] & False), start)[0]

    return jax.lax.platform_dependent(x, cpu=loop, default=jax.lax.optimization_barrier)


kept.def_vmap(lambda size, mapped, x: (kept(x), *mapped))  # far quicker to trace than a mapped loop


def total(x: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    """The sum over the first axis."""
    return add_up(unstack(x)) if len(x) <= SHORT else x.sum(0)


def inner(x: Float[Array, "n *#rest"], y: Float[Array, "n *#rest"]) -> Float[Array, "*rest"]:
    """The sum of products over the first axis."""
    if len(x) > SHORT:
        return (x * y).sum(0)
    left = unstack(x)
    return add_up(map(operator.mul, left, left if y is x else unstack(y)))


def squares(x: Float[Array, "*entries batch"]) -> Float[Array, " batch"]:
    """The sum of squares of each replicate's entries."""
    if x.ndim > 2 and len(x) == 1:
        return squares(x[0])
    if x.ndim == 3 and max(x.shape[:2]) <= SHORT:
        return add_up(squares(row) for row in unstack(x))
    flat = x.reshape(-1, x.shape[-1])
    return inner(flat, flat)


def in_pieces(x: Float[Array, "n *rest"]) -> list[Float[Array, "pieces *rest"]]:
    """A long axis, padded with zeros, as terms that are few enough to be summed one by one."""
    pieces = 1 if len(x) <= 48 else -(-len(x) // 25)
    width = -(-len(x) // pieces)
    return unstack(pad(x, pieces * width, 0).reshape(pieces, width, *x.shape[1:]), 1)


def apply(
    matrix: Float[Array, "*rows n"], x: Float[Array, "n batch"]
) -> Float[Array, "*rows batch"]:
    """One matrix times every replicate's vector."""
    if len(x) > SHORT:
        return einsum("...n,nb->...b", matrix, x)
    columns = unstack(matrix[..., None], matrix.ndim - 1)
    return add_up(map(operator.mul, columns, unstack(x)))


def gram(root: Float[Array, "views rows n batch"]) -> Float[Array, "views rows rows batch"]:
    """Every replicate's matrix times its own transpose."""
    if root.shape[1] == 1 and root.shape[2] > SHORT:
        return jnp.square(root[:, 0]).sum(1)[:, None, None]
    if max(root.shape[1:3]) <= SHORT:
        columns = jnp.moveaxis(root if root.shape[1] == 1 else stored(root), 2, 0)
        return inner(columns[:, :, :, None], columns[:, :, None])
    if root.shape[1] <= 8:
        return symmetric(_lower_gram(root))
    return jax.vmap(lambda one: einsum("spn,sqn->spq", one, one), in_axes=-1, out_axes=-1)(root)


def _lower_gram(root: Float[Array, "views rows n batch"]) -> Float[Array, "views triangle batch"]:
    """For few rows and many columns."""
    first, second = np.tril_indices(root.shape[1])
    columns = in_pieces(kept(root).transpose(2, 0, 1, 3))
    pick = jax.vmap(jax.vmap(take, (0, None)), (0, None))
    return kept(total(kept(add_up(pick(x, first) * pick(x, second) for x in columns))))


def row_start(row: Array) -> Array:
    """Where a row begins, in a lower triangle that is stored row by row."""
    return row * (row + 1) // 2


def symmetric(lower: Float[Array, "views triangle batch"]) -> Float[Array, "views n n batch"]:
    """Matrices from their lower triangles, row by row."""
    if lower.shape[1] == 1:
        return lower[:, None]
    column, row = np.sort(np.indices(2 * [int((2 * lower.shape[1]) ** 0.5)]), axis=0)
    return jax.vmap(take, (0, None))(lower, row_start(row) + column)
