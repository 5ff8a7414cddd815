"""Long delimited files: the usual rules read both ends, and pandas' parser the numbers between.

Whatever is irregular sends its column, or the whole file, to the usual reader.
"""

from __future__ import annotations

import bisect
import contextlib
import io
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from ... import limits
from ...errors import InputError
from ..labels import trim
from ..numbers import MISSING, is_number
from .cell_types import survey
from .codes import MissingCodes
from .declared import table_start
from .delimited import split_rows
from .grid import Parsed, RawTable, Row, check_size, trimmed

LEAST_BYTES = 2**20
_HEAD, _TAIL, _SURVEYED, _PIECE = 120, 15, 30, 2**19
_SPELT_MISSING = {spelling for x in MISSING for spelling in (x, x.upper(), x.title())} | {"NaN"}
# Before 3.1, pandas' default drops digits after leading zeros.
_OLD_PARSER = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PARSER else {}


def read_bulk(
    raw: bytes,
    path: Path | None,
    delimiter: str,
    cut: Callable[[list[Row], list[str]], RawTable],
    as_text: Callable[[list[str]], Collection[str]],
    na: Any,
    decimal: str | None,
    notes: list[str],
) -> RawTable | None:
    """The table that `cut` would find in all rows of UTF-8 text, or None if that does not suit.

    `path` is a file that holds exactly these bytes.
    """
    if len(raw) < LEAST_BYTES or delimiter == " " or not delimiter.isascii():
        return None
    if len(raw) > limits.CELLS:
        whole = _Lines(raw, delimiter, np.array([0, len(raw)]))
        check_size(0, whole.count(delimiter) + whole.count("\n"))
    lines, own_notes = _Lines(raw, delimiter, None, path), list[str]()
    top = raw.count(b"\n", 0, table_start(raw)) + _HEAD
    if len(lines) < top + _HEAD:
        return None
    try:
        rows = lines.rows(0, top) + lines.rows(len(lines) - _TAIL, len(lines))
        ends = cut(rows, own_notes)
    except InputError:
        return None
    if bisect.bisect(ends.lines, top) < _SURVEYED or ends.lines[-1] <= top:
        return None
    numbers = np.union1d(ends.lines, lines.filled(top, len(lines) - _TAIL) + 1)
    body, width = lines.only(numbers - 1), max(len(r.cells) for r in rows if r.line in ends.lines)

    keep, codes = as_text(ends.names), MissingCodes(na, ends.names)
    heads, words, marks = {}, {}, {decimal}
    for place, name, cells in zip(ends.places, ends.names, ends.columns, strict=True):
        heads[place] = head = list(cells[:_SURVEYED])
        missing = [code for code in codes.texts(name) if not is_number(code)]
        surveyed = survey(head)
        if name not in keep and (surveyed or set(head) <= {*missing, *_SPELT_MISSING}):
            words[place] = missing
            marks.add(decimal or (surveyed.mark if surveyed else None))
    mark, *others = marks - {None} or {"."}
    if others or mark == delimiter or width <= ends.places[-1] or not body.has_width(width):
        return None
    # pandas is slow with many words for each column, so it gets them all only if it needs them.
    usual = {cell for row in rows for cell in row.cells} & _SPELT_MISSING | {"", "NA", "NaN"}
    if (columns := body.parse(width, mark or ".", words, usual)) is None:
        return None
    if any(any(trimmed(columns.pop(place))) for place in set(columns) - set(heads)):
        return None  # a column without a name is empty only at the ends

    def column(place: int, values: np.ndarray) -> list[Any] | Parsed:
        if values.dtype != object:
            return Parsed(heads[place], values)
        if place in words:
            return trimmed(values.tolist())
        return Parsed([], np.array([trim(cell) or None for cell in values.tolist()], object))

    notes += own_notes
    parsed = [column(place, values) for place, values in columns.items()]
    return ends._replace(lines=numbers.tolist(), columns=parsed)


class _Lines:
    """Text by line, counted from 0, without a copy or an object for each."""

    def __init__(
        self, raw: bytes, delimiter: str, starts: np.ndarray | None = None, path: Path | None = None
    ) -> None:
        self._raw, self._delimiter, self._path = raw, delimiter, path
        if starts is None:
            starts = np.concatenate([[0], self._find("\n", 0, len(raw)) + 1])
            starts = starts if raw.endswith(b"\n") else np.append(starts, len(raw))
        self._starts = starts

    def __len__(self) -> int:
        return len(self._starts) - 1

    def _pieces(self, sign: str, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Where each piece starts, and which of its bytes are `sign`. A piece fits the cache."""
        view = np.frombuffer(self._raw, np.uint8)[:stop]
        return ((at, view[at : at + _PIECE] == ord(sign)) for at in range(start, stop, _PIECE))

    def _find(self, sign: str, start: int, stop: int) -> Int[np.ndarray, " places"]:
        return np.concatenate([at + x.nonzero()[0] for at, x in self._pieces(sign, start, stop)])

    def count(self, sign: str) -> int:
        pieces = self._pieces(sign, int(self._starts[0]), int(self._starts[-1]))
        return sum(int(np.count_nonzero(found)) for _, found in pieces)

    def _text(self, first: int, stop: int) -> bytes:
        return self._raw[self._starts[first] : self._starts[stop]]

    def rows(self, first: int, stop: int) -> list[Row]:
        rows = split_rows(self._text(first, stop).decode(), self._delimiter)
        return [Row(line + first, cells) for line, cells in rows]

    def filled(self, first: int, stop: int) -> Int[np.ndarray, " lines"]:
        """The lines in this range that are not blank."""
        blank, lines = f'{self._delimiter} \t"\r\n'.encode(), np.arange(first, stop)
        doubtful = np.isin(np.frombuffer(self._raw, np.uint8)[self._starts[lines]], list(blank))
        spans = zip(*(self._starts[lines[doubtful] + end].tolist() for end in (0, 1)), strict=True)
        raw = self._raw  # the first bytes of a line nearly always settle it
        doubtful[doubtful] = [
            not (raw[a : min(a + 8, b)].lstrip(blank) or raw[a:b].lstrip(blank)) for a, b in spans
        ]
        return lines[~doubtful]

    def only(self, lines: Int[np.ndarray, " chosen"]) -> _Lines:
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        if len(runs) == 1:
            starts = self._starts[lines[0] : lines[-1] + 2]
            return _Lines(self._raw, self._delimiter, starts, self._path)
        return _Lines(b"".join(self._text(run[0], run[-1] + 1) for run in runs), self._delimiter)

    def has_width(self, width: int) -> bool:
        """Whether the lines have so many cells on average. The parser refuses any that has more."""
        span, sign = (int(self._starts[0]), int(self._starts[-1])), self._delimiter.encode()
        count = self.count(self._delimiter)
        if self._raw.find(b"\r", *span) >= 0:  # alone, it ends a line that was not counted
            before = np.frombuffer(self._raw, np.uint8)[self._starts[1:] - 2]
            if self.count("\r") != np.count_nonzero(before == ord("\r")):
                return False
        if self._raw.find(b'"', *span) >= 0:
            quotes = self._find('"', *span)
            lines = np.searchsorted(self._starts, quotes, "right")
            if not np.array_equal(lines[::2], lines[1::2]):  # a cell runs on to the next line
                return False
            count -= sum(self._raw.count(sign, *pair) for pair in quotes.reshape(-1, 2).tolist())
        return count == (width - 1) * len(self)

    def parse(
        self, width: int, decimal: str, numeric: dict[int, list[str]], missing: set[str]
    ) -> dict[int, np.ndarray] | None:
        """Each column's values, or None. `numeric` has each numeric column's words for a gap."""
        padded = f"{self._delimiter} ".encode() in self._text(0, _SURVEYED)
        options: dict[str, Any] = {
            "sep": self._delimiter,
            "decimal": decimal,
            "dtype": {place: object for place in range(width) if place not in numeric},
            "na_values": {place: [*missing, *words] for place, words in numeric.items()},
            "keep_default_na": False,
            "skipinitialspace": padded or (b'"' in self._raw and b' "' in self._raw),
        }

        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = next((x for x in self._frames(options) if x.shape == (len(self), width)), None)
        if frame is None:
            return None
        columns = {place: series.to_numpy() for place, (_, series) in enumerate(frame.items())}
        if stray := {place for place in numeric if columns[place].dtype.kind not in "iuf"}:
            if missing == _SPELT_MISSING:
                numeric = {place: numeric[place] for place in numeric.keys() - stray}
            return self.parse(width, decimal, numeric, _SPELT_MISSING)
        matrix = np.array([columns[place] for place in sorted(numeric)], float)
        return columns | dict(zip(sorted(numeric), matrix, strict=True))

    def _frames(self, options: dict[str, Any]) -> Iterator[pd.DataFrame]:
        """Parse the file itself, which pandas can do on all cores, and then the bytes instead."""
        start, stop = self._starts[[0, -1]].tolist()
        options = options | {"header": None, "compression": None} | _EXACT
        with contextlib.suppress(pd.errors.ParserError):
            if self._path and not self._raw[stop:].strip():
                yield pd.read_csv(self._path, skiprows=self._raw.count(b"\n", 0, start), **options)
            stream = io.BytesIO(self._raw)
            stream.seek(start)
            yield pd.read_csv(stream, nrows=len(self), **options)
