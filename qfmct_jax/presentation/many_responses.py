"""Figures for hundreds or thousands of responses."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..inference import marks
from ..inference.findings import Findings
from . import claims, tables, wording
from .panels import caption, panels
from .style import DIFFERS, NEUTRAL, legend, literal
from .tables import Places

_MOST_NAMED, _MOST_PANELS, _MOST_VOLCANOES, _MOST_RANKED = 10, 4, 12, 20
_TOWERING = 200


def _scatter(ax: Axes, result: Findings, places: Places, x: np.ndarray, y: np.ndarray) -> None:
    """Draw the hypotheses by decision. Those with an infinite height go above the others."""
    large, certain, reject = len(x) > 5000, np.isinf(y), result.reject[places]
    y = np.where(certain, 1.1 * y[np.isfinite(y)].max(initial=1), y)
    kinds = [
        ("no evidence", result.testable[places] & ~reject, NEUTRAL, ".", 0.5),
        (wording.criterion(result), reject, DIFFERS, "o", 1),
    ]
    if certain.any():
        kinds.append(("no variance, so untestable", certain, "black", "^", 1))
    handles = [
        ax.scatter(x[which], y[which], 12, colour, marker=mark, alpha=alpha, lw=0, rasterized=large)
        for _, which, colour, mark, alpha in kinds
    ]
    keys = [f"{name} ({which.sum():,})" for name, which, *_ in kinds]
    legend(ax, handles, keys, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
    top = tables.by_evidence(result, places)[: min(reject.sum(), _MOST_NAMED)]
    parts, whole = result.outline.parts, len(places) > len(result.outline.parts)
    names = [result.labels[i] if whole else parts[i % len(parts)] for i in top.tolist()]
    _name(ax, names, x, y, np.searchsorted(places, top))


def _name(ax: Axes, names: list[str], x: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> None:
    """Write the names in a list on either side of the points, so that none hides another."""
    if not names:
        return
    low, high = np.nanmin(x), np.nanmax(x)
    names, right = [literal(name, 24) for name in names], x[chosen] > (low + high) / 2
    inches = ax.figure.get_figwidth() / ax.get_gridspec().ncols - 0.7  # type: ignore[union-attr]
    rooms = [0.04, 0.04]
    for side in (0, 1):
        on_side = sorted(np.flatnonzero(right == side), key=lambda i: -y[chosen[i]])
        if on_side:
            rooms[side] = min((0.062 * max(len(names[i]) for i in on_side) + 0.3) / inches, 0.36)
        for line, i in enumerate(on_side):
            place = (1.03 - rooms[1] if side else rooms[0] - 0.03, 0.97 - 0.06 * line)
            link = {"arrowstyle": "-", "color": "0.6", "lw": 0.5, "relpos": (1 - side, 0.5)}
            style: dict[str, Any] = {"ha": "left" if side else "right", "va": "center", "size": 7}
            point = x[chosen[i]], y[chosen[i]]
            ax.annotate(
                names[i], point, place, textcoords="axes fraction", arrowprops=link, **style
            )
    whole = ((high - low) or 1) / (1 - sum(rooms))
    ax.set_xlim(low - rooms[0] * whole, high + rooms[1] * whole)


def _title(result: Findings, title: str) -> str:
    lines = wording.capital(title), claims.sentence(result.claim)
    return "\n".join(literal(line, 200) for line in lines if line)


def _contrasts(result: Findings, most: int) -> tuple[list[tuple[str, Places]], str]:
    """The names and hypotheses of the `most` contrasts by findings, and a note on any cut."""
    outline, every = result.outline, np.arange(len(result.labels))
    if len(outline.parts) == 1:
        return [(wording.capital(wording.family(result)), every)], ""
    rows = every.reshape(len(outline.comparisons), -1)
    chosen = tables.highest(result.reject[rows].sum(1), most).tolist()
    contrasts = [(outline.comparisons[row] or "All groups", rows[row]) for row in chosen]
    note = f"The {most} of {len(rows):,} contrasts with the most findings"
    return contrasts, note if most < len(rows) else ""


def volcano(result: Findings, figure: Figure) -> None:
    """Each estimate against its t. P-values would pile up at the resolution of the replicates."""
    if not result.single:
        raise InputError("A volcano needs one estimate for each hypothesis. Use kind='manhattan'.")
    lines, (contrasts, note) = result.overview, _contrasts(result, _MOST_VOLCANOES)
    across = min(len(contrasts), 3 if len(contrasts) > 4 else 2)
    axes = panels(figure, len(contrasts), 7 if across == 1 else 5, 4.2, across)
    for ax, (name, places) in zip(axes, contrasts, strict=True):
        _scatter(ax, result, places, lines["estimate"][places], np.abs(lines["t"][places]))
        if ax.get_ylim()[1] > _TOWERING:  # a few such points would flatten all others
            ax.set_yscale("symlog", linthresh=10)
            ax.set_ylim(bottom=0)
            ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.set_xlabel(literal(wording.capital(wording.quantity(result, ratios=False))))
        ax.set_ylabel("|t|: the distance in standard errors")
        ax.set_title(literal(name), fontsize=10)
    caption(figure, result, note)


def ranked(result: Findings, figure: Figure) -> None:
    """The hypotheses with the strongest evidence, such as sets, and the members that drive each."""
    (contrasts, note), parts = _contrasts(result, _MOST_PANELS), result.outline.parts
    most = min(_MOST_RANKED // (2 if len(contrasts) > 2 else 1), len(contrasts[0][1]))
    figure.set_size_inches(10, 0.3 + (1 + 0.22 * most) * len(contrasts))
    axes = figure.subplots(len(contrasts), squeeze=False, sharex=True)[:, 0]
    for ax, (name, places) in zip(axes, contrasts, strict=True):
        top, y = tables.by_evidence(result, places)[:most], np.arange(most)
        ax.barh(y, result.statistic[top], 0.7, color=np.where(result.reject[top], DIFFERS, "0.75"))
        names = (parts[i % len(parts)] or result.labels[i] for i in top.tolist())
        ax.set_yticks(y, [literal(label, 44) for label in names], fontsize=8)
        members = tables.drivers(result, top, result.lines(top)).tolist()
        _write_beside(ax, tables.adjusted_column(result, result.pvalue[top]), 0)
        _write_beside(ax, tables.Column("Driven by", members), 80)
        ax.set_ylim(most - 0.4, -0.6)
        part = f": the first {most} of {len(places):,}" if most < len(places) else ""
        ax.set_title(literal(name + part), fontsize=10, loc="left")
    axes[-1].set_xlabel("Statistic")
    key = f"Coloured: {wording.criterion(result)}"
    caption(figure, result, f"{key}. An arrow gives the sign of a difference", note)


def _write_beside(ax: Axes, column: tables.Column, offset: int) -> None:
    """Write a column of text so many points to the right of the bars."""
    style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 8}
    style |= {"xycoords": ("axes fraction", "data"), "annotation_clip": False}
    for row, words in enumerate([column.name, *column.cells], -1):
        weight = "bold" if row < 0 else None
        ax.annotate(literal(words, 64), (1.02, row), (offset, 0), weight=weight, **style)


def manhattan(result: Findings, figure: Figure) -> None:
    """Each response's statistic, or its t within the hypotheses that join many responses."""
    terms, entries = result.statements.terms, marks.single_entries(result)
    name = f"Position among the {len(result.entries):,} {result.estimator.noun}s of a group"
    if (entries >= 0).all():
        figure.set_size_inches(8, 4.2)
        ax = figure.subplots()
        certain = np.isinf(result.overview["t"])
        heights = np.where(certain, np.inf, result.statistic)
        _scatter(ax, result, np.arange(len(entries)), entries + 1.0, heights)
        ax.set(xlabel=literal(name), ylabel="Statistic")
        ax.set_title(_title(result, wording.family(result)), fontsize=10, wrap=True)
        return
    places = tables.smallest(result, _MOST_PANELS).tolist()
    figure.set_size_inches(8, 1.6 + 1.7 * len(places))
    axes = figure.subplots(len(places), squeeze=False, sharey=True)[:, 0]
    for ax, place in zip(axes, places, strict=True):
        t = marks.by_response(result, place)
        colour = DIFFERS if result.reject[place] else NEUTRAL
        ax.scatter(np.arange(len(t)) + 1, t, 5, colour, alpha=0.6, lw=0, rasterized=len(t) > 5000)
        ax.axhline(0, color="0.3", linewidth=0.8)
        ax.set_ylabel("t")
        ax.set_title(literal(f"{result.labels[place]}: {wording.decision(result, place)}"), size=9)
    axes[-1].set_xlabel(literal(name))
    part = f" ({len(places)} of {len(terms):,} hypotheses)" if len(places) < len(terms) else ""
    figure.suptitle(_title(result, f"Each response's part in the joint tests{part}"), fontsize=10)
