"""Marginal estimates: those of some factors' levels, with equal weights on the other factors'."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from ..data.samples import Factor
from ..engine.moments import Moments
from ..hypotheses.design import Design
from ..models.fit import CellEstimates


class Means(NamedTuple):
    """Marginal estimates, their standard errors and subjects. The last factor varies fastest."""

    estimate: Float[np.ndarray, "levels responses"]
    error: Float[np.ndarray, "levels responses"]
    subjects: Float[np.ndarray, "levels responses"]

    def shaped(self, *shape: int) -> Means:
        return Means(*(values.reshape(shape) for values in self))


def arranged(
    design: Design, values: Shaped[np.ndarray, "*stack groups entries"], factors: Sequence[Factor]
) -> Shaped[np.ndarray, "*stack levels responses other_groups other_occasions"]:
    """The cells that each combination of the factors' levels averages over."""
    every, lead = design.factors, values.shape[:-2]
    others = [[f for f in some if f not in factors] for some in (design.between, design.within)]
    cube = values.reshape(*lead, *(len(f.levels) for f in every), len(design.responses))
    order = [*map(every.index, factors), len(every), *map(every.index, others[0] + others[1])]
    cube = cube.transpose(*range(len(lead)), *(len(lead) + axis for axis in order))
    counts = (math.prod(len(f.levels) for f in some) for some in others)
    return cube.reshape(*lead, -1, len(design.responses), *counts)


def marginal(
    design: Design,
    cells: CellEstimates,
    moments: Moments,
    counts: Float[np.ndarray, "groups entries"],
    factors: Sequence[Factor],
) -> Means:
    """The estimates of these factors' levels. A subject on several occasions counts once."""
    values, errors, subjects = (arranged(design, x, factors) for x in (*cells, counts))
    error = errors[..., 0, 0]
    if values[0, 0].size > 1:
        roots = np.moveaxis(moments.factor, -1, 0).reshape(-1, *cells.mean.shape)
        parts = arranged(design, roots, factors).mean(-1) / values.shape[-2]
        parts = parts.sum(-1, keepdims=True) if moments.dense else parts
        # The moments leave out cells that no test could use.
        whole = np.isclose(arranged(design, moments.errors, factors), errors, 1e-6, 0)
        error = np.where(whole.all((2, 3)), np.sqrt((parts**2).sum((0, -1))), np.nan)
    return Means(values.mean((2, 3)), error, subjects.min(-1).sum(-1))


class Direction(NamedTuple):
    """Where an effect is at its largest, in one response.

    Take the difference of each of `pairs` of levels in turn, the second less the first. Among the
    levels of the factor that is left, that is greatest at `high`, and least at `low`.
    """

    response: int
    pairs: list[tuple[str, str]]
    high: tuple[str, float]
    low: tuple[str, float]


def direction(
    factors: Sequence[Factor],
    values: Float[np.ndarray, "levels responses"],
    units: Float[np.ndarray, " responses"],
) -> Direction:
    """Where the effect of all these factors is largest, with each response in its `units`."""
    order = sorted(range(len(factors)), key=lambda axis: len(factors[axis].levels))
    cube = values.reshape(*(len(f.levels) for f in factors), -1).transpose(*order, -1)
    factors = [factors[axis] for axis in order]
    effect = cube
    for axis in range(len(factors)):
        effect = effect - effect.mean(axis, keepdims=True)
    sizes = np.nan_to_num((effect**2).reshape(-1, len(units)).sum(0)) ** 0.5
    response = int(np.argmax(sizes / np.where(units > 0, units, np.inf)))
    cube, effect = cube[..., response], np.nan_to_num(effect[..., response])
    pairs = []
    for factor in factors[:-1]:
        rows = effect.reshape(len(effect), -1)
        line = rows[:, np.ptp(rows, axis=0).argmax()]
        first, second = np.sort(np.argsort(line, kind="stable")[[0, -1]])
        pairs.append((factor.levels[first], factor.levels[second]))
        cube, effect = cube[second] - cube[first], effect[second] - effect[first]
    low, high = ((factors[-1].levels[i], float(cube[i])) for i in np.argsort(cube)[[0, -1]])
    return Direction(response, pairs, high, low)
