"""Hypotheses of one shape as one term, so that a million of them need few array operations."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from .grid import Grid
from .terms import Crossed, Side, Term

_MOST_NUMBERS, _MANY = 2 * 10**6, 64


def distinct_sides(sides: Sequence[Side]) -> tuple[list[Side], Int[np.ndarray, " hypotheses"]]:
    """The distinct sides, and which of them each hypothesis has."""
    distinct = dict(zip(map(id, sides), sides, strict=True))
    rows = dict(zip(distinct, itertools.count()))
    return list(distinct.values()), np.fromiter(map(rows.get, map(id, sides)), int, len(sides))


def stacks(
    terms: Sequence[Term], width: int, chosen: Int[np.ndarray, " _"] | None = None
) -> Iterator[tuple[Int[np.ndarray, " _"], Term]]:
    """Places among the `chosen`, and a term for them. Each estimate will bring `width` numbers."""
    chosen = np.arange(len(terms)) if chosen is None else chosen
    if isinstance(terms, Grid) and terms.shape[1] >= _MANY and not np.ptp(terms.sizes):
        return _of_grid(terms, width, chosen)
    return _of_terms([terms[place] for place in chosen.tolist()], width)


def _step(term: Crossed, width: int) -> int:
    between, within = (len(side.support) for side in term[:2])
    size = between * len(term.between.row_labels) * max(within, len(term.responses))
    return max(_MOST_NUMBERS // (width * size), 1)


def _of_grid(grid: Grid, width: int, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, Term]]:
    """A comparison's hypotheses differ only in their columns, and need no objects of their own."""
    rows, sets = np.divmod(chosen, grid.shape[1])
    order, members = np.argsort(rows, kind="stable"), grid.members.reshape(grid.shape[1], -1)
    for places in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
        first, within = grid.at(rows[places[0]], 0), grid.sides[rows[places[0]]][1]
        for piece in np.split(places, range(step := _step(first, width), len(places), step)):
            between, view = (_stack([side], np.zeros(len(piece), int)) for side in first[:2])
            view = view._replace(support=grid.columns(within, members[sets[piece]]))
            yield piece, Crossed(between, view, first.responses, np.zeros(len(piece)))  # type: ignore[arg-type]


def _of_terms(terms: Sequence[Term], width: int) -> Iterator[tuple[np.ndarray, Term]]:
    shapes: dict[int, Any] = {}

    def shape(side: Side) -> Any:
        if id(side) not in shapes:
            shown = side.shown and (side.shown.rows.tobytes(), side.shown.factor)
            shapes[id(side)] = len(side.support), side.matrix is None, len(side.row_labels), shown
        return shapes[id(side)]

    members = collections.defaultdict(list)
    for place, term in enumerate(terms):
        if isinstance(term, Crossed):
            members[shape(term.between), shape(term.within)].append(place)
        else:
            yield np.array([place]), term
    for places in members.values():
        step = _step(terms[places[0]], width)  # type: ignore[arg-type]
        for start in range(0, len(places), step):
            some: list[Any] = [terms[place] for place in places[start : start + step]]
            between, within = (_stack(*distinct_sides([t[i] for t in some])) for i in (0, 1))
            null: Any = np.array([term.null for term in some])
            yield (
                np.array(places[start : start + step]),
                Crossed(between, within, some[0].responses, null),
            )


def _stack(sides: list[Side], index: Int[np.ndarray, " stack"]) -> Side:
    matrix = None if sides[0].matrix is None else np.array([side.matrix for side in sides])[index]
    return sides[0]._replace(
        support=np.array([side.support for side in sides])[index], matrix=matrix
    )
