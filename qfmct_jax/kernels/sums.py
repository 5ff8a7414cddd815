"""Statistics with M = I, from the cells' covariances. G itself is summed up as it is formed."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.statistics import ATS, Fraction, Signed, TraceATS
from ..engine.statistics.base import standardised
from .arithmetic import SHORT, add_up, squares, total, unstack
from .base import Task
from .combination import Combination, OnCells


class Sums(OnCells):
    name = "sums"

    def takes(self, task: Task) -> bool:
        return isinstance(task.statistic, (ATS, TraceATS, Signed))

    def fraction(self, statistic: Any, local: Combination) -> Fraction:
        if isinstance(statistic, Signed) or len(local.weights) == local.table.rows == 1:
            return of_one_row(statistic, local.estimate()[0], self.trace(local))
        if isinstance(statistic, TraceATS):
            return Fraction(self.length(local), self.trace(local))
        return standardised(self.length(local), self.trace_of_square(local))

    def length(self, local: Combination) -> Float[Array, " batch"]:
        """yᵀy."""
        return squares(local.estimate())

    def trace(self, local: Combination) -> Float[Array, " #batch"]:
        """tr G."""
        return local.mix((local.weights**2).sum(0, keepdims=True), self.traces(local))[0]

    def traces(self, local: Combination) -> Float[Array, "cells #batch"]:
        return total(jnp.moveaxis(jnp.diagonal(local.table.covariance, 0, 1, 2), -1, 0))

    def trace_of_square(self, local: Combination) -> Float[Array, " #batch"]:
        """tr G²."""
        covariance = local.table.covariance
        if len(local.weights) > 1:
            products = local.pick(covariance) * local.mix(local.coupling**2, covariance)
            return total(products.reshape(-1, products.shape[-1]))
        if local.table.rows > SHORT:
            return (local.covariance() ** 2).sum((0, 1))
        return lower_squares(local, [])


def lower_squares(local: Combination, scales: list[Float[Array, " #batch"]]) -> Array:
    """For one contrast, the sum of G's squares, each times any scales of its row and its column.

    Row by row of the lower triangle, the gathers fuse into the sum.
    """
    covariance, terms = local.table.covariance, []
    for row in range(local.table.rows):
        entries = local.mix(local.weights**2, covariance[:, row, : row + 1])[0]
        squared = [x * x for x in unstack(entries)]
        *below, diagonal = [x * s for x, s in zip(squared, scales, strict=False)] or squared
        whole = diagonal + 2 * add_up(below) if below else diagonal
        terms.append(whole * scales[row] if scales else whole)
    return add_up(terms)


def of_one_row(statistic: Any, y: Array, variance: Array) -> Fraction:
    """Any built-in statistic of a single difference."""
    if isinstance(statistic, Signed):
        return Fraction(statistic.sign * y, jnp.sqrt(variance))
    return Fraction(y * y, variance * (1 if isinstance(statistic, TraceATS) else 2**0.5))


def fraction_of(statistic: Any, length: Array, trace: Array, square: Array) -> Fraction:
    """The ATS or `ats_trace`, from yᵀy, tr G and tr G²."""
    if isinstance(statistic, TraceATS):
        return Fraction(length, trace)
    return standardised(length, square)


def of_rows(
    statistic: Any, y: Float[Array, "*entries batch"], trace: Array, square: Array
) -> Fraction:
    """Any statistic of `Sums`, from y, tr G and tr G²."""
    if y.size == y.shape[-1]:
        return of_one_row(statistic, y.ravel(), trace)
    return fraction_of(statistic, squares(y), trace, square)


def beyond_rounding(square: Array, size: Array) -> Array:
    """Whether anything is left of a tr G² that is a difference of terms of this `size`."""
    return square > 256 * jnp.finfo(square.dtype).eps * size
