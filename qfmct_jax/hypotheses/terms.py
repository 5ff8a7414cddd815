"""Local hypotheses in the user's own coordinates and labels."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..data.samples import group_labels
from ..engine.block import Block, crossed
from .claim import Claim
from .outline import Outline
from .sets import Coverage


class Shown(NamedTuple):
    """The rows that a reader would call the effect, and what to multiply them by.

    Two levels lie half their difference from their mean, so one row, doubled, says it all.
    """

    rows: Int[np.ndarray, " shown"]
    factor: float
    labels: Sequence[str]


class Side(NamedTuple):
    """One Kronecker factor of a block, over the groups or over the columns.

    It acts on `support`, by `matrix`. Without one, it centres those groups or picks those columns.
    Over columns, the support is occasions times responses, and `matrix` combines the occasions.
    """

    support: Int[np.ndarray, " support"]
    matrix: Float[np.ndarray, "rows support"] | None
    row_labels: Sequence[str]
    shown: Shown | None = None

    def readable(self) -> Shown:
        return self.shown or Shown(np.arange(len(self.row_labels)), 1.0, self.row_labels)


def deviations(factors: Sequence[Sequence[str]], mean: str) -> tuple[list[str], Shown]:
    """The labels of a product of centring matrices over these levels, and how to show its rows."""

    def labels(pieces: list[list[str]]) -> list[str]:
        shape = "({})" if len(pieces) > 1 else "{}"
        return [":".join(map(shape.format, cell)) for cell in itertools.product(*pieces)]

    centred = [[f"{level} - {mean}" for level in levels] for levels in factors]
    pairs = [len(levels) == 2 for levels in factors]
    short = [
        [f"{levels[1]} - {levels[0]}"] if pair else each
        for levels, each, pair in zip(factors, centred, pairs, strict=True)
    ]
    rows = np.arange(math.prod(map(len, factors))).reshape([len(levels) for levels in factors])
    rows = rows[tuple(slice(int(pair), None) for pair in pairs)]
    return labels(centred), Shown(np.ravel(rows), 2.0 ** sum(pairs), labels(short))


class Crossed(NamedTuple):
    """The hypothesis (K ⊗ R) μ = null. Each row of R belongs to one of `responses`.

    In a stack of such hypotheses, the arrays have one more leading axis.
    """

    between: Side
    within: Side
    responses: Sequence[str]
    null: float = 0.0

    @property
    def groups(self) -> Int[np.ndarray, " support"]:
        return self.between.support

    @property
    def weights(self) -> Float[np.ndarray, "contrasts support"]:
        """K, the matrix over the groups."""
        count = self.groups.shape[-1]
        return np.eye(count) - 1 / count if self.between.matrix is None else self.between.matrix

    @property
    def rhs(self) -> Float[np.ndarray, " rows"]:
        return np.add.outer(self.null, np.zeros(len(self.between.row_labels) * len(self.responses)))

    def block(self) -> Block:
        """The matrix C as the engine takes it, with the rows as they were stated."""
        return crossed(self.groups, self.weights, self.within.support, self.within.matrix)

    def sizes(self) -> Float[np.ndarray, " rows"]:
        """Each row's sum of squared group weights."""
        return np.repeat((self.weights**2).sum(-1), len(self.responses), -1)

    def row_labels(self) -> list[tuple[str, str]]:
        """For each row, what it compares and its response."""
        return [
            (join(outer, inner), response)
            for outer in self.between.row_labels
            for inner, response in zip(self.within.row_labels, self.responses, strict=True)
        ]

    def readable(self) -> tuple[np.ndarray, float]:
        """The rows to show, and what to multiply them by."""
        outer, inner = self.between.readable(), self.within.readable()
        rows = (outer.rows[:, None] * len(self.responses) + inner.rows).ravel()
        return rows, outer.factor * inner.factor

    def shown_labels(self, places: Iterable[int]) -> list[tuple[str, str]]:
        """What some of the shown rows compare, and their responses."""
        outer, inner = self.between.readable(), self.within.readable()
        return [
            (join(outer.labels[first], inner.labels[second]), self.responses[inner.rows[second]])
            for first, second in (divmod(place, len(inner.rows)) for place in places)
        ]


class Explicit(NamedTuple):
    """The hypothesis C μ = β, for any C."""

    matrix: Float[np.ndarray, "rows groups columns"]
    rhs: Float[np.ndarray, " rows"]
    responses: Sequence[str]

    @property
    def groups(self) -> Int[np.ndarray, " support"]:
        return np.flatnonzero(self.matrix.any((0, 2)))

    def block(self) -> Block:
        columns = np.arange(self.matrix.shape[2])[:, None]
        return Block(self.groups, self.matrix[:, self.groups], columns)

    def sizes(self) -> Float[np.ndarray, " rows"]:
        return (np.abs(self.matrix).max(2) ** 2).sum(1)

    def row_labels(self) -> list[tuple[str, str]]:
        return self.shown_labels(range(len(self.responses)))

    def readable(self) -> tuple[np.ndarray, float]:
        return np.arange(len(self.rhs)), 1.0

    def shown_labels(self, places: Iterable[int]) -> list[tuple[str, str]]:
        return [(f"row {i + 1}", self.responses[i]) for i in places]


Term = Crossed | Explicit


@dataclasses.dataclass(frozen=True)
class Statements:
    """A family as the user stated it. Only matrices have no `outline`.

    `pairs` says that it tests all pairs of `levels` for equality.
    `ratios` holds each hypothesis's numerator and denominator, where it is about their ratio.
    Under equivalence, the terms are those of two `sides`, one after the other.
    """

    name: str
    labels: list[str]
    terms: Sequence[Term]
    outline: Outline | None = None
    pairs: bool = False
    averaged: Sequence[str] = ()
    warnings: Sequence[str] = ()
    coverage: Coverage | None = None
    ratios: list[tuple[Crossed, Crossed]] | None = None
    claim: Claim = dataclasses.field(default_factory=Claim)
    sides: tuple[Statements, Statements] | None = None

    @property
    def levels(self) -> list[str]:
        return group_labels(self.outline.compared) if self.outline else []


def join(*labels: str, by: str = ": ") -> str:
    """Join the labels that are not empty."""
    return by.join(filter(None, labels))
