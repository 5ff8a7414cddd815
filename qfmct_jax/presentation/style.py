"""The look that all plots share. The colours are Okabe and Ito's, for colour-blind readers."""

from __future__ import annotations

import io
import itertools
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .output import FIGURES, extension, printable, write_atomically

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Coprime in number with the colours, so that the pairs take long to repeat.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
MOST_TICKS = 60
DIFFERS, NEUTRAL = COLOURS[1], COLOURS[0]


def looks() -> Iterator[tuple[str, str]]:
    """A colour and a marker for each of any number of series."""
    return zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))


def literal(text: str, most: int = 80) -> str:
    """Text that Matplotlib draws as it stands: a dollar sign does not start mathematics."""
    text = printable(text)
    if len(text) > most:  # from the middle, since labels often differ at their ends
        text = f"{text[: most // 2]}…{text[-most // 2 :]}"
    return text.replace("$", r"\$")


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def as_bytes(figure: Figure, kind: str = "png", dpi: int = 130) -> bytes:
    """The same figure gives the same file. Journals ask for embedded TrueType fonts."""
    stream = io.BytesIO()
    stamp = {"png": "Software", "svg": "Date", "pdf": "CreationDate"}[kind]
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "", "pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables hold the labels in full
        figure.savefig(stream, format=kind, dpi=dpi, metadata={stamp: None})
    return stream.getvalue()


def as_png(figure: Figure) -> bytes:
    return as_bytes(figure)


def save(figure: Figure, path: str | os.PathLike[str]) -> Figure:
    """Write a figure for print, in the format that the name asks for."""
    write_atomically(path, as_bytes(figure, extension(path, FIGURES), 300))
    return figure


def ticks(axis: Any, labels: Sequence[str], places: Any = None, **style: Any) -> None:
    places = range(len(labels)) if places is None else places
    step = math.ceil(len(labels) / MOST_TICKS)
    size = 9 if len(labels) <= 25 else 7
    shown = [literal(x, 60) for x in labels[::step]]
    axis.set_ticks(places[::step], shown, fontsize=size, **style)


def slant(labels: Sequence[str], room: float = 50) -> dict[str, Any]:
    """How to turn labels that need more than `room` characters side by side."""
    if len(labels) * max(map(len, labels)) <= room:
        return {}
    if len(labels) > 15:
        return {"rotation": 90}
    return {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}


def legend(
    owner: Any, handles: Sequence[Any], labels: Sequence[str], title: str = "", **place: Any
) -> None:
    # Labels go in by hand, since Matplotlib hides those that start with an underscore.
    place = place or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    place |= {"title": literal(title, 40), "title_fontsize": 8} if title else {}
    made = owner.legend(handles, ["label"] * len(labels), frameon=False, fontsize=8, **place)
    for entry, label in zip(made.get_texts(), labels, strict=True):
        entry.set_text(literal(label, 40))
