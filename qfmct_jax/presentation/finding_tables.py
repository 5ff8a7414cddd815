"""Tables for more hypotheses than anyone reads: the findings first, or the stretches of a curve."""

import numpy as np

from ..inference.findings import Findings
from . import stretches, tables, wording
from .numbers import point
from .tables import Column, Places, ShownTable

_MOST_TABLES, _LEAST_ROWS = 6, 10


def findings(result: Findings, most: int) -> tuple[list[ShownTable], Places]:
    """Tables that count and rank each contrast's findings, and the hypotheses they list."""
    outline, every = result.outline, np.arange(len(result.labels))
    rows, split = every.reshape(len(outline.comparisons), -1), len(outline.parts) > 1
    found, listed = [_counts(result, rows, most)] if split else [], []
    apart = split and len(rows) <= _MOST_TABLES
    for row, places in enumerate(rows if apart else [every]):
        room = max(most // len(rows), _LEAST_ROWS) if apart else most
        count = np.clip(result.reject[places].sum(), _LEAST_ROWS, room)
        shown = tables.by_evidence(result, places)[: count if len(places) > room else room]
        first = Column("Hypothesis", [result.labels[i] for i in shown.tolist()], "words")
        caption = wording.title(result)
        if apart:
            names = [outline.parts[i] for i in (shown - places[0]).tolist()]
            first = Column("Set" if outline.of_sets else "Response", names, "words")
            caption = outline.comparisons[row] or "All groups"
        made = tables.hypotheses(result, shown, first, f"{caption}, the strongest evidence first")
        note = f"{made[-1].note} {wording.cut(len(shown), len(places))}"
        made[-1] = made[-1]._replace(note=note.strip())
        found += [table._replace(name="Findings") for table in made]
        listed.append(shown)
    return found, np.concatenate(listed)


def _counts(result: Findings, rows: np.ndarray, most: int) -> ShownTable:
    """For each contrast, whose hypotheses are a row of `rows`, how many were tested and found."""
    shown = tables.highest(result.reject[rows].sum(1), max(most // 2, _LEAST_ROWS))
    counted = {"Tested": result.testable, "Findings": result.reject}
    if result.single and not result.claim.directed:
        signs = np.zeros(len(result.labels))
        if len(places := np.flatnonzero(result.reject)):
            signs[places] = result.lines(places)["t"]
        counted |= {"Higher": signs > 0, "Lower": signs < 0}
    names = [result.outline.comparisons[row] or "all groups" for row in shown.tolist()]
    columns = [Column("Contrast", names, "words")]
    for name, marked in counted.items():
        columns.append(Column(name, [f"{n:,}" for n in marked[rows[shown]].sum(1).tolist()]))
    note = wording.cut(len(shown), len(rows))
    return ShownTable.of("Counts", "The number of findings for each contrast", columns, note)


def windows(result: Findings, most: int) -> ShownTable:
    """The rows of `Result.windows`."""
    every = result.windows
    shown = tables.highest(-every["pvalue"], most)
    peaks = {name: column[shown] for name, column in every.items()}
    contrasts, channels = peaks["contrast"].tolist(), []
    if result.has_channels:
        contrasts = np.array(stretches.contrasts(result), object)[shown].tolist()
        channels = peaks["channel"].tolist()
    columns = [
        Column("Contrast", contrasts, "words"),
        Column("Channel", channels, "words"),
        Column("From", list(map(point, peaks["start"]))),
        Column("To", list(map(point, peaks["end"]))),
        Column("Peak", list(map(point, peaks["peak"]))),
        *tables.estimate_columns(result, peaks),
        tables.adjusted_column(result, peaks["pvalue"]),
    ]
    effects = [wording.spelt(topic) for topic in result.outline.topics if topic.factors]
    notes = [
        "Every point of a stretch is a finding. The peak is its point with the strongest evidence, "
        "and the figures after it are those of the peak.",
        tables.on_estimates(result) if np.isfinite(peaks["estimate"]).any() else "",
        f"The effects are {', '.join(effects)}." if effects else "",
        wording.cut(len(shown), len(every["end"])),
    ]
    caption = (
        f"The stretches of {stretches.axis(result)} with evidence of {wording.finding(result)}"
    )
    return ShownTable.of("Windows", caption, columns, " ".join(filter(None, notes)))
