"""Tables for Word, with three rules as journals set them, and columns as wide as their words."""

import io
import re
from collections.abc import Sequence
from typing import Any

import docx
import numpy as np
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor
from jaxtyping import Float

from .output import printable
from .tables import ShownTable
from .widths import Widths, column_widths, text_width

_FONT = "Arial"
# In points: A4, its margins, and the two margins of a cell.
_SHORT, _LONG, _MARGIN, _PADDING = 595, 842, 57, 8
_UPRIGHT_SIZES, _TURNED_SIZES = (9, 8), (9, 8, 7, 6, 5, 4)


def _fit(widths: Widths, size: float, side: int) -> bool:
    return bool((size * widths.least + _PADDING).sum() <= side - 2 * _MARGIN)


def _shared(widths: Widths, size: float, side: int) -> Float[np.ndarray, " columns"]:
    """Each column's width in points. Spare room goes to the columns that would wrap."""
    least, lacking = size * widths.least + _PADDING, size * (widths.wanted - widths.least)
    room = side - 2 * _MARGIN
    if least.sum() > room:
        return least * room / least.sum()
    shares = least + lacking * min((room - least.sum()) / (lacking.sum() or 1), 1)
    return shares + min((room - shares.sum()) / len(shares), 2 * size)


def document(tables: Sequence[ShownTable], notes: Sequence[str], methods: Sequence[str]) -> bytes:
    """The docx file. Its pages are turned sideways if a table needs that."""
    made, stream, widths = docx.Document(), io.BytesIO(), list(map(column_widths, tables))
    made.core_properties.author = made.core_properties.comments = ""
    upright = all(_fit(needed, _UPRIGHT_SIZES[-1], _SHORT) for needed in widths)
    page, side = made.sections[0], _SHORT if upright else _LONG
    page.orientation = WD_ORIENT.PORTRAIT if upright else WD_ORIENT.LANDSCAPE
    page.page_width, page.page_height = Pt(side), Pt(_SHORT + _LONG - side)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)
    for name, size in (("Normal", 9), ("Caption", 10), ("Heading 2", 10)):
        style: Any = made.styles[name]
        style.font.name, style.font.size = _FONT, Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        form = style.paragraph_format
        form.space_before, form.space_after = Pt(4 if name == "Normal" else 14), Pt(4)
        form.keep_with_next, form.line_spacing = name != "Normal", 1
    for number, (table, needed) in enumerate(zip(tables, widths, strict=True), 1):
        made.add_paragraph(printable(f"Table {number}. {table.caption}"), "Caption")
        sizes = _UPRIGHT_SIZES if upright else _TURNED_SIZES
        size = next((size for size in sizes if _fit(needed, size, side)), sizes[-1])
        _fill(made, table, _shared(needed, size, side), size)
        made.add_paragraph(printable(table.note))
    for note in notes:
        made.add_paragraph(printable(note))
    made.add_heading("Methods", 2)
    for words in methods:
        made.add_paragraph(printable(words))
    made.save(stream)
    return stream.getvalue()


def _fill(made: Any, table: ShownTable, widths: np.ndarray, size: float) -> None:
    grid, left, rows = made.add_table(0, len(widths)), table.left, table.rows
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    look = grid._tbl.tblPr.find(qn("w:tblLook"))
    margins = _element("tblCellMar")
    margins.extend(_element(side, w=10 * _PADDING, type="dxa") for side in ("left", "right"))
    look.addprevious(margins)
    found = set() if all(table.strong) else set(np.flatnonzero(table.strong) + 1)
    for place, row in enumerate([table.header, *rows]):
        line, marks = grid.add_row(), ["cantSplit"] if place else ["cantSplit", "tblHeader"]
        line._tr.get_or_add_trPr().extend(map(_element, marks))
        rules = ["top"] if place == 0 else []
        if place in (0, len(rows)):
            rules.append("bottom")
        for i, (cell, words) in enumerate(zip(line.cells, map(printable, row), strict=True)):
            paragraph = cell.paragraphs[0]
            run, form = paragraph.add_run(), paragraph.paragraph_format
            _write(run, words, wraps=size * text_width(words) + _PADDING > widths[i] + 0.1)
            run.font.size = Pt(size)
            run.bold = not place or place in found and table.columns[i].kind != "remark"
            form.space_before = form.space_after = Pt(1.5)
            paragraph.alignment = None if i in left else WD_ALIGN_PARAGRAPH.RIGHT
            if rules:
                cell._tc.get_or_add_tcPr().append(borders := _element("tcBorders"))
                borders.extend(_element(side, val="single", sz=6) for side in rules)


def _write(run: Any, words: str, wraps: bool) -> None:
    """Write words so that no line ends at the hyphen in a name, or before its arrow."""
    words = re.sub(" (?=[↑↓])", "\xa0", words) if wraps else words
    first, *others = re.split(r"(?<=\w)-(?=\w)", words) if wraps else [words]
    run.add_text(first)
    for piece in others:
        run._r.append(_element("noBreakHyphen"))
        run.add_text(piece)


def _element(name: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{name}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
