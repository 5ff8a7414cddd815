"""The figure of ranks: a bar for each level, from its best possible rank to its worst."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..data.labels import joint_name
from ..errors import InputError
from ..inference.findings import Findings
from . import wording
from .panels import MOST_PANELS, caption
from .ranks import guarantee, list_name
from .style import COLOURS, legend, literal

_PAGE_WIDTH, _PAGE_HEIGHT, _MARGINS, _ROW = 7.5, 10, 1.6, 0.17  # inches
_SMALLEST_FONT, _MOST_ACROSS = 6, 3
_CLASSES = {
    "could be neither": "0.7",
    "could be the highest": COLOURS[1],
    "could be the lowest": COLOURS[0],
    "could be either": COLOURS[2],
}


def ranks(result: Findings, figure: Figure) -> None:
    """A panel for each stratum and response. However many levels there are, it fits one page."""
    strata, count, parts = result.ranks.rank.shape
    lists = strata * parts
    if lists > MOST_PANELS:
        raise InputError(
            f"{lists:,} lists of ranks are too many for one figure. Choose fewer responses, "
            "or read them in ranks()."
        )
    across = min(lists, _MOST_ACROSS)
    down = math.ceil(lists / across)
    height = min(_MARGINS + down * max(_ROW * count, 1.6), _PAGE_HEIGHT)
    figure.set_size_inches(_PAGE_WIDTH, height)
    row_points = 72 * (height - _MARGINS - 0.6 * (down - 1)) / down / count
    step = math.ceil(1.1 * _SMALLEST_FONT / row_points)
    drawn: set[int] = set()
    for place, (stratum, part) in enumerate(np.ndindex(strata, parts), 1):
        ax = figure.add_subplot(down, across, place)
        drawn |= _bars(ax, result, stratum, part, row_points)
        order = result.ranks.order[stratum, :, part]
        rows = np.linspace(0, count - 1, max(count // step, 2)).round().astype(int)
        levels = result.statements.levels
        names = [literal(levels[i], 42 // across) for i in order[rows]]
        ax.set_yticks(rows, names, fontsize=min(0.9 * step * row_points, 9))
        ax.set_title(literal(list_name(result, stratum, part), 90 // across), fontsize=9)
    figure.axes[0].set_ylabel(literal(joint_name(result.outline.compared)))
    shown = [item for i, item in enumerate(_CLASSES.items()) if i in drawn]
    keys = [Line2D([], [], color=colour, lw=4) for _, colour in shown]
    legend(figure, keys, [name for name, _ in shown], loc="outside lower center", ncols=4)
    what = f"Ranks of the {wording.noun(result)}s (dots), and the ranks that each could have (bars)"
    named = f"All {count:,} levels are drawn, and about one in {step} is named" if step > 1 else ""
    caption(figure, result, what, guarantee(result), named)


def _bars(ax: Axes, result: Findings, stratum: int, part: int, row_points: float) -> set[int]:
    """Draw one list, the highest on top, and say which of the classes it has."""
    order = result.ranks.order[stratum, :, part]
    rank, best, worst = (values[stratum, order, part] for values in result.ranks)
    count, rows = len(order), np.arange(len(order))
    classes = (best == 1) + 2 * (worst == count)
    colours = np.array(list(_CLASSES.values()))[classes].tolist()
    # Thin bars touch, since gaps between them would show as stripes.
    thickness = min(0.6 * row_points, 5) if row_points > 3 else 1.1 * row_points
    ax.hlines(rows, best - 0.4, worst + 0.4, colors=colours, lw=thickness)
    ax.plot(rank, rows, "o", color="black", markersize=np.clip(0.5 * row_points, 1, 4), mew=0)
    marks = MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(1, count)
    inner = [x for x in marks if 1 + 0.1 * count < x < 0.88 * count]
    ax.set_xticks([1, *inner, count])
    margin = 0.6 + 0.005 * count
    ax.set(xlim=(1 - margin, count + margin), ylim=(count - 1 + margin, -margin))
    ax.set_xlabel("Rank (1 is the highest)")
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
    return set(classes.tolist())
