"""Finding the table in rows of cells: its header, its body and what stands around it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...errors import InputError, listing
from ..labels import label_text, trim
from ..numbers import MISSING, is_number

_QIIME_HEADER = re.compile(r"#Sample ?ID", re.IGNORECASE)


class Row(NamedTuple):
    """Cells are text, or a workbook's own numbers and dates. An empty one is ""."""

    line: int
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        return list(map(label_text, self.cells))


class Parsed(NamedTuple):
    """A column of a long file that is converted already. Of numbers, the first cells as written."""

    head: list[Any]
    values: np.ndarray


class RawTable(NamedTuple):
    """A table by column, with each column's place in a row, and the line that each row came from.

    `labels` are rows that label the columns, as the header does. A format may declare its first
    columns to be `annotation`, and all others to be samples.
    """

    names: list[str]
    columns: list[list[Any] | Parsed]
    places: list[int]
    lines: Sequence[int]
    labels: list[list[str]]
    annotation: int = 0


def check_size(columns: int, cells: int) -> None:
    """Refuse a table that is past the limits."""
    if columns > limits.COLUMNS:
        raise InputError(
            f"The table has {columns:,} columns, and the limit is {limits.COLUMNS:,}. "
            "Save only the columns that you need."
        )
    if cells > limits.CELLS:
        raise InputError(
            f"The table spans more than {limits.CELLS:,} cells, which is the limit. "
            "Save only the rows and columns that you need."
        )


def find_table(
    rows: list[Row],
    header_line: int | None,
    delimiter: str | None,
    notes: list[str],
    label_rows: Collection[str] | None = None,
) -> RawTable:
    """Cut the table out of its title and footer, and name its columns.

    With `label_rows`, the rows that start with one of these names label the columns, as do the
    rows of words under the header.
    """
    rows = _without_directives(rows)
    if len(rows) < 2:
        raise InputError("The file holds no table: it needs a header and at least one row of data.")
    start = _header_at(rows) if header_line is None else _row_at(rows, header_line)
    header, labels = rows[start], []
    names, start, stop = _names(rows, start, notes if label_rows is None else [])
    while label_rows is not None and header_line is None and _continues(rows, start):
        start -= 1
    if start and header_line is None:
        notes.append(
            f"Line {rows[start].line} is taken as the header, and the text above it is skipped. "
            "The option header_line chooses another."
        )
    body = _without_footer(rows[stop:], sum(map(bool, names)), notes)
    if label_rows is not None:
        wanted = {name.casefold() for name in label_rows}
        named = [label_text(row.cells[0]).casefold() in wanted for row in body]
        names, labels = rows[start].texts, rows[start + 1 : stop]
        labels += itertools.compress(body, named)
        body = [row for row, is_label in zip(body, named, strict=True) if not is_label]
    if _has_row_names(names, body, delimiter):
        names.insert(0, "")
    # R and pandas leave the cell over the row names empty, and a row of data would fill it.
    row_names = body and not names[0] and not any(is_number(row.cells[0]) for row in body[:200])
    if not row_names and all(is_number(name) for name in names if name):
        notes.append(
            f"Line {header.line} holds only numbers, but is taken as the header. "
            "If it is data, add a line of column names above it."
        )
    return by_column(Row(header.line, names), labels, body, delimiter)


def by_column(header: Row, labels: list[Row], body: list[Row], delimiter: str | None) -> RawTable:
    """The table that these rows form, without its empty columns."""
    if not body:
        raise InputError(f"No data follows the header on line {header.line}. Check header_line.")
    names = header.texts
    _check_widths(names, labels + body, header.line, delimiter)
    grid = RawTable([], [], [], [row.line for row in body], [[] for _ in labels])
    for place, name in enumerate(names):
        cells = trimmed(row.cells[place] if place < len(row.cells) else "" for row in body)
        if name or any(cell != "" for cell in cells):
            grid.names.append(" ".join(name.splitlines()) or f"unnamed {place + 1}")
            grid.columns.append(cells)
            grid.places.append(place)
            for texts, row in zip(grid.labels, labels, strict=True):
                texts.append(label_text(row.cells[place]) if place < len(row.cells) else "")
    return grid


def trimmed(cells: Iterable[Any]) -> list[Any]:
    return [trim(cell) if isinstance(cell, str) else cell for cell in cells]


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if not isinstance(cell, str) or cell.strip()]


def _names(rows: list[Row], start: int, notes: list[str]) -> tuple[list[str], int, int]:
    """The columns' names, and the range of rows that make up the header."""
    names = rows[start].texts
    stop = start + 1 + _rows_below(rows[start + 1 : start + 201])
    skipped, upper = rows[start + 1 : stop], None
    if skipped and _is_incomplete(names, skipped[0]):
        upper, skipped = start, skipped[1:]
    elif start and len(_filled(above := rows[start - 1])) > 1:
        fits = above.line + 1 == rows[start].line and len(above.cells) <= len(names)
        upper = start - 1 if fits and _is_incomplete(names, above) else None
    if upper is not None:
        start, names = upper, _joined_names(rows[upper], rows[upper + 1])
        notes.append(
            f"Lines {rows[upper].line} and {rows[upper + 1].line} are taken as two header rows, "
            f"and joined into the names {listing(filter(None, names), 5)}. "
            "If that is wrong, give the file one header row."
        )
    if skipped:
        lines = " and ".join(str(row.line) for row in skipped)
        noun = "lines" if len(skipped) > 1 else "line"
        notes.append(
            f"Skipped {noun} {lines}, with text such as units or questions "
            "under the column names. If that is data, put numbers or blanks in place of the text. "
            "If it labels subjects that stand in columns, use subjects_in_columns=True."
        )
    return names, start, stop


def _continues(rows: list[Row], place: int) -> bool:
    """Whether the row just above this one has as many cells, and more than a title in them."""
    if not place or rows[place - 1].line + 1 != rows[place].line:
        return False
    above = rows[place - 1]
    return len(above.cells) == len(rows[place].cells) and len(_filled(above)) > 1


def _row_at(rows: list[Row], line: int) -> int:
    for place, row in enumerate(rows):
        if row.line == line:
            return place
    raise InputError(f"header_line is {line!r}, but that line is empty or does not exist.")


def _header_at(rows: list[Row]) -> int:
    """The header's place: the first row about as full as the data, unless a better follows."""
    counts = [len(_filled(row)) for row in rows[:200]]
    first = rows[0].cells
    # R and pandas leave the cell over the row names empty. A sample sheet may hold only words.
    if not label_text(first[0]) and counts[0] + 1 == len(first) == counts[1]:
        numbers = [any(map(is_number, _filled(row))) for row in rows[1:200]]
        if numbers[0] or 2 * sum(numbers) < len(numbers):
            return 0
    usual = max(counts, key=lambda count: (count > 1, counts.count(count), count))
    if 2 * counts.count(1) > len(counts) and usual > 1 and counts.count(usual) < 3:
        usual = 1
    full = [2 * count > usual or count == usual - 1 > 1 for count in counts]
    start = full.index(True)
    while start + 2 < len(counts):
        here, below = rows[start], rows[start + 1]
        wordy = not any(map(is_number, _filled(below)))
        comment = _is_comment(here)
        set_apart = below.line > here.line + 1 and len(below.cells) != len(here.cells)
        misfit = counts[start] < counts[start + 1] or len(here.cells) != len(rows[start + 2].cells)
        if comment and not misfit and not _heads_numbers(below, rows[start + 2 : start + 200]):
            break  # as "#SampleID" is, in a sheet of words
        # A row of words over a row with numbers is a header; what stands above it is not.
        if not (wordy and (comment or set_apart or misfit)) and not (comment and misfit):
            break
        start += 1
    # Names that each span several columns leave a header emptier than its data.
    only_numbers = all(map(is_number, _filled(rows[start])))
    return start - 1 if only_numbers and _continues(rows, start) else start


def _is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#") and len(str(row.cells[0])) > 1


def _heads_numbers(header: Row, body: list[Row]) -> bool:
    """Whether a row has a name over a column of numbers."""
    for place, cell in enumerate(header.cells):
        below = [row.cells[place] for row in body if place < len(row.cells)]
        named = label_text(cell).casefold() not in MISSING
        if named and 2 * sum(map(is_number, below)) > len(body):
            return True
    return False


def _without_directives(rows: list[Row]) -> list[Row]:
    """The rows less QIIME's comments under the header, and its line of column types."""
    for place, row in enumerate(rows[:10]):
        if _QIIME_HEADER.fullmatch(label_text(row.cells[0])):
            rest = [later for later in rows[place + 1 :] if not _is_comment(later)]
            return rows[: place + 1] + rest
    return [row for row in rows if not str(row.cells[0]).startswith("#q2:")]


def _without_footer(body: list[Row], width: int, notes: list[str]) -> list[Row]:
    """Drop closing remarks: a lone piece of text that is not one of its column's labels."""
    end = len(body)
    while width > 1 and end > 1:
        cells = _filled(body[end - 1])
        if len(cells) != 1 or is_number(cells[0]):
            break
        end -= 1
    if end == len(body):
        return body
    labels = {label_text(cell) for row in body[:end] for cell in row.cells if isinstance(cell, str)}
    for place in range(end, len(body)):
        if label_text(_filled(body[place])[0]) in labels:
            end = place + 1
    if end < len(body):
        notes.append(f"The text from line {body[end].line} on is taken as a footnote, and skipped.")
    return body[:end]


def _has_row_names(names: list[str], body: list[Row], delimiter: str | None) -> bool:
    """Whether each row starts with a name that has no heading, as R's `write.table` does."""
    if not all(len(row.cells) == len(names) + 1 for row in body):
        return False
    first = [row.cells[0].strip() for row in body]
    digits = (all(row.cells[j].strip().isdigit() for row in body) for j in range(2, len(names) + 1))
    if delimiter == "," and any(digits):  # a decimal comma also adds a cell
        return False
    return len(set(first)) == len(first) and any(row.cells[-1].strip() for row in body)


def _check_widths(
    names: list[str], body: list[Row], header_line: int, delimiter: str | None
) -> None:
    """Refuse a row of another width, whose cells may stand under the wrong names."""
    named = max((place for place, name in enumerate(names, 1) if name), default=0)
    # Text between delimiters lands under a trailing unnamed column only by accident.
    limit = len(names) if delimiter is None else named
    for line, cells in body:
        if len(cells) < named or (len(cells) > limit and _filled(Row(line, cells[limit:]))):
            if len(cells) == len(names) and all(len(row.cells) == len(names) for row in body):
                return
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header on line {header_line} has "
                f"{named}. Give each row a cell for every column, and quote cells that hold the "
                "delimiter; or set the option delimiter or header_line."
            )


def _rows_below(rows: list[Row]) -> int:
    """How many of the rows under a header still belong to it, as units and questions do."""
    for count, row in enumerate(rows[:3], 1):
        if any(cell.startswith('{"ImportId"') for cell in row.texts):  # Qualtrics
            return count
    count = 0
    while count < min(3, len(rows) - 2) and _describes(rows[count].texts, rows[count + 1 :]):
        count += 1
    return count


def _describes(row: list[str], body: list[Row]) -> bool:
    """Whether a row has words over columns of numbers, and no label that the data use."""
    words = {place: cell for place, cell in enumerate(row) if cell.casefold() not in MISSING}
    if any(is_number(cell.lstrip("<>=≤≥ ")) for cell in words.values()):
        return False
    over_numbers = False
    for place, word in words.items():
        below = [label_text(cells[place]) for _, cells in body if place < len(cells)]
        below = [cell for cell in below if cell.casefold() not in MISSING]
        if word in below:
            return False
        over_numbers |= 2 * sum(map(is_number, below)) > len(below)
    return over_numbers


def _is_incomplete(names: Sequence[str], other: Row) -> bool:
    """Whether names repeat, or are blank where another header row has one."""
    named = [name for name in names if name]
    blank = (not name and text for name, text in zip(names, other.texts, strict=False))
    return len(set(named)) < len(named) or any(blank)


def _joined_names(upper: Row, lower: Row) -> list[str]:
    """One name from two rows. An upper name reaches to the right, up to the next one."""
    names, span = [], ""
    for top, bottom in itertools.zip_longest(upper.texts, lower.texts, fillvalue=""):
        span = top or (span if bottom else "")
        names.append(" ".join(dict.fromkeys(filter(None, (span, bottom)))))
        if top and bottom in ("", top):  # a name for this column alone
            span = ""
    return names
