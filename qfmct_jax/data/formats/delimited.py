"""Delimited text to rows of cells."""

from __future__ import annotations

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator

from ... import limits
from ...errors import InputError
from ..numbers import MISSING, is_number, parse_number
from .declared import table_start
from .grid import Row, check_size

# In order of preference: a comma or a space is likelier than a tab to stand inside a cell.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*(?=[\r\n])', re.IGNORECASE)
_LEFT_OVER = {
    **dict.fromkeys("\t;|", re.compile("\t")),
    ",": re.compile(r"\t|[;|] *[-\d]"),
    " ": re.compile(r"[;|,]$|^[;|,]|[;|][-\d]"),
}
_GEO = ("!Series_", "!Sample_")
_SAMPLE_ROWS, _SAMPLE_BYTES = 200, 2**23


def dialect(raw: bytes, delimiter: str | None, headings: Collection[str] = ()) -> tuple[bytes, str]:
    """The part of UTF-8 text that holds the table, and the delimiter that frees its `headings`."""
    sample = raw[:_SAMPLE_BYTES].decode(errors="ignore")
    if declared := _DECLARED.match(sample):  # Excel's own hint
        raw, delimiter = raw[len(declared[0].encode()) :], delimiter or declared[1]
    if start := table_start(raw):
        sample = raw[start : start + _SAMPLE_BYTES].decode(errors="ignore")
    delimiter = _NAMES.get(delimiter, delimiter) if delimiter else _sniff(sample, headings)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    return raw, delimiter


def split_rows(text: str, delimiter: str) -> list[Row]:
    """The rows that are not empty."""
    if delimiter != " ":  # spaces also pad, so their number says little
        check_size(0, text.count(delimiter))
    check_size(0, max(text.count("\n"), text.count("\r")))
    rows, cells = [], 0
    for row in _rows(text, delimiter):
        cells += len(row.cells)
        check_size(len(row.cells), cells)
        rows.append(row)
    return rows


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == "\t":  # GEO does not escape the quotation marks in its descriptions
        lines = (line.replace('"', "") if line.startswith(_GEO) else line for line in lines)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    elif '" ' in text:  # padding after a closing quote is harmless
        padding = re.compile(rf'" ++(?={re.escape(delimiter)}|$)')
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} has a quotation mark that is not closed, or a cell of more than "
            f"{csv.field_size_limit():,} characters. Correct the line, or set the option delimiter."
        ) from None


def _sniff(text: str, headings: Collection[str]) -> str:
    """The delimiter that gives the most rows of one width, a header among them."""
    sample = "\n".join(text.split("\n", 5 * _SAMPLE_ROWS)[: 5 * _SAMPLE_ROWS])
    present = [d for d in _DELIMITERS if d in sample] or [","]
    if fitting := [d for d in present if headings and _frees(sample, d, headings)]:
        # Names hold spaces, so those delimit only if nothing else does.
        present = [d for d in fitting if d != " " and _score(sample, d)[0]] or fitting
    scores = [_score(sample, delimiter) for delimiter in present]
    if present[0] == "\t" and all(scores[0][:2]):  # runs of blanks would only match it
        return "\t"
    best = max(scores)
    # With no delimiter in most rows, the file has one column, where a comma is a decimal mark.
    return present[scores.index(best)] if best[0] else "\t"


def _first_rows(sample: str, delimiter: str) -> Iterator[list[str]]:
    with contextlib.suppress(InputError):  # the rows before a fault count; reading reports it
        for row in itertools.islice(_rows(sample, delimiter), _SAMPLE_ROWS):
            yield row.cells


def _frees(sample: str, delimiter: str, headings: Collection[str]) -> bool:
    """Whether one of these names becomes a cell of its own."""
    wanted = {name.casefold() for name in headings}
    cells = itertools.chain.from_iterable(_first_rows(sample, delimiter))
    return any(cell.strip().casefold() in wanted for cell in cells)


def _score(sample: str, delimiter: str) -> tuple[bool, bool, int]:
    """Whether most rows have one width, whether their cells look right, and how many have it."""
    rows = [cells[: limits.COLUMNS + 1] for cells in _first_rows(sample, delimiter)]
    widths = collections.Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return False, False, 0
    width, count = max(widths.items(), key=lambda item: item[::-1])
    table = [cells for cells in rows if len(cells) == width]
    if width == 2 and all(parse_number(delimiter.join(cells), ",") is not None for cells in table):
        return False, False, 0
    # A true delimiter sets numbers free; a false one leaves the true one standing in the cells.
    judged = [[cell.strip() for cell in cells[:20] + cells[-20:]] for cells in table]
    free = sum(any(map(_is_value, cells)) for cells in judged)
    left = sum(any(map(_LEFT_OVER[delimiter].search, cells)) for cells in judged)
    return 2 * count >= len(rows) or count > 2, 2 * free >= count - 1 >= 2 * left, count


def _is_value(cell: str) -> bool:
    return cell.casefold() in MISSING or is_number(cell)
