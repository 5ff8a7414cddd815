"""Formats that declare what is annotation and what is measured: GCT, and GEO's series matrix.

Both have a row for each response and a column for each sample.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from ...errors import InputError
from ..labels import label_text
from .grid import Row

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
_BEGIN_LINE = re.compile(rb'(?:\A|[\r\n])[" ]*' + _BEGIN.encode() + rb"[^\r\n]*", re.IGNORECASE)
_SAMPLE, _TITLE_ROWS = "!sample_", 10
_CMAP_MISSING = "-666"


class Declared(NamedTuple):
    """The parts of such a file.

    Attributes:
        labels: Rows that describe the samples, each under the name in its first cell.
        annotation: How many leading columns describe the responses, their names included.
        promised: The number of responses that the file says it has, if it does.
    """

    header: Row
    labels: list[Row]
    body: list[Row]
    annotation: int
    promised: int | None = None


def table_start(text: bytes) -> int:
    """Where a series matrix's free text ends. It is 0 in any other file."""
    opening = text[: 2**16].lower()
    if b"!series_" not in opening and b"!sample_" not in opening:
        return 0
    mark = _BEGIN_LINE.search(text)
    return mark.end() if mark else 0


def parts(rows: list[Row]) -> Declared | None:
    """The parts of a GCT file or a series matrix, or None for any other table."""
    for place, row in enumerate(rows):
        first = _first(row)
        if first == _BEGIN:
            return _series_matrix(rows[:place], rows[place + 1 :])
        if place < _TITLE_ROWS and " ".join(row.texts).strip() in ("#1.2", "#1.3"):
            return _gct(first[1:], rows[place + 1 :])
        if place >= _TITLE_ROWS and not first.startswith("!"):
            break
    return None


def check_count(found: Declared, count: int, notes: list[str]) -> None:
    """Hold the responses that were read against the number that the file declares."""
    if found.promised in (None, count):
        return
    fault = f"The GCT file declares {found.promised:,} rows of values, but has {count:,}."
    remedy = "If it was cut short, copy it again. If you changed it, correct its second line."
    if found.labels:  # values and annotation may then have been taken for each other
        raise InputError(f"{fault} {remedy}")
    notes.append(f"{fault} {remedy}")


def _first(row: Row) -> str:
    return next((text for cell in row.cells if (text := label_text(cell))), "").casefold()


def _gct(version: str, rows: list[Row]) -> Declared:
    """The parts of a GCT file, whose second line counts responses, samples and annotation."""
    sizes = " ".join(rows[0].texts).split() if rows else []
    allowed = (2,) if version == "1.2" else (2, 4)
    if len(rows) < 3 or len(sizes) not in allowed or not re.fullmatch(r"\d{,40}", "".join(sizes)):
        raise InputError(
            f"The file starts as GCT {version}, so its second line must give the numbers of rows "
            "and samples, in 1.3 also those of their annotations, and a table must follow. Correct "
            "it, or delete the first two lines."
        )
    count, samples, *described = map(int, sizes)
    about_rows, about_samples = described or (int(version == "1.2"), 0)
    header, annotation = rows[1], 1 + about_rows
    width = max(place for place, name in enumerate(header.texts, 1) if name or place == 1)
    # In 1.2 the place of the annotation is fixed, so that samples can be deleted safely.
    if width != annotation + samples and (version == "1.3" or width <= annotation):
        raise InputError(
            f"The GCT file declares {samples:,} samples after {annotation:,} other columns, but "
            f"line {header.line} has {width:,} names. Correct the numbers on line {rows[0].line}."
        )
    labels = []
    for row in rows[2 : 2 + about_samples]:
        name, *cells = row.texts
        cells = ["" if cell == _CMAP_MISSING else cell for cell in cells[about_rows:]]
        labels.append(Row(row.line, [name, *[""] * about_rows, *cells]))
    return Declared(header, labels, rows[2 + about_samples :], annotation, count)


def _series_matrix(above: list[Row], below: list[Row]) -> Declared:
    end = next((place for place, row in enumerate(below) if _first(row) == _END), None)
    if end is None:
        raise InputError(
            f"The series matrix lacks the line {_END}, so it was cut short. Download it again."
        )
    if any(_first(row) == _BEGIN for row in below):
        raise InputError("The file holds several series matrices. Give each a file of its own.")
    if end < 2:
        raise InputError(
            "This series matrix describes the samples, but holds no values, as is usual for "
            "sequencing. Take the table from the series' supplementary files."
        )
    header = below[0]
    described = _descriptions([row for row in above if _first(row).startswith(_SAMPLE)])
    names = [name.casefold() for name in header.texts[1:]]
    accessions = described.get("geo_accession", {}).items()
    # The table's columns may have been moved or deleted since.
    places = {name.casefold(): place for place, name in accessions}
    places = places or {name: place for place, name in enumerate(names)}
    labels = [
        Row(header.line, [key, *(values.get(places.get(name, -1), "") for name in names)])
        for key, values in described.items()
        if key != "geo_accession"
    ]
    return Declared(header, labels, below[1:end], 1)


def _descriptions(rows: list[Row]) -> dict[str, dict[int, str]]:
    """For each characteristic, and each other line in which samples differ, their values.

    A characteristic names itself in each cell, as "diet: fat" does. One line may mix several.
    """
    found: dict[str, dict[int, str]] = {}
    for row in rows:
        title, *cells = row.texts
        title = title[len(_SAMPLE) :].casefold()
        characteristics = title.startswith("characteristics")
        if not characteristics and len(set(cells)) < 2:
            continue
        for place, cell in enumerate(cells):
            key, value = title, cell
            if characteristics and ":" in cell:
                key, value = map(str.strip, cell.split(":", 1))
                key += " (ch2)" if title.endswith("ch2") else ""
            if value:
                name, copy = key, 1
                while place in found.setdefault(name, {}):
                    copy += 1
                    name = f"{key} ({copy})"
                found[name][place] = value
    return found
