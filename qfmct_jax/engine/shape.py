"""The sizes at which a kernel works, from which its memory follows."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import NamedTuple

from .arrays import SHORT

# The MATS forms covariances, which hypotheses share, until a view is this many times too wide.
WIDER = 3
# Rows up to which a sum is written out term by term, so that it fuses.
LONGEST_SUM = 64


class Extent(NamedTuple):
    """The data's groups and responses, and the columns of a group's factor."""

    groups: int
    responses: int
    rank: int


class Shape(NamedTuple):
    """What all hypotheses of a part have in common.

    `views` is None if they share no cells. If a view `mixes` responses, the block falls into
    independent pieces of `piece` rows. `linear` is the scheme's.
    """

    contrasts: int
    support: int
    rows: int
    views: int | None
    mixes: bool = False
    equality: bool = False
    piece: int = 1
    linear: bool = False

    @property
    def entries(self) -> int:
        return self.contrasts * self.rows

    def cells(self, count: int, groups: int) -> tuple[int, int]:
        """For `count` hypotheses: how many factors are held, and in how many views each."""
        return (count * self.support, 1) if self.views is None else (groups, min(self.views, count))


class Footprint(NamedTuple):
    """About how many numbers one replicate needs: in all cells, and for each hypothesis.

    `shared` is what each hypothesis needs once for a whole batch.
    """

    cells: int
    local: int
    shared: int = 0


class Need(NamedTuple):
    """Memory for the set-up and for each replicate, and how much of the first each batch makes."""

    setup: int
    each: int
    remade: int

    @property
    def work(self) -> int:
        """A replicate's cost, on the same scale: a matrix product reads what is remade."""
        return self.each + self.remade // 16


class SizeClass(NamedTuple):
    """Groups of like size, whose draws are padded to `width` subjects."""

    groups: tuple[int, ...]
    width: int


def size_classes(sizes: Sequence[int]) -> tuple[SizeClass, ...]:
    """Classes by powers of eight, or none if padding all groups to the largest wastes little."""
    if len(sizes) * max(sizes) < 2 * sum(sizes) + 1000:
        return ()
    members = collections.defaultdict(list)
    for group, size in enumerate(sizes):
        members[(max(sizes) // size).bit_length() // 3].append(group)
    return tuple(SizeClass(tuple(own), max(sizes[i] for i in own)) for own in members.values())


def is_wide(rows: int, support: int, rank: int) -> bool:
    """Whether a view has more rows than its groups' residuals can span."""
    return rows > max(support * rank, SHORT)


def by_span(support: int, rank: int, combinations: int) -> bool:
    """Whether a wide MATS is quicker from products of the loadings than from each root."""
    return rank <= 64 and support * rank <= 256 and combinations <= 4


def span_step(support: int, combinations: int, rank: int) -> int:
    """How many responses' products are formed at once, so that they stay in the cache."""
    return max(2**19 // (support * combinations * rank) ** 2, 64)


def by_overlaps(rows: int, groups: int, views: int, uses: int) -> bool:
    """Whether inner products of all groups' covariances beat adding them up for each use."""
    return rows > SHORT and groups**2 * views <= 32 * uses
