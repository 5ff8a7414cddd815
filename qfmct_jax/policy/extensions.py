"""Checks of a statistic or a scheme that the user wrote."""

from __future__ import annotations

import jax
import numpy as np

from ..engine.arrays import in_float64
from ..engine.moments import Moments
from ..engine.random import Stream
from ..engine.resampling import Resampling
from ..engine.statistics import QuadraticForm, Statistic
from ..engine.statistics.own import own_matrix
from ..engine.value import built_in
from ..errors import InputError
from ..hypotheses.terms import Statements
from ..runtime.budget import SMALLER_BLOCKS, check_fits


@in_float64()
def check_own(
    statistic: Statistic, scheme: Resampling, statements: Statements, moments: Moments
) -> None:
    """Refuse what gives the wrong kind of result."""
    if isinstance(statistic, QuadraticForm):
        _check_matrix(statistic, statements, moments)
    elif not built_in(statistic):
        block = statements.terms[0].block()
        found = jax.eval_shape(lambda *given: statistic.fraction(*given), block, moments)
        shapes = {x.shape for x in jax.tree.leaves(found)}
        if not (isinstance(found, tuple) and len(found) in (2, 3) and shapes == {()}):
            raise InputError(
                f"{statistic.name}.fraction must return two numbers, a numerator and a "
                "denominator. If it has no denominator, return 1.0 for that."
            )
    if not built_in(scheme):
        stream = Stream(np.zeros((len(moments.sizes), 2), np.uint32), np.zeros((), np.uint32))
        drawn = jax.eval_shape(lambda *given: scheme.draw(*given), stream, moments)
        wanted = moments.mean.shape, moments.factor.shape[:-1]
        if not isinstance(drawn, Moments) or (drawn.mean.shape, drawn.factor.shape[:-1]) != wanted:
            raise InputError(
                f"{scheme.name}.draw must return the moments of all groups. Return moments.of(x), "
                "where x has the shape of moments.residuals."
            )


def _check_matrix(statistic: QuadraticForm, statements: Statements, moments: Moments) -> None:
    check_fits(32.0 * moments.mean.size**2, None, SMALLER_BLOCKS)
    for label, term in zip(statements.labels, statements.terms, strict=True):
        matrix, rows = np.asarray(own_matrix(statistic, term.block(), moments)), len(term.rhs)
        if matrix.shape != (rows, rows):
            fault = f"has shape {matrix.shape}, and must have ({rows}, {rows})"
        elif not np.isfinite(matrix).all():
            fault = "is not finite; use pinv where a covariance may be singular"
        elif (
            max(np.abs(matrix - matrix.T).max(), -np.linalg.eigvalsh(matrix)[0])
            > 1e-6 * np.abs(matrix).max()
        ):
            fault = "must be symmetric and positive semi-definite"
        else:
            continue
        raise InputError(f"The matrix that {statistic.name} gives for {label!r} {fault}.")
