"""Linear combinations of factors and means, with exact zeros where they cancel."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, namespace
from ..linalg import upper_factor
from ..moments import row_error


def own_cells(groups: Int[Array, "hypotheses support"]) -> Int[np.ndarray, "hypotheses support"]:
    return np.arange(groups.size).reshape(groups.shape)


def as_own_cells(values: Float[Array, "*runs hypotheses support rows columns"]) -> Array:
    return values.reshape(*values.shape[:-4], -1, 1, *values.shape[-2:])


def significant(loadings: Float[Array, "*rows rank"], error: Float[Array, "*rows 1"]) -> Array:
    """The loadings, less the rows that are within their rounding error."""
    return loadings * (namespace(loadings).linalg.norm(loadings, axis=-1, keepdims=True) > error)


def cancel(y: Float[Array, "*shape"], size: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Sums, less those that are within the rounding of terms of this total size."""
    xp = namespace(y)
    return y * (xp.abs(y) > xp.finfo(y.dtype).eps * size)


def own_basis(
    loadings: Float[Array, "*runs groups views rows rank"],
    observed: Float[Array, "*runs groups views rows shifts"],
    rounding: Float[Array, "*runs groups views rows"],
    groups: Int[Array, "hypotheses support"],
    view: Int[Array, "hypotheses 1"],
) -> tuple[Array, Array]:
    """Rotate each hypothesis into the span of its groups' residuals, then of their means.

    Replicates stay in the first span, so their cost no longer depends on the number of rows.
    """
    xp = namespace(loadings)
    support, rank = groups.shape[1], loadings.shape[-1]

    def join(values: Array) -> Array:
        picked = xp.moveaxis(values[..., groups, view, :, :], -3, -2)
        return picked.reshape(*picked.shape[:-2], -1)

    def split(values: Array) -> Array:
        return as_own_cells(xp.moveaxis(values.reshape(*values.shape[:-1], support, -1), -2, -3))

    factors, span = join(loadings), support * rank
    # Large rows first, so that reflections do not swamp small ones.
    order = xp.argsort(-xp.abs(factors).max(-1, keepdims=True), axis=-2)
    columns = xp.take_along_axis(xp.concatenate([factors, join(observed)], -1), order, -2)
    upper = upper_factor(columns)
    spread = upper[..., :span, :span]
    error = xp.repeat(xp.linalg.norm(join(rounding[..., None]), axis=-2), rank, -1)
    error = row_error(spread.mT, error)[..., None, :]
    real = split(xp.abs(spread) > error).any(-1, keepdims=True)
    return split(spread) * real, split(upper[..., span:])
