"""A result's tables as cells of text, which every format then lays out."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.samples import Samples, clusters_with_values
from ..inference.outcome import Outcome
from . import claims, wording
from .numbers import interval, number, percent, pvalue

if TYPE_CHECKING:
    import pandas as pd

DECISION, DRIVERS = "Decision", "Driven by"
_WORDS = ("Hypothesis", "Contrast", "Response", "Group", DECISION, DRIVERS)
_MOST_CELLS = 120


class Table(NamedTuple):
    """`strong` marks the rows of rejected hypotheses."""

    header: list[str]
    rows: list[list[str]]
    note: str = ""
    strong: tuple[bool, ...] = ()

    @property
    def left(self) -> list[int]:
        """The columns that hold words."""
        return [place for place, name in enumerate(self.header) if name in _WORDS]


def _table(columns: dict[str, list[str]], note: str, strong: tuple[bool, ...] = ()) -> Table:
    kept = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(list(kept), [list(row) for row in zip(*kept.values(), strict=True)], note, strong)


def smallest(result: Outcome, most: int = 200) -> np.ndarray:
    """The hypotheses to show where only so many fit: those with the smallest p-values, in order."""
    return np.sort(np.lexsort((-result.statistic, result.pvalue))[:most])


def hypotheses(result: Outcome, places: np.ndarray) -> list[Table]:
    """A table of the hypotheses about one number each, and one of the larger blocks."""
    lines, borderline = result._lines(places), result.borderline
    terms, tables = result._statements.terms, []
    single = np.array([len(terms[place].readable()[0]) == 1 for place in places.tolist()])
    raw_resolution, claim = (not result._arrangements) / result.n_resamples, result._claim
    for chosen in filter(np.any, (single, ~single)):
        own, at = {name: column[chosen] for name, column in lines.items()}, places[chosen].tolist()
        if chosen is single:
            middle = _estimate_columns(result, own) | {"t": [number(t, 1) for t in own["t"]]}
            note = _on_estimates(result)
        else:
            middle = {"Statistic": [number(q, 1) for q in result.statistic[at]]}
            note = f"{DRIVERS}: the largest parts of the statistic, and their directions."
        columns = {
            "Hypothesis": [result.labels[i] for i in at],
            **middle,
            "Margin": [claims.margin(claim, claim.margin(i)) * bool(claim.by_response) for i in at],
            "Raw p": [pvalue(p, raw_resolution) for p in result.pvalue_raw[at]],
            wording.capital(wording.adjusted_p(result)): [
                pvalue(p, result._floor) for p in result.pvalue[at]
            ],
            DECISION: [wording.decision(result, i) + " (?)" * bool(borderline[i]) for i in at],
            DRIVERS: own["driven_by"].tolist(),
        }
        tables.append(_table(columns, note, tuple(result.reject[at].tolist())))
    return tables


def _estimate_columns(result: Outcome, own: dict[str, np.ndarray]) -> dict[str, list[str]]:
    value, step, limits = own["estimate"], own["standard_error"], ("lower", "upper")
    if result._logged:
        value, step, limits = own["ratio"], own["ratio"] * step, ("ratio_lower", "ratio_upper")
    name = "Ratio" if result._logged or result._statements.ratios else "Estimate"
    step = _shared(step)
    columns = {name: list(map(number, value, step))}
    if result._threshold is not None:
        ends = map(interval, own[limits[0]], own[limits[1]], step)
        columns[f"{percent(result._coverage)} interval"] = list(ends)
    return columns


def _shared(errors: np.ndarray) -> np.ndarray:
    """Rows of like precision get the same decimals: those of their smallest error."""
    positive = errors[errors > 0]
    least = positive.min(initial=np.inf)
    errors = np.where((errors > 0) & (errors < 10 * least), least, errors)
    return np.where(errors < 1, 10 * errors, errors)


def _on_estimates(result: Outcome) -> str:
    note = f"Each estimate is a {wording.quantity(result)}."
    if result._threshold is None:
        return note
    if result._fdr:
        return (
            f"{note} Among the findings, {percent(result.alpha)} of the intervals may be expected "
            "to miss. They do not hold all at once."
        )
    if result._claim.equivalence:
        many = " The intervals hold for all rows at once, and are stricter than the adjusted p."
        return f"{note} t counts from the nearer margin.{many * (len(result.labels) > 1)}"
    single = ", and are those of the single step" * result.settings["stepdown"]
    return f"{note} The intervals hold for all rows at once{single}."


def estimates(result: Outcome, table: "pd.DataFrame") -> Table:
    """The rows of `Result.estimates`."""
    own = {name: table[name].to_numpy() for name in table.columns}
    errors = own["standard_error"] * (own["ratio"] if result._logged else 1)
    columns = {
        **{
            name.capitalize(): own[name].tolist() for name in ("hypothesis", "contrast", "response")
        },
        **_estimate_columns(result, own),
        "Standard error": list(map(number, errors, _shared(errors))),
        "Standardised": [number(value, 1) for value in own["standardised"]],
    }
    notes = [_on_estimates(result)]
    if table["hypothesis"].duplicated().any() and result._threshold is not None:
        notes.append("A hypothesis can be rejected although each of its intervals covers zero.")
    return _table(columns, " ".join([*notes, *wording.on_intervals(result, table)]))


def groups(result: Outcome) -> Table:
    """Each group's subjects and estimates, response by response, with the baseline first."""
    samples, estimator = result._samples, result._estimator
    labels, count = list(result.sizes), len(result._entries)
    shown = min(count, max(_MOST_CELLS // len(labels), 1))
    names, values = list(result._entries[:shown]), [x[:, :shown] for x in samples.arrays]
    estimate, error = (own[:, :shown] for own in result._cells)
    if samples.baselines is not None:
        courses = samples.courses
        first = courses.columns[:, 0][courses.columns[:, 0] < shown]
        before = np.split(samples.baselines[:, first], np.cumsum(samples.sizes)[:-1])
        values, width = list(map(np.hstack, zip(before, values, strict=True))), len(first)
        names = [_baseline_name(samples, name) for name in courses.names[:width]] + names
        blank = np.full((len(labels), width), np.nan)
        estimate, error = np.hstack([blank, estimate]), np.hstack([blank, error])
    means = estimator.name == "mean" and not samples.model
    sizes = [np.count_nonzero(x == x, 0) if means else [len(x)] * shown for x in values]
    columns = {
        "Response": np.repeat(np.array(names, object), len(labels)).tolist(),
        "Group": labels * len(names),
        "n": [f"{n:,}" * (not samples.model) for n in np.transpose(sizes).flat],
    }
    if samples.clusters is not None:
        counts = clusters_with_values(values, samples.clusters)
        columns["Clusters"] = [f"{n:,}" for n in counts.T.flat]
    step = _shared(error.T.ravel())
    if means:
        columns["Mean (standard deviation)"] = _observed(values)
    if estimator.noun != "mean":
        columns[wording.capital(estimator.noun)] = list(map(number, estimate.T.flat, step))
    columns["Standard error"] = list(map(number, error.T.flat, step))
    notes = ["Values are logarithms."] * bool(result.settings["transform"])
    notes += [f"Only {shown} of {count:,} responses are listed."] * (shown < count)
    return _table(columns, " ".join(notes))


def _baseline_name(samples: Samples, course: str) -> str:
    if samples.baseline_column is None:
        return f"{course} at baseline"
    return f"{samples.baseline_column} of {course}"


def _observed(values: list[np.ndarray]) -> list[str]:
    values = [np.ma.masked_invalid(x) for x in values]
    means = np.array([np.ma.filled(x.mean(0), np.nan) for x in values])
    spreads = np.array([np.ma.filled((x - x.max(0)).std(0, ddof=1), np.nan) for x in values])
    steps = _shared(np.where(spreads > 0, spreads, np.fmax.reduce(spreads)).T.ravel())
    steps = np.where(np.abs(means.T.ravel()) > 1000 * steps, 10 * steps, steps)
    cells = zip(means.T.flat, spreads.T.flat, steps, strict=True)
    texts = (f"{number(mean, step)} ({number(spread, step)})" for mean, spread, step in cells)
    return [text.removesuffix(" ()") for text in texts]
