"""A result's tables as cells of text, which every format then lays out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from ..data.samples import clusters_with_values
from ..hypotheses.claim import TRANSFORMED
from ..inference.findings import Findings
from . import claims, readings, wording
from .numbers import interval, number, percent, pvalue, steps

if TYPE_CHECKING:
    import pandas as pd

_MOST_CELLS = 120
Places = Int[np.ndarray, " chosen"]


class Column(NamedTuple):
    """A `remark` is a long text, which a narrow format may put below its row."""

    name: str
    cells: Sequence[str]
    kind: Literal["number", "words", "decision", "remark"] = "number"


class ShownTable(NamedTuple):
    """`strong` marks the rows of rejected hypotheses. A spreadsheet calls it by its `name`."""

    name: str
    caption: str
    columns: Sequence[Column]
    note: str = ""
    strong: tuple[bool, ...] = ()

    @classmethod
    def of(
        cls, name: str, caption: str, columns: Iterable[Column], note: str, strong: Any = ()
    ) -> "ShownTable":
        """Without the columns that are empty."""
        kept = [column for column in columns if any(column.cells)]
        return cls(name, caption, kept, note.strip(), tuple(map(bool, strong)))

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def rows(self) -> list[list[str]]:
        return list(map(list, zip(*(column.cells for column in self.columns), strict=True)))

    @property
    def left(self) -> list[int]:
        """The columns that hold words."""
        return [place for place, column in enumerate(self.columns) if column.kind != "number"]


def by_evidence(result: Findings, places: Places | None = None) -> Places:
    """The hypotheses by rising adjusted p-value, and among equal ones by falling statistic."""
    places = np.arange(len(result.labels)) if places is None else places
    return places[np.lexsort((-result.statistic[places], result.pvalue[places]))]


def smallest(result: Findings, most: int) -> Places:
    """The hypotheses to show where only so many fit, in the family's order."""
    return np.sort(by_evidence(result)[:most])


def highest(scores: np.ndarray, most: int) -> Places:
    """The places of the highest scores, in their own order. Among equal ones, the first."""
    return np.sort(np.argsort(-scores, kind="stable")[:most])


def hypotheses(result: Findings, places: Places, first: Column, caption: str) -> list[ShownTable]:
    """A table of the hypotheses about one number each, and one of the larger blocks.

    Sets of one response stay among the other sets.
    """
    lines, terms, tables = result.lines(places), result.statements.terms, []
    single = np.ones(len(places), bool)
    if not result.single:
        single[:] = [len(terms[place].readable()[0]) == 1 for place in places.tolist()]
    if result.outline.of_sets and not result.single:
        single[:], lines["driven_by"] = False, drivers(result, places, lines)
    for chosen in filter(np.any, (single, ~single)):
        rows, at = {name: column[chosen] for name, column in lines.items()}, places[chosen]
        if chosen is single:
            middle = estimate_columns(result, rows)
            middle.append(Column("t", [number(t, 1) for t in rows["t"]]))
            note = on_estimates(result)
            if result.claim.equivalence:
                note += " t counts from the nearer margin."
        else:
            middle = [statistic_column(result, at)]
            above = "difference is above zero"
            above = "estimate is above its null value" if result.claim.noun else above
            note = (
                '"Driven by" names what adds most to the statistic. An arrow says whether that '
                f"{above} or below it."
            )
        columns = [
            first._replace(cells=[first.cells[i] for i in np.flatnonzero(chosen).tolist()]),
            *middle,
            *test_columns(result, at),
            Column("Driven by", rows["driven_by"].tolist(), "remark"),
        ]
        tables.append(ShownTable.of("Tests", caption, columns, note, result.reject[at]))
    return tables


def drivers(result: Findings, places: Places, lines: Mapping[str, np.ndarray]) -> np.ndarray:
    """What drives each hypothesis in `lines`. For one about one number, that is its response."""
    found = lines["driven_by"].copy()
    for row in np.flatnonzero(np.nan_to_num(lines["t"])).tolist():
        name = result.statements.terms[places[row]].responses[0]
        found[row] = f"{name} {'↑' if lines['t'][row] > 0 else '↓'}"
    return found


def statistic_column(result: Findings, places: Places) -> Column:
    return Column("Statistic", [number(value, 1) for value in result.statistic[places]])


def adjusted_column(result: Findings, values: np.ndarray) -> Column:
    name = wording.capital(wording.adjusted_p(result))
    return Column(name, [pvalue(p, result.floor) for p in values])


def test_columns(result: Findings, places: Places) -> list[Column]:
    """The margin, both p-values and the decision."""
    claim, at, doubtful = result.claim, places.tolist(), result.borderline
    margins = [claims.margin(claim, claim.margin(i)) if claim.by_response else "" for i in at]
    decisions = [wording.decision(result, i) + (" (?)" if doubtful[i] else "") for i in at]
    return [
        Column("Margin", margins),
        Column("Raw p", [pvalue(p, result.raw_floor) for p in result.pvalue_raw[at]]),
        adjusted_column(result, result.pvalue[at]),
        Column("Decision", decisions, "decision"),
    ]


def estimate_names(result: Findings) -> tuple[str, str, str]:
    """The names of the estimate and the limits to show. Logarithms are shown as ratios."""
    if result.logged:
        return "ratio", "ratio_lower", "ratio_upper"
    return "estimate", "lower", "upper"


def _errors(result: Findings, lines: Mapping[str, np.ndarray]) -> np.ndarray:
    """The standard errors, on the scale on which the estimates are shown."""
    return lines["standard_error"] * (lines["ratio"] if result.logged else 1)


def estimate_columns(
    result: Findings, lines: Mapping[str, np.ndarray], name: str = "Estimate"
) -> list[Column]:
    value, lower, upper = estimate_names(result)
    step = steps(_errors(result, lines))
    name = "Ratio" if result.claim.ratio and not result.claim.noun else name
    columns = [Column(name, list(map(number, lines[value], step)))]
    if result.threshold is not None:
        ends = map(interval, lines[lower], lines[upper], step)
        columns.append(Column(f"{percent(result.coverage)} interval", list(ends)))
    return columns


def on_estimates(result: Findings, subject: str = "Each estimate") -> str:
    note = f"{subject} is {claims.indefinite(wording.quantity(result))}."
    if result.threshold is None or len(result.labels) == 1:
        return note
    if result.fdr:
        return (
            f"{note} Among the findings, {percent(result.alpha)} of the intervals may be expected "
            "to miss. They do not hold all at once."
        )
    note += " The intervals hold for all comparisons at once."
    if result.claim.equivalence:
        return f"{note} They are stricter than the adjusted p."
    null = "one" if result.claim.ratio else "zero"
    if result.settings["stepdown"]:
        note += (
            f" They do not gain from the step-down test, so a row that differs can cover {null}."
        )
    elif (result.reject & (result.quadratic_form < result.threshold)).any():
        note += f" They are stricter than the test, so a row that differs can cover {null}."
    return note


def estimates(result: Findings, table: "pd.DataFrame", most: int | None = None) -> ShownTable:
    """The rows of `Result.estimates`, or the first of them."""
    lines = {name: table[name].to_numpy()[:most] for name in table.columns}
    errors = _errors(result, lines)
    names = ("hypothesis", "contrast", "response")
    columns = [
        *(Column(name.capitalize(), lines[name].tolist(), "words") for name in names),
        *estimate_columns(result, lines),
        Column("Standard error", list(map(number, errors, steps(errors)))),
        Column("Standardised", [number(value, 1) for value in lines["standardised"]]),
    ]
    notes = [on_estimates(result), *readings.on_intervals(result, table)]
    if table["hypothesis"].duplicated().any() and result.threshold is not None:
        notes.insert(1, "A hypothesis can be rejected although each of its intervals covers zero.")
    notes.append(wording.cut(len(errors), len(table), "first"))
    return ShownTable.of("Estimates", "Estimates", columns, " ".join(notes))


def groups(result: Findings) -> ShownTable:
    """Each group's subjects and estimates, response by response, with the baseline first."""
    samples, estimator = result.samples, result.estimator
    labels, count = list(result.sizes), len(result.entries)
    shown = min(count, max(_MOST_CELLS // len(labels), 1))
    names, values = list(result.entries[:shown]), [x[:, :shown] for x in samples.arrays]
    estimate, error = (x[:, :shown] for x in result.cells)
    means = estimator.name == "mean" and not samples.model
    if means and samples.baselines is not None:
        courses = samples.courses
        first = courses.columns[:, 0][courses.columns[:, 0] < shown]
        before = np.split(samples.baselines[:, first], np.cumsum(samples.sizes)[:-1])
        values, width = list(map(np.hstack, zip(before, values, strict=True))), len(first)
        column = samples.baseline_column
        names[:0] = [
            f"{name} at baseline" if column is None else f"{column} of {name}"
            for name in courses.names[:width]
        ]
        blank = np.full((len(labels), width), np.nan)
        estimate, error = np.hstack([blank, estimate]), np.hstack([blank, error])
    by_column = count == samples.arrays[0].shape[1]
    sizes = [np.count_nonzero(x == x, 0) if by_column else [len(x)] * shown for x in values]
    columns = [
        Column("Response", np.repeat(np.array(names, object), len(labels)).tolist(), "words"),
        Column("Group", labels * len(names), "words"),
        Column("n", ["" if samples.model else f"{n:,}" for n in np.transpose(sizes).flat]),
    ]
    if samples.clusters is not None:
        counts = clusters_with_values(values, samples.clusters)
        columns.append(Column("Clusters", [f"{n:,}" for n in counts.T.flat]))
    step = steps(error.T.ravel())
    if means:
        columns.append(Column("Mean (standard deviation)", _observed(values)))
    if estimator.noun != "mean":
        name = wording.capital(estimator.noun)
        columns.append(Column(name, list(map(number, estimate.T.flat, step))))
    columns.append(Column("Standard error", list(map(number, error.T.flat, step))))
    notes = [f"Values are {TRANSFORMED[result.claim.transform]}."] if result.claim.transform else []
    if shown < count:
        notes.append(f"Only {shown} of {count:,} responses are listed.")
    return ShownTable.of("Groups", "The groups", columns, " ".join(notes))


def _observed(values: list[np.ndarray]) -> list[str]:
    values = [np.ma.masked_invalid(x) for x in values]
    means = np.array([np.ma.filled(x.mean(0), np.nan) for x in values])
    spreads = np.array([np.ma.filled((x - x.max(0)).std(0, ddof=1), np.nan) for x in values])
    precision = steps(np.where(spreads > 0, spreads, np.fmax.reduce(spreads)).T.ravel())
    precision = np.where(np.abs(means.T.ravel()) > 1000 * precision, 10 * precision, precision)
    cells = zip(means.T.flat, spreads.T.flat, precision, strict=True)
    texts = (f"{number(mean, step)} ({number(spread, step)})" for mean, spread, step in cells)
    return [text.removesuffix(" ()") for text in texts]
