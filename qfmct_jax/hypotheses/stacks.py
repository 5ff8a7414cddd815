"""Hypotheses of one shape as one term, so that a million of them need few array operations."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from .terms import Crossed, Side, Term

_MOST_NUMBERS = 2 * 10**6


def distinct_sides(sides: Sequence[Side]) -> tuple[list[Side], Int[np.ndarray, " hypotheses"]]:
    """The distinct sides, and which of them each hypothesis has."""
    distinct = dict(zip(map(id, sides), sides, strict=True))
    rows = dict(zip(distinct, itertools.count()))
    return list(distinct.values()), np.fromiter(map(rows.get, map(id, sides)), int, len(sides))


def stacks(terms: Sequence[Term], width: int) -> Iterator[tuple[Int[np.ndarray, " _"], Term]]:
    """Places, and a term for them. `width` is how many numbers each estimate will bring."""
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
    for (between, within), places in members.items():
        size = width * between[0] * between[2] * max(within[0], within[2])
        step = max(_MOST_NUMBERS // size, 1)
        for start in range(0, len(places), step):
            some: list[Any] = [terms[place] for place in places[start : start + step]]
            sides = _stack([t.between for t in some]), _stack([t.within for t in some])
            null: Any = np.array([term.null for term in some])
            yield np.array(places[start : start + step]), Crossed(*sides, some[0].responses, null)


def _stack(sides: list[Side]) -> Side:
    own, index = distinct_sides(sides)
    matrix = None if own[0].matrix is None else np.array([side.matrix for side in own])[index]
    return own[0]._replace(support=np.array([side.support for side in own])[index], matrix=matrix)
