"""Deciding which columns of a file hold numbers, and which decimal mark they use."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..labels import label_text
from ..numbers import MISSING, parse_number
from .codes import MissingCodes
from .grid import Parsed, RawTable

_CODE = re.compile(r"^0\d+$", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^0-9eE+.\n-]")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


class _Survey(NamedTuple):
    """The decimal mark that a column proves, and a row whose value depends on the mark."""

    mark: str | None = None
    doubtful: int | None = None
    values: np.ndarray | None = None


def to_frame(
    grid: RawTable,
    text: Collection[str],
    na: MissingCodes,
    decimal: str | None,
    delimiter: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """Convert the columns that hold numbers, except those named in `text`."""
    columns = [_cells(name, raw, na) for name, raw in zip(grid.names, grid.columns, strict=True)]
    surveys = [
        None if name in text else survey(cells)
        for name, cells in zip(grid.names, columns, strict=True)
    ]
    proven = {found.mark for found in surveys if found and found.mark}
    converted: list[Any] = []
    for name, source, cells, found in zip(grid.names, grid.columns, columns, surveys, strict=True):
        if found is None and not isinstance(source, Parsed):
            converted.append(np.array([label_text(cell) or None for cell in cells], object))
            continue
        found = found or _Survey()
        mark = decimal or found.mark or (next(iter(proven)) if len(proven) == 1 else None)
        if mark is None and (row := found.doubtful) is not None:
            _settle(name, cells, grid.lines[row], cells[row], delimiter, notes)
        if isinstance(source, Parsed):
            converted.append(source.values)
        else:
            plain = found.values is not None and mark != ","
            converted.append(found.values if plain else _convert(cells, mark or "."))
    if na:
        mark = decimal or ("," if proven == {","} else ".")
        converted = [
            na.mask(name, pd.Series(values, dtype=values.dtype), mark).to_numpy()
            for name, values in zip(grid.names, converted, strict=True)
        ]
    frame = _framed(converted, pd.Index(grid.lines, name="line"))
    levels = [grid.names, *grid.labels]
    frame.columns = pd.MultiIndex.from_arrays(levels) if grid.labels else pd.Index(grid.names)
    return frame


def _framed(columns: list[np.ndarray], index: pd.Index) -> pd.DataFrame:
    """The columns as a frame. Rows of one matrix stay that matrix, which saves a copy."""
    matrix = next((column.base for column in columns if getattr(column.base, "ndim", 0) == 2), None)
    shared = [place for place, column in enumerate(columns) if column.base is matrix]
    if matrix is None or matrix.shape != (len(shared), len(index)):
        return pd.DataFrame(dict(enumerate(columns)), index=index)
    rest = {place: column for place, column in enumerate(columns) if column.base is not matrix}
    parts = pd.DataFrame(matrix.T, index, shared, copy=False), pd.DataFrame(rest, index=index)
    return pd.concat(parts, axis=1).sort_index(axis=1)


def _cells(name: str, column: list[Any] | Parsed, na: MissingCodes) -> list[Any]:
    cells = column.head if isinstance(column, Parsed) else column
    return ["" if na.spelt(name, cell) else cell for cell in cells] if na else cells


def survey(cells: list[Any]) -> _Survey | None:
    """What a column's cells say about their decimal mark, or None if they are labels."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    joined = "\n".join(texts)
    if _CODE.search(joined) and not re.search("[.,]", joined):
        return None  # "01" is a code, and must not become 1
    if len(texts) == len(cells) and not _NOT_PLAIN.search(joined):
        try:
            values = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            pass
        else:
            dotted = [row for row, cell in enumerate(cells) if "." in cell]
            if any(not _GROUPED.fullmatch(cells[row]) for row in dotted):
                return _Survey(".", None, values)
            return _Survey(None, dotted[0] if dotted else None, values)
    votes, doubtful, words = {".": 0, ",": 0}, None, 0
    numbers = sum(type(cell) in (int, float) for cell in cells)
    for row, cell in enumerate(cells):
        if not isinstance(cell, str) or cell.casefold() in MISSING:
            continue
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if point is None and comma is None:
            words += 1
            continue
        numbers += 1
        if point is None or comma is None:
            votes["," if point is None else "."] += 1
        elif point != comma and doubtful is None:
            doubtful = row
    if not numbers or 3 * numbers < words:
        return None
    return _Survey(max(votes, key=votes.__getitem__) if any(votes.values()) else None, doubtful)


def _settle(
    name: str, cells: list[Any], line: int, cell: str, delimiter: str | None, notes: list[str]
) -> None:
    """Refuse or warn of a cell such as "1.234" where nothing says if it is a decimal."""
    question = f"In column {name!r}, {cell!r} on line {line} could be a decimal or thousands."
    if delimiter == ";" or any("," in c for c in cells if isinstance(c, str)):
        raise InputError(f"{question} Say which mark is the decimal one with the option decimal.")
    if delimiter != ",":
        notes.append(f"{question} It is read as a decimal; the option decimal changes that.")


def _convert(cells: list[Any], mark: str) -> np.ndarray:
    """The cells as floats. Stray ones stay text, so that an error can name them later."""

    def value(cell: Any) -> Any:
        if not isinstance(cell, str):
            return float(cell) if type(cell) in (int, float) else label_text(cell)
        number = np.nan if cell.casefold() in MISSING else parse_number(cell, mark)
        return cell if number is None else number

    values = [value(cell) for cell in cells]
    return np.array(values, object if any(isinstance(v, str) for v in values) else float)
