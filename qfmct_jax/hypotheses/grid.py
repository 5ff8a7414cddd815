"""Every comparison on every set of responses, without an object for each until it is asked for."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int, Shaped

from .terms import Crossed, Shown, Side, Term


@dataclasses.dataclass(frozen=True, eq=False)
class Grid(Sequence[Any]):
    """A sequence of terms, with a row for each comparison and a column for each set.

    A comparison's `sides` are over the groups and, unless each is kept, over the occasions.
    The sets' `members` stand one after the other, as positions among `names`.
    """

    sides: Sequence[tuple[Side, Side | None]]
    members: Int[np.ndarray, " all"]
    sizes: Int[np.ndarray, " sets"]
    names: Sequence[str]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides), len(self.sizes)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, place: Any) -> Any:
        places = range(len(self))[place]
        if isinstance(places, range):
            return [self[i] for i in places]
        return self.at(*divmod(places, self.shape[1]))

    def __iter__(self) -> Iterator[Any]:
        return itertools.starmap(self.at, itertools.product(*map(range, self.shape)))

    @functools.cached_property
    def starts(self) -> Int[np.ndarray, " sets"]:
        return np.cumsum(self.sizes) - self.sizes

    @functools.cached_property
    def _views(self) -> dict[tuple[int, int], tuple[Side, Sequence[str]]]:
        """The views made so far. Terms share cells only if they hold the same object."""
        return {}

    def at(self, row: int, column: int) -> Crossed:
        between, within = self.sides[row]
        if (key := (id(within), column)) not in self._views:
            chosen = self.members[self.starts[column] : self.starts[column] + self.sizes[column]]
            self._views[key] = self._view(within, chosen)
        return Crossed(between, *self._views[key])

    def columns(
        self, within: Side | None, chosen: Int[np.ndarray, "*sets members"]
    ) -> Int[np.ndarray, "*sets columns"]:
        """The data's columns for the `chosen` responses, occasion by occasion."""
        if within is None:
            return chosen
        index = within.support[:, None] * len(self.names) + chosen[..., None, :]
        return index.reshape(*chosen.shape[:-1], -1)

    def _view(self, within: Side | None, chosen: np.ndarray) -> tuple[Side, Sequence[str]]:
        """R: the side over occasions, for each chosen response. Also each row's response."""
        responses = [self.names[j] for j in chosen.tolist()]
        if within is None:
            return Side(chosen, None, [""] * len(chosen)), responses
        rows = [label for label in within.row_labels for _ in chosen]
        shown, factor, labels = within.readable()
        each = Shown(
            (shown[:, None] * len(chosen) + np.arange(len(chosen))).ravel(),
            factor,
            [label for label in labels for _ in chosen],
        )
        side = Side(self.columns(within, chosen), mixing_of(within), rows, each)
        return side, responses * len(within.row_labels)


def mixing_of(within: Side | None) -> np.ndarray | None:
    """The matrix that combines a side's occasions, or None if the side only picks them."""
    if within is None or np.array_equal(within.matrix, np.eye(len(within.support))):  # type: ignore[arg-type]
        return None
    return within.matrix


def of_each_shape(terms: Sequence[Term]) -> Iterable[tuple[int, Term]]:
    """Enough of the terms, with their places, to show all shapes that there are."""
    if not isinstance(terms, Grid):
        return enumerate(terms)
    sets = np.sort(np.unique(terms.sizes, return_index=True)[1]).tolist()
    places = itertools.product(range(len(terms.sides)), sets)
    return ((row * len(terms.sizes) + column, terms.at(row, column)) for row, column in places)


def are_single(terms: Sequence[Term]) -> bool:
    """Whether each hypothesis is about one number."""
    if isinstance(terms, Grid) and (terms.sizes == 1).all():
        sides = (side for pair in terms.sides for side in pair if side)
        return all(len(side.shown.rows if side.shown else side.row_labels) == 1 for side in sides)
    return all(len(term.readable()[0]) == 1 for _, term in of_each_shape(terms))


def first_labels(
    terms: Sequence[Term], chosen: Int[np.ndarray, " chosen"]
) -> Shaped[np.ndarray, "2 chosen"]:
    """What the first shown row of each chosen hypothesis compares, and its response."""
    if not isinstance(terms, Grid):
        return np.array([terms[place].shown_labels([0])[0] for place in chosen], object).T
    rows, sets = np.divmod(chosen, terms.shape[1])
    contrasts = [terms.at(row, 0).shown_labels([0])[0][0] for row in range(terms.shape[0])]
    responses = np.array(terms.names, object)[terms.members[terms.starts]]
    return np.stack([np.array(contrasts, object)[rows], responses[sets]])
