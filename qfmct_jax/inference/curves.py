"""Hypotheses along an axis, such as time, and the stretches in which they are rejected."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..data.samples import Factor
from ..data.scales import Scale, read_scale
from ..hypotheses.design import Design
from ..hypotheses.outline import Outline
from ..hypotheses.terms import join

_MANY_POINTS, _SMOOTH, _SAMPLED = 20, 0.5, 200


class Axis(NamedTuple):
    """One of `factors`: those of `by`, those that are kept, and the responses.

    Each combination of the others is a panel. If it is `measured`, its points are numbers on a
    scale, and else they only count. `order` lists its levels from left to right.
    """

    factors: tuple[Factor, ...]
    place: int
    scale: Scale
    order: Int[np.ndarray, " points"]
    measured: bool

    @property
    def is_curve(self) -> bool:
        return self.measured and len(self.order) > _MANY_POINTS

    @property
    def x(self) -> Float[np.ndarray, " points"]:
        return self.scale.values[self.order]

    @property
    def names(self) -> list[str]:
        return [self.factors[self.place].levels[i] for i in self.order.tolist()]

    @property
    def panels(self) -> list[str]:
        others = [f for i, f in enumerate(self.factors) if i != self.place and len(f.levels) > 1]
        levels = ([join(f.name, level, by="=") for level in f.levels] for f in others)
        return list(map(", ".join, itertools.product(*levels)))

    def along(
        self, values: Shaped[np.ndarray, "strata rows parts"]
    ) -> Shaped[np.ndarray, "panels rows points"]:
        """Rows are the topics of a family, or the levels that it compares."""
        rows = values.shape[1]
        cube = values.swapaxes(0, 1).reshape(rows, *(len(f.levels) for f in self.factors))
        cube = np.moveaxis(cube, self.place + 1, -1).reshape(rows, -1, len(self.order))
        return cube.swapaxes(0, 1)[..., self.order]


def find_axis(outline: Outline, design: Design, smooth: Callable[[], bool]) -> Axis | None:
    """The longest there is. Responses that are only numbered are measured if they are `smooth`."""
    responses = design.responses
    if not (outline.by_response or len(responses) == 1 and not outline.kept):
        return None
    factors = (*outline.by, *outline.kept, Factor("", tuple(responses)))
    place = int(np.argmax([len(f.levels) for f in factors]))
    name, levels = factors[place].name, factors[place].levels
    if len(levels) < 2:
        return None
    if scale := read_scale(levels):
        steps = np.diff(np.sort(scale.values))
        even = not scale.counts and steps.max() < 1.5 * steps.min()
        repeated = factors[place] in design.within and (name == "occasion" or not scale.before)
        if even or scale.measures(name) or (repeated if name else smooth()):
            return Axis(factors, place, scale, np.argsort(scale.values), True)
    order = np.arange(len(levels))
    return Axis(factors, place, Scale(order + 1.0), order, False)


def are_smooth(values: Float[np.ndarray, "subjects columns"]) -> bool:
    """Whether neighbouring columns agree, as points on a curve do, and more than distant ones."""
    count = values.shape[1]
    places = np.arange(0, count - 1, max(count // _SAMPLED, 1))

    def agreement(step: int) -> float:
        pair = [np.nan_to_num(values[:, (places + k) % count]) for k in (0, step)]
        first, second = (x - x.mean(0) for x in pair)
        lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        return float(np.median((first * second).sum(0) / np.where(lengths > 0, lengths, 1)))

    return (near := agreement(1)) > _SMOOTH and 1 - near < 0.7 * (1 - agreement(count // 2))


def runs(marked: Bool[np.ndarray, "*rows points"]) -> Int[np.ndarray, "runs _"]:
    """Each run's row, its first point and its last."""
    steps = np.diff(marked.astype(np.int8), prepend=0, append=0)
    return np.column_stack([np.argwhere(steps > 0), np.nonzero(steps < 0)[-1] - 1])


def windows(
    axis: Axis, outline: Outline, found: dict[str, Shaped[np.ndarray, " hypotheses"]]
) -> dict[str, Any]:
    """The columns of `Result.windows`, from each hypothesis's test and estimate."""
    places = axis.along(np.arange(len(found["reject"])).reshape(outline.shape))
    panel, topic, first, last = runs(found["reject"][places]).T
    stretches = [
        places[i, j, a : b + 1] for i, j, a, b in zip(panel, topic, first, last, strict=True)
    ]
    top = np.array([found["statistic"][own].argmax() for own in stretches], int)
    peaks, names, panels = (
        places[panel, topic, first + top],
        np.array(axis.names, object),
        axis.panels,
    )
    points = axis.x if axis.measured else names
    signs = (frozenset(np.nan_to_num(np.sign(found["t"][own])).tolist()) for own in stretches)
    words = {frozenset([1]): "higher", frozenset([-1]): "lower", frozenset([-1, 1]): "both"}
    labels = (
        join(outline.topics[j].label or "all groups", panels[i], by=" | ")
        for i, j in zip(panel, topic, strict=True)
    )
    return {
        "contrast": np.array(list(labels), object),
        "start": points[first],
        "end": points[last],
        "points": last - first + 1,
        "direction": np.array([words.get(own, "") for own in signs], object),
        "peak": points[first + top],
        **{name: own[peaks] for name, own in found.items() if name not in ("reject", "statistic")},
        "first": names[first],
        "last": names[last],
    }
