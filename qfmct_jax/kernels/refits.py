"""Schemes that fit a linear model afresh, as products of all replicates' values with its design.

It takes single contrasts. Under a pooled variance their G is a number times the residuals'
covariance, so no group needs a factor of its own.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, namespace
from ..engine.family import Kronecker
from ..engine.random import Stream
from ..engine.resample import Observed, separates, settle_ties
from ..engine.resampling.refitted_wild import RefittedWild
from ..engine.statistics import ATS, Fraction, Signed, TraceATS
from ..engine.statistics.base import standardised
from .arithmetic import einsum, take
from .base import Batch, Bound, Kernel, Need, Task
from .cells import viewed
from .combination import ROUNDING
from .draws import RefitDraws, TotalDraws
from .sums import of_one_row


class _Design(NamedTuple):
    """`weights` turn values into each contrast's estimate, and `shares` squares into its variance.

    A pooled variance has one share for all subjects. `basis` spans the design.
    """

    weights: Float[Array, "contrasts subjects"]
    shares: Float[Array, "contrasts #subjects"]
    basis: Float[Array, "subjects columns"]
    between: Int[Array, " hypotheses"]
    view: Int[Array, " hypotheses"]


class Refits(Kernel):
    name = "refits"
    from_samples = True
    bears_float32 = False

    def takes(self, task: Task) -> bool:
        part = task.part
        if not (isinstance(task.draws, (RefitDraws, TotalDraws)) and isinstance(part, Kronecker)):
            return False
        one_contrast = part.entries == part.rows
        shared = part.rows == 1 or not isinstance(task.scheme, RefittedWild)
        return one_contrast and shared and isinstance(task.statistic, (ATS, TraceATS, Signed))

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        design = task.draws.scheme.estimator.design
        subjects, columns = design.basis.shape[1], design.basis.shape[2] + task.groups
        rows, contrasts = min(len(part.columns), count) * part.rows, len(part.groups)
        each = rows * (4 * subjects + columns + 3 * contrasts) + 3 * count + 4 * subjects
        if isinstance(task.draws, TotalDraws):
            each += subjects * task.groups
        return Need(subjects * (2 * rows + columns + 3 * contrasts), each)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        design, samples = task.draws.scheme.estimator.design, task.moments.samples or ()
        (of_groups,), (basis,) = design.linear()
        weights = (part.matrices() @ of_groups[part.groups])[:, 0]
        if isinstance(task.scheme, RefittedWild):
            values = namespace(*samples).concatenate(samples, -2)
            shares = design.scaled(weights) ** 2
        else:
            values, shares = samples[0], (weights**2).sum(1, keepdims=True) / design.freedom
        layout = _Design(weights, shares, basis, part.between, part.view)
        values = namespace(values).moveaxis(viewed(part, values.mT), -1, -3)
        return Bound(self, task.statistic, len(part), layout, values)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        if isinstance(batch.scheme, RefittedWild):
            return _flipped(bound, batch)
        weights, shares, basis, between, view = bound.layout
        values = _drawn(bound.data, batch)
        fitted = einsum("nk,kbvr->nbvr", basis, einsum("nk,nbvr->kbvr", basis, values))
        residuals = values - fitted

        def of_each(x: Float[Array, "contrasts batch views"]) -> Float[Array, "hypotheses batch"]:
            return take(x.mT.reshape(-1, x.shape[1]), between * x.shape[2] + view)

        def variance(x: Float[Array, "subjects batch views rows"]) -> Array:
            return shares[between] * take((x * x).sum((0, 3)).T, view)

        estimates = einsum("cn,nbvr->cbvr", weights, values)
        trace, size = variance(residuals), variance(values)
        if values.shape[-1] == 1:
            return _of_difference(bound, batch, of_each(estimates[..., 0]), trace, size)
        length = of_each((estimates**2).sum(-1))
        varies = _varies(bound, trace, size)
        fraction = Fraction(length, trace * varies)
        if isinstance(bound.statistic, ATS):
            square = shares[between] ** 2 * take(_trace_of_square(residuals).T, view)
            fraction = standardised(length, square * varies)
        return settle_ties(Observed.of(fraction).statistic)


def _flipped(bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
    """The signs go onto the design, which is small, so all replicates share the values.

    A residual then has its subject's sign once more, which its square does not show.
    """
    weights, shares, basis, between, view = bound.layout
    scheme: Any = batch.scheme
    keys, numbers, _ = batch.streams
    values = bound.data[..., 0]
    signs = jax.vmap(lambda b: scheme.signs(Stream(keys, b)))(numbers).astype(values.dtype)

    def of_replicate(sign: Float[Array, " subjects"]) -> tuple[Array, Array]:
        flipped_basis = sign[:, None] * basis
        coefficients = einsum("nk,nv->kv", flipped_basis, values)
        residuals = values - einsum("nk,kv->nv", flipped_basis, coefficients)
        estimates = einsum("cn,nv->cv", weights * sign, values)
        return estimates, einsum("cn,nv->cv", shares, residuals**2)

    # One replicate's residuals stay in a CPU's cache. A card needs them all at once.
    in_turn = functools.partial(jax.lax.map, of_replicate)
    found = jax.lax.platform_dependent(signs, cpu=in_turn, default=jax.vmap(of_replicate))
    places = between * values.shape[1] + view
    y, variance = (take(x.reshape(len(x), -1).T, places) for x in found)
    size = take(einsum("cn,nv->cv", shares, values**2).reshape(-1, 1), places)
    return _of_difference(bound, batch, y, variance, size)


def _of_difference(bound: Bound, batch: Batch, y: Array, variance: Array, size: Array) -> Array:
    """`size` is the variance that the values would give if nothing were fitted."""
    variance = variance * _varies(bound, variance, size)
    found = Observed.of(of_one_row(bound.statistic, y, variance))
    if separates(batch.scheme):
        found = found.separated(y * y > ROUNDING**2 * size)
    return settle_ties(found.statistic)


def _varies(bound: Bound, variance: Array, size: Array) -> Array:
    rounding = (64 + len(bound.layout.basis)) * np.finfo(bound.data.dtype).eps
    return variance > rounding**2 * size


def _drawn(
    values: Float[Array, "pool views rows"], batch: Batch
) -> Float[Array, "subjects batch views rows"]:
    scheme: Any = batch.scheme
    keys, numbers, _ = batch.streams
    picks = jax.vmap(lambda b: scheme.picks(Stream(keys, b), len(values)), out_axes=1)(numbers)
    return take(values, picks)


def _trace_of_square(residuals: Float[Array, "subjects batch views rows"]) -> Array:
    """From the smaller of the two matrices of inner products."""
    wide = residuals.shape[-1] > len(residuals)
    products = einsum("nbvr,mbvr->bvnm" if wide else "nbvr,nbvs->bvrs", residuals, residuals)
    return jnp.square(products).sum((2, 3))
