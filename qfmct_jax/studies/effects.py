"""What an effect does to the data, which depends on the parameter."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..engine.arrays import reciprocal
from ..errors import InputError
from ..hypotheses.terms import Statements
from ..models.base import Mean, Model
from ..models.correlation import Correlation
from ..policy.problem import compares_occasions
from ..runtime.budget import check_fits
from . import nulls
from .laws import symmetric_root
from .population import PilotSubjects, Population

_SMOOTH = 10**6

Moved = tuple[Population, Float[np.ndarray, "groups responses"]]
"""The population to draw errors from, and the means to add to them."""


def at_effects(
    population: Population, estimator: Model, statements: Statements, effects: Sequence[float]
) -> list[Moved]:
    """The population at each effect.

    An effect multiplies a scenario's shift, or a pilot's departure from the hypotheses.
    """
    if population.pool and not isinstance(estimator, Mean):
        if not statements.claim.margins and all(0 <= effect <= 1 for effect in effects):
            return _mixtures(population, estimator, compares_occasions(statements), effects)
        if set(effects) == {1}:
            return _mixtures(population, estimator, False, effects)
        population = dataclasses.replace(population, pool=None)
    if population.pilot and set(effects) == {1}:
        return [(population, population.pattern)] * len(effects)
    if estimator.of_pairs:
        return _of_pairs(population, estimator, statements, effects)
    if not population.pilot:
        return [(population, population.level + effect * population.pattern) for effect in effects]
    design, means = population.design, population.pattern
    occasions = len(design.columns) // len(design.responses)
    occasions = occasions if compares_occasions(statements) else 1
    roots = [np.asarray(root) for root in population.roots]
    spreads = np.array([np.linalg.norm(root[:, : means.shape[1]], axis=0) for root in roots])
    null, null_spreads = nulls.locations(statements.terms, estimator, means, spreads, occasions)
    # Ratios that contradict each other all hold only where every mean is zero.
    vanished = (np.abs(null) < 1e-9 * np.abs(means)).all(0).any()
    if statements.ratios and vanished:
        raise nulls.unreachable()
    moved = []
    for effect in effects:
        factors = 1 + (1 - effect) * (null_spreads - spreads) / (spreads + 1e-300)
        if (factors < 0).any():
            raise _too_large(estimator, effect)
        scaled = population
        if (factors != 1).any():
            scaled = dataclasses.replace(population, roots=list(map(np.multiply, roots, factors)))
        moved.append((scaled, null + effect * (means - null)))
    return moved


def _mixtures(
    population: Population, estimator: Model, occasions: bool, effects: Sequence[float]
) -> list[Moved]:
    """Subjects of their own group with the chance `effect`, and else of any group and occasion.

    Unlike a shift, that keeps the ties of ratings, and makes groups equal in every parameter.
    """
    pool = population.pool
    zeros = np.zeros_like(population.pattern)
    assert pool
    rows = [x - x.mean(0) for x in pool.rows] if estimator.of_pairs else pool.rows
    if isinstance(estimator, Correlation):
        rows = [x * reciprocal(x.std(0)) for x in rows]
    elif not (pool.ordinal or estimator.of_pairs):
        shifts = population.pattern - pool.origin
        rows = [_smoothed(x) + shift for x, shift in zip(rows, shifts, strict=True)]
    anyone, step = np.concatenate(rows), len(population.design.responses)
    turns = range(0, anyone.shape[1] if occasions else 1, step)
    anyone = np.concatenate([np.roll(anyone, turn, 1) for turn in turns])
    pools = (PilotSubjects(rows, zeros, pool.ordinal, effect, anyone) for effect in effects)
    return [(dataclasses.replace(population, pool=mixture), zeros) for mixture in pools]


def _smoothed(rows: Float[np.ndarray, "n responses"]) -> Float[np.ndarray, "_ responses"]:
    """Copies of each subject, spread out towards its neighbours, so that draws seldom tie."""
    copies = int(np.clip(_SMOOTH // rows.size, 1, 200))
    steps = (np.arange(copies)[:, None, None] + 0.5) / copies - 0.5
    ranks, ordered = rows.argsort(0).argsort(0), np.sort(rows, 0)
    places = np.clip(ranks + steps, 0, len(rows) - 1).reshape(-1, rows.shape[1])
    low = np.take_along_axis(ordered, np.floor(places).astype(int), 0)
    high = np.take_along_axis(ordered, np.ceil(places).astype(int), 0)
    return low + places % 1 * (high - low)


def _of_pairs(
    population: Population, estimator: Model, statements: Statements, effects: Sequence[float]
) -> list[Moved]:
    """`at_effects` for covariances and correlations, which the means do not move.

    A scenario multiplies the variances by 1 + effect · shift, or adds effect · shift · shiftᵀ to
    the correlations.
    """
    groups, count = population.pattern.shape
    check_fits(64.0 * groups * count**2, None, "plan for fewer responses")
    given = np.stack([population.covariance(i) for i in range(groups)])
    spread = np.sqrt(np.diagonal(given, 0, 1, 2))
    units = _outer(spread)
    shift = population.pattern
    standardises = bool(np.isfinite(estimator.bounds(groups)).all())
    if population.pilot:
        given = given / np.where(units > 0, units, 1) if standardises else given
        first, second = np.triu_indices(count, int(standardises))
        null = np.tile(given.mean(0), (groups, 1, 1))
        null[:, first, second] = nulls.nearest(statements.terms, null[:, first, second])
        null[:, second, first] = null[:, first, second]

    def matrices(effect: float) -> np.ndarray:
        if population.pilot:
            return null + effect * (given - null)
        if standardises:
            return given + effect * units * _outer(shift) * (1 - np.eye(count))
        factor = 1 + effect * shift
        sign = np.sign(factor.min(1) + 1e-300)[:, None, None]
        return sign * given * _outer(np.sqrt(np.abs(factor)))

    moved = []
    for effect in effects:
        roots = [symmetric_root(x, str(_too_large(estimator, effect))) for x in matrices(effect)]
        moved.append((dataclasses.replace(population, roots=roots), np.zeros_like(shift)))
    return moved


def _too_large(estimator: Model, effect: float) -> InputError:
    return InputError(
        f"At effect {effect:g} no data can have these {estimator.noun}s. Use a smaller effect."
    )


def _outer(rows: Float[np.ndarray, "groups d"]) -> Float[np.ndarray, "groups d d"]:
    return rows[:, :, None] * rows[:, None]
