"""The codes for a missing value that the user names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ...errors import InputError, locate
from ..labels import as_list, label_text
from ..numbers import parse_number, plain_number


class MissingCodes:
    """The option `na`. A code is compared as text and as a number, so -99 is also -9.9e+01.

    "dose=9" gives one column its own codes in place of the others, and "dose=" gives it none.
    `found` lists, for each number among the shared codes, the columns that held it.
    """

    def __init__(self, na: Any, columns: Sequence[str]) -> None:
        if isinstance(na, Mapping):
            na = [f"{name}={code}" for name, codes in na.items() for code in as_list(codes) or [""]]
        self._texts: dict[str | None, set[str]] = {None: set()}
        self._undecided: set[str] = set()
        self.found: dict[str, dict[str, None]] = {}
        for mark in map(label_text, as_list(na)):
            column = None
            if mark[:1].isalnum() and "=" in mark:
                name, _, mark = (piece.strip() for piece in mark.rpartition("="))
                column = columns[locate("column", name, columns)]
            texts = self._texts.setdefault(column, set())
            texts.add(mark)
            if "," in mark and _readings(mark):
                self._undecided.add(mark)
            elif all(_readings(piece.strip()) or piece.isalpha() for piece in mark.split(",")):
                texts.update(piece.strip() for piece in mark.split(","))

    def __bool__(self) -> bool:
        return any(self._texts.values())

    def texts(self, name: str) -> set[str]:
        """The codes of one column."""
        return self._texts.get(name, self._texts[None])

    def spelt(self, name: str, cell: Any) -> bool:
        """Whether a cell of this column is written as a code is."""
        text = label_text(cell)
        if text not in self.texts(name):
            return False
        self._record(name, text)
        return True

    def mask(self, name: str, column: pd.Series, decimal: str = ".") -> pd.Series:
        """The column without its codes. Labels that are numbers count by their value."""
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            return column.mask(self._equal(name, column.to_numpy(float)))
        cells = list(column.dropna().unique())
        values = (parse_number(label_text(cell), decimal) for cell in cells)
        equal = self._equal(name, np.array([np.nan if v is None else v for v in values]))
        marked = [x for x, same in zip(cells, equal, strict=True) if self.spelt(name, x) or same]
        return column.mask(column.isin(marked))

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse "98,99" if the table holds no such number, but does hold 98 or 99."""
        for mark in sorted(self._undecided):
            pieces = MissingCodes(mark.split(","), ())
            if any(pieces.mask("", column).count() < column.count() for _, column in frame.items()):
                raise InputError(
                    f"The code {mark!r} could be one number or several. Give the option na once "
                    "for each code, or as a list, and write decimals with a point."
                )

    def _record(self, name: str, mark: str) -> None:
        self._undecided.discard(mark)
        if name not in self._texts and plain_number(mark) is not None:
            self.found.setdefault(mark, {})[name] = None

    def _equal(self, name: str, values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        found = np.zeros(len(values), bool)
        with np.errstate(over="ignore"):
            for mark in self.texts(name):
                for code in _readings(mark):
                    # Four-byte storage turns -99.9 into -99.90000153, which exports then round.
                    near = values.astype(np.float32) if code % 1 else values
                    same = (values == code) | (near == np.float32(code))
                    found |= same
                    if same.any():
                        self._record(name, mark)
        return found


def _readings(mark: str) -> list[float]:
    if (value := plain_number(mark)) is not None:
        return [value]
    return [value for decimal in ".," if (value := parse_number(mark, decimal)) is not None]
