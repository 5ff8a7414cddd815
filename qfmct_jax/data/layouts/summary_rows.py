"""Rows that hold a group's mean, spread or total, and are no subjects."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from ...errors import InputError, listing
from .columns import Table, Values
from .keys import fill_down

_CLEAR = (
    r"mean|average|avg|median|(sub|grand )?totals?|sum|st\.? ?dev|std|variance|"
    r"standard (deviation|error)|mittel(wert)?|durchschnitt|summe|gesamt|standardabweichung|"
    r"moyenne|somme|[ée]cart[- ]type|m[eé]dia|promedio|suma|soma|somma|totale|totaal|gemiddelde|"
    r"среднее|итого|сумма|平均值?|合計|合计|标准差|標準偏差|평균|합계"
)
# These are also names and initials, so they count only where the numbers agree.
_BRIEF = r"s\.?d\.?|s\.?e\.?m?\.?|var|min(imum)?|max(imum)?|n|count|mw|m"
_IS_CLEAR = re.compile(rf"(.*[\W_])?({_CLEAR})([\W_].*)?", re.IGNORECASE)
_IS_BRIEF = re.compile(rf"(.*\s)?({_BRIEF})([\s:].*)?", re.IGNORECASE)
_FIGURES = (
    r"(.*[\W_])?(mean|average|avg|m)([\W_].*)?",
    r"(.*[\W_])?(sd|sem?|std|st\W?dev|std\W?err|variance|standard.(deviation|error))([\W_].*)?",
    r"n|count|size|sample.size|n[\W_].*",
)
_LEFT_OUT = (
    "Left out {}: by label and value, these are summaries such as a mean or a total. If they are "
    "measurements, give them other labels."
)
_MOST_ROWS, _MOST_COLUMNS = 6, 20

Rows = Bool[np.ndarray, " rows"]


def without_summaries(
    table: Table, keys: list[int], responses: list[int], warnings: list[str]
) -> Table:
    cell = np.zeros(len(table.frame), int)
    taken = {*keys, *responses}
    closing = np.zeros(len(cell), bool)
    found = [table.texts(place) for place in keys]
    for filled, (_, texts) in zip(fill_down([codes for codes, _ in found]), found, strict=True):
        cell = np.where((cell < 0) | (filled < 0), -1, cell * len(texts) + filled)
        rare = np.bincount(filled + 1, minlength=len(texts) + 1)[1:] < len(texts)
        closing |= np.isin(filled, [i for i in np.flatnonzero(rare) if _is_summary_label(texts[i])])
    labels = [place for place in table.label_columns() if place not in taken]
    values = table.values(responses[:_MOST_COLUMNS])
    sure, likely = _find_summary_rows(table, labels, cell, values)
    for row in np.flatnonzero(closing) if closing.sum() <= _MOST_ROWS else ():
        sure[row] |= bool(_statistics(values[row], values[~closing & ~sure], labelled=True))
    closing &= ~sure
    if (likely := likely | closing).any():
        words = {x for _, texts in found for x in texts if _is_summary_label(x)}
        warnings.append(
            f"What stands in {table.rows(likely)} looks like a summary, such as "
            f"{listing(sorted(words)) or 'a mean or a total'}, but counts as subjects. If it is "
            "one, delete those rows."
        )
    if not sure.any():
        return table
    warnings.append(_LEFT_OUT.format(table.rows(sure)))
    return table.without(sure)


def closing_summaries(
    table: Table, names: list[str], places: list[int], warnings: list[str]
) -> Rows:
    """The last rows of a table of responses that are, by name and value, summaries of the rest."""
    found = np.zeros(len(names), bool)
    last = range(max(len(names) - _MOST_ROWS, 0), len(names))
    if labelled := [row for row in last if _is_summary_label(names[row])]:
        values = table.values(places[:_MOST_COLUMNS])
        others = np.delete(values, labelled, axis=0)
        for row in labelled:
            found[row] = bool(_statistics(values[row], others, labelled=True))
    if found.any():
        warnings.append(_LEFT_OUT.format(table.rows(found)))
    if doubtful := [names[row] for row in labelled if not found[row]]:
        warnings.append(
            f"{listing(doubtful)} looks like a summary, but counts as a response. If it is one, "
            "delete that row."
        )
    return found


def on_summary_table(table: Table, groups: list[int], responses: list[int]) -> Iterator[str]:
    """Warn of a table of groups' means and spreads. One with a row for each group is refused."""
    names = [table.names[place] for place in responses[:_MOST_COLUMNS]] if groups else []
    found = [[name for name in names if re.fullmatch(x, name, re.IGNORECASE)] for x in _FIGURES]
    if all(found):
        message = (
            f"The columns {listing(matches[0] for matches in found)} look like groups' summaries, "
            "and not like subjects' values. To compare summaries, call compare from Python with a "
            "qf.Summary of each group's n, mean and sd."
        )
        if not table.frame.iloc[:, groups].duplicated().any():
            raise InputError(message)
        yield message


def _find_summary_rows(
    table: Table, labels: list[int], cell: Int[np.ndarray, " rows"], values: Values
) -> tuple[Rows, Rows]:
    """The rows that are summaries by both label and value, and those that may be.

    `labels` are the columns that could say so, and `cell` is each row's group.
    """
    clear, brief = _labelled(table, labels, len(np.unique(cell)))
    sure, likely, closing = np.zeros_like(clear), np.zeros_like(clear), list[np.ndarray]()
    order = np.argsort(cell, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
        block, named = values[rows], (clear | brief)[rows]
        if cell[rows[0]] < 0:
            sure[rows] = clear[rows]
        elif len(rows) == 1 and clear[rows[0]]:  # the groups' codes were added up too
            sure[rows] = bool(_statistics(block[0], values[~clear], labelled=True))
        elif named.any() and (~named).sum() > 1:
            found = {row: _statistics(values[row], block[~named]) for row in rows[named]}
            if any(clear[row] and kinds for row, kinds in found.items()):
                sure[list(found)] = [bool(clear[row] or kinds) for row, kinds in found.items()]
            else:
                likely[[row for row, kinds in found.items() if kinds & {"sum", "spread"}]] = True
        elif not closing or len(closing[-1]):  # one group without any settles the matter
            closing.append(rows[len(rows) - _closing_rows(block) :])
    groups = len(np.unique(cell[cell >= 0]))  # in only some of them, a match may be chance
    likely &= len(np.unique(cell[likely])) == groups
    in_each = len(closing) + len(np.unique(cell[sure & (cell >= 0)])) == groups
    if in_each and all(map(len, closing)) and sum(map(len, closing)) > 1:
        likely[np.concatenate(closing)] = True
    return sure, (likely | clear | _odd_means(table, labels, cell, values)) & ~sure


def _labelled(table: Table, places: list[int], cells: int) -> tuple[Rows, Rows]:
    """The rows with a clear word for a summary, and with a brief one, about once per group."""
    clear, brief = np.zeros((2, len(table.frame)), bool)
    for place in places[:_MOST_COLUMNS]:
        codes, texts = table.texts(place)
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        rare = [n <= cells and len(text) < 30 for text, n in zip(texts, counts, strict=True)]
        if 2 * counts[~np.array(rare, bool)].sum() > len(codes):
            continue
        if len(texts) < 4 and (codes >= 0).all():  # a few categories, one of them "average"
            continue
        for found, pattern in ((clear, _IS_CLEAR), (brief, _IS_BRIEF)):
            words = [i for i, text in enumerate(texts) if rare[i] and pattern.fullmatch(text)]
            found |= np.isin(codes, words)
    return clear, brief


def _odd_means(table: Table, places: list[int], cell: np.ndarray, values: Values) -> Rows:
    """The rows that hold each group's mean, and share a label or a blank among unique ids."""
    cells = len(np.unique(cell))
    for place in places[:_MOST_COLUMNS] if cells > 1 else ():
        codes = table.codes(place) + 1
        counts = np.bincount(codes)
        if (counts > 1).sum() == 1 and counts.max() == cells:
            odd = codes == counts.argmax()
            pairs = [(values[i], values[(cell == cell[i]) & ~odd]) for i in np.flatnonzero(odd)]
            if all(len(rest) > 2 and "mean" in _statistics(row, rest) for row, rest in pairs):
                return odd
    return np.zeros(len(cell), bool)


def _closing_rows(values: Values) -> int:
    """How many rows at a group's end are statistics of the others, too exactly for chance."""
    if len(values) > 1000:  # nobody adds summaries by hand to so many
        return 0
    for count in range(1, min(_MOST_ROWS, len(values) - 3) + 1):
        if not (first := _statistics(values[-count], values[:-count])):
            continue
        found = [first, *(_statistics(row, values[:-count]) for row in values[-count:][1:])]
        kinds = set().union(*found)
        outside = (np.fmin.reduce(values[-count:], 0) < np.fmin.reduce(values[:-count], 0)).any()
        if all(found) and ("sum" in kinds or ({"mean", "spread"} <= kinds and outside)):
            return count
    return 0


def _statistics(
    row: Float[np.ndarray, " columns"], others: Values, labelled: bool = False
) -> set[str]:
    """The statistics of the other rows that this one equals in every column, up to rounding."""
    kinds = None
    for value, column in zip(row, others.T, strict=True):
        column = column[~np.isnan(column)]
        if np.isnan(value) or len(column) < 2:
            continue
        n, deviation, total = len(column), column.std(ddof=1), column.sum()
        candidates = {
            "mean": [total / n],
            "sum": [total] if labelled or abs(total) > 2 * np.abs(column).max() else [],
            "spread": [deviation, column.std(), deviation / n**0.5, deviation**2],
            "other": [np.median(column), column.min(), column.max(), n],
        }
        shown = np.append(column, value)
        digits = next((k for k in range(9) if (shown.round(k) == shown).all()), 9)
        step = 0.51 * 10.0**-digits
        equal = {kind for kind, xs in candidates.items() if any(abs(x - value) < step for x in xs)}
        kinds = equal if kinds is None else kinds & equal
        if not kinds:
            break
    return kinds or set()


def _is_summary_label(label: str) -> bool:
    """Whether a group's name is a word for a statistic."""
    return bool(re.fullmatch(rf"({_CLEAR}|sd|sem)\W?", label, re.IGNORECASE))
