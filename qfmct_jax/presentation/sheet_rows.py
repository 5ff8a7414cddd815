"""The rows of a workbook's sheets as XML. openpyxl takes far longer, with an object for a cell."""

import functools
import io
import math
import re
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any
from xml.sax.saxutils import escape

from . import export
from .output import printable

Rows = Iterable[Iterable[str]]
_LONGEST = 32_767  # Excel takes a file with a longer text for damaged
_TEXT = '<t xml:space="preserve">'
_IN_CODE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")
_NO_ROWS = re.compile("<sheetData ?/>|<sheetData></sheetData>")


def text_cell(text: str, style: int = 0) -> str:
    """Always text, so that a label that starts with = is no formula."""
    shown = escape(printable(text)[:_LONGEST])
    body = f"{_TEXT}{shown}</t>"
    if "_x" in shown:  # Excel reads _x0020_ as a character's code, unless two runs of text share it
        body = "".join(f"<r>{_TEXT}{run}</t></r>" for run in _IN_CODE.split(shown))
    return f'<c s="{style}" t="inlineStr"><is>{body}</is></c>' if text else "<c/>"


def number_cell(digits: str, style: int) -> str:
    return f'<c s="{style}"><v>{digits}</v></c>'


def unrounded(table: export.Columns) -> Rows:
    """Each row's cells. A sheet has no infinity, so that stands as text."""

    @functools.lru_cache(maxsize=4096, typed=True)
    def cell(value: Any) -> str:
        if value is None or value != value:
            return text_cell("")
        if isinstance(value, str) or abs(value) == math.inf:
            return text_cell(str(value))
        if isinstance(value, bool):
            return f'<c t="b"><v>{value:d}</v></c>'
        return number_cell(str(value), 0)

    return export.spelt(table, cell, ("<c><v>", "</v></c>"))


def with_rows(book: bytes, rows: Mapping[str, Rows]) -> bytes:
    """The file with these rows in its empty sheets, which are named by their paths there."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            if f"/{name}" not in rows:
                new.writestr(name, old.read(name))
                continue
            empty = old.read(name).decode()
            if not empty.rstrip().endswith("</worksheet>"):  # lxml can miss a full disk
                raise OSError("a sheet was cut short")
            head, tail = _NO_ROWS.split(empty)
            with io.TextIOWrapper(new.open(name, "w"), "utf-8") as sheet:
                sheet.write(f"{head}<sheetData>")
                for number, cells in enumerate(rows[f"/{name}"], 1):
                    sheet.write(f'<row r="{number}">{"".join(cells)}</row>')
                sheet.write(f"</sheetData>{tail}")
    return stream.getvalue()
