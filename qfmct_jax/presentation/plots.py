"""Plots of a result. Each draws on `ax`, or on new axes, and returns the axes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D

from ..data.labels import as_list, find
from ..errors import InputError, listing
from ..hypotheses.terms import join
from ..inference.outcome import Outcome
from . import text
from .style import COLOURS, DIFFERS, MARKERS, NEUTRAL, literal, tidy

__all__ = ["distributions", "ellipses", "forest", "profiles", "pvalue_matrix"]

Chosen = Sequence[str | int] | None
_MOST_ROWS, _MOST_TICKS, _MOST_SERIES = 40, 60, 12


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    tidy(ax)
    return ax


def _choose(result: Outcome, hypotheses: Chosen, most: int) -> list[int]:
    """The named hypotheses, or as many as fit, those with the smallest p-values first."""
    if hypotheses is not None:
        return [result._place(name) for name in as_list(hypotheses)]
    return text.smallest(result, max(most, 1)).tolist()


def _title(ax: Axes, title: str, shown: int, count: int) -> None:
    ax.set_title(title + f"\n({shown} of {count:,} hypotheses)" * (shown < count), fontsize=10)


def _ticks(axis: Any, labels: Sequence[str], **style: Any) -> None:
    step = math.ceil(len(labels) / _MOST_TICKS)
    size = 9 if len(labels) <= 25 else 7
    axis.set_ticks(
        range(0, len(labels), step),
        [literal(x, 60) for x in labels[::step]],
        fontsize=size,
        **style,
    )


def _slant(labels: Sequence[str]) -> dict[str, Any]:
    if len(labels) * max(map(len, labels)) <= 50:
        return {}
    return (
        {"rotation": 90}
        if len(labels) > 15
        else {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    )


def _legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    # Labels go in by hand, since Matplotlib hides those that start with an underscore.
    legend = ax.legend(
        handles,
        ["label"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=8,
    )
    for entry, label in zip(legend.get_texts(), labels, strict=True):
        entry.set_text(literal(label, 40))


def profiles(result: Outcome, *, centred: bool = False, ax: Axes | None = None) -> Axes:
    """Each group's means ± 1 standard error. `centred` subtracts each response's average."""
    ax = _axes(ax, 7.5, 4)
    moments, columns, groups = result._job.moments, result._samples.columns, list(result.sizes)
    means = moments.mean - centred * moments.mean.mean(0)
    errors, sparse = np.linalg.norm(moments.factor, axis=-1), len(columns) <= _MOST_ROWS
    dodge = np.linspace(-1, 1, len(groups)) * min(0.03 * (len(groups) - 1), 0.25) * sparse
    lines = []
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS), strict=False)
    for mean, error, offset, (colour, marker) in zip(means, errors, dodge, styles, strict=False):
        x = np.arange(len(columns)) + offset
        lines += ax.plot(
            x, mean, color=colour, marker=marker if sparse else "", markersize=5, linewidth=1
        )
        if sparse:
            ax.vlines(x, mean - error, mean + error, color=colour, linewidth=1)
    _ticks(ax.xaxis, columns, **_slant(columns))
    ax.set_xlim(-0.5, len(columns) - 0.5)
    ax.set_ylabel("Mean minus the groups' average" if centred else "Mean")
    ax.set_title("Group means" + " ± 1 standard error" * sparse, fontsize=10)
    if len(groups) <= 20:
        _legend(ax, lines, groups)
    return ax


def forest(result: Outcome, hypotheses: Chosen = None, *, ax: Axes | None = None) -> Axes:
    """Estimates with their simultaneous intervals, one line per hypothesis and response."""
    result.region(0)  # Holm's calibration has none, and says so
    terms = result._statements.terms
    places = _choose(result, hypotheses, _MOST_ROWS // max(len(term.rhs) for term in terms))
    table = result._estimates(places)
    table["null"] = np.concatenate(
        [terms[place].rhs[terms[place].readable()[0]] for place in places]
    )
    count = len(table)
    if hypotheses is None and count > _MOST_ROWS:
        table = table.loc[table["standardised"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    ax = _axes(ax, 7.5, 1.5 + 0.2 * len(table))
    lower, upper, centre, null = (
        table[name].to_numpy() for name in ("lower", "upper", "estimate", "null")
    )
    values = np.concatenate([lower, upper, centre, null])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.05 * (high - low) or 1
    y, apart = np.arange(len(table)), (lower > null) | (upper < null)
    for chosen, colour, face in ((apart, DIFFERS, DIFFERS), (~apart, NEUTRAL, "white")):
        left, right = (np.clip(x[chosen], low - margin, high + margin) for x in (lower, upper))
        ax.hlines(y[chosen], left, right, color=colour, linewidth=1.4)
        ax.plot(centre[chosen], y[chosen], "o", color=colour, markerfacecolor=face, markersize=5)
    ax.vlines(null, y - 0.5, y + 0.5, color="0.4", linewidth=0.8)
    names = table["hypothesis"].to_numpy()
    for row in np.flatnonzero(names[1:] != names[:-1]):
        ax.axhline(row + 0.5, color="0.9", linewidth=0.6)
    rows = zip(names, table["contrast"], table["response"], strict=True)
    _ticks(
        ax.yaxis,
        [join(name, row, "" if name.split(": ")[-1] == own else own) for name, row, own in rows],
    )
    ax.set(xlim=(low - margin, high + margin), ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel("Estimate (filled: excludes the null)")
    part = f", the {len(table)} largest of {count:,}" * (len(table) < count)
    _title(
        ax,
        f"Simultaneous {text.percent(1 - result.alpha)} intervals{part}",
        len(places),
        len(terms),
    )
    return ax


def ellipses(
    result: Outcome,
    responses: Sequence[str] | None = None,
    hypotheses: Chosen = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The shadows of the confidence regions on two responses, by default the first two.

    A shadow can cover the origin even if the region, in all its dimensions, does not.
    """
    places, drawn = _choose(result, hypotheses, len(COLOURS)), []
    for place in places:
        region = result.region(place)
        own = [response for _, response in region.rows]
        if len(own) < 2 or len(set(own)) < len(own):
            raise InputError(
                "Ellipses need one contrast on two or more responses, "
                f"which {region.label!r} is not. Use forest."
            )
        responses = own[:2] if responses is None else responses
        rows = find("response", responses, own)
        if len(rows) != 2:
            raise InputError("Name exactly two responses for ellipses.")
        drawn.append((region, rows, [own[row] for row in rows], region.outline(*rows)))
    ax, lines = _axes(ax, 7, 5), []
    for place, (region, rows, _, outline), colour, marker in zip(
        places, drawn, itertools.cycle(COLOURS), itertools.cycle(MARKERS)
    ):
        style: dict[str, Any] = {
            "color": colour,
            "linestyle": "-" if result.reject[place] else "--",
            "linewidth": 1.2,
        }
        ax.plot(*outline.T, **style)
        lines += ax.plot(*region.centre[rows], marker=marker, **style)
        ax.plot(*region.hypothesised[rows], "k+", markersize=14)
    ax.set(xlabel=literal(drawn[0][2][0]), ylabel=literal(drawn[0][2][1]))
    ax.set_aspect("equal" if result._job.statistic.middle == "identity" else "auto", "datalim")
    level = text.percent(1 - result.alpha)
    _title(
        ax,
        f"Simultaneous {level} regions (solid: differs; +: no difference)",
        len(places),
        len(result.labels),
    )
    _legend(ax, lines, [result.labels[place] for place in places])
    return ax


def pvalue_matrix(result: Outcome, stratum: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The adjusted p-values of all pairs. `stratum` picks a response or a level of `by`."""
    pairs, levels = result._statements.pairs, list(result._statements.levels)
    if pairs is None:
        raise InputError("The p-value matrix needs all pairs of groups. Use hypothesis='pairs'.")
    strata = list(dict.fromkeys(pair.stratum for pair in pairs))
    if stratum is None and len(strata) > 1:
        raise InputError(f"Choose a stratum: one of {listing(strata)}.")
    stratum = strata[0 if stratum is None else find("stratum", stratum, strata)[0]]
    place, count = {level: i for i, level in enumerate(levels)}, len(levels) - 1
    matrix = np.full((count, count), np.nan)
    for pair, value in zip(pairs, result.pvalue, strict=True):
        if pair.stratum == stratum:
            matrix[place[pair.second] - 1, place[pair.first]] = value
    side = min(4 + 0.1 * count, 9)
    ax, alpha = _axes(ax, side + 1.3, side), result.alpha
    # A class includes its upper edge, as p = alpha is a rejection.
    edges = np.array([0, alpha / 5, alpha, min(2 * alpha, (1 + alpha) / 2), 1])
    shades = ListedColormap(["#7F2704", DIFFERS, "#B9DCF2", "#EEEEEE"])
    steps = np.arange(count + 1) - 0.5
    mesh = ax.pcolormesh(
        steps,
        steps,
        np.maximum(np.nextafter(matrix, 0), 0),
        cmap=shades,
        norm=BoundaryNorm(edges, 4),
        edgecolors="white",
        linewidth=0.6 * (count <= _MOST_TICKS),
    )
    for row, column in np.argwhere(~np.isnan(matrix)) if count <= 7 else ():
        value = matrix[row, column]
        colour = "white" if value <= alpha else "black"
        ax.text(
            column,
            row,
            text.pvalue(value, result.resolution),
            ha="center",
            va="center",
            color=colour,
            fontsize=8 - count // 3,
        )
    _ticks(ax.xaxis, levels[:-1], **_slant(levels))
    _ticks(ax.yaxis, levels[1:])
    ax.set(ylim=(count - 0.5, -0.5), aspect="equal")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.set_title(literal(join("Adjusted p-values (dark: differs)", stratum)), fontsize=10)
    ax.figure.colorbar(mesh, ax=ax, ticks=list(edges), format="%.3g", shrink=0.6)
    return ax


def distributions(result: Outcome, hypotheses: Chosen = None, *, ax: Axes | None = None) -> Axes:
    """Each statistic against the distribution of its replicates, one strip per hypothesis."""
    places = _choose(result, hypotheses, _MOST_SERIES)
    replicates = result.replicates(places, min(result.n_resamples, 20_000))
    observed = result.statistic[places]
    critical = (
        np.full(len(places), np.inf)
        if result.critical_value is None
        else result.critical_value[places]
    )
    bulk = max(np.quantile(replicates, 0.995), critical[np.isfinite(critical)].max(initial=0), 1e-9)
    right = 1.08 * min(max(observed.max(), bulk), 4 * bulk)
    ax = _axes(ax, 7.5, 1.4 + 0.38 * len(places))
    for row, place in enumerate(places):
        counts, edges = np.histogram(replicates[row], 90, (0, right))
        ax.stairs(
            row + 0.3 - 0.8 * counts / max(counts.max(), 1),
            edges,
            baseline=row + 0.3,
            fill=True,
            color="0.75",
        )
        ax.hlines(row + 0.3, 0, right, color="0.75", linewidth=0.6)
        ax.vlines(min(critical[row], 2 * right), row - 0.3, row + 0.3, color="black", linewidth=1.2)
        colour, beyond = DIFFERS if result.reject[place] else NEUTRAL, observed[row] > right
        face = colour if result.reject[place] else "white"
        ax.plot(
            min(observed[row], 0.98 * right),
            row + 0.1,
            ">" if beyond else "o",
            color=colour,
            markerfacecolor=face,
            clip_on=False,
        )
    _ticks(ax.yaxis, [result.labels[place] for place in places])
    ax.set(xlim=(0, right), ylim=(len(places) - 0.5, -0.7), xlabel="Statistic")
    keys = {
        "replicates": Line2D([], [], color="0.75", linewidth=6),
        "critical value": Line2D([], [], color="black", marker="|", linestyle="", markersize=10),
        "differs": Line2D([], [], color=DIFFERS, marker="o", linestyle=""),
        "no evidence": Line2D(
            [], [], color=NEUTRAL, marker="o", markerfacecolor="white", linestyle=""
        ),
    }
    _legend(ax, list(keys.values()), list(keys))
    _title(ax, "Each statistic against its replicates", len(places), len(result.labels))
    return ax
