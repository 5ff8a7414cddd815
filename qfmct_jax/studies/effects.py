"""What an effect does to the data, which depends on the parameter."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..engine.estimator import Estimator
from .laws import symmetric_root
from .population import Population


def at_effect(
    population: Population, estimator: Estimator, effect: float
) -> tuple[Population, Float[np.ndarray, "groups responses"]]:
    """The population to draw errors from, and the means to add to them.

    An effect moves the means, unless the parameter is about pairs of responses. It then multiplies
    the variances by 1 + effect · shift, or adds effect · shift · shiftᵀ to the correlations. A
    pilot's effect scales each group's distance from the groups' average.
    """
    if not estimator._of_pairs:
        return population, population.means([effect], shared=True)[..., 0]
    own = np.stack([population.covariance(i) for i in range(len(population.roots))])
    spread = np.sqrt(np.diagonal(own, 0, 1, 2))
    units, shift = _outer(spread), population.pattern
    standardises = bool(np.isfinite(estimator._bounds(len(own))).all())
    if population.pilot:
        own = own / np.where(units > 0, units, 1) if standardises else own
        moved = own.mean(0) + effect * (own - own.mean(0))
    elif standardises:
        moved = own + effect * units * _outer(shift) * (1 - np.eye(shift.shape[1]))
    else:
        factor = 1 + effect * shift
        moved = (
            own * _outer(np.sqrt(np.abs(factor))) * np.sign(factor.min(1) + 1e-300)[:, None, None]
        )
    fault = f"At effect {effect:g} no data can have these {estimator.noun}s. Use a smaller effect."
    roots: Sequence[np.ndarray] = [symmetric_root(matrix, fault) for matrix in moved]
    return dataclasses.replace(population, roots=roots), np.zeros_like(shift)


def _outer(rows: Float[np.ndarray, "groups d"]) -> Float[np.ndarray, "groups d d"]:
    return rows[:, :, None] * rows[:, None]
