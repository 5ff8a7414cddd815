"""A workbook: every number unrounded, and the tables that are printed."""

import contextlib
import io
import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np
from lxml.etree import SerialisationError
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from ..errors import InputError
from ..inference.findings import Findings
from . import export, facts, methods, readings, tables, wording
from .layout import layout
from .output import printable

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _USUAL_ESTIMATES, _PRINTED_ROWS, _WIDEST = 2**20 - 1, 20_000, 20_000, 90
_NUMBER = re.compile(r"-?[\d,]+(\.\d+)?")


def workbook(result: Findings, estimates: "pd.DataFrame | None") -> bytes:
    """The xlsx file. Programs find the hypotheses first; it opens at the printed tables."""
    count, notes = len(result.labels), [*facts.context(result), readings.conclusion(result)]
    if estimates is None and count <= _USUAL_ESTIMATES:
        rows = sum(len(t.rhs) for t in result.statements.terms)
        estimates = result.estimates() if rows <= _USUAL_ESTIMATES else None
    hypotheses = export.columns(result)
    if count > _SHEET_ROWS:
        kept = tables.smallest(result, _SHEET_ROWS)
        hypotheses = {
            name: np.asarray(column, object)[kept] if isinstance(column, list) else column[kept]
            for name, column in hypotheses.items()
        }
        notes.append(f"Hypotheses: {wording.cut(_SHEET_ROWS, count)}")
    sheets = {"Hypotheses": hypotheses, "Estimates": estimates, "Groups": result.describe()}
    for name, table in list(sheets.items())[1:]:
        if table is None:
            notes.append(f"{name}: too many for this workbook. The result's estimates() has them.")
        elif len(table) > _SHEET_ROWS:
            sheets[name] = table[:_SHEET_ROWS]  # type: ignore[index]
            notes.append(f"{name}: only the first {_SHEET_ROWS:,} of {len(table):,} rows fit.")
    notes += [*(f"Warning: {warning}" for warning in result.warnings), methods.paragraph(result)]
    notes += methods.references(notes[-1])
    notes += [] if estimates is None else readings.on_intervals(result, estimates)
    book, stream = Workbook(write_only=True), io.BytesIO()
    try:
        _fill(book, sheets | {"Notes": {"note": notes}}, layout(result, _PRINTED_ROWS).tables)
        book.save(stream)
    except (OSError, SerialisationError) as error:  # openpyxl puts each sheet in a temporary file
        for sheet in book.worksheets:
            with contextlib.suppress(Exception):  # left open, each would fail again at exit
                sheet.close()  # type: ignore[union-attr]
        raise InputError(
            f"Cannot write the workbook's temporary files ({error}). Make room on the disk, or "
            "name another folder for them in the environment variable TMPDIR."
        ) from None
    return stream.getvalue()


def _fill(book: Workbook, sheets: dict[str, Any], printed: list[tables.ShownTable]) -> None:
    for name, table in sheets.items():
        if table is not None:
            _unrounded(book.create_sheet(name), table)
    for shown in printed:
        if shown.name != "Tests":
            _printed(book.create_sheet(shown.name), shown)
    names = book.sheetnames
    book.active = (names.index("Notes") + 1) % len(names)


def _cell(sheet: Any, value: Any, bold: bool = False) -> Any:
    if not isinstance(value, str) and value not in (math.inf, -math.inf):
        return value
    # Excel reads _x0020_ as a character's code, unless it is split between runs of text.
    runs = re.split("(?<=_)(?=x[0-9A-Fa-f]{4}_)", printable(str(value)))
    words: Any = CellRichText(*runs) if runs[1:] else runs[0]
    cell = WriteOnlyCell(sheet, words)
    cell.data_type = "s"  # or a label that starts with = would be a formula
    if bold:
        cell.font = Font(bold=True)
    return cell


def _start(sheet: Any, header: list[str], lengths: list[int]) -> None:
    sheet.freeze_panes = "A2"
    for place, (name, length) in enumerate(zip(header, lengths, strict=True), 1):
        width = min(max(len(name), length) * 1.15 + 2, _WIDEST)
        sheet.column_dimensions[get_column_letter(place)].width = width
    sheet.append([_cell(sheet, name, bold=True) for name in header])


def _unrounded(sheet: Any, table: export.Columns) -> None:
    firsts = (column[:1000] for _, column in table.items())
    lengths = [max(len(x) if isinstance(x, str) else 10 for x in column) for column in firsts]
    _start(sheet, list(table), lengths)
    for row in export.rows(table):
        sheet.append([_cell(sheet, value) for value in row])


def _printed(sheet: Any, table: tables.ShownTable) -> None:
    """Fill a sheet with a printed table. Numbers stay numbers, with the same decimals."""

    def cell(text: str, column: tables.Column) -> Any:
        if column.kind != "number":
            return _cell(sheet, text)
        if match := _NUMBER.fullmatch(text):
            made = WriteOnlyCell(sheet, float(text.replace(",", "")))
            made.number_format = re.sub(r"\d", "0", f"0{match[1] or ''}")
        else:
            made = _cell(sheet, text)
            made.alignment = Alignment(horizontal="right")
        return made

    _start(sheet, table.header, [max(map(len, column.cells)) for column in table.columns])
    for row in table.rows:
        sheet.append(list(map(cell, row, table.columns)))
    for line in ("", table.caption, table.note):
        sheet.append([_cell(sheet, line)] if line else [])
