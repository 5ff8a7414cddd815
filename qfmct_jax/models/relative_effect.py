"""Relative effects: the chance that a group's value exceeds one from all groups alike."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import ClassVar, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array, each_row, namespace, running_maximum
from ..errors import listing
from .base import Estimates, Groups, Model


@final
class RelativeEffect(Model):
    """Unweighted relative effects, with ties counted half. Use them for ratings and scores.

    With several `occasions`, a response is ranked over all of them, as in nparLD.
    """

    occasions: int = eqx.field(default=1, static=True)
    name: ClassVar[str] = "relative_effect"
    noun: ClassVar[str] = "relative effect"
    is_centred = True
    smallest_group = 10
    usual_scheme = "bootstrap"
    is_ordinal = True
    in_data_units = False

    @property
    def ranks_each_column(self) -> bool:  # type: ignore[override]
        return self.occasions == 1

    def estimate(self, samples: Groups) -> Estimates:
        xp, sizes = namespace(*samples), tuple(map(len, samples))
        pooled = xp.concatenate(samples).reshape(sum(sizes), self.occasions, -1)
        found = each_row(functools.partial(_one_response, sizes), xp.moveaxis(pooled, -1, 0))
        found = xp.split(xp.moveaxis(found, 0, -1), np.cumsum(sizes)[:-1])
        values = [of_group[:, 0].mean(0).ravel() for of_group in found]
        influences = (x[:, 1:].reshape(len(x), len(sizes), -1) for x in found)
        return values, [self.scores(x) for x in influences]

    def bounds(self, groups: int) -> tuple[float, float]:
        least = 1 / (2 * groups * self.occasions)  # a cell's comparison with itself
        return least, 1 - least

    def doubts(self, samples: Groups, columns: Sequence[str]) -> Iterator[str]:
        data = [x.reshape(len(x), self.occasions, -1) for x in samples]
        low, high = (np.concatenate([end(x, 0) for x in data]) for end in (np.min, np.max))
        width = low.shape[1]
        apart = [j for j in range(width) if _gaps(low[:, j], high[:, j])[1].any()]
        for response in apart[:20]:  # whole occasions that are apart may be in other units
            lows, highs = (x[:, response].reshape(-1, self.occasions) for x in (low, high))
            order, gaps = _gaps(lows.min(0), highs.max(0))
            if gaps.any():
                first, second = (columns[t * width + response] for t in order[gaps.argmax() :][:2])
                yield (
                    f"The values of {first!r} and {second!r} do not overlap at all, and are ranked "
                    "together. If they are different measures, name the column that tells them "
                    "apart with names_from in place of within, and each gets its own ranks. "
                    "Otherwise report that they do not overlap, and take the p-values as rough."
                )
                return
        if apart:
            names = (column for j in apart for column in columns[j::width])
            yield (
                f"In {listing(names)}, some groups do not overlap at all. "
                "Their difference is as large as it can be, but its variance cannot be estimated. "
                "Report that they do not overlap, and take those p-values and intervals as rough."
            )


def _one_response(
    sizes: tuple[int, ...], pooled: Float[Array, "subjects occasions"]
) -> Float[Array, "subjects 1+groups occasions"]:
    """The cells' average distribution function at each value, then the influence on each cell."""
    xp, groups = namespace(pooled), len(sizes)
    subjects, occasions = pooled.shape
    group, n = np.repeat(np.arange(groups), sizes), np.repeat(sizes, occasions)
    cell = (group[:, None] * occasions + np.arange(occasions)).ravel()
    values = pooled.ravel()
    # Each cell's distribution function at every value, with ties counted half.
    rank = xp.searchsorted(xp.sort(values), values)
    length = {"minlength" if xp is np else "length": len(values) * len(n)}
    ties = xp.bincount(rank * len(n) + cell, **length).reshape(len(values), len(n))
    below = ((ties.cumsum(0) - ties / 2) / n)[rank]
    average = below.mean(1).reshape(subjects, 1, occasions)
    below = (below + _overlap(rank, ties > 0, cell) / n).reshape(subjects, occasions, groups, -1)
    on_own_group = (group[:, None] == np.arange(groups))[..., None] * below.mean((2, 3))[:, None]
    return xp.concatenate([average, on_own_group - below.sum(1) / len(n)], 1)


def _gaps(low: Array, high: Array) -> tuple[Array, Bool[Array, " cells-1"]]:
    """The cells from lowest to highest, and after which of them no range reaches the next."""
    order = namespace(low).argsort(low, stable=True)
    return order, running_maximum(high[order])[:-1] < low[order][1:]


def _overlap(
    rank: Int[Array, " values"], seen: Bool[Array, "ranks cells"], cell: Int[np.ndarray, " values"]
) -> Float[Array, "values cells"] | int:
    """Where cells are apart, the change in nF if the two values nearest the gap changed places.

    That least overlap gives a variance to a difference that would have none. A single outlying
    cell among several gets only a trace of it, since its pairs have a variance already.
    """
    xp, cells = namespace(rank), np.arange(seen.shape[1])
    low, high = seen.argmax(0), len(seen) - 1 - seen[::-1].argmax(0)
    order, gaps = _gaps(low, high)
    if len(cells) < 2 or (xp is np and not gaps.any()):
        return 0
    lone = (len(cells) > 2) & (gaps.sum() == 1) & (gaps[0] | gaps[-1])
    lower = order[(high[order] == running_maximum(high[order])[:-1, None]).argmax(1)]
    link = ((cells[:, None] == lower) * gaps * xp.where(lone, 1e-7, 1)) @ (order[1:, None] == cells)

    def first_at(end: Array) -> Array:
        place = ((cell[:, None] == cells) & (rank[:, None] == end)).argmax(0)
        return (place[cell] == np.arange(len(cell)))[:, None]

    return first_at(high) * link[cell] - first_at(low) * link.T[cell]
