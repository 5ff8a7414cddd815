"""Rows of cells from xlsx, xls and ods workbooks.

A faulty cell holds an error, or a formula that was never calculated. The parser gives both as
empty, which would pass for missing values, so they are looked for apart.
"""

from __future__ import annotations

import dataclasses
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any
from xml.parsers import expat

import numpy as np
import python_calamine as calamine

from ... import limits
from ...errors import InputError, listing, locate
from ..numbers import is_number
from .grid import Row, check_size

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^>]*(?<!/)>""")
Span = tuple[tuple[int, int], tuple[int, int]]
_DAMAGE = calamine.CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError, RuntimeError
_UNCALCULATED = "#FORMULA!"
_MAY_BE_FAULTY = re.compile(
    rb"v>#(?!N/A)|<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^>]*/)>(?:\s|</?(?:\w+:)?v\s*/?>)*</(?:\w+:)?c>"
)
"""What the XML of an xlsx sheet shows where a cell may be faulty."""

Faults = dict[tuple[int, int], str]
"""The text of each faulty cell, by row and column counted from 0."""


@dataclasses.dataclass
class _Extras:
    """What the parser does not give: an ods file's merged and faulty cells, by sheet."""

    spans: dict[str, list[Span]] = dataclasses.field(default_factory=dict)
    faults: dict[str, Faults] = dataclasses.field(default_factory=dict)
    faulty_xlsx: bool = False


def read_sheet(raw: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    """The rows of one sheet that are not empty. By default it is the only sheet with content."""
    try:
        zipped = raw.startswith(b"PK")
        extras = _check_archive(zipfile.ZipFile(io.BytesIO(raw))) if zipped else _Extras()
        book = calamine.load_workbook(io.BytesIO(raw))
        name = _choose(book, sheet, notes)
        is_ods = name in extras.spans
        chosen = _load(book, name, with_merged=not is_ods)
        if chosen.start is None:
            return []
        rows = [Row(i + 1, cells) for i, cells in enumerate(chosen.to_python(False))]
        _fill_faults(rows, _faults(raw, name, extras, notes), notes)
        merged = extras.spans[name] if is_ods else chosen.merged_cell_ranges
        _fill_merged(rows, merged or [], notes)
    except _DAMAGE as error:
        raise InputError(
            f"The workbook is damaged or protected ({error}). Open it and save it again, or "
            "export CSV."
        ) from None
    filled = (row for row in rows if any(str(cell).strip() for cell in row.cells))
    return [Row(line, cells[chosen.start[1] :]) for line, cells in filled]


def _load(book: calamine.CalamineWorkbook, name: str, with_merged: bool) -> calamine.CalamineSheet:
    """Older parsers always load the merged cells, and newer ones want to be told."""
    if hasattr(calamine, "MergedCellsNotLoaded"):
        return book.get_sheet_by_name(name, load_merged_cells=with_merged)
    return book.get_sheet_by_name(name)


def _faults(raw: bytes, sheet: str, extras: _Extras, notes: list[str]) -> Faults:
    if raw.startswith(b"PK") and not extras.faulty_xlsx:
        return extras.faults.get(sheet, {})
    try:
        return (_faults_in_xlsx if extras.faulty_xlsx else _faults_in_xls)(raw, sheet)
    except Exception as error:  # each library has its own unrelated exceptions
        notes.append(
            f"The workbook cannot be searched for cells such as #DIV/0! ({error}), which then "
            "count as missing. Save it again as xlsx, or export CSV."
        )
        return {}


def _fill_faults(rows: list[Row], faults: Faults, notes: list[str]) -> None:
    """Write faulty cells as a CSV export would, so that using their column is refused."""
    height, width = np.max([(len(rows) - 1, len(rows[0].cells) - 1), *faults], axis=0) + 1
    rows += [Row(line + 1, []) for line in range(len(rows), height)]
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    for (line, column), text in faults.items():
        rows[line].cells[column] = text
    if lines := {row + 1 for (row, _), text in faults.items() if text == _UNCALCULATED}:
        notes.append(
            f"Formulas without a stored value are read as {_UNCALCULATED} (lines "
            f"{listing(sorted(lines), 5)}). To have them calculated, open the workbook and save it."
        )


def _fill_merged(rows: list[Row], merged: list[Span], notes: list[str]) -> None:
    """Copy the value of a cell that is merged down a column into each row that is in use."""
    lines = []
    for (first, column), (bottom, right) in merged:
        if column != right or first >= len(rows) or column >= len(rows[0].cells):
            continue
        for row in rows[first + 1 : bottom + 1]:
            if row.cells[column] == "" and any(cell != "" for cell in row.cells):
                row.cells[column] = rows[first].cells[column]
                if any(map(is_number, row.cells)):  # a header needs no word
                    lines.append(row.line)
    if lines:
        notes.append(
            f"Merged cells give their value to every row that they span (lines "
            f"{listing(sorted(set(lines)), 5)}). Unmerge them if that is not what they mean."
        )


def _choose(book: calamine.CalamineWorkbook, sheet: str | int | None, notes: list[str]) -> str:
    names = book.sheet_names
    if sheet is not None:
        if str(sheet) not in names and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        return names[locate("sheet", sheet, [name.strip() for name in names])]
    shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
    filled = [name for name in shown if _load(book, name, with_merged=False).height > 1]
    if len(filled) > 1:
        raise InputError(
            f"The workbook has the sheets {listing(filled)}. Choose one with the option sheet."
        )
    if not filled:
        raise InputError("The workbook has no sheet with a header and data.")
    if len(names) > 1:
        notes.append(f"Read the sheet {filled[0]!r}. The option sheet chooses another.")
    return filled[0]


def _check_archive(archive: zipfile.ZipFile) -> _Extras:
    """Refuse sheets past the limits before the parser loads them, and gather the extras."""
    extras = _Extras()
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"The workbook unpacks to {size / 2**20:,.0f} MiB, and the limit is "
            f"{limits.UNPACKED_BYTES // 2**20:,} MiB. Save only the sheet that you need, as CSV."
        )
    for member in archive.infolist():
        # Reading to the end also proves that the declared size is true.
        with archive.open(member) as stream:
            if member.filename == "content.xml":
                _check_ods(stream, extras)
            else:
                _check_xlsx(stream, extras)
    return extras


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    tail = b""
    while piece := stream.read(2**20):
        yield tail + piece
        tail = piece[-256:]


def _check_xlsx(stream: IO[bytes], extras: _Extras) -> None:
    rows = columns = 0
    for piece in _pieces(stream):
        if cells := _CELL.findall(piece):
            letters = max((len(column), column) for column, _ in cells)[1]
            columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
            rows = max(rows, max(int(row) for _, row in cells))
            check_size(columns, rows * columns)
            extras.faulty_xlsx |= bool(_MAY_BE_FAULTY.search(piece))


def _check_ods(stream: IO[bytes], extras: _Extras) -> None:
    top = row = column = width = 0
    spans: list[Span] = []
    faults: Faults = {}
    # The places of the open cell, if it is faulty. Its text says how; a formula may have none.
    doubtful: list[tuple[int, int]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal top, row, column, width, spans, faults, doubtful

        def repeats(kind: str, how: str = "repeated") -> int:
            count = attributes.get(f"table:number-{kind}-{how}", "1")
            return int(count[:18]) if count.isdecimal() else 1

        if tag == "table:table":
            row = width = 0
            spans = extras.spans.setdefault(attributes.get("table:name", ""), [])
            faults = extras.faults.setdefault(attributes.get("table:name", ""), {})
        elif tag == "table:table-row":
            top, row, column = row, row + repeats("rows"), 0
        elif tag.endswith("table-cell"):
            if (down := repeats("rows", "spanned")) > 1:
                across = repeats("columns", "spanned")
                spans.append(((row - 1, column), (row + down - 2, column + across - 1)))
            left, column, doubtful = column, column + repeats("columns"), []
            stored = any(name.startswith("office:") for name in attributes)
            if stored or "table:formula" in attributes:
                width = max(width, column)
                check_size(width, row * width)
                if not stored or attributes.get("calcext:value-type") == "error":
                    doubtful = list(itertools.product(range(top, row), range(left, column)))
                    faults.update(dict.fromkeys(doubtful, _UNCALCULATED))
        elif tag == "text:p":
            faults.update(dict.fromkeys(doubtful, ""))

    def characters(text: str) -> None:
        for place in doubtful if text.strip() else ():
            faults[place] += text

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.ParseFile(stream)


def _faults_in_xlsx(raw: bytes, sheet: str) -> Faults:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles that it cannot keep
        values, formulas = (
            load_workbook(io.BytesIO(raw), read_only=True, data_only=stored)[sheet]
            for stored in (True, False)
        )
        for worksheet in (values, formulas):
            worksheet.reset_dimensions()  # a file may state them wrongly
        found: Faults = {}
        cell: Any
        for rows in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            for cell, formula in zip(*rows, strict=True):
                # A formula whose result is empty text has the type "str".
                absent = formula.data_type == "f" and cell.value is None and cell.data_type != "str"
                if absent or cell.data_type == "e":
                    found[cell.row - 1, cell.column - 1] = str(cell.value or _UNCALCULATED)
    return found


def _faults_in_xls(raw: bytes, sheet: str) -> Faults:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), on_demand=True)
    worksheet = book.sheet_by_name(sheet)
    return {
        (row, column): xlrd.error_text_from_code.get(worksheet.cell_value(row, column), "#ERROR!")
        for row in range(worksheet.nrows)
        for column, kind in enumerate(worksheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
