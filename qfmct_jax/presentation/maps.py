"""Heat maps of channels by time, one for each contrast, with the findings outlined."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..errors import InputError
from ..hypotheses.terms import join
from ..inference.channels import ChannelGrid
from ..inference.curves import runs
from ..inference.findings import Findings
from . import stretches, tables, wording
from .panels import caption
from .style import literal

_MOST_MAPS, _MOST_NAMED = 6, 128
_ROW, _TALLEST, _PAGE = 0.13, 9.6, 10  # inches


class _Shading(NamedTuple):
    """What the colours stand for. `values` are logarithms if the `ratios` are to be shown."""

    values: Float[np.ndarray, " hypotheses"]
    name: str
    colours: str
    centre: float | None = None
    ratios: bool = False

    def norm(self, places: Int[np.ndarray, "*cells"]) -> Normalize:
        shown = self.values[places[places >= 0]]
        reach = np.abs(shown[np.isfinite(shown)] - (self.centre or 0)).max(initial=0) or 1
        if self.centre is None:
            return Normalize(0, reach)
        return Normalize(self.centre - reach, self.centre + reach)


def heat_map(result: Findings, figure: Figure) -> None:
    """Draw the contrasts on one scale. Of many, those with most findings."""
    grid, topics = result.grid, result.outline.topics
    if grid is None:
        raise InputError(
            "A map needs a test at each time in several channels. Use per_response=True, with "
            "responses named such as 'Fz_120ms', or with the channels as a factor in within."
        )
    edges, places = _with_holes(grid)
    found = np.where(places >= 0, result.reject[places], False).sum((1, 2))
    chosen = tables.highest(found, _MOST_MAPS)
    axes, height = _arranged(figure, len(chosen), len(grid.channels))
    estimates, statistics = _estimates(result), _statistics(result)
    # Findings of opposite signs are separate stretches, so a line parts them.
    falls = (result.overview["t"] < 0) & (not result.claim.equivalence)
    kinds = result.reject * (1 + falls)
    # An outline alone would seem to enclose the rest, where that is rare or has the strong colours.
    most = (found > (places >= 0).sum((1, 2)) / 2)[chosen].any()
    hatched = most or result.claim.equivalence
    for ax, contrast in zip(axes, chosen.tolist(), strict=True):
        cells = places[contrast]
        has_estimates = np.isfinite(estimates.values[cells[cells >= 0]]).any()
        shading = estimates if has_estimates else statistics
        _shade(ax, shading, shading.norm(places[chosen]), edges, cells)
        _outline(ax, edges, np.where(cells >= 0, kinds[cells], 0))
        if hatched:
            _hatch(ax, edges, (cells >= 0) & ~result.reject[cells])
        _name_channels(ax, grid.channels, height)
        panel, topic = divmod(contrast, len(topics))
        title = join(wording.spelt(topics[topic]), grid.panels[panel], by=" | ")
        ax.set_title(literal(title), fontsize=9, loc="left")
        ax.set_xlabel(literal(wording.capital(stretches.axis(result))))
    notes = [f"Outlined: {wording.criterion(result)}"]
    if hatched:
        notes[0] = f"Clear: {wording.criterion(result)}. Hatched: no evidence"
    if (places[chosen] < 0).any() or not result.testable.all():
        notes[0] += ". Blank: not measured, or not tested"
    if len(chosen) < len(places):
        notes.append(f"Only the {len(chosen)} of {len(places):,} contrasts with most findings")
    caption(figure, result, *notes)


def _with_holes(
    grid: ChannelGrid,
) -> tuple[Float[np.ndarray, " columns+1"], Int[np.ndarray, "contrasts channels columns"]]:
    """The columns' edges, and the hypotheses with an empty column in each hole of the axis."""
    times, joined = grid.scale.values, grid.joined
    # A cell reaches half way to its neighbours, but not into a hole.
    half = np.diff(times) / 2
    half = np.pad(np.where(joined, half, half.min()), 1, "edge")
    left, right = times - half[:-1], times + half[1:]
    after_hole = np.flatnonzero(~joined) + 1
    edges = np.insert(np.append(left, right[-1]), after_hole, right[after_hole - 1])
    places = grid.places.reshape(-1, *grid.places.shape[2:])
    return edges, np.insert(places, after_hole, -1, axis=2)


def _arranged(figure: Figure, count: int, channels: int) -> tuple[list[Axes], float]:
    """The axes, one below the other as far as a page allows, and the height of each."""
    height = float(np.clip(_ROW * channels, 1.2, _TALLEST))
    fit_on_page = max(int(_PAGE // (height + 0.8)), 1)
    across = min(math.ceil(count / fit_on_page), 3)
    down = math.ceil(count / across)
    figure.set_size_inches(max(8, 5.5 * across), down * (height + 0.8) + 0.5)
    return [figure.add_subplot(down, across, place + 1) for place in range(count)], height


def _estimates(result: Findings) -> _Shading:
    claim, values = result.claim, result.overview["estimate"]
    name = wording.capital(wording.quantity(result))
    # Equivalence has a margin on either side, so its centre is that of no difference.
    nulls = np.full(len(values), float(claim.ratio))
    if claim.margins is not None and not claim.equivalence:
        nulls = np.array(claim.margins, float)
    if claim.geometric:
        nulls = np.log(nulls)
    centre = float(nulls[0])
    if np.ptp(nulls) > 0:
        values, centre = values - nulls, 0.0
        name += ", over its margin" if claim.geometric else ", less its margin"
    values = np.where(result.testable, values, np.nan)
    # The middle of these colours is grey, which tells it from a blank.
    return _Shading(values, name, "coolwarm", centre, claim.geometric)


def _statistics(result: Findings) -> _Shading:
    """For contrasts of several differences at once, which have no sign."""
    joint = result.testable & np.isnan(result.overview["estimate"])
    return _Shading(np.where(joint, result.statistic, np.nan), "Statistic", "Wistia")


def _shade(
    ax: Axes,
    shading: _Shading,
    norm: Normalize,
    edges: Float[np.ndarray, " columns+1"],
    places: Int[np.ndarray, "channels columns"],
) -> None:
    values = np.ma.masked_invalid(np.where(places >= 0, shading.values[places], np.nan))
    rows = np.arange(len(places) + 1) - 0.5
    mesh = ax.pcolormesh(edges, rows, values, cmap=shading.colours, norm=norm, rasterized=True)
    tall = len(places) > 24
    bar = ax.figure.colorbar(mesh, ax=ax, shrink=0.5 if tall else 1, aspect=25 if tall else 12)
    bar.set_label(literal(shading.name), fontsize=8)
    bar.ax.tick_params(labelsize=8)
    if shading.ratios:
        logarithms = np.asarray(norm.inverse(np.linspace(0.05, 0.95, 5)))
        ratios = [float(f"{x:.3g}") for x in np.exp(logarithms)]
        bar.set_ticks(np.log(ratios).tolist(), labels=[f"{x:g}" for x in ratios])


def _outline(
    ax: Axes, edges: Float[np.ndarray, " columns+1"], kinds: Int[np.ndarray, "channels columns"]
) -> None:
    """Draw each side of a cell that parts two kinds."""
    padded = np.pad(kinds, 1)
    row, column = np.nonzero(np.diff(padded[1:-1], axis=1))
    upright = np.column_stack([edges[column], row - 0.5, edges[column], row + 0.5])
    row, column = np.nonzero(np.diff(padded[:, 1:-1], axis=0))
    level = np.column_stack([edges[column], row - 0.5, edges[column + 1], row - 0.5])
    sides = np.concatenate([upright, level]).reshape(-1, 2, 2)
    width = 0.5 if kinds.shape[1] > 200 or len(kinds) > 64 else 1
    lines = LineCollection(list(sides), colors="black", linewidths=width, capstyle="projecting")
    lines.set_clip_on(False)  # or an outline along the frame would be cut in half
    ax.add_collection(lines, autolim=False)


def _hatch(
    ax: Axes, edges: Float[np.ndarray, " columns+1"], cells: Bool[np.ndarray, "channels columns"]
) -> None:
    row, first, last = runs(cells.astype(int), np.ones(cells.shape[1] - 1, bool)).T
    left, right, low, high = edges[first], edges[last + 1], row - 0.5, row + 0.5
    corners = np.column_stack([left, low, right, low, right, high, left, high]).reshape(-1, 4, 2)
    boxes = PolyCollection(list(corners), facecolors="none", edgecolors="0.2", linewidths=0)
    boxes.set_hatch("////")
    ax.add_collection(boxes, autolim=False)


def _name_channels(ax: Axes, channels: list[str], height: float) -> None:
    step = math.ceil(len(channels) / _MOST_NAMED)
    names = [literal(name, 24) for name in channels[::step]]
    size = min(0.95 * 72 * height / len(names), 9)
    ax.set_yticks(range(0, len(channels), step), names, fontsize=size)
    ax.set_ylim(len(channels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=2)
