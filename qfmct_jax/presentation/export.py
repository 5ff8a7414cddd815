"""A result as JSON and CSV. docs/formats.md describes both."""

from __future__ import annotations

import csv
import io
import json
import math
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
    critical = result.critical_value
    return {
        "label": result.labels,
        "statistic": result.statistic,
        "critical_value": [None] * len(result.labels) if critical is None else critical,
        "pvalue": result.pvalue,
        "pvalue_raw": result.pvalue_raw,
        "reject": result.reject,
        "quadratic_form": result.quadratic_form,
        "pvalue_error": result.pvalue_error,
        "effect_size": result.effect_sizes(),
        "testable": result.testable,
    }


def _rows(table: Columns) -> list[tuple[Any, ...]]:
    return list(
        zip(*(np.asarray(column, object).tolist() for _, column in table.items()), strict=True)
    )


def records(table: Columns) -> list[dict[str, Any]]:
    """Rows for strict JSON, which has no infinity."""
    return [
        {
            name: None if value in (math.inf, -math.inf) else value
            for name, value in zip(table, row, strict=True)
        }
        for row in _rows(table)
    ]


def as_json(result: Outcome, estimates: Columns = None) -> str:
    document = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "settings": result.settings,
        "data": {
            "sizes": result.sizes,
            "dropped": result.dropped,
            "rows": result._samples.rows,
            "unused_columns": result._samples.unused,
        },
        "local_level": result.local_level,
        "global_pvalue": result.global_pvalue,
        "resolution": result.resolution,
        "hypotheses": records(columns(result)),
        "warnings": result.warnings,
    }
    if estimates is not None:
        document["estimates"] = records(estimates)
    return json.dumps(document, indent=2, allow_nan=False)


def as_csv(table: Columns) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(table)
    for row in _rows(table):
        # A spreadsheet that splits on semicolons could otherwise start a formula inside a label.
        writer.writerow(
            ";".join(map(inert, c.split(";"))) if isinstance(c, str) else c for c in row
        )
    return stream.getvalue()
