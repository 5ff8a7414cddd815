"""Figures with a panel for each response: the values by group, and their course over occasions."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.samples import Factor
from ..data.scales import graded, read_scale
from ..errors import InputError
from ..hypotheses.contrasts import NEED_ORDER
from ..inference import marks
from ..inference.outcome import Outcome
from . import claims, numbers, wording
from .style import COLOURS, MARKERS, NEUTRAL, legend, literal, slant, ticks, tidy

_MOST_PANELS, _MOST_BRACKETS, _MOST_POINTS = 16, 6, 500


def fits(result: Outcome) -> bool:
    """Whether there are few enough responses, and each estimate belongs to one of them."""
    samples = result._samples
    whole = len(result._entries) % len(samples.columns) == 0 and not result._estimator._of_pairs
    return whole and len(result._entries) <= _MOST_PANELS * len(samples.courses.occasions)


def _panels(figure: Figure, count: int, width: float, height: float) -> list[Axes]:
    if count > _MOST_PANELS:
        raise InputError(f"{count:,} responses are too many for this plot. Use kind='manhattan'.")
    across = min(count, max(int(9 // width), 1), math.ceil(count**0.5))
    down = math.ceil(count / across)
    figure.set_size_inches(max(width * across, 6), max(height * down, 3.4) + 0.6)
    axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for ax in axes:
        tidy(ax)
    return axes


def _axis_name(result: Outcome, name: str) -> str:
    return literal(f"log {name}" if result.settings["transform"] else name, 40)


def _caption(figure: Figure, result: Outcome, *parts: str) -> None:
    convention = result._estimator._convention(result._samples.sizes)
    defined = f"{wording.capital(result._estimator.noun)}s: {convention}" * bool(convention)
    lines = filter(None, (*parts, defined, claims.sentence(result._claim)))
    figure.suptitle("\n".join(literal(line, 200) for line in lines), fontsize=9, wrap=True)


def data(result: Outcome, figure: Figure) -> None:
    """Each subject's value and each group's estimate, with brackets or letters for the tests."""
    samples, estimator, groups = result._samples, result._estimator, list(result.sizes)
    each, rest = divmod(len(result._entries), len(samples.columns))
    if estimator._of_pairs or rest:
        raise InputError(f"A {estimator.noun} is not a value of the data. Use kind='forest'.")
    width = min(max(3.6, 0.3 * len(groups)), 11)
    axes, keys = _panels(figure, len(result._entries), width, 3), set()
    value, (lower, upper), x = (
        result._cells.mean,
        marks.own_limits(result),
        range(len(groups)),
    )
    dose = result.settings["hypothesis"] in NEED_ORDER or _are_doses(result)
    for entry, ax in enumerate(axes):
        steps = np.diff(np.unique(np.concatenate([x[:, entry // each] for x in samples.arrays])))
        steps = steps[~np.isnan(steps)]
        lift = 0.3 * steps.min() if 0 < len(steps) < min(12, sum(samples.sizes) / 5) else 0
        keys.add("Equal values are spread out" * bool(lift))
        for place, sample in enumerate([] if samples.summarised else samples.arrays):
            values = sample[:, entry // each]
            values = np.sort(values[~np.isnan(values)])
            ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int)
            jitter = 0.44 * (np.arange(len(ranks)) * 0.618034 % 1 - 0.5)
            ax.plot(
                place + jitter,
                values[ranks] + lift * (np.arange(len(ranks)) * 0.754878 % 1 - 0.5),
                ".",
                color=NEUTRAL,
                alpha=0.4,
                markersize=5,
                mew=0,
            )
        if estimator._in_data_units:
            ax.vlines(x, lower[:, entry], upper[:, entry], color="black", linewidth=1.3, zorder=3)
            ax.plot(x, value[:, entry], "o-" if dose else "o", color="black", markersize=4, lw=1)
        keys.add(_annotate(ax, result, entry))
        ticks(ax.xaxis, groups, **slant(groups, int(9 * max(width, 6 / len(axes)))))
        ax.set(xlim=(-0.6, len(groups) - 0.4), ylabel=_axis_name(result, result._entries[entry]))
    shown = f"{estimator.noun}s with their own {numbers.percent(1 - result.alpha)} intervals"
    shown = ", and ".join(
        ["values"] * (not samples.summarised) + [shown] * estimator._in_data_units
    )
    tested = f"; the tests compare {estimator.noun}s" * (not estimator._in_data_units)
    _caption(figure, result, wording.capital(shown + tested), *sorted(keys))


def _are_doses(result: Outcome) -> bool:
    first, *others = result._design.between or [Factor("", ())]
    return (
        not others
        and len(first.levels) > 2
        and bool(read_scale(first.levels))
        and graded(first, False)
    )


def _annotate(ax: Axes, result: Outcome, entry: int) -> str:
    """Mark the tests that involve this entry, and say how to read the marks."""
    found = marks.of_entry(result, entry)
    low, high = ax.get_ylim()
    step, joint = 0.09 * (high - low), ", on several responses at once" * found.joint
    brackets = [b for b in found.brackets if result.reject[b.place] or len(found.brackets) <= 3]
    if found.letters and (len(brackets) > 3 or len(found.letters) > 4):
        many = len(found.letters) > 12
        for x, own in enumerate(found.letters):
            ax.text(
                x, high, own, ha="center", va="bottom", fontsize=9 - 2 * many, rotation=90 * many
            )
        ax.set_ylim(low, high + step * (1 + many * 0.4 * max(map(len, found.letters))))
        return f"Groups that share a letter were not told apart{joint}"
    if len(brackets) > _MOST_BRACKETS:
        for x in {bracket.second for bracket in brackets} if found.one_control else ():
            ax.text(x, high, "*", ha="center", fontsize=12)
        ax.set_ylim(low, high + step)
        return (
            f"*: {wording.decision(result, brackets[0].place)} from the control" * found.one_control
        )
    for level, (first, second, place) in enumerate(
        sorted(brackets, key=lambda b: abs(b[1] - b[0]))
    ):
        y = high + level * step * 1.25
        ax.plot([first, first, second, second], [y - step / 4, y, y, y - step / 4], "k", lw=0.8)
        ax.text((first + second) / 2, y, _p(result, place), ha="center", va="bottom", fontsize=8)
    ax.set_ylim(low, high + len(brackets) * step * 1.25)
    lines = [f"{result.labels[place]}: {_p(result, place)}" for place in found.others]
    if len(lines) <= 4:
        ax.set_title("\n".join(literal(line, 56) for line in lines), fontsize=8)
    hidden = f"; brackets mark those up to {result.alpha:g}" * (len(brackets) < len(found.brackets))
    return f"P-values are adjusted{joint}{hidden}" * bool(brackets or 0 < len(lines) <= 4)


def _p(result: Outcome, place: int) -> str:
    if not result.testable[place]:
        return "untestable"
    shown = numbers.pvalue(result.pvalue[place], result._floor)
    return f"p {shown}" if shown.startswith("≤") else f"p = {shown}"


def course(result: Outcome, figure: Figure) -> None:
    """Each group's estimates with their own intervals, occasion by occasion."""
    samples, groups = result._samples, list(result.sizes)
    if not samples.within or result._estimator._of_pairs:
        raise InputError("This plot needs an estimate for each occasion. Use kind='auto'.")
    courses, each = samples.courses, len(result._entries) // len(samples.columns)
    occasions, names = courses.occasions, result._estimator.entries(courses.names)
    start = int(samples.baselines is not None and samples.baseline_column is None)
    axes = _panels(figure, len(names), 4.2, 3)
    entries = (courses.columns.T[..., None] * each + np.arange(each)).reshape(len(occasions), -1)
    value, lower, upper = (x[:, entries] for x in (result._cells.mean, *marks.own_limits(result)))
    dodge = np.linspace(-1, 1, len(groups)) * min(0.04 * (len(groups) - 1), 0.25)
    x, starred = np.arange(len(occasions)) + start, marks.rejected_alone(result)[entries]
    for entry, ax in enumerate(axes):
        lines = []
        styles = zip(range(len(groups)), itertools.cycle(COLOURS), itertools.cycle(MARKERS))
        for i, colour, marker in styles:
            own = value[i, :, entry]
            lines += ax.plot(x + dodge[i], own, color=colour, marker=marker, markersize=5, lw=1.2)
            ax.vlines(x + dodge[i], lower[i, :, entry], upper[i, :, entry], color=colour, lw=1.2)
            if start and samples.baselines is not None:  # adjusted means start from one baseline
                before = np.ma.masked_invalid(samples.baselines[:, entries[0, entry]]).mean()
                before = np.ma.filled(before, np.nan)
                ax.plot([0, 1 + dodge[i]], [before, own[0]], ":", color=colour, lw=1.2)
                ax.plot(0, before, "o", color="0.3", markersize=5)
        _stars(ax, x[starred[:, entry]].tolist())
        labels = ["baseline"] * start + occasions
        ticks(ax.xaxis, labels, **slant(labels, 60 if len(axes) == 1 else 40))
        ax.set(xlim=(-0.4, len(labels) - 0.6), ylabel=_axis_name(result, names[entry]))
    if 1 < len(groups) <= 20:
        legend(figure, lines, groups, loc="outside lower center", ncols=min(len(groups), 5))
    level = numbers.percent(1 - result.alpha)
    _caption(
        figure,
        result,
        wording.capital(f"{result._estimator.noun}s with their own {level} intervals"),
        f"*: a test at this occasion has {wording.adjusted_p(result)} ≤ {result.alpha:g}"
        * bool(starred.any()),
    )


def _stars(ax: Axes, places: Sequence[int]) -> None:
    low, high = ax.get_ylim()
    for x in places:
        ax.text(x, high, "*", ha="center", va="center", fontsize=14)
    ax.set_ylim(low, high + 0.08 * (high - low) * bool(places))
