"""The population in which a pilot's hypotheses just hold. An effect counts from there."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from ..errors import InputError
from ..hypotheses import solving
from ..hypotheses.terms import Term
from ..models.base import Model
from ..models.quantiles import Quantiles
from ..models.relative_effect import RelativeEffect

Cells = Float[np.ndarray, "groups entries"]


def locations(
    terms: Sequence[Term], estimator: Model, means: Cells, spreads: Cells, occasions: int
) -> tuple[Cells, Cells]:
    """The means and standard deviations of normal data in which the hypotheses hold.

    The parameter is one that a shift moves. `occasions` is the number that the terms compare.
    """
    if isinstance(estimator, RelativeEffect):
        effects = nearest(terms, np.full_like(means, 0.5))
        return _with_effects(effects, _level(means, occasions), spreads, occasions), spreads
    z = special.ndtri(estimator.probabilities if isinstance(estimator, Quantiles) else [0.5])
    if len(estimator.entries([""])) != len(z):  # nothing is known of it, but that it is a location
        return _level(means, occasions), _level(spreads, occasions)
    # One quantile can be moved by a shift. Several that all agree need equal spreads too.
    given = (means[..., None] + spreads[..., None] * z).reshape(len(means), -1)
    quantiles = nearest(terms, _level(given, occasions)).reshape(*means.shape, -1)
    if len(z) > 1:
        spreads = (quantiles @ (z - z.mean())) / ((z - z.mean()) ** 2).sum()
    means = (quantiles - spreads[..., None] * z).mean(-1)
    if (spreads < 0).any() or not np.allclose(means[..., None] + spreads[..., None] * z, quantiles):
        raise unreachable()
    return means, spreads


def _level(values: Cells, occasions: int) -> Cells:
    """Each response's average over the groups and occasions."""
    average = values.reshape(len(values), occasions, -1).mean((0, 1))
    return np.tile(average, (len(values), occasions))


def nearest(terms: Sequence[Term], start: Cells) -> Cells:
    """The parameters nearest to `start` under which all hypotheses hold."""
    blocks = [dataclasses.replace(term.block(), null=term.rhs) for term in terms]
    found = solving.nearest(blocks, start)
    if found is None:
        raise unreachable()
    return found


def _with_effects(effects: Cells, means: Cells, spreads: Cells, occasions: int) -> Cells:
    """The means that give these relative effects. Equal ones give 1/2."""
    shape, responses = means.shape, means.shape[1] // occasions
    effects, means, spreads = (x.reshape(-1, responses).copy() for x in (effects, means, spreads))
    for response in np.flatnonzero((np.abs(effects - 0.5) > 1e-12).any(0)).tolist():
        spread = spreads[:, response]
        pairs = np.maximum(np.hypot(spread[:, None], spread) / (spread.max() or 1), 1e-9)

        def gap(shift: np.ndarray, pairs: np.ndarray = pairs, j: int = response) -> np.ndarray:
            return special.ndtr((shift[:, None] - shift) / pairs).mean(1) - effects[:, j]

        found = optimize.least_squares(gap, np.zeros(len(spread)))
        if np.abs(found.fun).max() > 1e-6:
            raise unreachable()
        means[:, response] += found.x * spread.max()
    return means.reshape(shape)


def unreachable() -> InputError:
    return InputError(
        "The hypotheses cannot all be true at once, so effect has nothing to count from. Leave it "
        "at 1, or plan for a family in which they can, such as hypothesis='control'."
    )
