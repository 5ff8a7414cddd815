"""Hypotheses along an axis, such as time, and the stretches in which they are rejected."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..data.samples import Factor
from ..data.scales import Scale, lists_channels, read_channels, read_scale
from ..hypotheses.design import Design
from ..hypotheses.outline import Outline
from ..hypotheses.terms import join

FEW_POINTS, _MANY_POINTS = 5, 20
_SMOOTH = 0.5
_SAMPLED = 200
# One missing point doubles a step, and rounded times do not.
_HOLE, _NEIGHBOURS = 1.75, 4


class Axis(NamedTuple):
    """The factor along which hypotheses are lined up, which is `factors[place]`.

    `factors` are those of `by`, those that are kept, and the responses. Each combination of the
    other ones is a panel.

    Attributes:
        order: Its levels from left to right.
        joined: For each step to the right, whether it crosses no hole and stays in its channel.
        measured: Whether its points are numbers on a scale. Else they only count.
        is_curve: Whether it is so clearly a long curve that stretches can stand for the findings.
    """

    factors: tuple[Factor, ...]
    place: int
    scale: Scale
    order: Int[np.ndarray, " points"]
    joined: Bool[np.ndarray, " steps"]
    measured: bool = False
    is_curve: bool = False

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
        """The values by panel, from left to right. Rows are a family's topics, or its levels."""
        rows = values.shape[1]
        cube = values.swapaxes(0, 1).reshape(rows, *(len(f.levels) for f in self.factors))
        cube = np.moveaxis(cube, self.place + 1, -1).reshape(rows, -1, len(self.order))
        return cube.swapaxes(0, 1)[..., self.order]


def find_axis(outline: Outline, design: Design, smooth: Callable[[Factor], bool]) -> Axis | None:
    """The longest axis, unless that only lists channels or genes and another is a scale.

    `smooth` says whether a factor's neighbouring levels have like values.
    """
    responses = design.responses
    if not (outline.by_response or len(responses) == 1 and not outline.kept):
        return None
    factors = (*outline.by, *outline.kept, Factor("", tuple(responses)))
    longest, *others = sorted(range(len(factors)), key=lambda i: -len(factors[i].levels))
    if len(factors[longest].levels) < 2:
        return None
    # Numbered channels can look like a scale, since neighbours on the scalp are correlated.
    for place in others if lists_channels(factors[longest]) else ():
        long_enough = len(factors[place].levels) >= FEW_POINTS
        if long_enough and (axis := _on_scale(factors, place, smooth)):
            return axis._replace(is_curve=False)
    if axis := _on_scale(factors, longest, smooth):
        return axis
    for place in others:
        long_enough = len(factors[place].levels) >= FEW_POINTS
        if long_enough and (axis := _on_scale(factors, place, smooth)):
            return axis._replace(is_curve=False)
    order, joined = _in_channels(factors[longest].levels)
    return Axis(factors, longest, Scale(order.argsort() + 1.0), order, joined)


def _on_scale(
    factors: tuple[Factor, ...], place: int, smooth: Callable[[Factor], bool]
) -> Axis | None:
    """Numbers in labels are a scale if words say so or the data show it. Else they are ids."""
    factor = factors[place]
    scale = read_scale(factor.levels)
    if scale is None:
        return None
    order = np.argsort(scale.values)
    steps = np.diff(scale.values[order])
    certain = factor.name == "occasion" or scale.is_axis(factor.name) or smooth(factor)
    # Bare numbers in even steps are the best names for a window's ends, whatever they stand for.
    even = not scale.counts and steps.max() < 1.5 * steps.min()
    bare = scale.before in ("", "X") and not scale.after and (even or bool(factor.name))
    if not (certain or bare):
        return None
    joined = joined_steps(scale.values[order])
    return Axis(factors, place, scale, order, joined, True, certain and len(order) > _MANY_POINTS)


def _in_channels(labels: Sequence[str]) -> tuple[Int[np.ndarray, " points"], np.ndarray]:
    """The order of names such as "Fz_45", channel by channel, and which steps join two of them.

    Other names stay as they are, all joined.
    """
    order, joined = np.arange(len(labels)), np.ones(len(labels) - 1, bool)
    channels = read_channels(labels)
    if channels is None:
        return order, joined
    if channels.channel.any():
        order = np.lexsort((channels.values, channels.channel))
    values = channels.values[order]
    joined = np.diff(channels.channel[order]) == 0
    for points in np.split(np.arange(len(order)), np.flatnonzero(~joined) + 1):
        if (np.diff(values[points]) > 0).all():
            joined[points[:-1]] = joined_steps(values[points])
    return order, joined


def joined_steps(x: Float[np.ndarray, " points"]) -> Bool[np.ndarray, " steps"]:
    """For each step between rising points, whether it crosses no hole."""
    return ~_holes(x)


def _holes(x: Float[np.ndarray, " points"]) -> Bool[np.ndarray, " steps"]:
    """The steps that are far longer than those on either side.

    Where steps grow, as in a schedule of blood samples, they must be so in logarithms too.
    """
    steps = np.diff(x)
    if len(steps) < 3:
        return np.zeros(len(steps), bool)
    holes, usual = _long_steps(steps), np.median(steps)
    doubled = np.isclose(steps, 2 * steps.min())
    if doubled.sum() > max(2, len(steps) / 7):  # times that were rounded
        holes &= ~doubled
    if np.isclose(steps, usual, 0.25).mean() < 0.6 and (x > 0).sum() > 3:
        first = int((x > 0).argmax())
        holes[first:] &= _long_steps(np.diff(np.log(x[first:])))
    return holes


def _long_steps(steps: Float[np.ndarray, " steps"]) -> Bool[np.ndarray, " steps"]:
    padded = np.pad(steps, _NEIGHBOURS, "reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
    before, after = usual[: len(steps)], usual[_NEIGHBOURS + 1 :]
    return steps > _HOLE * np.maximum(before, after)


def are_smooth(values: Float[np.ndarray, "subjects columns"]) -> bool:
    """Whether neighbouring columns agree, as points on a curve do, and more than distant ones."""
    count = values.shape[1]
    places = np.arange(0, count - 1, max(count // _SAMPLED, 1))

    def agreement(step: int) -> float:
        pair = [np.nan_to_num(values[:, (places + k) % count]) for k in (0, step)]
        first, second = (x - x.mean(0) for x in pair)
        lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        return float(np.median((first * second).sum(0) / np.where(lengths > 0, lengths, 1)))

    near = agreement(1)
    return near > _SMOOTH and 1 - near < 0.7 * (1 - agreement(count // 2))


def runs(
    kinds: Int[np.ndarray, "*rows points"], joined: Bool[np.ndarray, " steps"]
) -> Int[np.ndarray, "runs _"]:
    """Each run's row, its first point and its last. A run has one kind, other than 0."""
    continues = (kinds[..., 1:] == kinds[..., :-1]) & joined
    edge = np.zeros((*kinds.shape[:-1], 1), bool)
    starts = (kinds != 0) & ~np.concatenate([edge, continues], -1)
    ends = (kinds != 0) & ~np.concatenate([continues, edge], -1)
    return np.column_stack([np.argwhere(starts), np.nonzero(ends)[-1]])


def windows(
    axis: Axis, outline: Outline, found: dict[str, Shaped[np.ndarray, " hypotheses"]], signed: bool
) -> tuple[dict[str, Any], Int[np.ndarray, " windows"]]:
    """The columns of `Result.windows`, and the hypothesis at each peak.

    If findings are `signed`, a rise and a fall never share a stretch.
    """
    places = axis.along(np.arange(len(found["reject"])).reshape(outline.shape))
    signs = np.nan_to_num(np.sign(found["t"])).astype(int) * signed
    kinds = np.where(found["reject"], signs + 2, 0)
    panel, topic, first, last = runs(kinds[places], axis.joined).T
    stretches = [
        places[i, j, a : b + 1] for i, j, a, b in zip(panel, topic, first, last, strict=True)
    ]
    top = np.array([found["statistic"][stretch].argmax() for stretch in stretches], int)
    peaks = places[panel, topic, first + top]
    names, panels = np.array(axis.names, object), axis.panels
    points = axis.x if axis.measured else names
    labels = (
        join(outline.topics[j].label or "all groups", panels[i], by=" | ")
        for i, j in zip(panel, topic, strict=True)
    )
    columns = {
        "contrast": np.array(list(labels), object),
        "start": points[first],
        "end": points[last],
        "points": last - first + 1,
        "direction": np.array(["", "higher", "lower"], object)[signs[peaks]],
        "peak": points[first + top],
        **{name: x[peaks] for name, x in found.items() if name not in ("reject", "statistic")},
        "first": names[first],
        "last": names[last],
    }
    return columns, peaks
