"""A result for a terminal of 80 columns."""

import re
import textwrap
from collections.abc import Callable, Sequence

from ..inference.findings import Findings
from . import facts, readings, tables, wording
from .layout import layout
from .output import printable

_WIDTH, _MOST_ROWS = 80, 60
_SHORTER = {"Adjusted p": "Adj. p", "Standard error": "Std. error", "Standardised": "In SDs"}
_SHORTER |= {"FDR-adjusted p": "FDR p", "Difference": "Diff."}


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,), gap: int = 2) -> list[str]:
    """Rows as lines, with a rule under the header. Columns not in `left` align right."""
    from rich.cells import cell_len

    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = []
        for place, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if place in left else padding + cell)
        return (" " * gap).join(cells).rstrip()

    return [line(rows[0]), line(["-" * width for width in widths]), *map(line, rows[1:])]


def fitted(table: tables.ShownTable, reword: Callable[[str], str] = str) -> list[str]:
    """A table and its note. One that is too wide gives up what it can spare most easily."""
    header, rows, note = table.header, table.rows, table.note
    kinds = [column.kind for column in table.columns]
    gap, top = 2, [""] * len(header)
    above, below = [""] * len(rows), [""] * len(rows)

    def lines() -> list[str]:
        return aligned([header, *rows, top], table.left, gap)

    def excess() -> int:
        return len(lines()[1]) - _WIDTH

    spare = sum(len(name) - len(_SHORTER.get(name, name)) for name in header)
    if excess() > spare // 2 and "decision" in kinds:
        note = f"{_mark_decisions(rows, kinds.index('decision'), table.strong)}{note}"
        header[kinds.index("decision")] = ""
    if excess() > 0:
        header = [_SHORTER.get(name, name) for name in header]
    if excess() > 0 and kinds[-1] == "remark":
        start = "driven by " if header[-1] == "Driven by" else ""
        below = [start + remark if (remark := row.pop()) else "" for row in rows]
        del header[-1], top[-1]
    for place, name in enumerate(header if excess() > 0 else ()):  # a heading takes two lines
        if len(name) > max(len(row[place]) for row in rows) and " " in name:
            top[place], header[place] = name.rsplit(" ", 1)
    if 0 < excess() < len(header):
        gap = 1
    if (over := excess()) > 0:  # a long label gets a line of its own
        room = max(max(len(printable(row[0])) for row in rows) - over, len(header[0]))
        for place, row in enumerate(rows):
            if len(printable(row[0])) > room:
                above[place], row[0] = row[0], ""
    head, rule, *body, over_head = lines()
    found, last = [*filter(None, [over_head]), head, "-" * len(rule)], ""
    for first, line, after in zip(above, body, below, strict=True):
        if first not in ("", last):
            found.append(wrap(first))
        found.append(line)
        if after:
            found.append(wrap(after, "    "))
        last = first
    return [*found, "", wrap(reword(note))] if note else found


def _mark_decisions(rows: list[list[str]], column: int, strong: Sequence[bool]) -> str:
    """Put marks for the words in a column, and give their key."""
    cells = [row[column] for row in rows]
    words = {cell.removesuffix(" (?)") for cell, on in zip(cells, strong, strict=True) if on}
    for row, cell, rejected in zip(rows, cells, strong, strict=True):
        row[column] = "*" if rejected else ""
        if cell == "untestable":
            row[column] += "-"
        if "(?)" in cell:
            row[column] += "(?)"
    key = f"* {' or '.join(sorted(words))}; " if words else ""
    if "untestable" in cells:
        key += "- untestable; "
    return wording.capital(f"{key}no star: no evidence. ")


def wrap(text: str, first: str = "") -> str:
    """Lines that do not break inside "(n = 30)" or "B - A"."""
    filled = textwrap.fill(
        re.sub(r" (\(n = |[-/] |[↑↓])|seed ", lambda m: m[0].replace(" ", "\0"), printable(text)),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )
    return filled.replace("\0", " ")


def summary(result: Findings, reword: Callable[[str], str] = str) -> str:
    """The printed result less its warnings. `reword` may turn options into flags."""
    listing, default = layout(result, _MOST_ROWS), facts.BY_DEFAULT
    lines = ["Quadratic-form multiple contrast test", ""]
    for name, value in facts.facts(result):
        lines.append(wrap(value.replace(default, reword(default)), f"{name + ':':<11}"))
    for table in listing.tables:
        if table.caption != wording.title(result):  # which stands above
            lines += ["", wrap(table.caption)]
        lines += ["", *fitted(table)]
    lines += map(wrap, readings.notes(result, listing.places.tolist(), reword))
    return "\n".join([*lines, "", wrap(f"Conclusion: {readings.conclusion(result)}")])


def whole(result: Findings) -> str:
    """What printing a result gives."""
    warnings = (wrap(f"Warning: {message}") for message in result.warnings)
    return "\n".join([summary(result), *warnings])
