"""Occasions: their order in time, and their columns in a wide table."""

from __future__ import annotations

import itertools
import os
import re
import string
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from ...errors import InputError, distinct, listing
from ..labels import as_list, by_name, in_order, label_text
from ..samples import UNNAMED, Factor
from ..scales import DAYS, STAGES, UNIT
from .columns import Table

_NUMBERED = 3
_OCCASION = re.compile(
    r"(^|[\W_]+)(a?visit|vis|time\W?(point)?|tp|occasion|session|wave|period|phase|cycle|trial|"
    r"follow\W?up|fu|post|sec(ond)?|min(ute)?|h(ou)?r|day|w(ee)?k|mo(nth)?|y(ea)?r)s?$",
    re.IGNORECASE,
)


def in_time_order(factor: Factor, codes: Int[np.ndarray, " rows"]) -> Factor:
    """Order labels such as baseline, week 4, month 3 and follow-up, unless they have an order.

    Where they can be read in several ways, the order is `guessed`, by the rows' if that fits one.
    """
    parts, kinds = {}, set()
    for level in () if factor.ordered else factor.levels:
        stages = [i for i, pattern in enumerate(STAGES) if pattern.fullmatch(level)]
        numbers, unit = re.findall(r"\d+(?:\.\d+)?", level), UNIT.search(level.lower())
        if len(stages) > 1 or len(numbers) > 1 or not (stages or numbers):
            return factor
        if numbers and (re.search(r"(?<!\w)[-\u2212]\d", level) or stages < [_NUMBERED] and stages):
            return factor  # "day -7" and "2 weeks before" count backwards
        kinds |= {"timed" if unit else re.sub(r"[\d.]", "", level)} if not stages else set()
        name = unit.lastgroup if unit and numbers else None
        parts[level] = (*stages, _NUMBERED)[0], float(numbers[0]) if numbers else 0, name
    if not parts or len(kinds) > 1:
        return factor
    units = {unit for *_, unit in parts.values()}
    short, long = bool(units & {"ms", "s", "h"}), bool(units & {"min", "w", "y"})
    orders = []
    # "m" may be months or minutes, and "3-month follow-up" may count from the start or the end.
    meanings = ["mo", "min"] if short == long else ["min"] if short else ["mo"]
    for m, from_start in itertools.product(meanings, (True, False)):
        days: dict[Any, float] = {None: 1.0, "m": DAYS[m]} | DAYS
        keys = {
            level: (_NUMBERED if unit and from_start else stage, n * days[unit])
            for level, (stage, n, unit) in parts.items()
        }
        if len(set(keys.values())) == len(keys):
            orders.append(tuple(sorted(keys, key=keys.__getitem__)))
    if not orders:
        return factor
    rows = tuple(factor.levels[code] for code in pd.unique(codes[codes >= 0]))
    # A numbered visit may come before or after "post".
    post = any(stage == _NUMBERED + 1 and not unit for stage, _, unit in parts.values())
    levels = rows if rows in orders else orders[0]
    return Factor(factor.name, levels, True, (post and bool(kinds)) or len(set(orders)) > 1)


class Wide(NamedTuple):
    """The columns of wide repeated measures, occasion by occasion."""

    places: list[int]
    factor: Factor
    responses: tuple[str, ...]
    baseline: str | None
    given: dict[str, Any]

    @property
    def by_response(self) -> list[list[int]]:
        return [self.places[start :: len(self.responses)] for start in range(len(self.responses))]


def wide_columns(table: Table, occasions: Any, baseline: Any) -> Wide:
    """Find the columns of `occasions`: a list, or a list for each response by its name."""
    named = isinstance(occasions, Mapping)
    baseline = by_name(baseline)
    given = occasions if named else {"": occasions}
    lists = {label_text(response): table.find(columns) for response, columns in given.items()}
    if len({len(places) for places in lists.values()}) != 1 or not all(lists.values()):
        raise InputError("occasions must list the same number of columns for every response.")
    first = _baseline_place(table, lists, baseline)
    distinct("column", (table.names[place] for places in lists.values() for place in places))
    names = {response: table.names_at(places) for response, places in lists.items()}
    levels = next(iter(names.values()))
    if len(names) > 1:
        stems = [_without_shared_ends(columns) for columns in names.values()]
        same = all(stem == stems[0] for stem in stems) and all(stems[0])
        if not same and all(sorted(stem) == sorted(stems[0]) for stem in stems):
            raise InputError("occasions lists its columns in different orders. Use one for all.")
        levels = stems[0] if same else [str(i + 1) for i in range(len(levels))]
    bases = None if first is None else [columns[first] for columns in names.values()]
    return Wide(
        [place for row in zip(*lists.values(), strict=True) for place in row],
        Factor("occasion", tuple(levels)),
        tuple(names) if named else (_measured_in(levels),),
        None if first is None else levels[first],
        {"occasions": names if named else names[""], "responses": []}
        | {"baseline": bases[0] if bases and len(bases) == 1 else bases},
    )


def _measured_in(columns: Sequence[str]) -> str:
    """What their names say was measured: "pain" for "pain_w0" and "pain_w4", but never "week"."""
    shared = os.path.commonprefix(list(columns))
    stem = re.sub(r"[\W_]+$|[\W_][^\W_]*$", "", shared)
    if any(name[len(stem) :][:1].isdigit() for name in columns):  # "pain1" of "pain12", "pain16"
        stem = stem.rstrip(string.digits)
    stem = _OCCASION.sub("", stem)
    return stem if len(stem) > 1 else UNNAMED


def _baseline_place(table: Table, lists: dict[str, list[int]], baseline: Any) -> int | None:
    """Where the baseline stands in each list. Columns that are not listed are put first."""
    if baseline is None:
        return None
    if by_response := isinstance(baseline, Mapping):
        baseline = in_order("response", baseline, list(lists))
    stems = _without_shared_ends([table.names[p] for p in next(iter(lists.values()))])
    if len(as_list(baseline)) == 1 and (text := label_text(as_list(baseline)[0])) in stems:
        return stems.index(text)
    places = table.find(baseline)
    listed = {i for columns in lists.values() for i, place in enumerate(columns) if place in places}
    if len(listed) == 1:
        return listed.pop()
    if listed or len(places) != len(lists):
        raise InputError(
            f"baseline must be one of the occasions, or a column for each of {listing(lists)}."
        )
    if not by_response:  # a column that bears a response's name belongs to that response
        names = {place: table.names[place].casefold() for place in places}
        bearers = [[p for p in places if response.casefold() in names[p]] for response in lists]
        if sorted(bearers) == sorted([place] for place in places):
            places = [place for (place,) in bearers]
    for columns, place in zip(lists.values(), places, strict=True):
        columns.insert(0, place)
    return 0


def _without_shared_ends(names: Sequence[str]) -> list[str]:
    """ "w0" and "w4" for "pain_w0" and "pain_w4"."""
    start = len(re.sub(r"(?<=[\W_])[^\W_]*$|\d+$", "", os.path.commonprefix(list(names))))
    tail = os.path.commonprefix([name[start:][::-1] for name in names])[::-1]
    tail = re.sub(r"^[^\W_]*", "", tail)
    return [name[start : len(name) - len(tail)] for name in names]
