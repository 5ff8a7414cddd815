"""A workbook: every number unrounded, and the tables that are printed."""

import contextlib
import functools
import io
import itertools
import re
from typing import TYPE_CHECKING, Any

import numpy as np
from lxml.etree import SerialisationError
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from ..errors import InputError
from ..inference.findings import Findings
from . import export, facts, methods, readings, tables, wording
from .layout import layout
from .sheet_rows import Rows, number_cell, text_cell, unrounded, with_rows

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _USUAL_ESTIMATES, _PRINTED_ROWS, _WIDEST = 2**20 - 1, 20_000, 20_000, 90
_NUMBER = re.compile(r"-?[\d,]+(?:\.(\d+))?")


def workbook(result: Findings, estimates: "pd.DataFrame | None") -> bytes:
    """The xlsx file. Programs find the hypotheses first; it opens at the printed tables."""
    count, notes = len(result.labels), [*facts.context(result), readings.conclusion(result)]
    if estimates is None and count <= _USUAL_ESTIMATES:
        size = count if result.single else sum(len(t.rhs) for t in result.statements.terms)
        estimates = result.estimates() if size <= _USUAL_ESTIMATES else None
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
        printed = layout(result, _PRINTED_ROWS).tables
        rows = _fill(book, sheets | {"Notes": {"note": notes}}, printed)
        book.save(stream)
        return with_rows(stream.getvalue(), {book[name].path: rows[name] for name in rows})
    except (OSError, SerialisationError) as error:  # openpyxl puts each sheet in a temporary file
        for sheet in book.worksheets:
            with contextlib.suppress(Exception):  # left open, each would fail again at exit
                sheet.close()  # type: ignore[union-attr]
        raise InputError(
            f"Cannot write the workbook's temporary files ({error}). Make room on the disk, or "
            "name another folder for them in the environment variable TMPDIR."
        ) from None


def _fill(
    book: Workbook, sheets: dict[str, Any], printed: list[tables.ShownTable]
) -> dict[str, Rows]:
    """Make the empty sheets, and give each one's rows."""
    rows = {
        name: _unrounded(book.create_sheet(name), table)
        for name, table in sheets.items()
        if table is not None
    }
    for shown in printed:
        if shown.name != "Tests":
            sheet = book.create_sheet(shown.name)
            rows[sheet.title] = _printed(sheet, shown)
    names = book.sheetnames
    book.active = (names.index("Notes") + 1) % len(names)
    return rows


def _style(sheet: Any, **looks: Any) -> int:
    cell = WriteOnlyCell(sheet)
    for name, value in looks.items():
        setattr(cell, name, value)
    return cell.style_id


def _start(sheet: Any, header: list[str], lengths: list[int]) -> list[str]:
    """Set the columns' widths, and give the header's cells."""
    sheet.freeze_panes = "A2"
    for place, (name, length) in enumerate(zip(header, lengths, strict=True), 1):
        width = min(max(len(name), length) * 1.15 + 2, _WIDEST)
        sheet.column_dimensions[get_column_letter(place)].width = width
    bold = _style(sheet, font=Font(bold=True))
    return [text_cell(name, bold) for name in header]


def _unrounded(sheet: Any, table: export.Columns) -> Rows:
    firsts = (column[:1000] for _, column in table.items())
    lengths = [max(len(x) if isinstance(x, str) else 10 for x in column) for column in firsts]
    return itertools.chain([_start(sheet, list(table), lengths)], unrounded(table))


def _printed(sheet: Any, table: tables.ShownTable) -> Rows:
    """A printed table. Numbers stay numbers, with the same decimals."""
    right = _style(sheet, alignment=Alignment(horizontal="right"))

    @functools.cache
    def with_decimals(count: int) -> int:
        return _style(sheet, number_format=f"{0:.{count}f}")

    @functools.cache
    def cell(text: str, kind: str) -> str:
        if kind != "number":
            return text_cell(text)
        if match := _NUMBER.fullmatch(text):
            return number_cell(text.replace(",", ""), with_decimals(len(match[1] or "")))
        return text_cell(text, right)

    lengths = [max(map(len, column.cells)) for column in table.columns]
    kinds = [column.kind for column in table.columns]
    body = [list(map(cell, row, kinds)) for row in table.rows]
    below = [[text_cell(line)] for line in ("", table.caption, table.note)]
    return [_start(sheet, table.header, lengths), *body, *below]
