"""Plots of a result. Each draws on `ax`, or on new axes, and returns the axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D

from ..data.labels import as_list, find
from ..errors import InputError, listing
from ..hypotheses.terms import join
from ..inference.findings import Findings, Outcome, findings_of
from . import claims, numbers, tables, wording
from .style import COLOURS, DIFFERS, MOST_TICKS, NEUTRAL, legend, literal, looks, slant, ticks, tidy

__all__ = ["distributions", "ellipses", "forest", "profiles", "pvalue_matrix"]

Plotted = Outcome | Findings
Chosen = Sequence[str | int] | None
_MOST_ROWS, _MOST_KEYS, _MOST_SERIES = 40, 20, 12


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    tidy(ax)
    return ax


def _choose(result: Findings, hypotheses: Chosen, most: int) -> list[int]:
    """The named hypotheses, or as many as fit, those with the smallest p-values first."""
    if hypotheses is not None:
        return [result.place(name) for name in as_list(hypotheses)]
    return tables.smallest(result, max(most, 1)).tolist()


def _title(ax: Axes, result: Findings, title: str, shown: int | None = None) -> None:
    count = len(result.labels)
    part = f"({shown} of {count:,} hypotheses)" if shown is not None and shown < count else ""
    lines = title, part, literal(claims.sentence(result.claim), 200)
    ax.set_title("\n".join(filter(None, lines)), fontsize=10, wrap=True)


def profiles(result: Plotted, *, centred: bool = False, ax: Axes | None = None) -> Axes:
    """Each group's estimates ± 1 standard error. `centred` subtracts each response's average."""
    result = findings_of(result)
    ax = _axes(ax, 7.5, 4)
    (means, errors), along, series = result.cells, list(result.entries), list(result.sizes)
    values = means - means.mean(0) if centred else means
    if len(along) == 1 or len(series) > max(_MOST_KEYS, len(along)):  # groups go along the axis
        values, errors, along, series = values.T, errors.T, series, along
    sparse = len(along) <= MOST_TICKS
    reach = min(0.03 * (len(series) - 1), 0.25) if sparse else 0
    dodge = reach * np.linspace(-1, 1, len(series))
    lines = []
    for value, error, offset, (colour, marker) in zip(values, errors, dodge, looks(), strict=False):
        x = np.arange(len(along)) + offset
        marker = marker if sparse else ""
        lines += ax.plot(x, value, color=colour, marker=marker, markersize=5, linewidth=1)
        if sparse:
            ax.vlines(x, value - error, value + error, color=colour, linewidth=1)
    ticks(ax.xaxis, along, **slant(along))
    ax.set_xlim(-0.5, len(along) - 0.5)
    noun = literal(result.estimator.noun)
    ax.set_ylabel(wording.capital(noun) + (" minus the groups' average" if centred else ""))
    _title(ax, result, f"Group {noun}s" + (" ± 1 standard error" if sparse else ""))
    if len(series) <= _MOST_KEYS:
        legend(ax, lines, series)
    return ax


def forest(result: Plotted, hypotheses: Chosen = None, *, ax: Axes | None = None) -> Axes:
    """Estimates with their simultaneous intervals, one line per hypothesis and response."""
    result = findings_of(result)
    if result.threshold is None:
        result.region(0)  # says why there are none
    terms = result.statements.terms
    places = _choose(result, hypotheses, _MOST_ROWS // max(len(term.rhs) for term in terms))
    table = result.estimates(places)
    nulls = [terms[place].rhs[terms[place].readable()[0]] for place in places]
    table["null"] = np.concatenate(nulls)
    if result.statements.ratios:
        table["null"] = list(map(result.claim.margin, places))
    equivalence, table["other"] = result.claim.equivalence, table["null"]
    if equivalence:
        table["other"] = 1 / table["null"] if result.statements.ratios else -table["null"]
        table["null"], table["other"] = np.sort(table[["null", "other"]]).T
        table["reject"] = result.reject[places]
    table = table[table["estimate"].notna()].reset_index(drop=True)
    count = len(table)
    if hypotheses is None and count > _MOST_ROWS:
        table = table.loc[table["standardised"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    ax = _axes(ax, 7.5, 1.5 + 0.2 * len(table))
    lower, upper, centre, null, other = (
        table[name].to_numpy() for name in ("lower", "upper", "estimate", "null", "other")
    )
    values = np.concatenate([lower, upper, centre, null, other])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.05 * (high - low) or 1
    y, apart = np.arange(len(table)), (lower > null) | (upper < null)
    if equivalence:
        apart = table["reject"].to_numpy()
        ax.barh(y, other - null, 1, null, color="0.93", zorder=0)
        ax.vlines(other, y - 0.5, y + 0.5, color="0.4", linewidth=0.8)
    for chosen, colour, face in ((apart, DIFFERS, DIFFERS), (~apart, NEUTRAL, "white")):
        left, right = (np.clip(x[chosen], low - margin, high + margin) for x in (lower, upper))
        ax.hlines(y[chosen], left, right, color=colour, linewidth=1.4)
        ax.plot(centre[chosen], y[chosen], "o", color=colour, markerfacecolor=face, markersize=5)
        for limit, edge, arrow in ((lower, low - margin, "<"), (upper, high + margin, ">")):
            rows = y[chosen & np.isinf(limit)]
            ax.plot(
                np.full(len(rows), edge), rows, arrow, color=colour, markersize=4, clip_on=False
            )
    ax.vlines(null, y - 0.5, y + 0.5, color="0.4", linewidth=0.8)
    names = table["hypothesis"].to_numpy()
    for row in np.flatnonzero(names[1:] != names[:-1]):
        ax.axhline(row + 0.5, color="0.9", linewidth=0.6)
    labels = []
    for name, contrast, response in zip(names, table["contrast"], table["response"], strict=True):
        labels.append(join(name, contrast, "" if name.split(": ")[-1] == response else response))
    ticks(ax.yaxis, labels)
    ax.set(xlim=(low - margin, high + margin), ylim=(len(table) - 0.5, -0.5))
    if result.logged:
        marks = [x for x in ax.get_xticks() if low - margin <= x <= high + margin]
        ratios = sorted({float(f"{x:.2g}") for x in np.exp(np.clip(marks, -700, 700))})
        if equivalence:
            ratios = sorted({1.0, *(float(f"{x:.3g}") for x in np.exp([*null, *other]))})
        ax.set_xticks(np.log(ratios), [f"{x:g}" for x in ratios])
    what = "the margin" if result.settings["margin"] is not None else "the null value"
    key = "equivalent; shaded: within the margins" if equivalence else f"excludes {what}"
    ax.set_xlabel(f"{literal(wording.capital(wording.quantity(result)))} (filled: {key})")
    part = f", the {len(table)} largest of {count:,}" if len(table) < count else ""
    _title(ax, result, wording.intervals(result) + part, len(places))
    return ax


def ellipses(
    result: Plotted,
    responses: Sequence[str] | None = None,
    hypotheses: Chosen = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The shadows of the confidence regions on two responses, by default the first two.

    A shadow can cover the origin even if the region, in all its dimensions, does not.
    """
    result = findings_of(result)
    places, drawn = _choose(result, hypotheses, len(COLOURS)), []
    for place in places:
        region = result.region(place)
        names = [response for _, response in region.rows]
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(
                "Ellipses need one contrast on two or more responses, "
                f"which {region.label!r} is not. Use forest."
            )
        responses = names[:2] if responses is None else responses
        rows = find("response", responses, names)
        if len(rows) != 2:
            raise InputError("Name exactly two responses for ellipses.")
        drawn.append((place, region, rows, region.outline(*rows)))
    ax, lines = _axes(ax, 7, 5), []
    for (place, region, rows, outline), (colour, marker) in zip(drawn, looks(), strict=False):
        dashes = "-" if result.reject[place] else "--"
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.2}
        ax.plot(*outline.T, **style)
        lines += ax.plot(*region.centre[rows], marker=marker, **style)
        ax.plot(*region.hypothesised[rows], "k+", markersize=14)
    what = wording.capital(wording.quantity(result, ratios=False))
    _, region, rows, _ = drawn[0]
    across, up = (literal(f"{what}: {region.rows[row][1]}") for row in rows)
    ax.set(xlabel=across, ylabel=up)
    ax.set_aspect("equal" if result.job.statistic.keeps_units else "auto", "datalim")
    title = f"{wording.intervals(result, 'regions')} (solid: differs; +: the null value)"
    _title(ax, result, title, len(places))
    legend(ax, lines, [result.labels[place] for place in places])
    return ax


def pvalue_matrix(result: Plotted, stratum: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The adjusted p-values of all pairs. `stratum` picks a response or a level of `by`."""
    result = findings_of(result)
    outline, levels = result.outline, result.statements.levels
    if not result.statements.pairs:
        raise InputError("The p-value matrix needs all pairs of groups. Use hypothesis='pairs'.")
    strata = [join(where, part) for where in outline.strata for part in outline.parts]
    if stratum is None and len(strata) > 1:
        raise InputError(f"Choose a stratum: one of {listing(strata)}.")
    stratum = strata[place := 0 if stratum is None else find("stratum", stratum, strata)[0]]
    where, part = divmod(place, len(outline.parts))
    matrix = np.full((count := len(levels) - 1, count), np.nan)
    matrix.T[np.triu_indices(count)] = result.pvalue.reshape(outline.shape)[where, :, part]
    side = min(4 + 0.1 * count, 9)
    ax, alpha = _axes(ax, side + 1.3, side), result.alpha
    # A class includes its upper edge, as p = alpha is a rejection.
    edges = np.array([0, alpha / 5, alpha, min(2 * alpha, (1 + alpha) / 2), 1])
    shades = ListedColormap(["#7F2704", DIFFERS, "#B9DCF2", "#EEEEEE"])
    steps = np.arange(count + 1) - 0.5
    below = np.maximum(np.nextafter(matrix, 0), 0)
    border: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.6 if count <= MOST_TICKS else 0}
    mesh = ax.pcolormesh(steps, steps, below, cmap=shades, norm=BoundaryNorm(edges, 4), **border)
    for row, column in np.argwhere(~np.isnan(matrix)) if count <= 7 else ():
        shown = numbers.pvalue(matrix[row, column], result.floor)
        colour = "white" if matrix[row, column] <= alpha else "black"
        ax.text(column, row, shown, ha="center", va="center", color=colour, fontsize=8 - count // 3)
    ticks(ax.xaxis, levels[:-1], **slant(levels))
    ticks(ax.yaxis, levels[1:])
    ax.set(ylim=(count - 0.5, -0.5), aspect="equal")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    title = f"{wording.capital(wording.adjusted_p(result))}-values (dark: differs)"
    _title(ax, result, literal(join(title, stratum)))
    ax.figure.colorbar(mesh, ax=ax, ticks=list(edges), format="%.3g", shrink=0.6)
    return ax


def distributions(result: Plotted, hypotheses: Chosen = None, *, ax: Axes | None = None) -> Axes:
    """Each statistic against the distribution of its replicates, one strip per hypothesis."""
    result = findings_of(result)
    places = _choose(result, hypotheses, _MOST_SERIES)
    replicates = result.replicates(places, min(result.n_resamples, 20_000))
    observed = result.statistic[places]
    limits = result.critical_value
    critical = np.full(len(places), np.inf) if limits is None else limits[places]
    bulk = max(np.quantile(replicates, 0.995), critical[np.isfinite(critical)].max(initial=0), 1e-9)
    left = min(np.quantile(replicates, 0.002), observed.min(), 0) if replicates.min() < 0 else 0
    right = 1.08 * min(max(observed.max(), bulk), 4 * bulk)
    ax = _axes(ax, 7.5, 1.4 + 0.38 * len(places))
    for row, place in enumerate(places):
        counts, edges = np.histogram(replicates[row], 90, (left, right))
        tops = row + 0.3 - 0.8 * counts / max(counts.max(), 1)
        ax.stairs(tops, edges, baseline=row + 0.3, fill=True, color="0.75")
        ax.hlines(row + 0.3, left, right, color="0.75", linewidth=0.6)
        ax.vlines(min(critical[row], 2 * right), row - 0.3, row + 0.3, color="black", linewidth=1.2)
        colour, face = (DIFFERS, DIFFERS) if result.reject[place] else (NEUTRAL, "white")
        x, marker = min(observed[row], 0.98 * right), ">" if observed[row] > right else "o"
        ax.plot(x, row + 0.1, marker, color=colour, markerfacecolor=face, clip_on=False)
    ticks(ax.yaxis, [result.labels[place] for place in places])
    ax.set(xlim=(left, right), ylim=(len(places) - 0.5, -0.7), xlabel="Statistic")
    keys = {
        "replicates": Line2D([], [], color="0.75", linewidth=6),
        "critical value": Line2D([], [], color="black", marker="|", linestyle="", markersize=10),
        "rejected": Line2D([], [], color=DIFFERS, marker="o", linestyle=""),
        "no evidence": Line2D(
            [], [], color=NEUTRAL, marker="o", markerfacecolor="white", linestyle=""
        ),
    }
    legend(ax, list(keys.values()), list(keys))
    _title(ax, result, "Each statistic against its replicates", len(places))
    return ax
