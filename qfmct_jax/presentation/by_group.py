"""Figures with a panel for each response: the values by group, and the ranked means."""

import re

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.labels import joint_name
from ..data.samples import Factor
from ..data.scales import graded, read_scale
from ..errors import InputError
from ..hypotheses.contrasts import NEED_ORDER
from ..inference import marks
from ..inference.findings import Findings
from ..inference.means import arranged
from . import numbers, wording
from .panels import MOST_PANELS, caption, panels, value_name, what_is_drawn
from .style import NEUTRAL, literal, slant, ticks

_MOST_BRACKETS, _MOST_POINTS = 6, 500
_LETTER_WIDTH = 0.7  # of the font's size


def fits(result: Findings) -> bool:
    """Whether there are few enough responses, and each estimate belongs to one of them."""
    samples = result.samples
    whole = len(result.entries) % len(samples.columns) == 0 and not result.estimator.of_pairs
    return whole and len(result.entries) <= MOST_PANELS * len(samples.courses.time.levels)


def data(result: Findings, figure: Figure) -> None:
    """Each subject's value and each group's estimate, with brackets or letters for the tests."""
    samples, estimator, groups = result.samples, result.estimator, list(result.sizes)
    each, rest = divmod(len(result.entries), len(samples.columns))
    if estimator.of_pairs or rest:
        raise InputError(f"A {estimator.noun} is not a value of the data. Use kind='forest'.")
    width = min(max(3.6, 0.3 * len(groups)), 11)
    axes, keys = panels(figure, len(result.entries), width, 3), set()
    value, x = result.cells.mean, range(len(groups))
    lower, upper = marks.own_limits(result)
    dose = result.settings["hypothesis"] in NEED_ORDER or _are_doses(result)
    for entry, ax in enumerate(axes):
        steps = np.diff(np.unique(np.concatenate([x[:, entry // each] for x in samples.arrays])))
        steps = steps[~np.isnan(steps)]
        lift = 0.3 * steps.min() if 0 < len(steps) < min(12, sum(samples.sizes) / 5) else 0
        keys.add("Equal values are spread out" if lift else "")
        for place, sample in enumerate([] if samples.summarised else samples.arrays):
            values, jitter, spread = _points(sample[:, entry // each])
            style = {"color": NEUTRAL, "alpha": 0.4, "markersize": 5, "mew": 0}
            ax.plot(place + jitter, values + lift * spread, ".", **style)  # type: ignore[arg-type]
        if estimator.in_data_units:
            ax.vlines(x, lower[:, entry], upper[:, entry], color="black", linewidth=1.3, zorder=3)
            ax.plot(x, value[:, entry], "o-" if dose else "o", color="black", markersize=4, lw=1)
        keys.add(_null_line(ax, result, entry))
        keys.add(_annotate(ax, result, entry))
        ticks(ax.xaxis, groups, **slant(groups, int(9 * max(width, 6 / len(axes)))))
        ax.set(xlim=(-0.6, len(groups) - 0.4), ylabel=value_name(result, result.entries[entry]))
    shown = what_is_drawn(result, not samples.summarised, estimator.in_data_units)
    caption(figure, result, shown, *sorted(keys))


def _null_line(ax: Axes, result: Findings, entry: int) -> str:
    """Where each group is tested on its own, mark the value that it is tested against."""
    claim = result.claim
    if not (claim.noun and result.estimator.in_data_units) or result.samples.slope:
        return ""
    null = claim.by_response.get(result.entries[entry]) if claim.by_response else claim.margin(0)
    if null is None:
        return ""
    for end in claim.ends(null) if claim.equivalence else [null]:
        ax.axhline(np.log(end) if claim.geometric else end, color="0.4", linestyle=":", lw=1)
    return "Dotted: the value tested against"


def _are_doses(result: Findings) -> bool:
    factor, *others = result.design.between or [Factor("", ())]
    if others or len(factor.levels) <= 2:
        return False
    return bool(read_scale(factor.levels)) and graded(factor, False)


def _annotate(ax: Axes, result: Findings, entry: int) -> str:
    """Mark the tests that involve this entry, and say how to read the marks."""
    found = marks.of_entry(result, entry)
    low, high = ax.get_ylim()
    step = 0.09 * (high - low)
    joint = ", on several responses at once" if found.joint else ""
    brackets = [b for b in found.brackets if result.reject[b.place] or len(found.brackets) <= 3]
    if found.letters and (len(brackets) > 3 or len(found.letters) > 4):
        marked = [re.findall(r"\D\d*", word.replace(" ", "")) for word in found.letters]
        between, size, height = "", 9, 1.0
        if len(marked) > 12:  # each letter then has a line of its own
            between, size, height = "\n", 7, 1 + 0.6 * max(map(len, marked))
        for x, letters in enumerate(marked):
            ax.text(x, high, between.join(letters), ha="center", va="bottom", size=size)
        ax.set_ylim(low, high + step * height)
        return wording.letters(result, "Groups", joint)
    if len(brackets) > _MOST_BRACKETS:
        ax.set_ylim(low, high + step)
        if not found.one_control:
            return ""
        for x in {bracket.second for bracket in brackets}:
            ax.text(x, high, "*", ha="center", fontsize=12)
        return f"*: {wording.decision(result, brackets[0].place)} from the control"
    brackets.sort(key=lambda bracket: abs(bracket.second - bracket.first))
    for level, (first, second, place) in enumerate(brackets):
        y = high + level * step * 1.25
        ax.plot([first, first, second, second], [y - step / 4, y, y, y - step / 4], "k", lw=0.8)
        ax.text((first + second) / 2, y, _p(result, place), ha="center", va="bottom", fontsize=8)
    ax.set_ylim(low, high + len(brackets) * step * 1.25)
    lines = [f"{result.labels[place]}: {_p(result, place)}" for place in found.others]
    if len(lines) <= 4:
        ax.set_title("\n".join(literal(line, 56) for line in lines), fontsize=8)
    key = f"P-values are adjusted{joint}"
    if len(brackets) < len(found.brackets):
        key += f"; brackets mark those up to {result.alpha:g}"
    return key if brackets or 0 < len(lines) <= 4 else ""


def _p(result: Findings, place: int) -> str:
    if not result.testable[place]:
        return "untestable"
    shown = numbers.pvalue(result.pvalue[place], result.floor)
    return f"p {shown}" if shown.startswith("≤") else f"p = {shown}"


def means(result: Findings, figure: Figure) -> None:
    """A row for each compared level, the largest first, with its letters and its values."""
    outline, levels, design = result.outline, result.statements.levels, result.design
    if result.statements.outline is None or outline.of_sets:
        raise InputError("This plot needs levels of a factor to compare. Use kind='forest'.")
    value = result.levels.estimate
    responses = result.entries if outline.kept else design.responses
    lower, upper = marks.own_limits(result, outline.factors).reshape(2, *value.shape)
    cells = np.arange(result.cells.mean.size).reshape(result.cells.mean.shape)
    cells = arranged(design, cells, outline.factors)
    cells = cells.reshape(*value.shape, *cells.shape[-2:])
    order = np.broadcast_to(result.ranking, value.shape)
    lettered = result.statements.pairs and result.has_letters
    letters = np.broadcast_to(result.letters, value.shape) if lettered else None
    size, y = min(9, 1800 / len(levels)), np.arange(len(levels))
    longest = 0 if letters is None else max(map(len, letters.flat))
    width = 4.4 + max(longest - 8, 0) * _LETTER_WIDTH * size / 72
    axes = panels(figure, value[:, 0].size, width, 0.9 + min(0.19 * len(levels), 28))
    plain = result.estimator.in_data_units and not result.samples.summarised
    plain = plain and len(result.entries) == len(result.samples.columns)
    for ax, (i, j) in zip(axes, np.ndindex(value[:, 0].shape), strict=True):
        rows = order[i, :, j]
        for place, level in enumerate(rows if plain else ()):
            values, jitter, _ = _points(_values(result, cells[i, level, j]))
            ax.plot(values, place + jitter, ".", color=NEUTRAL, alpha=0.55, markersize=5, mew=0)
        ax.hlines(y, lower[i, rows, j], upper[i, rows, j], color="black", lw=1.3, zorder=3)
        ax.plot(value[i, rows, j], y, "o", color="black", markersize=4)
        for place, word in enumerate([] if letters is None else letters[i, rows, j]):
            ax.text(1.02, place, word, transform=ax.get_yaxis_transform(), va="center", size=size)
        ax.set_yticks(y, [literal(levels[level], 40) for level in rows], fontsize=size)
        ax.set(ylim=(len(y) - 0.4, -0.6), xlabel=value_name(result, responses[j]))
        ax.set_ylabel(literal(joint_name(outline.compared)))
        ax.set_title(literal(outline.strata[i]), fontsize=9)
    joint = ", on all responses together" if len(responses) > len(outline.parts) else ""
    key = "" if letters is None else wording.letters(result, "Rows", joint)
    paired = "The tests are paired, so overlapping intervals do not rule out a difference"
    inside = outline.compared[0] in design.within
    caption(figure, result, what_is_drawn(result, plain), key, paired if inside else "")


def _values(result: Findings, cells: Int[np.ndarray, "groups occasions"]) -> np.ndarray:
    """Each subject's average over these cells."""
    groups, columns = np.divmod(cells, len(result.entries))
    arrays = result.samples.arrays
    return np.concatenate(
        [arrays[g[0]][:, chosen].mean(1) for g, chosen in zip(groups, columns, strict=True)]
    )


def _points(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Not too many of the values, and for each a small step to the side, and one of up to ±½."""
    values = np.sort(values[~np.isnan(values)])
    ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int)
    count = np.arange(len(ranks))
    return values[ranks], 0.44 * (count * 0.618034 % 1 - 0.5), count * 0.754878 % 1 - 0.5
