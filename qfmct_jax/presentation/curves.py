"""Curves: the conditions overlaid, and below them each difference with its band."""

import itertools

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..inference.curves import Axis, runs
from ..inference.findings import Findings
from . import tables, wording
from .panels import caption, value_name
from .style import COLOURS, legend, literal, ticks

_MOST_PANELS, _MOST_TOPICS, _MOST_LEVELS = 3, 6, 14
_MOST_NAMES = 20
_FOUND = "#F7EF8A"


def curve(result: Findings, figure: Figure) -> None:
    """Draw the curves and their differences. Of many contrasts, those with most findings."""
    axis, outline = result.curve, result.outline
    places = axis.along(np.arange(len(result.labels)).reshape(outline.shape))
    found = result.reject[places].sum(2)
    columns = tables.highest(found.sum(1), _MOST_PANELS)
    rows = tables.highest(found.sum(0), _MOST_TOPICS)
    figure.set_size_inches(3.5 + 3.7 * len(columns), 3.6 + 1.7 * len(rows))
    heights = [1.4] + [1] * len(rows)
    grid = figure.subplots(
        len(heights), len(columns), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    values, errors = (axis.along(array) for array in result.levels[:2])
    levels, responses = result.statements.levels[:_MOST_LEVELS], result.design.responses
    for (top, *below), column in zip(grid.T, columns, strict=True):
        lines, styles = [], itertools.product(("-", "--"), COLOURS)
        series = zip(values[column], errors[column], styles, strict=False)
        for value, error, (dashes, colour) in series:
            x, value, error = _broken(axis, axis.x, value, error)
            lines += top.plot(x, value, dashes, color=colour, lw=1.3)
            top.fill_between(x, value - error, value + error, color=colour, alpha=0.15, lw=0)
        top.set_title(literal(axis.panels[column]), fontsize=9)
        for ax, row in zip(below, rows, strict=True):
            _difference(ax, result, places[column, row])
            ax.set_title(literal(wording.spelt(outline.topics[row])), fontsize=9, loc="left")
        below[-1].set(xlim=axis.x[[0, -1]], xlabel=literal(wording.capital(wording.axis(result))))
        if not axis.measured:  # positions alone would not say which channel or response it is
            step = -(-len(axis.x) // _MOST_NAMES)
            ticks(below[-1].xaxis, axis.names[::step], axis.x[::step], rotation=90)
    name = literal(wording.capital(wording.parameter(result)))
    grid[0, 0].set_ylabel(name if responses[1:] else value_name(result, responses[0]))
    keys = [*lines, Patch(color=_FOUND, lw=0)]
    labels = [*levels, wording.criterion(result)]
    legend(figure, keys, labels, loc="outside lower center", ncols=min(len(labels), 5))
    band = wording.intervals(result, "band").replace("Simultaneous", "simultaneous")
    banded = np.isfinite(result.overview["estimate"]).any() and result.threshold is not None
    key = f"Above: {result.estimator.noun}s ± 1 standard error"
    notes = [f"{key}. Below: each comparison with its {band}" if banded else key]
    if (shown := len(columns) * len(rows)) < found.size:
        notes.append(f"Only {shown} of {found.size:,} contrasts are shown")
    if len(levels) < values.shape[1]:
        notes.append(f"Only the first {len(levels)} groups are drawn")
    caption(figure, result, *notes)


def _difference(ax: Axes, result: Findings, places: Int[np.ndarray, " points"]) -> None:
    """Draw one contrast with its band, or its statistic if it is about several differences."""
    axis, claim = result.curve, result.claim
    names = tables.estimate_names(result)
    x, value, lower, upper = _broken(axis, axis.x, *(result.overview[n][places] for n in names))
    if np.isnan(value).all():
        statistic = np.where(result.testable, result.statistic, np.nan)[places]
        ax.plot(x, *_broken(axis, statistic), "k", lw=1.2)
        ax.set_ylabel("Statistic")
    else:
        ax.plot(x, value, "k", lw=1.2)
        nulls = np.array([claim.margin(place) for place in places.tolist()])
        for null in claim.ends(nulls) if claim.equivalence else [nulls]:  # type: ignore[arg-type]
            ax.plot(axis.x, null, color="0.4", lw=0.8)
        ends = np.concatenate([value, lower, upper, nulls])
        least, most = (end(ends[np.isfinite(ends)]) for end in (np.min, np.max))
        band = np.clip([lower, upper], least - 0.1 * (most - least), most + 0.1 * (most - least))
        ax.fill_between(x, *band, color="0.5", alpha=0.3, lw=0)
        ax.set_ylabel(wording.capital(wording.noun(result) if claim.noun else claim.scale))
    # A point's shade reaches half way to its neighbours, but not into a hole.
    half = np.diff(axis.x) / 2
    half = np.pad(np.where(axis.joined, half, half.min()), 1)
    for first, last in runs(result.reject[places].astype(int), axis.joined):
        left, right = axis.x[first] - half[first], axis.x[last] + half[last + 1]
        ax.axvspan(left, right, color=_FOUND, lw=0, zorder=0)


def _broken(axis: Axis, *series: np.ndarray) -> list[np.ndarray]:
    """The series with NaN in each hole, so that no line is drawn where nothing was measured."""
    return [np.insert(values, np.flatnonzero(~axis.joined) + 1, np.nan) for values in series]
