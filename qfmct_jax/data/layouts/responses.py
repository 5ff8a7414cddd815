"""Which values are the responses: columns that are named, those by default, or a whole matrix."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...errors import InputError, listing
from .. import sequencing
from ..labels import as_list, find, told_apart
from ..numbers import MISSING, is_censored, is_number
from .columns import DETECTION_LIMIT, Table

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|(subj(ect)?|patient|participant|case|row|sample|animal|mouse|rat|record)"
    r"[\W_]?(id|no|nr|num|number|names?)?\.?|no\.?|nr\.?|#|index|obs|unnamed.*|\.\.\.1|)|.*[a-z](ID|Id)"
)
_MOST_TEXT_COLUMNS = 5000


class Measured(NamedTuple):
    """Responses that stand apart from the table of labels, row for row.

    `repeated` has the names under which responses of one name are told apart. `given`, `unused`
    and `warnings` are for the samples.
    """

    names: tuple[str, ...]
    values: Float[np.ndarray, "rows responses"]
    repeated: Mapping[str, Sequence[str]] = {}
    given: Mapping[str, Any] = {}
    unused: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: list[str], chosen: Any, read: Callable[[Any], np.ndarray]) -> Measured:
        """The `chosen` responses, or all. `read` gives the values of those at some positions."""
        names, repeated = told_apart(names)
        if chosen is None:
            tallies, notes = sequencing.set_aside(names)
            values = read(np.flatnonzero(~tallies) if notes else slice(None))
            kept = itertools.compress(names, (~tallies).tolist())
            return cls(tuple(kept), values, repeated, warnings=tuple(notes))
        places = find_all("response", chosen, names, repeated)
        if not places:
            raise InputError("responses is empty. Name at least one.")
        return cls(tuple(names[place] for place in places), read(places), repeated)


def find_all(
    kind: str, chosen: Any, names: list[str], repeated: Mapping[str, Sequence[str]]
) -> list[int]:
    """The positions of the chosen names. A repeated name stands for all that have it."""
    exact = {name: place for place, name in enumerate(names)}
    found = (names[place] for place in find(kind, as_list(chosen), names, exact))
    return list(dict.fromkeys(exact[x] for name in found for x in repeated.get(name, [name])))


def chosen_responses(table: Table, responses: Any, taken: list[int]) -> tuple[list[int], list[str]]:
    """The named columns, or else the numeric ones that are neither `taken` nor ids; and notes."""
    if responses is not None:
        return table.find(responses), []
    free = sorted(set(range(table.width)) - set(taken))
    items = _labelled_items(table, free)
    numeric = [place for place in free if table.holds_numbers(place)]
    if table.ordinal:
        graded = [p for p in free if table.is_ordered(p) and not table.scale(p)]
        numeric, items = sorted(numeric + items + graded), []
    words = sorted(set(free) - set(numeric) - set(items))
    named = [place for place in numeric if _is_named_id(table, place)]
    numeric = sorted(set(numeric) - set(named))
    values = table.values(numeric)
    empty, counting = np.isnan(values).all(0), counts_rows(values)
    skipped = sorted([*named, *itertools.compress(numeric, counting)])
    places = list(itertools.compress(numeric, ~(empty | counting)))
    items = items if places or table.ordinal else [p for p in free if table.scale(p)]
    notes = []
    if skipped:
        notes.append(
            f"Left out {listing(table.names_at(skipped))}, which seems to number the rows or "
            "subjects. To analyse it, list your columns with the option responses."
        )
    if items:
        notes.append(
            f"Left out {listing(table.names_at(items))}: value labels can mark either categories "
            "or ratings. To analyse their codes, list your columns with the option responses."
        )
    notes += _on_hidden(table, words)
    if not places:
        raise InputError(
            f"No column holds numeric responses among {listing(table.names)}. "
            + (" ".join(notes) or "Name them with the option responses.")
        )
    tallies, on_tallies = sequencing.set_aside(table.names_at(places))
    places = list(itertools.compress(places, ~tallies))
    return places, [*notes, *on_tallies, *_on_empty(table, places, sorted({*free} - {*places}))]


def stem(name: str) -> str:
    """The letters that a name starts with, which a series of names shares."""
    return re.split(r"[\W\d_]", name.casefold())[0]


def _on_empty(table: Table, responses: list[int], others: list[int]) -> Iterator[str]:
    """Warn of empty columns that stand among the responses, or are named as they are."""
    stems = {stem(table.names[place]) for place in responses}
    among = (p for p in others if responses[0] < p < responses[-1] or stem(table.names[p]) in stems)
    if empty := [table.names[place] for place in among if table.column(place).isna().all()]:
        yield (
            f"Left out the empty {listing(empty)} ({len(empty):,} in all). If these are responses, "
            "report them as untestable."
        )


def _on_hidden(table: Table, places: list[int]) -> Iterator[str]:
    """Warn of measurements that pass for text, since most of them are a word such as "<LOD"."""
    found = {}
    for place in places[:_MOST_TEXT_COLUMNS]:
        codes, texts = table.texts(place)
        if len(texts) > 20 and sum(not is_number(text) for text in texts[:20]) > 5:
            continue
        words = [x for x in texts if x.casefold() not in MISSING and not is_number(x)]
        numbers = [i for i, text in enumerate(texts) if is_number(text)]
        measured = len(numbers) > max(1, np.isin(codes, numbers).sum() / 2)
        if 0 < len(words) <= 3 and (measured or all(map(is_censored, words))):
            found[table.names[place]] = words[0]
    if found:
        word = next(iter(found.values()))
        yield (
            f"Left out {listing(found)}, where most cells hold text such as {word!r}. "
            + (DETECTION_LIMIT if is_censored(word) else "To analyse it, replace that text.")
        )


def _labelled_items(table: Table, free: list[int]) -> list[int]:
    """The columns whose value labels may be ratings: over two, or shared with another."""
    scales = {place: table.scale(place) for place in free} if "codes" in table.attrs else {}
    every = [scale for scale in scales.values() if scale]
    return [place for place, scale in scales.items() if len(scale) > 2 or every.count(scale) > 1]


def _is_named_id(table: Table, place: int) -> bool:
    """Whether a column is named like an id. With fractions, "NO" is a measurement."""
    if not _ID_NAME.fullmatch(table.names[place]):
        return False
    return not any(isinstance(x, float) and x % 1 > 0 for x in table.column(place))


def counts_rows(values: Float[np.ndarray, "rows columns"]) -> Bool[np.ndarray, " columns"]:
    """Which columns only number the rows, in any order or starting again in each group."""
    if len(values) < 6 or (values[:100] % 1).any(0).all():
        return np.zeros(values.shape[1], bool)
    whole, steps = (values == np.round(values)).all(0), np.diff(values, axis=0)
    consecutive = (np.diff(np.sort(values, axis=0), axis=0) == 1).all(0)
    restarts = ((steps == 1) | (values[1:] == 1)).all(0) & ((steps == 1).mean(0) > 0.7)
    rising = (steps > 0).all(0) & (len(values) >= 20)
    return whole & (consecutive | restarts | rising)
