"""A result as JSON and CSV. docs/formats.md describes both."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from ..inference.outcome import Outcome
from ..version import __version__
from .output import inert

SCHEMA_VERSION = 1

Columns: TypeAlias = Any
"""A table by column: a dict or a data frame."""


def columns(result: Outcome) -> dict[str, Any]:
    """The table of hypotheses, by column."""
    critical, lines = result.critical_value, result._overview
    return {
        "label": result.labels,
        "statistic": result.statistic,
        "critical_value": [None] * len(result.labels) if critical is None else critical,
        "pvalue": result.pvalue,
        "pvalue_raw": result.pvalue_raw,
        "reject": result.reject,
        "quadratic_form": result.quadratic_form,
        "pvalue_error": result.pvalue_error,
        "effect_size": lines["effect_size"],
        "testable": result.testable,
        **{name: own for name, own in lines.items() if name != "effect_size" and _applies(own)},
    }


def _applies(column: np.ndarray) -> bool:
    return bool(column.any() if column.dtype == object else not np.isnan(column).all())


def _cells(column: Any, keep: Callable[[np.ndarray], np.ndarray]) -> list[Any]:
    """A column in Python's types, with None for the numbers that are not kept."""
    if isinstance(column, list):
        return column
    values = np.asarray(column)
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[~keep(values)] = None
    return cells.tolist()


def rows(table: Columns) -> Iterator[tuple[Any, ...]]:
    """The rows, with None where a number does not apply."""
    return zip(
        *(_cells(column, lambda x: ~np.isnan(x)) for _, column in table.items()), strict=True
    )


def records(table: Columns) -> list[dict[str, Any]]:
    """Rows for strict JSON, which has no infinity."""
    names, cells = list(table), (_cells(column, np.isfinite) for _, column in table.items())
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def as_json(result: Outcome, estimates: Columns = None) -> str:
    document = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "settings": result.settings,
        "data": {
            "sizes": result.sizes,
            "dropped": result.dropped,
            "counts": None if result._counts is None else result._counts.tolist(),
            "rows": result._samples.rows,
            "unused_columns": result._samples.unused,
        },
        "local_level": result.local_level,
        "global_pvalue": result.global_pvalue,
        "resolution": result.resolution,
        "warnings": result.warnings,
    }
    tables = {"hypotheses": columns(result)} | (
        {} if estimates is None else {"estimates": estimates}
    )
    # One row to a line, since indenting takes the encoder ten times as long.
    encode, parts = json.JSONEncoder(allow_nan=False).encode, []
    for name, table in tables.items():
        lines = ",\n    ".join(map(encode, records(table)))
        parts.append(f',\n  "{name}": [\n    {lines}\n  ]')
    return json.dumps(document, indent=2, allow_nan=False)[:-2] + "".join(parts) + "\n}"


def as_csv(table: Columns) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(rows({name: _guarded(column) for name, column in table.items()}))
    return stream.getvalue()


def _guarded(column: Any) -> Any:
    """A spreadsheet that splits on semicolons could start a formula inside a label, too."""
    if not isinstance(next(iter(column), None), str):
        return column
    return [";".join(map(inert, cell.split(";"))) if cell else cell for cell in column]
