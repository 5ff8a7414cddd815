"""`read_table`: one reader for every kind of file."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ...errors import AnalysisWarning, InputError, flag, one_of
from ..labels import as_list, check_names, find, folded
from . import declared
from .bulk import read_bulk
from .cell_types import to_frame
from .codes import MissingCodes
from .delimited import dialect, split_rows
from .encoding import as_utf8
from .grid import RawTable, Row, by_column, find_table
from .sources import ZIP, read_source
from .typed_files import read_typed, typed_format

_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    na: str | Sequence[str] | None = None,
    text: str | Sequence[str] | Callable[[list[str]], Sequence[str]] = (),
    line_numbers: bool = False,
    subjects_in_columns: bool = False,
) -> pd.DataFrame:
    """Read text, a workbook, or a GCT, GEO, Parquet, SPSS, Stata or SAS file, as the command does.

    The compression, format and dialect are found from the content. Where that is ambiguous, an
    `InputError` or an `AnalysisWarning` names the option that settles it.

    Args:
        source: A path, an open file, or "-" for standard input.
        sheet: A sheet's name, or its number counted from 1.
        delimiter: One character, "tab", or "space" for runs of blanks.
        decimal: "." or ",".
        encoding: A name such as "cp1252".
        header_line: The line that holds the column names, counted from 1.
        na: More codes for a missing value, such as "-99". They are compared as numbers too, and
            apply to labels. "age=999" gives one column its own code, and "dose=" gives it none.
        text: Columns to keep as written, so that "1.10" and "1.1" stay different labels; or a
            function that picks them from the column names.
        line_numbers: Index the rows by their line in the file, for errors to cite.
        subjects_in_columns: Keep the rows of labels under the header, as `compare` needs them for
            its option of that name.

    Examples:
        >>> import io
        >>> read_table(io.StringIO("dose;weight\\nlow;1,5\\nhigh;2,25\\n"))["weight"].tolist()
        [1.5, 2.25]
    """
    reader = Reader(sheet, delimiter, decimal, encoding, header_line, na)
    turned = flag("subjects_in_columns", subjects_in_columns)
    frame = reader.read(source, text, label_rows=() if turned else None, repeated_names=turned)
    for note in frame.attrs.pop("notes"):
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    return frame if line_numbers else frame.reset_index(drop=True)


@dataclasses.dataclass(frozen=True)
class Reader:
    """The options of `read_table` that say how a file is written."""

    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    na: Any = None
    headings: Collection[str] = ()
    """Names that the header must have one of. A table of words gives little else to go by."""

    def read(
        self,
        source: Any,
        text: Any = (),
        label_rows: Collection[str] | None = None,
        repeated_names: bool = False,
    ) -> pd.DataFrame:
        """The table, indexed by line. Rows that label its columns become levels of their names.

        Its `attrs` hold the `notes` on what had to be guessed, and may hold the `codes` behind
        value labels, the columns declared as `text` or as `annotation`, and those that each code
        of `na` `blanked`.
        """
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, ".,")
        raw, path, packed = read_source(source)
        # An open text file has been decoded already.
        encoding = "utf-8" if hasattr(source, "encoding") else self.encoding
        notes: list[str] = []
        if self.sheet is not None and not raw.startswith(_WORKBOOKS):
            raise InputError(
                "The option sheet is for workbooks, and this file is not one. Leave it out."
            )

        def as_text(names: list[str]) -> set[str]:
            try:
                given = as_list(text(names) if callable(text) else text)
                return {names[find("column", name, names)[0]] for name in given}
            except InputError as error:  # a guess may be why the name is not there
                raise InputError(" ".join([str(error), *notes])) from None

        if kind := typed_format(raw, path):
            frame, codes = read_typed(raw, kind, path, self.na, encoding, notes)
            frame.index = pd.RangeIndex(1, len(frame) + 1)
        else:
            plain = None if packed else path
            grid, delimiter = self._grid(raw, plain, encoding, as_text, label_rows, notes)
            if not repeated_names:
                check_names(grid.names)
            codes = MissingCodes(self.na, grid.names)
            frame = to_frame(grid, as_text(grid.names), codes, self.decimal, delimiter, notes)
            if grid.annotation:
                frame.attrs["annotation"] = grid.names[: grid.annotation]
        codes.check(frame)
        if codes.found:
            frame.attrs["blanked"] = {code: list(names) for code, names in codes.found.items()}
        frame.attrs["notes"] = notes[:10]
        return frame

    def _grid(
        self,
        raw: bytes,
        path: Path | None,
        encoding: str | None,
        as_text: Callable[[list[str]], set[str]],
        label_rows: Collection[str] | None,
        notes: list[str],
    ) -> tuple[RawTable, str | None]:
        """The cells of a workbook or of text, and the delimiter of the latter."""
        delimiter, parts = None, None

        def cut(rows: list[Row], notes: list[str]) -> RawTable:
            nonlocal parts
            parts = declared.parts(rows)
            if parts is None:
                return self._undeclared(rows, delimiter, label_rows, notes)
            labels = [] if label_rows is None else parts.labels
            grid = by_column(parts.header, labels, parts.body, delimiter)
            return grid._replace(annotation=parts.annotation)

        if raw.startswith(_WORKBOOKS):
            from .workbooks import read_sheet

            grid = cut(read_sheet(raw, self.sheet, notes), notes)
        else:
            text = as_utf8(raw, encoding, notes)
            text, delimiter = dialect(text, self.delimiter, self.headings)
            path = path if path and text is raw and path.is_file() else None
            quick = read_bulk(text, path, delimiter, cut, as_text, self.na, self.decimal, notes)
            grid = quick or cut(split_rows(text.decode(), delimiter), notes)
        if parts:
            declared.check_count(parts, len(grid.lines), notes)
        return grid, delimiter

    def _undeclared(
        self,
        rows: list[Row],
        delimiter: str | None,
        label_rows: Collection[str] | None,
        notes: list[str],
    ) -> RawTable:
        """Find the table. If its header lacks the `headings`, start at the line that has one."""
        wanted = {name.casefold() for name in self.headings}
        start = next((i for i, row in enumerate(rows[:50]) if wanted & folded(row.cells)), None)
        if start is None:
            return find_table(rows, self.header_line, delimiter, notes, label_rows)
        usual: list[str] = []
        with contextlib.suppress(InputError):
            grid = find_table(rows, self.header_line, delimiter, usual, label_rows)
            if wanted & folded(grid.names):
                notes += usual
                return grid
        line = rows[start].line
        if start:
            notes.append(f"Line {line} is taken as the header, and the text above it is skipped.")
        return find_table(rows[start:], line, delimiter, notes, label_rows)
