"""How much room a table's columns need, in units of the font's size."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .output import printable
from .tables import ShownTable

_REMARK = 16


class Widths(NamedTuple):
    """Each column's `least` width, with no word broken, and the one `wanted` for whole lines."""

    least: Float[np.ndarray, " columns"]
    wanted: Float[np.ndarray, " columns"]


def unbreakable(text: str) -> list[str]:
    """The pieces between which a line may end. An arrow or "p" stays with the word before."""
    return re.split(" (?![↑↓]|p$)", text)


def text_width(text: str) -> float:
    """The width of a text: somewhat more than it takes in bold Arial."""

    def one(sign: str) -> float:
        if sign in "MWmw@%" or unicodedata.east_asian_width(sign) in "WF" or ord(sign) > 0x2000:
            return 1.05
        if sign in " .,:;|()[]!'-/fijlrtI":
            return 0.39 if sign == "r" else 0.34
        if sign in "0123456789_aceksvxyz":
            return 0.57
        return 0.8 if sign.isupper() or sign == "&" or not sign.isascii() else 0.62

    return sum(map(one, text))


def column_widths(table: ShownTable) -> Widths:
    least, wanted = [], []
    for column in table.columns:
        cells = set(map(printable, column.cells))
        whole = column.kind in ("number", "decision")
        words = unbreakable(printable(column.name))
        words += cells if whole else [word for cell in cells for word in unbreakable(cell)]
        wanted.append(max(map(text_width, [printable(column.name), *cells])))
        roomy = 0 if whole else min(wanted[-1], _REMARK if column.kind == "remark" else _REMARK / 2)
        least.append(max(*map(text_width, words), roomy, 1))
    return Widths(np.array(least), np.maximum(wanted, least))
