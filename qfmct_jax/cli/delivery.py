"""Where a command's output goes. Paths are checked before any work is done."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from ..analysis.result import Result
from ..errors import InputError, one_of
from ..inference.findings import Findings, findings_of
from ..presentation import documents, export, facts, readings, tables, text
from ..presentation.output import FIGURES, TABLES, check_extension, extension, write_atomically
from .terminal import as_flags, tell

PLAIN = ("txt", "csv", "json")


class Delivery:
    """Takes the output flags out of `options`. Among hosts, only the first one writes."""

    def __init__(
        self,
        options: dict[str, Any],
        inputs: Sequence[str | Path] = (),
        formats: Sequence[str] = TABLES,
    ) -> None:
        self._output, self._report = options.pop("output"), options.pop("report", None)
        self._estimates, self._inputs = options.pop("estimates", False), inputs
        self.plot, chosen = options.pop("plot", None), options.pop("format")
        self._kind = _kind_of_figure(options.pop("kind", None), self.plot)
        suffix = self._output.suffix.lower()[1:] if self._output else ""
        self._format = suffix if suffix in formats and suffix != "txt" else "table"
        if chosen:
            self._format = one_of("format", chosen, ("table", "csv", "json"))
        if self._output:
            check_extension(self._output, PLAIN if chosen else formats)
        if self._report:
            check_extension(self._report, ("html", "htm"))
        if self.plot:
            extension(self.plot, FIGURES)
        if self._output and self._report and self._output.resolve() == self._report.resolve():
            raise InputError("--output and --report name the same file. Give each its own.")
        for target in filter(None, (self._output, self._report, self.plot)):
            if any(_same_file(target, source) for source in inputs):
                raise InputError(
                    f"{str(target)!r} is an input and will not be overwritten. Choose another name."
                )
            if target.is_dir() or not target.parent.is_dir():
                raise InputError(
                    f"Cannot write {str(target)!r}. Name a file in a folder that exists."
                )

    def result(self, outcome: Result) -> None:
        if jax.process_index() > 0:
            return
        result = findings_of(outcome)
        estimates = result.estimates() if self._estimates else None
        if self._format == "table":
            lines = [text.summary(result, as_flags)]
            if estimates is not None:
                lines += ["", *text.fitted(tables.estimates(result, estimates), as_flags)]
            self._write("\n".join(lines) + "\n")
        elif self._format == "html":
            self._write(self._page(result))
        else:
            self._write(documents.render(result, self._format, estimates))
            if self._format == "csv":  # the table itself has no place for these
                for name, value in facts.facts(result):
                    tell(f"{name}: {as_flags(value) if name == 'Responses' else value}")
            for note in () if estimates is None else readings.on_intervals(result, estimates):
                tell(f"Warning: {as_flags(note)}")
        if self._report:
            write_atomically(self._report, self._page(result))
        if self.plot:
            outcome.plot(self.plot, kind=self._kind)

    def _page(self, result: Findings) -> str:
        """The HTML report, with the command and a checksum of each file that it read."""
        from ..presentation.report import page

        sums = {}
        for path in filter(Path.is_file, map(Path, self._inputs)):
            with path.open("rb") as stream:
                sums[path.name] = f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"
        return page(result, shlex.join(["qfmct", *sys.argv[1:]]), sums)

    def table(self, table: pd.DataFrame, lines: list[str], extra: Mapping[str, Any]) -> None:
        """Write a table of numbers. A terminal gets the `lines`, and JSON has the `extra` keys."""
        if jax.process_index() > 0:
            return
        if self._format == "json":
            rows = export.records(table)
            document = {"schema_version": export.SCHEMA_VERSION, **extra, "rows": rows}
            self._write(json.dumps(document, indent=2, allow_nan=False) + "\n")
        elif self._format == "csv":
            self._write(export.as_csv(table))
        else:
            self._write("\n".join(lines) + "\n")

    def _write(self, content: str | bytes) -> None:
        if self._output or isinstance(content, bytes):
            write_atomically(self._output, content)
            return
        if self._format == "table" or sys.stdout.isatty():
            sys.stdout.write(content)
        else:  # data for another program is UTF-8, whatever the terminal's encoding
            sys.stdout.buffer.write(content.encode())
        sys.stdout.flush()


def _kind_of_figure(kind: str | None, plot: Path | None) -> str:
    if kind is None:
        return "auto"
    if not plot:
        raise InputError("--kind chooses the figure of --plot. Name its file with --plot.")
    from ..presentation.figures import check_kind

    return check_kind(kind)


def _same_file(target: Path, source: str | Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        status = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
        return target.is_file() and os.path.samestat(target.stat(), status)
    return False
