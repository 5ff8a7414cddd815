"""Estimates along a factor: their course over the occasions, and the interaction plot."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.labels import joint_name
from ..data.samples import Factor, cell_labels
from ..data.scales import graded, times
from ..errors import InputError
from ..inference import marks
from ..inference.findings import Findings
from . import wording
from .panels import caption, panels, value_name, what_is_drawn
from .style import COLOURS, legend, literal, looks, slant, ticks

_MOST_KEYS = 20


def _series(
    ax: Axes, x: np.ndarray, values: Float[np.ndarray, "3 series points"], joined: bool
) -> tuple[list[object], Float[np.ndarray, "series points"]]:
    """Estimates with their lower and upper limits. Gives the lines, and where their points are."""
    count, lines, step = values.shape[1], [], np.diff(x).min() if len(x) > 1 else 1
    shifted = x + step * np.linspace(-1, 1, count)[:, None] * min(0.04 * (count - 1), 0.25)
    width, dashes = (1.2, "-") if joined else (0, "")
    for at, value, lower, upper, (colour, marker) in zip(shifted, *values, looks(), strict=False):
        lines += ax.plot(at, value, color=colour, marker=marker, markersize=5, lw=width, ls=dashes)
        ax.vlines(at, lower, upper, color=colour, lw=1.2)
    return list(lines), shifted


def _along(ax: Axes, name: str, labels: Sequence[str], x: np.ndarray, room: int) -> None:
    """Label the horizontal axis. Ticks that would collide on an uneven one are left out."""
    gaps = np.diff(x) if len(x) > 1 else np.ones(1)
    if np.ptp(gaps) < 1e-9 * gaps.min():
        ticks(ax.xaxis, labels, x, **slant(labels, room))
    else:
        style = slant(labels, room * len(gaps) * gaps.min() / np.ptp(x))
        shown = [0]
        for place in range(1, len(x)):
            if x[place] - x[shown[-1]] > np.ptp(x) / 30:
                shown.append(place)
        ticks(ax.xaxis, [labels[i] for i in shown], x[shown], **style)
    margin = min(0.4 * np.median(gaps), 0.4 * np.ptp(x) or 0.4)
    ax.set_xlim(x[0] - margin, x[-1] + margin)
    ax.set_xlabel(literal(name.replace("occasion", "Occasion")))


def _key(figure: Figure, lines: Sequence[object], factors: Sequence[Factor]) -> None:
    if 1 < len(labels := cell_labels(factors)) <= _MOST_KEYS:
        name = joint_name(factors)
        legend(figure, lines, labels, name, loc="outside lower center", ncols=min(len(labels), 5))


def course(result: Findings, figure: Figure) -> None:
    """Each group's estimates with their own intervals, occasion by occasion."""
    samples = result.samples
    if not samples.within or result.estimator.of_pairs:
        raise InputError("This plot needs an estimate for each occasion. Use kind='auto'.")
    courses, each = samples.courses, len(result.entries) // len(samples.columns)
    time, names = courses.time, result.estimator.entries(courses.names)
    start = int(samples.baselines is not None and samples.baseline_column is None)
    labels = ["baseline", *time.levels] if start else list(time.levels)
    x = times([str(result.settings["baseline"]), *time.levels]) if start else None
    x = times(labels) if x is None else x
    joined, x = graded(time, True) or bool(start), np.arange(len(labels)) if x is None else x
    axes = panels(figure, len(names), 4.2, 3)
    entries = (courses.columns.T[..., None] * each + np.arange(each)).reshape(len(time.levels), -1)
    values = np.array([result.cells.mean, *marks.own_limits(result)])[..., entries]
    starred = marks.rejected_alone(result)[entries]
    for entry, ax in enumerate(axes):
        lines, shifted = _series(ax, x[start:], values[..., entry], joined)
        if start and samples.baselines is not None:  # adjusted means start from one baseline
            before = np.ma.masked_invalid(samples.baselines[:, entries[0, entry]]).mean()
            before = np.ma.filled(before, np.nan)
            for at, first, colour in zip(shifted, values[0, :, 0, entry], itertools.cycle(COLOURS)):
                ax.plot([x[0], at[0]], [before, first], ":", color=colour, lw=1.2)
            ax.plot(x[0], before, "o", color="0.3", markersize=5)
        _stars(ax, x[start:][starred[:, entry]].tolist())
        _along(ax, time.name, labels, x, 60 if len(axes) == 1 else 40)
        ax.set_ylabel(value_name(result, names[entry]))
    _key(figure, lines, samples.between)
    star = f"*: a test at this occasion has {wording.criterion(result)}"
    caption(figure, result, what_is_drawn(result), star if starred.any() else "")


def _stars(ax: Axes, places: Sequence[float]) -> None:
    low, high = ax.get_ylim()
    for x in places:
        ax.text(x, high, "*", ha="center", va="center", fontsize=14)
    ax.set_ylim(low, high + 0.08 * (high - low) if places else high)


def interaction(result: Findings, figure: Figure) -> None:
    """One factor along the axis, a line for each level of another, and panels for the others."""
    design, by = result.design, result.outline.by
    factors = [f for f in design.factors if len(f.levels) > 1]
    if len(factors) < 2:
        raise InputError("An interaction plot needs two factors. Use kind='auto'.")
    steps = {f: graded(f, f in design.within) for f in factors}
    along = max(factors[::-1], key=lambda f: (f not in by, steps[f], len(f.levels)))
    drawn, *apart = sorted((f for f in factors if f != along), key=by.__contains__)
    chosen, responses = [*apart, drawn, along], design.responses
    values = np.array([result.means(chosen).estimate, *marks.own_limits(result, chosen)])
    values = values.reshape(3, -1, len(drawn.levels), len(along.levels), len(responses))
    named = ([f"{f.name} = {level}" for level in f.levels] for f in apart)
    titles = list(map(", ".join, itertools.product(*named)))
    axes = panels(figure, len(responses) * len(titles), 3.9, 3, len(titles) if apart else 0)
    x = times(along.levels) if steps[along] else None
    x = np.arange(len(along.levels)) if x is None else x
    for ax, (j, i) in zip(axes, np.ndindex(len(responses), len(titles)), strict=True):
        lines, _ = _series(ax, x, values[:, i, ..., j], True)
        _along(ax, along.name, along.levels, x, 60 if len(axes) == 1 else 40)
        ax.set_title(literal(titles[i], 50), fontsize=9)
        ax.set_ylabel(value_name(result, responses[j]))
        if i:
            ax.sharey(axes[j * len(titles)])
    for ax in axes:
        ax.autoscale(axis="y")
    _key(figure, lines, [drawn])
    found = wording.labels_where(result, result.reject)
    words = f"Found, with {wording.criterion(result)}: {wording.some(found, 5)}"
    caption(figure, result, what_is_drawn(result), words if found else "")
