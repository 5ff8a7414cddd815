"""Main effects and interactions, as products of centring and averaging matrices."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..data.samples import Factor
from ..runtime.budget import check_fits
from .outline import Topic, strata
from .terms import Side, deviations

Factors = tuple[Factor, ...]


def check_square(levels: int) -> None:
    """Ask the memory guard for a few matrices over these levels."""
    check_fits(48.0 * levels**2, None, "use fewer occasions, or a family such as 'sequential'")


def effects(factors: Sequence[Factor]) -> Iterator[Topic]:
    """Each main effect and interaction, in the order of R's model formulas."""
    for code in range(1, 2 ** len(factors)):
        chosen = tuple(factor for place, factor in enumerate(factors) if code >> place & 1)
        yield Topic(":".join(factor.name for factor in chosen), factors=chosen)


def sides(
    between: Factors, within: Factors, by: Factors, topics: Sequence[Topic], mean: str
) -> Iterator[tuple[Side, Side | None]]:
    """Each effect within each stratum of `by`, averaged over the other factors."""

    @functools.cache
    def build(factors: Factors, chosen: Factors, at: tuple[int | None, ...]) -> Side:
        """Centre the `chosen` factors, hold those with a level in `at`, and average the rest."""
        sizes = [len(factor.levels) for factor in factors]
        check_square(math.prod(sizes))
        matrix: np.ndarray = np.ones((1, 1))
        for factor, n, level in zip(factors, sizes, at, strict=True):
            if level is not None:
                matrix = np.kron(matrix, np.eye(1, n, level))
            elif factor in chosen:
                matrix = np.kron(matrix, np.eye(n) - 1 / n)
            else:
                matrix = np.kron(matrix, np.full((1, n), 1 / n))
        support = np.flatnonzero(matrix.any(0))
        return Side(support, matrix[:, support], *deviations([f.levels for f in chosen], mean))

    def side(factors: Factors, topic: Topic, at: dict[Factor, int]) -> Side:
        chosen = tuple(f for f in topic.factors if f in factors)
        return build(factors, chosen, tuple(map(at.get, factors)))

    for at, _ in strata(by):
        for topic in topics:
            groups, occasions = side(between, topic, at), side(within, topic, at)
            if between == topic.factors[:1]:
                groups = groups._replace(matrix=None)  # plain equality, which has a fast path
            yield groups, occasions if within else None
