"""What lets one formula serve NumPy's arrays on the host, and JAX's inside `jit`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

Array: TypeAlias = Any


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """NumPy's rules for shapes and JAX's own for types, whatever the caller has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """Accelerators would otherwise round the inputs of float32 products."""
    with jax.default_matmul_precision("highest"), usual_promotion():
        yield


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """The settings under which jobs run. They hold for this thread alone."""
    with jax.enable_x64(True), usual_promotion(), jax.transfer_guard("allow"):
        yield


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def reciprocal(x: Array) -> Array:
    """1/x, and 0 at 0: the pseudo-inverse of a number that is not negative."""
    return (x > 0) / namespace(x).where(x > 0, x, 1)


def has_nan(*arrays: np.ndarray) -> bool:
    """In one pass, and without a mask as large as the data."""
    return any(x.size and np.isnan(x.max()) for x in arrays)


def mean_despite_gaps(x: Array) -> Array:
    """Of each column. One without values gives 0, where `nanmean` would warn."""
    xp = namespace(x)
    return xp.nansum(x, 0) / xp.maximum((~xp.isnan(x)).sum(0), 1)


def rounded_up(values: np.ndarray, dtype: Any) -> np.ndarray:
    """In this precision, such that the same of its numbers reach them."""
    with np.errstate(over="ignore"):
        narrow = values.astype(dtype)
    return np.where(narrow < values, np.nextafter(narrow, np.inf), narrow)


def pad(x: Array, length: int, axis: int = -1) -> Array:
    """Append zeros along an axis."""
    widths = [(0, 0)] * x.ndim
    widths[axis] = (0, length - x.shape[axis])
    return x if x.shape[axis] == length else namespace(x).pad(x, widths)


def each_row(function: Callable[..., Array], *arrays: Array) -> Array:
    """`vmap`, for NumPy's arrays too."""
    if namespace(*arrays) is not np:
        return jax.vmap(function)(*arrays)
    rows = range(len(arrays[0]))
    return np.stack([function(*(x if x is None else x[row] for x in arrays)) for row in rows])


def one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` a loop on the CPU, for a function that may call LAPACK.

    jaxlib spreads a batch of matrices over XLA's thread pool and blocks until they are done. As
    many such calls at once as there are cores leave no thread to do the work, and hang for ever.
    """
    function = jax.jit(function)  # traced once for both branches
    return lambda *arguments: jax.lax.platform_dependent(
        *arguments, cpu=sequential_vmap(function), default=function
    )


def running_maximum(values: Array, axis: int = -1) -> Array:
    if namespace(values) is np:
        return np.maximum.accumulate(values, axis)
    return jax.lax.cummax(values, axis % values.ndim)


def order_statistic(values: Array, place: int) -> Array:
    """The value at this place of the last axis, if that were sorted."""
    ordered = np.partition(values, place) if namespace(values) is np else jnp.sort(values)
    return ordered[..., place]


def sorted_and_below(rows: Array) -> tuple[Array, Array]:
    """Each row in ascending order, and how many of its values lie below each one."""
    if namespace(rows) is np:
        ascending = np.sort(rows, 1)
        return ascending, each_row(np.searchsorted, ascending, rows)
    # JAX's `searchsorted` is a loop, which copies the rows at each turn.
    places = jax.lax.broadcasted_iota(np.int32, rows.shape, 1)
    ordered, order = jax.lax.sort((rows, places), 1, is_stable=False, num_keys=1)
    below = running_maximum(jnp.where(ordered != jnp.roll(ordered, 1, 1), places, 0))
    put = jax.vmap(lambda at, x: jnp.empty_like(x).at[at].set(x, unique_indices=True))
    return ordered, put(order, below)


def varying_like(x: Array, *others: Array) -> Array:
    """`x`, marked for `shard_map` as differing between devices wherever the others do.

    A loop's start must have that mark if its turns give it.
    """
    x = jnp.asarray(x)
    for other in others:
        x = x + jnp.zeros_like(other, x.dtype, shape=())
    return x


def just_below(values: Array) -> Array:
    """The next lower numbers. XLA would flush the one below zero to zero."""
    xp = namespace(values)
    return xp.minimum(xp.nextafter(values, -np.inf), values - xp.finfo(values.dtype).tiny)


def put(x: Array, places: Array, values: Array) -> Array:
    """`x` with these values in those places. A NumPy array is changed."""
    if namespace(x, values) is not np:
        return jnp.asarray(x).at[places].set(values)
    x[places] = values
    return x
