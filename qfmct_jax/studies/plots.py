"""A study's rejection rates, drawn."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..hypotheses.claim import Claim
from ..presentation import claims
from ..presentation.numbers import percent
from ..presentation.output import write_atomically
from ..presentation.style import COLOURS, as_png, literal, looks, save, tidy
from .scores import misses_level

_Path = str | os.PathLike[str]
_TITLES = {
    "global": "Any hypothesis rejected",
    "any": "Any false hypothesis rejected",
    "all": "All false hypotheses rejected",
    "fwer": "Family-wise error among the true",
    "share": "Share of the false hypotheses rejected",
    "fdr": "False discovery rate",
}


def save_plots(table: pd.DataFrame, alpha: float, folder: Path) -> None:
    """One picture for each scenario."""
    for number, (name, rows) in enumerate(table.groupby("scenario", sort=False)):
        picture = as_png(_figure(str(name), rows, alpha))
        write_atomically(folder / f"scenario-{number + 1}.png", picture)


def power_curve(
    table: pd.DataFrame, asked: Iterable[float], claim: Claim, pilot: bool, path: _Path
) -> None:
    """The power against the effect, with the effects that were asked for marked."""
    unit = "pilot's departure from the hypotheses" if pilot else "scenario's shift"
    ax = _power_axes(f"Effect (a multiple of the {unit})", claim)
    for measure, (colour, marker) in zip(("any", "all", "share"), looks(), strict=False):
        curve = table[table["measure"] == measure].sort_values("effect")
        if measure == "any" or curve["hypotheses"].gt(1).any():
            rate, error = 100 * curve["rate"], 200 * curve["standard_error"]
            label = _TITLES[measure]
            ax.errorbar(curve["effect"], rate, error, color=colour, marker=marker, label=label)
    for effect in asked:
        ax.axvline(effect, color="0.6", linestyle=":", linewidth=1)
    ax.legend(frameon=False, fontsize=8)
    save(ax.figure, path)


def size_curve(
    curve: pd.DataFrame,
    target: float,
    best: int,
    measure: str,
    unit: str,
    claim: Claim,
    path: _Path,
) -> None:
    """The power at each size that the search tried."""
    ax = _power_axes(f"{unit.capitalize()} in the smallest group", claim)
    rate, error = 100 * curve["power"], 200 * curve["standard_error"]
    ax.errorbar(curve["smallest_group"], rate, error, color=COLOURS[0], marker="o", markersize=4)
    ax.axhline(100 * target, color="0.6", linestyle=":", linewidth=1)
    ax.axvline(best, color=COLOURS[1], linewidth=1)
    ax.set_title(f"{_TITLES[measure]}: {percent(target)} is reached at {best:,}", fontsize=10)
    save(ax.figure, path)


def _power_axes(along: str, claim: Claim) -> Any:
    ax = Figure(figsize=(6.5, 4), layout="constrained").subplots()
    if sentence := claims.sentence(claim):
        ax.figure.suptitle(literal(sentence, 200), fontsize=10, wrap=True)
    ax.set(xlabel=along, ylabel="Power (%) ± 2 standard errors", ylim=(0, 102))
    tidy(ax)
    return ax


def _label(rows: pd.DataFrame) -> str:
    name = f"{rows['procedure'].iloc[0]}: {literal(rows['name'].iloc[0], 100)}"
    return name + (" (misses the level)" if misses_level(rows) else "")


def _figure(name: str, table: pd.DataFrame, alpha: float) -> Figure:
    procedures = [rows for _, rows in table.groupby("procedure")]
    measures = [measure for measure in _TITLES if measure in set(table["measure"])]
    curves = table["effect"].nunique() > 2 and len(procedures) <= 16
    height = 3.6 + 0.11 * len(procedures) if curves else 1.8 + 0.22 * len(procedures)
    width = max(3.3 * len(measures), 9) + (0 if curves else 3)
    figure = Figure(figsize=(width, height), layout="constrained")
    runs = table["runs"].max()
    figure.suptitle(f"Scenario {literal(name)}: rates ± 2 standard errors from {runs:,} runs")
    panels = figure.subplots(1, len(measures), squeeze=False, sharey=not curves)[0]
    series = procedures if curves else [rows for _, rows in table.groupby("effect")]
    legend = {}
    for ax, measure in zip(panels, measures, strict=True):
        for rows, (colour, marker) in zip(series, looks(), strict=False):
            curve = rows[rows["measure"] == measure].sort_values("effect")
            rate, error = 100 * curve["rate"], 200 * curve["standard_error"]
            style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.1}
            if curves:
                label = _label(rows)
                drawn = ax.errorbar(curve["effect"], rate, error, **style)  # type: ignore[arg-type]
            else:
                label = f"effect {rows['effect'].iloc[0]:g}"
                drawn = ax.errorbar(rate, curve["procedure"], xerr=error, linestyle="", **style)  # type: ignore[arg-type]
            legend[label] = drawn
        (ax.axhline if curves else ax.axvline)(100 * alpha, color="0.4", linestyle=":", linewidth=1)
        (ax.set_ylim if curves else ax.set_xlim)(0, None)
        ax.set_title(_TITLES[measure], fontsize=10)
        ax.set_xlabel("Effect size" if curves else "Rate (%)")
        tidy(ax)
    if curves:
        panels[0].set_ylabel("Rate (%)")
    else:
        labels = [_label(rows) for rows in procedures]
        panels[0].set_yticks(range(1, len(procedures) + 1), labels, fontsize=8)
        panels[0].set_ylim(len(procedures) + 0.5, 0.5)
    figure.legend(
        legend.values(),
        legend,
        loc="outside lower center",
        ncols=2 if curves else 6,
        frameon=False,
        fontsize=8,
    )
    return figure
