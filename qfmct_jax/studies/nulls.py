"""The population in which a pilot's hypotheses just hold. An effect counts from there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize, sparse, special
from scipy.sparse.linalg import lsmr

from ..errors import InputError
from ..hypotheses.terms import Crossed, Term
from ..models.base import Model
from ..models.quantiles import Quantiles
from ..models.relative_effect import RelativeEffect

Cells = Float[np.ndarray, "groups entries"]


class Null(NamedTuple):
    """Normal data with these means and standard deviations."""

    means: Cells
    spreads: Cells


def locations(
    terms: Sequence[Term], estimator: Model, means: Cells, spreads: Cells, occasions: int
) -> Null:
    """For a parameter that a shift moves. `occasions` is how many of them the terms compare."""
    if isinstance(estimator, RelativeEffect):
        effects = nearest(terms, np.full_like(means, 0.5))
        return Null(_with_effects(effects, _level(means, occasions), spreads, occasions), spreads)
    z = special.ndtri(estimator.probabilities if isinstance(estimator, Quantiles) else [0.5])
    if len(estimator.entries([""])) != len(z):  # nothing is known of it, but that it is a location
        return Null(_level(means, occasions), _level(spreads, occasions))
    # One quantile can be moved by a shift. Several that all agree need equal spreads too.
    own = (means[..., None] + spreads[..., None] * z).reshape(len(means), -1)
    quantiles = nearest(terms, _level(own, occasions)).reshape(*means.shape, -1)
    if len(z) > 1:
        spreads = (quantiles @ (z - z.mean())) / ((z - z.mean()) ** 2).sum()
    means = (quantiles - spreads[..., None] * z).mean(-1)
    if (spreads < 0).any() or not np.allclose(means[..., None] + spreads[..., None] * z, quantiles):
        raise unreachable()
    return Null(means, spreads)


def _level(values: Cells, occasions: int) -> Cells:
    """Each response's average over the groups and occasions."""
    average = values.reshape(len(values), occasions, -1).mean((0, 1))
    return np.tile(average, (len(values), occasions))


def nearest(terms: Sequence[Term], start: Cells) -> Cells:
    """The parameters nearest to `start` under which all hypotheses hold."""
    point, matrix = start, None
    for _ in range(6):  # each pass gains the digits that the last one left
        parts = [term.apply(term.pick(point[..., None]))[..., 0] for term in terms]
        sizes = [np.abs(t.absolute().apply(np.abs(t.pick(start[..., None])))) for t in terms]
        rhs = np.concatenate([term.rhs for term in terms])
        gap = rhs - np.concatenate([part.sum(-1) for part in parts])
        size = np.concatenate([own.sum((1, 2)) for own in sizes]) + np.abs(rhs)
        if (np.abs(gap) <= 1e-14 * size).all():
            return point
        matrix = _matrix(terms, *start.shape) if matrix is None else matrix
        point = point + lsmr(matrix, gap, atol=1e-15, btol=1e-15)[0].reshape(start.shape)
    raise unreachable()


def _matrix(terms: Sequence[Term], groups: int, entries: int) -> sparse.csr_array:
    """All blocks, one below the other."""
    pieces, top = [], 0
    for term in terms:
        if isinstance(term, Crossed):
            support, mixing = term.within[:2]
            mixing = np.ones((1, 1)) if mixing is None else mixing
            each = len(support) // mixing.shape[1]
            own = sparse.kron(np.kron(term.weights, mixing), sparse.eye_array(each), "coo")
            places = (term.groups[:, None] * entries + support).ravel()[own.col]
        else:
            own = sparse.coo_array(term.matrix.reshape(len(term.rhs), -1))
            places = own.col
        pieces.append((own.data, top + own.row, places))
        top += len(term.rhs)
    data, *index = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.csr_array((data, tuple(index)), (top, groups * entries))


def _with_effects(effects: Cells, means: Cells, spreads: Cells, occasions: int) -> Cells:
    """The means that give these relative effects. Equal ones give 1/2."""
    shape, responses = means.shape, means.shape[1] // occasions
    effects, means, spreads = (x.reshape(-1, responses).copy() for x in (effects, means, spreads))
    for response in np.flatnonzero((np.abs(effects - 0.5) > 1e-12).any(0)).tolist():
        own = spreads[:, response]
        pairs = np.maximum(np.hypot(own[:, None], own) / (own.max() or 1), 1e-9)

        def gap(shift: np.ndarray, pairs: np.ndarray = pairs, j: int = response) -> np.ndarray:
            return special.ndtr((shift[:, None] - shift) / pairs).mean(1) - effects[:, j]

        found = optimize.least_squares(gap, np.zeros(len(own)))
        if np.abs(found.fun).max() > 1e-6:
            raise unreachable()
        means[:, response] += found.x * own.max()
    return means.reshape(shape)


def unreachable() -> InputError:
    return InputError(
        "The hypotheses cannot all be true at once, so effect has nothing to count from. Leave it "
        "at 1, or plan for a family in which they can, such as hypothesis='control'."
    )
