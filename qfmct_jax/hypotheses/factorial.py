"""Main effects and interactions, as products of centring and averaging matrices."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..data.samples import Factor
from ..runtime.budget import check_fits
from .outline import Topic, strata
from .terms import Side, deviations, side

Factors = tuple[Factor, ...]


def check_square(levels: int) -> None:
    """Ask the memory guard for a few matrices over these levels."""
    check_fits(48.0 * levels**2, None, "use fewer occasions, or a family such as 'sequential'")


def effects(factors: Sequence[Factor]) -> Iterator[Topic]:
    """In the order of R's model formulas."""
    for code in range(1, 2 ** len(factors)):
        chosen = tuple(factor for place, factor in enumerate(factors) if code >> place & 1)
        yield Topic(":".join(factor.name for factor in chosen), factors=chosen)


def sides(
    between: Factors, within: Factors, by: Factors, topics: Sequence[Topic], mean: str
) -> Iterator[tuple[Side, Side | None]]:
    """Each effect within each stratum of `by`, averaged over the other factors."""

    @functools.cache
    def build(factors: Factors, chosen: Factors, at: tuple[int | None, ...]) -> Side:
        sizes = [len(factor.levels) for factor in factors]
        check_square(math.prod(sizes))
        pieces: list[Any] = [
            np.eye(n) - 1 / n if f in chosen else np.full((1, n), 1 / n)
            for f, n in zip(factors, sizes, strict=True)
        ]
        for place, level in enumerate(at):
            if level is not None:
                pieces[place] = np.eye(1, sizes[place], level)
        return side(
            functools.reduce(np.kron, pieces, np.ones((1, 1))),
            *deviations([f.levels for f in chosen], mean),
        )

    for at, _ in strata(by):
        for topic in topics:
            groups, occasions = (
                build(
                    factors,
                    tuple(f for f in topic.factors if f in factors),
                    tuple(map(at.get, factors)),
                )
                for factors in (between, within)
            )
            if between == topic.factors[:1]:
                groups = groups._replace(matrix=None)  # plain equality, which has a fast path
            yield groups, occasions if within else None
