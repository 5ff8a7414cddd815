"""From stated hypotheses to the engine's parts."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from ..engine.block import Block
from ..engine.family import Family, Kronecker, Listed, Part
from ..engine.statistics import QuadraticForm, Statistic
from ..errors import InputError, whole_number
from ..kernels.sampler import FastFamily
from ..runtime.budget import SMALLER_BLOCKS, check_fits
from .custom import Hypotheses
from .design import Design
from .grid import Grid, mixing_of
from .question import Question
from .reduce import column_basis, rotate, smallest
from .stacks import alike, distinct_sides
from .terms import Crossed, Explicit, Side, Statements

Placed = tuple[Part, Int[np.ndarray, " hypotheses"]]


def build_family(
    hypothesis: str | Hypotheses,
    sizes: Sequence[int],
    responses: int,
    *,
    statistic: Statistic | None = None,
    **options: Any,
) -> Family:
    """The family that `engine.observed` and `engine.replicates` take, for groups "1", "2", ...

    `options` are `per_response`, `response_sets`, `control` and `margin`, as in `compare`.
    Pass `statistic` if it is your own, since that needs dense blocks.

    Examples:
        >>> len(build_family("pairs", [10, 12, 9], 4))
        3
    """
    if any(np.ndim(size) for size in sizes):
        raise InputError(
            "sizes must hold one number for each group. For several factors, use prepare."
        )
    design = Design.one_way(sizes, whole_number("responses", responses, 1, 10**6))
    question = Question(hypothesis, **options)
    if question.side:
        raise InputError("The pure engine is two-sided. Use prepare for the option alternative.")
    return structure(question.state(design), len(sizes), responses, statistic)


def structure(
    statements: Statements, groups: int, columns: int, statistic: Statistic | None
) -> Family:
    """Gather hypotheses of one shape into parts, each block at its smallest."""
    terms: Any = statements.terms
    equations = []
    if statements.name == "matrices":  # whatever the statistic, this refuses impossible ones
        equations = list(map(_smallest_equation, terms, statements.labels))
    if isinstance(statistic, QuadraticForm):  # the user's M may depend on how a block is written
        stacked = groups * columns
        rows = sum(len(term.rhs) for term in terms)
        check_fits(24.0 * stacked * (rows + stacked), None, SMALLER_BLOCKS)
        unit = np.eye(stacked).reshape(groups, columns, stacked)
        dense = (term.block().times(unit).reshape(-1, groups, columns) for term in terms)
        parts = zip(dense, terms, strict=True)
        found = _listed([(np.arange(groups), x.swapaxes(0, 1), term.rhs) for x, term in parts])
    elif isinstance(terms, Grid):
        found = _of_grid(terms, _Smallest())
    elif equations:
        found = _listed(equations)
    else:
        found = _of_terms(terms, _Smallest())
    shaped, places = zip(*found, strict=True)
    return FastFamily(shaped, places, (groups, columns))


class _Smallest:
    """Reduces matrices to full row rank, each only once, since many sides share one."""

    def __init__(self) -> None:
        self._known: dict[int, np.ndarray] = {}

    def __call__(self, matrix: np.ndarray) -> np.ndarray:
        if id(matrix) not in self._known:
            self._known[id(matrix)] = smallest(matrix)
        return self._known[id(matrix)]

    def all(self, matrices: Sequence[Any]) -> np.ndarray | None:
        return None if matrices[0] is None else np.array(list(map(self, matrices)))

    def shape(self, side: Side | None, matrix: np.ndarray | None) -> Any:
        """What sides must have in common to stand in one part."""
        return side and len(side.support), None if matrix is None else self(matrix).shape


def _of_grid(grid: Grid, small: _Smallest) -> Iterator[Placed]:
    withins: Any = {id(within): within for _, within in grid.sides}
    mixing = {key: mixing_of(within) for key, within in withins.items()}
    shapes = ((small.shape(b, b.matrix), small.shape(w, mixing[id(w)])) for b, w in grid.sides)
    for rows in alike(shapes):
        sides = zip(*(grid.sides[row] for row in rows.tolist()), strict=True)
        (betweens, between), (withins, within) = map(distinct_sides, sides)
        matrices = small.all([mixing[id(side)] for side in withins])
        for size in np.unique(grid.sizes):
            sets = np.flatnonzero(grid.sizes == size)
            chosen = grid.members[grid.starts[sets, None] + np.arange(size)]
            part = _kronecker(
                betweens,
                small,
                np.concatenate([grid.columns(side, chosen) for side in withins]),
                None if matrices is None else np.repeat(matrices, len(sets), 0),
                np.repeat(between, len(sets)),
                (within[:, None] * len(sets) + np.arange(len(sets))).ravel(),
            )
            yield part, (rows[:, None] * len(grid.sizes) + sets).ravel()


def _of_terms(terms: Sequence[Crossed], small: _Smallest) -> Iterator[Placed]:
    shapes = (tuple(small.shape(side, side.matrix) for side in term[:2]) for term in terms)
    for places in alike(shapes):
        chosen = [terms[place] for place in places.tolist()]
        betweens, between = distinct_sides([term.between for term in chosen])
        views, view = distinct_sides([term.within for term in chosen])
        columns = np.array([side.support for side in views])
        mixing = small.all([side.matrix for side in views])
        part = _kronecker(betweens, small, columns, mixing, between, view)
        null = np.array([term.null for term in chosen])
        yield dataclasses.replace(part, null=null if null.any() else None), places


def _smallest_equation(term: Explicit, label: str) -> tuple[np.ndarray, ...]:
    """The groups that a hypothesis involves, their parts of C at full row rank, and β."""
    matrix = term.matrix[:, term.groups]
    flat = matrix.reshape(len(matrix), -1)
    basis = column_basis(flat)
    rhs = basis.T @ term.rhs
    reach = (basis != 0) @ ((basis != 0).T @ np.abs(term.rhs))
    if (np.abs(basis @ rhs - term.rhs) > 1e-9 * reach).any():
        raise InputError(
            f"The hypothesis {label!r} is impossible: rows of its matrix depend on each other, and "
            "its right-hand side contradicts that. Correct rhs, or remove the redundant rows."
        )
    return term.groups, rotate(basis, flat).reshape(-1, *matrix.shape[1:]).swapaxes(0, 1), rhs


def _listed(equations: Sequence[tuple[np.ndarray, ...]]) -> Iterator[Placed]:
    """The parts for dense blocks, each given as its groups, their parts of C, and β."""
    for places in alike(matrix.shape for _, matrix, _ in equations):
        groups, stack, rhs = map(np.array, zip(*(equations[p] for p in places), strict=True))
        columns = np.tile(np.arange(stack.shape[-1])[:, None], (len(stack), 1, 1))
        yield Listed(Block(groups, stack.swapaxes(1, 2), columns, rhs)), places


def _kronecker(betweens: Sequence[Side], small: _Smallest, *rest: Any) -> Kronecker:
    weights = small.all([side.matrix for side in betweens])
    contrasts = weights is None or bool(
        (np.abs(weights.sum(-1)) <= 1e-9 * np.abs(weights).sum(-1)).all()
    )
    return Kronecker(np.array([side.support for side in betweens]), weights, *rest, contrasts)  # type: ignore[call-arg]
