"""What a family's labels are made of, so that tables and figures need not read them."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..data.samples import Factor


class Topic(NamedTuple):
    """One comparison, which is a contrast or the effect of some `factors`.

    A contrast that is one level less another has their `pair`, with the subtracted level first.
    """

    label: str
    pair: tuple[int, int] | None = None
    factors: tuple[Factor, ...] = ()


def strata(by: Sequence[Factor]) -> Iterator[tuple[dict[Factor, int], str]]:
    """Each combination of these factors' levels, and its name."""
    for levels in itertools.product(*(range(len(factor.levels)) for factor in by)):
        at = dict(zip(by, levels, strict=True))
        yield at, ", ".join(f"{factor.name}={factor.levels[i]}" for factor, i in at.items())


@dataclasses.dataclass(frozen=True)
class Outline:
    """The hypotheses run through the strata of `by`, then the topics, then the parts.

    Attributes:
        compared: The factors whose levels the topics are about.
        kept: The within factors each of whose levels counts as a response of its own.
        parts: The names of the responses if the family is split `by_response`, or those of its
            sets, or one empty name.
    """

    by: tuple[Factor, ...]
    topics: Sequence[Topic]
    compared: tuple[Factor, ...]
    kept: tuple[Factor, ...]
    parts: Sequence[str]
    by_response: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        return math.prod(len(f.levels) for f in self.by), len(self.topics), len(self.parts)

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that are not averaged over."""
        return *self.by, *self.compared, *self.kept

    @property
    def of_sets(self) -> bool:
        return not self.by_response and any(self.parts)

    @functools.cached_property
    def strata(self) -> list[str]:
        return [name for _, name in strata(self.by)]

    @functools.cached_property
    def comparisons(self) -> list[str]:
        """The label of each topic in each stratum."""
        pairs = itertools.product(self.strata, self.topics)
        return [" | ".join(filter(None, (topic.label, where))) for where, topic in pairs]
