"""The user's own hypotheses."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..data.labels import as_list, by_name, find, label_text
from ..errors import InputError, distinct
from .contrasts import ALIASES, Contrast, difference
from .terms import Explicit, Statements


@dataclasses.dataclass(frozen=True, eq=False)
class Hypotheses:
    """A family of your own, to pass as `hypothesis`. Make one with a `from_` method."""

    _kind: str
    _items: tuple[Any, ...]
    _labels: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """The call that makes it."""
        if self._kind == "chosen pairs":
            pairs = [tuple(map(label_text, pair)) for pair in self._items]
            return f"Hypotheses.from_pairs({pairs})"
        if self._kind == "contrasts":
            weights = [
                dict(zip(map(label_text, n), w.tolist(), strict=True)) for n, w in self._items
            ]
            return f"Hypotheses.from_contrasts({dict(zip(self._labels, weights, strict=True))})"
        if sum(matrix.size for matrix, _ in self._items) > 5000:
            return "Hypotheses.from_matrices(blocks, rhs, labels)"
        blocks, rhs = ([x.tolist() for x in arrays] for arrays in zip(*self._items, strict=True))
        return f"Hypotheses.from_matrices({blocks}, {rhs}, {list(self._labels)})"

    @classmethod
    def from_matrices(
        cls,
        blocks: Sequence[Any],
        rhs: Sequence[Any] | None = None,
        labels: Sequence[str] | None = None,
    ) -> Hypotheses:
        """The hypotheses `blocks[l] @ mu = rhs[l]`, where `mu` stacks the means group by group.

        Blocks may differ in their number of rows and need not have full rank. A right-hand
        side is a vector, one number for all rows, or None for zero.

        Examples:
            >>> one_group_against_a_mean = Hypotheses.from_matrices([[[1, 0], [0, 1]]], [[5, 7]])
        """
        if getattr(blocks, "ndim", 3) != 3 or not as_list(blocks):
            raise InputError("blocks must be a list of matrices. Put a single one in a list.")
        blocks = as_list(blocks)
        sides = [None] * len(blocks) if rhs is None else as_list(rhs)
        names = [f"H{i + 1}" for i in range(len(blocks))] if labels is None else as_list(labels)
        for option, values in (("rhs", sides), ("labels", names)):
            if len(values) != len(blocks):
                raise InputError(
                    f"There are {len(blocks)} blocks but {len(values)} entries in {option}. "
                    "Give one for each block."
                )
        names = [label_text(name) for name in names]
        distinct("label", names)
        return cls("matrices", tuple(map(_equation, names, blocks, sides)), tuple(names))

    @classmethod
    def from_pairs(cls, pairs: Sequence[Sequence[Any]]) -> Hypotheses:
        """Chosen pairs of groups. `("B", "A")` tests B - A.

        Examples:
            >>> chosen = Hypotheses.from_pairs([("high", "placebo"), ("high", "low")])
        """
        items = tuple(tuple(as_list(pair)) for pair in as_list(pairs))
        if not items or any(len(pair) != 2 for pair in items):
            raise InputError("pairs must be a list of pairs of group names, such as [('B', 'A')].")
        return cls("chosen pairs", items)

    @classmethod
    def from_contrasts(cls, contrasts: Mapping[str, Mapping[Any, float]]) -> Hypotheses:
        """Contrasts by group name. The weights of each must sum to zero.

        Examples:
            >>> drug = Hypotheses.from_contrasts({"drug": {"low": 0.5, "high": 0.5, "placebo": -1}})
        """
        given = contrasts if isinstance(contrasts, Mapping) else {}
        contrasts = {label: by_name(weights) for label, weights in given.items()}
        if not (contrasts and all(isinstance(x, Mapping) for x in contrasts.values())):
            raise InputError(
                "contrasts must map labels to weights, as in {'B - A': {'B': 1, 'A': -1}}."
            )
        items = []
        for label, by_group in contrasts.items():
            weights = _numbers(f"The contrast {label!r}", list(by_group.values()))
            unbalanced = abs(weights.sum()) > 1e-9 * np.abs(weights).sum()
            if weights.ndim != 1 or not weights.any() or unbalanced:
                raise InputError(
                    f"The weights of {label!r} must sum to zero and not all be zero, but sum to "
                    f"{weights.sum():.3g}. Correct them, or state other hypotheses as matrices."
                )
            items.append((tuple(by_group), weights))
        return cls("contrasts", tuple(items), tuple(map(label_text, contrasts)))


def kind_of(hypothesis: str | Hypotheses) -> str:
    """The name of a family, for results."""
    if isinstance(hypothesis, Hypotheses):
        return hypothesis._kind
    if isinstance(hypothesis, str):
        return ALIASES.get(hypothesis.casefold(), hypothesis)
    return hypothesis


def stated_contrasts(family: Hypotheses, levels: Sequence[str]) -> list[Contrast]:
    """Chosen pairs or contrasts, on the levels of the data."""
    if family._kind == "chosen pairs":
        return [difference(levels, *find("group", pair, levels)[::-1]) for pair in family._items]
    contrasts = []
    for label, (names, weights) in zip(family._labels, family._items, strict=True):
        places, used = np.array(find("group", names, levels)), weights != 0
        contrasts.append(Contrast((label,), places[used], weights[used]))
    return contrasts


def stated_matrices(family: Hypotheses, groups: int, columns: Sequence[str]) -> Statements:
    """Blocks checked against the data's shape."""
    terms: list[Any] = []
    for label, (matrix, rhs) in zip(family._labels, family._items, strict=True):
        if matrix.shape[1] != groups * len(columns):
            raise InputError(
                f"The matrix of {label!r} has {matrix.shape[1]} columns, but {groups} groups with "
                f"{len(columns)} responses need {groups * len(columns)}: the first group's "
                "responses, then the second's, and so on."
            )
        block = matrix.reshape(len(matrix), groups, len(columns))
        touched = [np.flatnonzero(row.any(0)) for row in block]
        terms.append(Explicit(block, rhs, [columns[j[0]] if len(j) == 1 else "" for j in touched]))
    return Statements("matrices", list(family._labels), terms)


def _numbers(what: str, values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a rectangular array of real numbers.") from None
    largest = np.abs(array).max(initial=0)
    if not (largest == 0 or 1 / limits.MAGNITUDE <= largest <= limits.MAGNITUDE):
        raise InputError(f"{what} holds NaN, infinity or extreme numbers. Correct or rescale it.")
    return array


def _equation(label: str, block: Any, rhs: Any) -> tuple[np.ndarray, np.ndarray]:
    matrix = np.atleast_2d(_numbers(f"The matrix of {label!r}", block))
    if matrix.ndim != 2 or not matrix.any():
        raise InputError(
            f"The matrix of {label!r} must have two axes and an entry that is not zero."
        )
    side = _numbers(f"The right-hand side of {label!r}", 0 if rhs is None else rhs)
    if side.shape not in ((), (len(matrix),), (len(matrix), 1)):
        raise InputError(
            f"The right-hand side of {label!r} has shape {side.shape}, but its matrix has "
            f"{len(matrix)} rows. Give one number for each row."
        )
    return matrix, side.ravel() + np.zeros(len(matrix))
