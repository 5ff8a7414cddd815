"""A result as JSON and CSV. docs/formats.md describes both."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from ..inference.findings import Findings
from ..version import __version__
from . import wording
from .output import inert

SCHEMA_VERSION = 1
_PIECE = 10_000
_CONSTANTS = {None: "null", True: "true", False: "false"}
_QUOTED = re.compile('[,"]')

Columns: TypeAlias = Any
"""A table by column: a dict or a data frame."""
Keep = Callable[[np.ndarray], np.ndarray]
"""Says which of a column's numbers are written. The others are left blank."""


def columns(result: Findings) -> dict[str, Any]:
    """The table of hypotheses, by column."""
    critical, lines = result.critical_value, result.overview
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
        **{name: lines[name] for name in lines if name != "effect_size" and _applies(lines[name])},
        **result.claim.columns(range(len(result.labels))),
        **named(result),
    }


def named(result: Findings) -> dict[str, np.ndarray]:
    """What each hypothesis compares, and in which response or set of them."""
    outline, responses = result.outline, result.design.responses
    parts = [part or ("all" if responses[1:] else responses[0]) for part in outline.parts]
    contrasts = [contrast or "all groups" for contrast in outline.comparisons]
    found = {
        "contrast": np.repeat(np.array(contrasts, object), len(parts)),
        "response": np.tile(np.array(parts, object), len(contrasts)),
    }
    if result.statements.outline is None:  # matrices
        for place, term in enumerate(result.statements.terms):
            first, *others = set(term.responses)
            found["response"][place] = first if first and not others else "several"
    if outline.by:
        found["by"] = np.repeat(np.array(outline.strata, object), len(outline.topics) * len(parts))
    return found


def _applies(column: np.ndarray) -> bool:
    return bool(column.any() if column.dtype == object else not np.isnan(column).all())


def _applicable(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values)


def _cells(column: Any, keep: Keep) -> list[Any]:
    """A column in Python's types, with None for the numbers that are not kept."""
    if isinstance(column, list):
        return column
    values = np.asarray(column)
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[~keep(values)] = None
    return cells.tolist()


def rows(table: Columns, keep: Keep = _applicable) -> Iterator[tuple[Any, ...]]:
    """The rows, with None where a number does not apply."""
    return zip(*(_cells(column, keep) for _, column in table.items()), strict=True)


def records(table: Columns) -> list[dict[str, Any]]:
    """Rows for strict JSON, which has no infinity."""
    return [dict(zip(table, row, strict=True)) for row in rows(table, np.isfinite)]


def spelt(
    table: Columns, spell: Callable[[Any], str], around: tuple[str, str] = ("", "")
) -> Iterator[tuple[str, ...]]:
    """The rows as text. Finite floats are as `repr` has them, with some text `around` each.

    All else is given to `spell`, with None for NaN.
    """
    arrays = [c if isinstance(c, list) else np.asarray(c) for _, c in table.items()]
    for start in range(0, max(map(len, arrays), default=0), _PIECE):
        pieces = (column[start : start + _PIECE] for column in arrays)
        yield from zip(*(_spelt_column(piece, spell, *around) for piece in pieces), strict=True)


def _spelt_column(column: Any, spell: Callable[[Any], str], before: str, after: str) -> list[str]:
    from pydantic_core import to_json

    if isinstance(column, list) or column.dtype.kind != "f":
        return list(map(spell, _cells(column, _applicable)))
    # Quicker than `repr`, and the same but for numbers that `repr` gives an exponent.
    text = to_json(column.tolist()).decode()[1:-1].replace(",", f"{after},{before}")
    cells = np.array(f"{before}{text}{after}".split(","), object)
    size = np.abs(column)
    odd = (size != 0) & ((size < 1e-4) | (size >= 1e15))
    cells[odd] = [f"{before}{x!r}{after}" for x in column[odd].tolist()]
    cells[np.isnan(column)] = spell(None)
    cells[column == np.inf], cells[column == -np.inf] = spell(np.inf), spell(-np.inf)
    return cells.tolist()


def as_json(result: Findings, estimates: Columns = None) -> str:
    coverage = result.statements.coverage
    document = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "settings": result.settings,
        "tested": wording.tested(result),
        "data": {
            "sizes": result.sizes,
            "dropped": result.dropped,
            "counts": None if result.counts is None else result.counts.tolist(),
            "clusters": result.samples.cluster_counts,
            "rows": result.samples.rows,
            "averages": result.samples.averages,
            "sets": coverage and coverage._asdict(),
            "sheet_column": result.samples.sheet and result.samples.sheet.column,
            "unused_columns": result.samples.unused,
        },
        "local_level": result.local_level,
        "global_pvalue": result.global_pvalue,
        "resolution": result.resolution,
        "warnings": result.warnings,
    }
    tables = {"hypotheses": columns(result)}
    if estimates is not None:
        tables["estimates"] = estimates
    # One row to a line, since indenting takes the encoder ten times as long.
    parts = []
    for name, table in tables.items():
        form = "{" + ", ".join(f'"{key}": %s' for key in table) + "}"
        lines = ",\n    ".join(map(form.__mod__, spelt(table, _json_cell)))
        parts.append(f',\n  "{name}": [\n    {lines}\n  ]')
    return json.dumps(document, indent=2, allow_nan=False)[:-2] + "".join(parts) + "\n}"


def _json_cell(cell: Any) -> str:
    cell = None if cell in (np.inf, -np.inf) else cell  # strict JSON has no infinity
    return _CONSTANTS[cell] if cell is None or isinstance(cell, bool) else json.dumps(cell)


def as_csv(table: Columns) -> str:
    lines = map(",".join, spelt(table, _csv_cell))
    return "\n".join([",".join(map(_csv_cell, table)), *lines, ""])


def _csv_cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    # A spreadsheet that splits on semicolons could start a formula inside a label, too.
    cell = ";".join(map(inert, cell.split(";"))) if ";" in cell else inert(cell)
    return '"' + cell.replace('"', '""') + '"' if _QUOTED.search(cell) else cell
