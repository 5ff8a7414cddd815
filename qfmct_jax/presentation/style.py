"""The look that all plots share. The colours are Okabe and Ito's, for colour-blind readers."""

from __future__ import annotations

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .output import printable

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Coprime in number with the colours, so that the pairs take long to repeat.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DIFFERS, NEUTRAL = COLOURS[1], COLOURS[0]


def literal(text: str, most: int = 80) -> str:
    """Text that Matplotlib draws as it stands: a dollar sign does not start mathematics."""
    text = printable(text)
    if len(text) > most:  # from the middle, since labels often differ at their ends
        text = f"{text[: most // 2]}…{text[-most // 2 :]}"
    return text.replace("$", r"\$")


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def as_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables hold the labels in full
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()
