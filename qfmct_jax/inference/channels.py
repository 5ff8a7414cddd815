"""Hypotheses on a grid of channels by time, and their stretches channel by channel."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.samples import Factor
from ..data.scales import MOST_CHANNELS, Scale, are_electrodes, lists_channels, read_timed_channels
from ..hypotheses.outline import Outline
from ..hypotheses.terms import join
from .curves import FEW_POINTS, Axis, joined_steps

_FEW_CELLS = 40
# The share of the grid that must be filled: to draw it at all, and to take ids for channels.
_SPARSE, _SHARED = 0.1, 0.6
Smooth = Callable[[Factor, Int[np.ndarray, " points"]], bool]
"""Whether these levels of a factor have values like those of a curve."""


class ChannelGrid(NamedTuple):
    """Where each hypothesis lies among the contrasts, the channels and the times.

    Attributes:
        panels: What else is held fixed, such as a level of `by`. Each panel has all topics.
        scale: The times, rising.
        along: The time of each point on the axis, in its order.
        places: The hypothesis in each cell, or -1 where there is none.
        is_clear: Whether these are so clearly channels, and so many cells, that stretches can
            stand for the findings.
    """

    panels: list[str]
    channels: list[str]
    scale: Scale
    along: Float[np.ndarray, " points"]
    places: Int[np.ndarray, "panels topics channels times"]
    is_clear: bool

    @property
    def joined(self) -> Bool[np.ndarray, " steps"]:
        """For each step in time, whether it crosses no hole that all channels share."""
        return joined_steps(self.scale.values)

    def locate(self, hypotheses: Int[np.ndarray, " chosen"]) -> tuple[np.ndarray, ...]:
        """The panel, the topic, the channel and the time of each of these hypotheses."""
        filled = np.flatnonzero(self.places >= 0)
        cells = filled[np.argsort(self.places.flat[filled])]
        return np.unravel_index(cells[hypotheses], self.places.shape)


def find_grid(axis: Axis, outline: Outline, smooth: Smooth) -> ChannelGrid | None:
    """The grid, if a factor beside the axis or the names along it can stand for channels."""
    places = axis.along(np.arange(np.prod(outline.shape)).reshape(outline.shape))
    grid = _from_factors(axis, places) if axis.measured else _from_names(axis, places, smooth)
    if grid is None:
        return None
    channels, times = grid.places.shape[2:]
    suits = channels <= MOST_CHANNELS and times >= FEW_POINTS and channels * times > _FEW_CELLS
    return grid._replace(is_clear=grid.is_clear and suits)


def _from_factors(
    axis: Axis, places: Int[np.ndarray, "panels topics points"]
) -> ChannelGrid | None:
    """The rows are the levels of the factor of channels, or else of the longest other one."""
    others = [f for i, f in enumerate(axis.factors) if i != axis.place and len(f.levels) > 1]
    if not others:
        return None
    rows = max(others, key=lambda factor: (lists_channels(factor), len(factor.levels)))
    cube = places.reshape(*(len(f.levels) for f in others), *places.shape[1:])
    cube = np.moveaxis(cube, others.index(rows), -2)
    others.remove(rows)
    levels = ([join(f.name, level, by="=") for level in f.levels] for f in others)
    panels = list(map(", ".join, itertools.product(*levels)))
    cube = cube.reshape(len(panels), *cube.shape[-3:])
    scale = axis.scale._replace(values=axis.x)
    return ChannelGrid(panels, list(rows.levels), scale, axis.x, cube, lists_channels(rows))


def _from_names(
    axis: Axis, places: Int[np.ndarray, "panels topics points"], smooth: Smooth
) -> ChannelGrid | None:
    """Names such as "Fz_45". They are ids unless their words or the data say otherwise."""
    if axis.joined.all():  # a change of channel would break it
        return None
    read = read_timed_channels(axis.names)
    if read is None:
        return None
    times, column = np.unique(read.scale.values, return_inverse=True)
    share = len(column) / (len(read.names) * len(times))
    repeated = len(np.unique(read.channel * len(times) + column)) < len(column)
    if share < _SPARSE or repeated:
        return None
    cube = np.full((*places.shape[:2], len(read.names), len(times)), -1)
    cube[..., read.channel, column] = places
    is_clear = are_electrodes(read.names) or (share > _SHARED and read.scale.is_axis())
    if not is_clear and share > _SHARED and read.separated:
        longest = read.channel == np.bincount(read.channel).argmax()
        is_clear = smooth(axis.factors[axis.place], axis.order[longest])
    scale = read.scale._replace(values=times)
    return ChannelGrid(axis.panels, read.names, scale, read.scale.values, cube, is_clear)


def with_channels(
    windows: dict[str, Any], peaks: Int[np.ndarray, " windows"], grid: ChannelGrid, axis: Axis
) -> dict[str, Any]:
    """The columns of `curves.windows` with each stretch's channel, and with times as numbers."""
    channel = np.array(grid.channels, object)[grid.locate(peaks)[2]]
    columns = windows | {"channel": channel}
    if not axis.measured:
        time_of = dict(zip(axis.names, grid.along.tolist(), strict=True))
        for end in ("start", "end", "peak"):
            columns[end] = np.array([time_of[name] for name in windows[end]], float)
    return columns
