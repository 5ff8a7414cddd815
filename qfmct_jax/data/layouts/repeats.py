"""Labels that repeat: ids although no `subject` was named, and blocks that start again.

An id or a code shows in that the rows which share a label resemble each other.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from ..roles import Roles
from .assignment import Assignment
from .columns import Codes, Table, Values, combined, count_levels, determines
from .keys import SubjectRows

_SUFFIX = r"[\W_]?(id|no|nr|num|number|code|name)?\.?"
_PERSON = re.compile(
    rf"(u?subj(ect)?|patient|participant|proband|sujet|sujeto|paciente|person|volunteer){_SUFFIX}",
    re.IGNORECASE,
)
_UNIT = re.compile(
    rf"(pat|animal|litter|cage|mouse|rat|donor|child|student|respondent|user|individual|record){_SUFFIX}",
    re.IGNORECASE,
)
_ID = re.compile(r"[ps]?id", re.IGNORECASE)
_MOST_COLUMNS, _CLEAR, _LIKELY = 50, 1e-3, 1e-2
_LEAST_GROUPS, _WITNESSES, _FILLED = 4, 5, 0.6


class _Suspect(NamedTuple):
    """A column that may hold ids. The least one is the likeliest."""

    unnamed: bool
    crossed: bool
    chance: float
    warning: str


def on_repeated_ids(
    table: Table, at: Assignment, group: Codes, values: Values, roles: Roles
) -> Iterator[str]:
    """Warn of the column that most seems to hold the ids of repeated subjects.

    It has no role, is adjusted for, or holds whole numbers and was only guessed to be a response.
    """
    responses, adjusted = at.responses, at.blocks + at.covariates
    free = at.free(table) + adjusted
    first = zip(responses[:20] if at.guessed else [], values.T, strict=False)
    whole = [place for place, column in first if not (column % 1).any()]
    named = [p for p in free + whole if _is_named(table.names[p])]
    columns = {p: table.codes(p) for p in dict.fromkeys(named + (free + whole)[:_MOST_COLUMNS])}
    few, found = witnesses(values).tolist(), list[_Suspect]()
    for place, ids in columns.items():
        others = values[:, [j for j in few if not responses or responses[j] != place]]
        if any(determines(ids, table.codes(p)) for p in at.cluster):
            continue  # each id lies in one cluster
        if place in adjusted:  # that allows for one row in each group, and not for more
            if count_levels(ids, group) == len(ids):
                continue
            others = others - pd.DataFrame(others).groupby(ids).transform("mean").to_numpy()
        found += _suspect(
            table, place, columns, group, others, place in whole, place in adjusted, roles
        )
    if found:
        yield min(found).warning


def seem_shared(name: str, subjects: SubjectRows, values: Values) -> bool:
    """Whether ids that stand in several groups seem to be the same subjects there."""
    if len(subjects.ids) == len(set(subjects.ids)):
        return False
    ids = np.unique(subjects.ids, return_inverse=True)[1]
    return bool(_PERSON.fullmatch(name)) or chance(ids, subjects.group, values) < _CLEAR


def _is_named(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_PERSON, _UNIT, _ID))


def _suspect(
    table: Table,
    place: int,
    columns: dict[int, Codes],
    group: Codes,
    values: Values,
    score: bool,
    adjusted: bool,
    roles: Roles,
) -> Iterator[_Suspect]:
    """Yield a column if it seems to hold ids. A `score` is a response, whose ties say less."""
    ids, name = columns[place], table.names[place]
    known, named, groups = (ids >= 0) & (group >= 0), _is_named(name), _distinct(group)
    count, rows = _distinct(ids[known]), known.sum()
    if count < (2 if named else 3) or count == rows:
        return
    people = combined([ids, group])
    repeats = np.bincount(people[known])
    repeats = repeats[repeats > 0]
    opening = f"Column {name!r} has {count:,} different values in {rows:,} rows"
    if repeats.max() == 1:  # each id stands once in a group: numbered afresh, or paired
        p = chance(ids, group, values) if named or rows >= 0.8 * count * groups else 1
        if count >= 4 and (_PERSON.fullmatch(name) or p < _CLEAR):
            warning = (
                f"{opening}: the same ids stand in several groups, and are taken for different "
                f"subjects. If they are the same, give subject={name!r}, and name the grouping "
                f"column with the option within instead. If they are blocks, use blocks={name!r}."
            )
            yield _Suspect(not named, True, p, warning)
        return
    nested, regular = len(repeats) == count and count >= 2 * groups, repeats.min() > 1
    within = _occasions(people, known, repeats, columns) if named or regular else None
    may_be = named or nested or within is not None or not np.ptp(repeats)
    p = chance(np.where(known, people, -1), group, values) if regular and may_be else 1
    if named:  # a few codes in very many rows are categories, as a survey's party id is
        codes = rows > 10 * count**2 and _ID.fullmatch(name)
        suspect = nested or (not codes and (count > 5 or regular))
    elif nested:
        suspect = regular and (within is not None or (count >= 6 and not score and p < _CLEAR))
    elif within is not None:
        suspect = regular and p < _LIKELY and (count > 3 or repeats.max() <= count)
    else:
        small = count >= max(4, repeats.max()) and not np.ptp(repeats)
        suspect = small and not score and p < _CLEAR
    if suspect:
        remedy = _remedy(name, None if within is None else table.names[within], nested, adjusted)
        even_so = ", even if it is adjusted for" if adjusted else ""
        unpooled = " with variance='separate'" if roles.pooled else ""
        warning = (
            f"{opening}, but each row counts as an independent subject, which can make p-values "
            f"too small{even_so}. If rows that share it belong "
            f"together, as in a litter, use cluster={name!r}{unpooled}."
        )
        # A predictor that changes within subjects makes them clusters too.
        if roles.slope is None or determines(ids, table.codes(table.find(roles.slope)[0])):
            warning += f" If it identifies the subject, {remedy}"
        yield _Suspect(not named, not nested, p, warning)


def _remedy(name: str, within: str | None, nested: bool, adjusted: bool) -> str:
    remedy = f"give subject={name!r} with repeats='mean', to average each subject's rows."
    if within is not None:
        remedy = (
            f"give subject={name!r} and within={within!r}. In place of within, names_from="
            f"{within!r} makes its labels the responses, and repeats='mean' averages replicates."
        )
    if not nested:
        remedy += (
            " If the same subjects stand in every group, name the grouping column with the option "
            "within."
        )
        remedy += "" if adjusted else f" If these are blocks, use blocks={name!r}."
    return remedy


def _occasions(
    people: Codes, known: np.ndarray, repeats: np.ndarray, columns: dict[int, Codes]
) -> int | None:
    """The first column that completes the subjects' rows. Most have too few or too many levels."""
    fewest, most = repeats.max(), known.sum() / (_FILLED * len(repeats))
    left_out = (~known).sum()  # each of these rows may have a level of its own
    for place, codes in columns.items() if fewest < most else ():
        if fewest - 2 <= codes.max() <= most + left_out and _completes(people[known], codes[known]):
            return place
    return None


def _completes(people: Codes, occasion: Codes) -> bool:
    """Whether a column tells each subject's rows apart, with levels that the subjects share."""
    cells = _distinct(people) * _distinct(occasion)
    return len(people) > _FILLED * cells and count_levels(people, occasion) == len(people)


def _distinct(codes: Codes) -> int:
    return int(np.count_nonzero(np.bincount(codes + 1)))


def on_blocks_afresh(
    table: Table, blocks: list[int], free: list[int], group: Codes
) -> Iterator[str]:
    """Warn of incomplete blocks whose labels recur in each complete replicate."""
    if group.max() + 1 < _LEAST_GROUPS:
        return
    codes = {place: table.codes(place) for place in blocks + free[:_MOST_COLUMNS]}
    for block in blocks:
        if count_levels(codes[block], group) == count_levels(codes[block]) * count_levels(group):
            continue  # every block is complete
        others = [place for place in blocks if place != block]
        for outer in [others, *([place] for place in codes if place != block)]:
            if outer and _starts_again(codes[block], combined([codes[p] for p in outer]), group):
                name, replicate = table.names[block], ":".join(table.names_at(outer))
                joined = f"{replicate}:{name}"
                yield (
                    f"The labels of {name!r} recur in each replicate ({replicate!r}), and plots "
                    "with one label count as one block wherever they lie. If blocks are numbered "
                    f"afresh in each replicate, join the two columns with blocks={joined!r}."
                )
                break


def _starts_again(block: Codes, replicate: Codes, group: Codes) -> bool:
    rows, groups, replicates = len(group), count_levels(group), count_levels(replicate)
    complete = count_levels(replicate, group) >= 0.8 * replicates * groups
    units = count_levels(replicate, block)
    recurs = units > max(count_levels(block), replicates)
    # Such a block holds a few groups, once each.
    incomplete = 2 * units <= rows <= 0.7 * groups * units
    return complete and recurs and incomplete and count_levels(replicate, block, group) > 0.9 * rows


def witnesses(values: Float[np.ndarray, "rows columns"]) -> Int[np.ndarray, " few"]:
    """A few columns to judge by. Of many, those that are typical and not mostly zero or empty."""
    if values.shape[1] <= _WITNESSES:
        return np.arange(values.shape[1])
    spread = np.unique(np.linspace(0, values.shape[1] - 1, 10 * _WITNESSES).astype(int))
    filled = np.count_nonzero(np.nan_to_num(values[:: len(values) // 10_000 + 1, spread]), axis=0)
    return spread[np.argsort(-filled, kind="stable")[:_WITNESSES]]


def chance(
    labels: Codes,
    group: Codes,
    values: Float[np.ndarray, "rows few"],
    beyond: Float[np.ndarray, " rows"] | None = None,
) -> float:
    """The smallest p-value of an F test of the labels, on each column's residuals.

    Those are the residuals from the groups' means, and from a straight line in `beyond`.
    """
    least = 1.0
    for column in values.T:
        known = (labels >= 0) & (group >= 0) & ~np.isnan(column)
        residuals = _centred(group[known], column[known])
        if beyond is not None and (line := _centred(group[known], beyond[known])).any():
            residuals = residuals - line * (line @ residuals) / (line @ line)
        noise = _centred(labels[known], residuals)
        count = _distinct(labels[known]) - 1
        freedom = known.sum() - count - _distinct(group)
        if min(count, freedom) > 0 and noise @ noise > 1e-20 * (residuals @ residuals):
            ratio = ((residuals - noise) ** 2).sum() / count / (noise @ noise / freedom)
            least = min(least, special.fdtrc(count, freedom, ratio))
    return least


def _centred(codes: Codes, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    return values - (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]
