"""Hypotheses of one shape as one term, so that a million of them need few array operations."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from .grid import Grid
from .terms import Crossed, Side, Term

_MOST_NUMBERS = 2 * 10**6
_MANY = 64


def alike(keys: Iterable[Any]) -> Iterable[Int[np.ndarray, " _"]]:
    """The places of each distinct key."""
    places = collections.defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return map(np.array, places.values())


def distinct_sides(sides: Sequence[Side]) -> tuple[list[Side], Int[np.ndarray, " hypotheses"]]:
    """The distinct sides, and which of them each hypothesis has."""
    distinct = dict(zip(map(id, sides), sides, strict=True))
    rows = dict(zip(distinct, itertools.count()))
    return list(distinct.values()), np.fromiter(map(rows.get, map(id, sides)), int, len(sides))


def stacks(
    terms: Sequence[Term], width: int, chosen: Int[np.ndarray, " _"] | None = None
) -> Iterator[tuple[Int[np.ndarray, " _"], Term]]:
    """Each stack's places among the `chosen` hypotheses, and one term that holds them all.

    A stack is kept small enough to have `width` numbers for each of its estimates.
    """
    chosen = np.arange(len(terms)) if chosen is None else chosen
    if isinstance(terms, Grid) and terms.shape[1] >= _MANY and not np.ptp(terms.sizes):
        return _of_grid(terms, width, chosen)
    return _of_terms([terms[place] for place in chosen.tolist()], width)


def _pieces(places: np.ndarray, term: Crossed, width: int) -> list[np.ndarray]:
    """The places of hypotheses shaped like `term`, cut into stacks that fit."""
    between, within = (len(side.support) for side in term[:2])
    size = between * len(term.between.row_labels) * max(within, len(term.responses))
    step = max(_MOST_NUMBERS // (width * size), 1)
    return np.split(places, range(step, len(places), step))


def _of_grid(grid: Grid, width: int, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, Term]]:
    """A comparison's hypotheses differ only in their columns, and need no objects of their own."""
    rows, sets = np.divmod(chosen, grid.shape[1])
    order, members = np.argsort(rows, kind="stable"), grid.members.reshape(grid.shape[1], -1)
    for places in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
        row = rows[places[0]]
        first, within = grid.at(row, 0), grid.sides[row][1]
        for piece in _pieces(places, first, width):
            between, view = (_stack([side], np.zeros(len(piece), int)) for side in first[:2])
            view = view._replace(support=grid.columns(within, members[sets[piece]]))
            yield piece, Crossed(between, view, first.responses, np.zeros(len(piece)))  # type: ignore[arg-type]


def _of_terms(terms: Sequence[Any], width: int) -> Iterator[tuple[np.ndarray, Term]]:
    shapes: dict[int, Any] = {}

    def shape(side: Side) -> Any:
        if id(side) not in shapes:
            shown = side.shown and (side.shown.rows.tobytes(), side.shown.factor)
            shapes[id(side)] = len(side.support), side.matrix is None, len(side.row_labels), shown
        return shapes[id(side)]

    if not all(isinstance(term, Crossed) for term in terms):  # matrices are not stacked
        yield from ((np.array([place]), term) for place, term in enumerate(terms))
        return
    for places in alike((shape(term.between), shape(term.within)) for term in terms):
        for piece in _pieces(places, terms[places[0]], width):
            some = [terms[place] for place in piece.tolist()]
            between = _stack(*distinct_sides([term.between for term in some]))
            within = _stack(*distinct_sides([term.within for term in some]))
            null: Any = np.array([term.null for term in some])
            yield piece, Crossed(between, within, some[0].responses, null)


def _stack(sides: list[Side], index: Int[np.ndarray, " stack"]) -> Side:
    matrix = None if sides[0].matrix is None else np.array([side.matrix for side in sides])[index]
    support = np.array([side.support for side in sides])[index]
    return sides[0]._replace(support=support, matrix=matrix)
