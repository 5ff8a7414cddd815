"""Samples from a data frame: wide, with a row per subject, or long, with a row per measurement."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from .. import limits
from ..errors import InputError, listing
from .blanks import fill_by_subject, fill_down
from .columns import Table
from .labels import apply_order, doubts
from .numbers import plain_number
from .repeats import on_repeated_ids
from .roles import Roles
from .samples import Factor, Samples, cell_labels, check_counts, group_labels, missing_error
from .summary_rows import find_summary_rows, is_summary_label

NO_LABEL = "(no label)"


class _Subjects(NamedTuple):
    """One row per subject. `group` is -1 where its label is missing."""

    group: Int[np.ndarray, " subjects"]
    values: Float[np.ndarray, "subjects columns"]


def from_frame(frame: Any, roles: Roles) -> Samples:
    """Split a frame into groups."""
    table = Table(frame)
    between_at, within_at, subject_at = map(table.find, (roles.groups, roles.within, roles.subject))
    if len(subject_at) != bool(within_at):
        raise InputError(
            "Repeated measures need both subject, the one column of ids, and within, the columns "
            "that say which measurement a row holds. For one row per subject, give neither."
        )
    keys = between_at + within_at + subject_at
    response_at, warnings = _responses(table, roles, keys)
    _check_roles(table, keys, response_at)
    table = _without_summaries(table, between_at + within_at, response_at, warnings)

    factors, codes = _factors(table, between_at + within_at, roles.order)
    between, inside = factors[: len(between_at)], factors[len(between_at) :]
    if not inside:
        _check_not_continuous(between, codes)
    check_counts(_size(between), _size(inside) * len(response_at))
    ids = [table.labels(place) for place in subject_at]
    codes = _fill_blanks(table, keys, codes + [c for _, c in ids], len(between), warnings)
    values = table.values(response_at)
    gaps: Any = np.column_stack([*(c < 0 for c in codes), np.isnan(values)])
    hint = "" if keys else _grouping_hint(table)
    if roles.missing == "raise" and gaps.any():
        counts = zip((table.names[place] for place in keys + response_at), gaps.sum(0), strict=True)
        raise missing_error(dict(counts), table.rows(gaps.any(1)), "those subjects", hint)

    group = _cell(between, codes[: len(between)], len(values))
    subjects = _Subjects(group, values)
    if inside:
        occasion = _cell(inside, codes[len(between) : -1], len(values))
        subjects = _pivot(
            table, subjects, ids[0][0], codes[-1], inside, occasion, roles.missing, warnings
        )
    elif not roles.groups_in_columns:
        taken = set(keys + response_at * (roles.responses is not None))
        free = [place for place in range(len(table.names)) if place not in taken]
        free = sorted(set(free) - set(response_at)) + _whole(response_at, values, free)
        warnings += on_repeated_ids(table, free, group, values, response_at)
    complete = (subjects.group >= 0) & ~np.isnan(subjects.values).any(1)
    labels = group_labels(between)
    _check_cells(between, labels, subjects.group)
    lost = np.bincount(subjects.group[~complete] + 1, minlength=len(labels) + 1)
    used = set(keys + response_at)
    warnings += table.on_codes(response_at, values)
    return Samples(
        _split(subjects, complete, len(labels)),
        tuple(between),
        tuple(table.names[place] for place in response_at),
        tuple(inside),
        dropped={label: int(n) for label, n in zip([NO_LABEL, *labels], lost, strict=True) if n},
        unused=tuple(table.names[place] for place in range(table.width) if place not in used),
        rows=int(complete.sum()) * _size(inside),
        warnings=(*warnings, *(doubt for factor in factors for doubt in doubts(factor))),
        responses_by_default=roles.responses is None,
        hint=hint,
    )


def from_columns(frame: Any, roles: Roles) -> Samples:
    """One response, with a column for each group. A blank cell is no subject."""
    if roles.labels:
        raise InputError(
            "groups_in_columns takes each column as a group, so it does not combine with groups, "
            "subject or within. Choose the columns with the option responses."
        )
    table = Table(frame)
    places, warnings = _responses(table, roles, [])
    names, values = [table.names[place] for place in places], table.values(places)
    column, row = np.nonzero(~np.isnan(values.T))
    words = [place for place in table.label_columns() if place not in places]
    long = table.frame.iloc[row, words].set_axis([f"label {p}" for p in words], axis=1)
    long = long.assign(group=pd.Categorical.from_codes(column, pd.Index(names), ordered=True))
    stacked = Roles("group", "value", order=roles.order, groups_in_columns=True)
    samples = from_frame(long.assign(value=values[row, column]), stacked)
    unused = tuple(name for name in table.names[: table.width] if name not in names)
    return dataclasses.replace(samples, unused=unused, warnings=(*warnings, *samples.warnings))


def _responses(table: Table, roles: Roles, keys: list[int]) -> tuple[list[int], list[str]]:
    if roles.responses is None:
        return table.default_responses(keys)
    return table.find(roles.responses), []


def _whole(places: list[int], values: np.ndarray, among: list[int]) -> list[int]:
    """Responses that were taken by default, and could be ids."""
    whole, chosen = (values[:, :20] % 1 == 0).all(0), set(among)
    return [place for place, ok in zip(places, whole, strict=False) if ok and place in chosen]


def _grouping_hint(table: Table) -> str:
    """The call that the user probably meant, for an error about data without groups."""
    columns = table.label_columns()[:50] or range(min(table.width, 50))
    counts = {place: len(table.texts(place)[1]) for place in columns}
    likely = [table.names[p] for p, count in counts.items() if 1 < count <= len(table.frame) / 3]
    example = f"groups={likely[0]!r}" if likely else "the option groups"
    return (
        f" Name the column that holds each row's group with {example}. "
        "If each column is a group, use groups_in_columns=True."
    )


def _without_summaries(
    table: Table, keys: list[int], responses: list[int], warnings: list[str]
) -> Table:
    cell = np.zeros(len(table.frame), int)
    taken = {*keys, *responses}
    closing = np.zeros(len(cell), bool)
    found = [table.texts(place) for place in keys]
    for filled, (_, texts) in zip(fill_down([codes for codes, _ in found]), found, strict=True):
        cell = np.where((cell < 0) | (filled < 0), -1, cell * len(texts) + filled)
        rare = np.bincount(filled + 1, minlength=len(texts) + 1)[1:] < len(texts)
        closing |= np.isin(filled, [i for i in np.flatnonzero(rare) if is_summary_label(texts[i])])
    labels = [place for place in table.label_columns() if place not in taken]
    sure, likely = find_summary_rows(table, labels, cell, table.values(responses[:20]))
    if (likely := likely | closing).any():
        warnings.append(
            f"What stands in {table.rows(likely)} looks like a summary, such as a mean or a total, "
            "but counts as subjects. If it is one, delete those rows."
        )
    if not sure.any():
        return table
    warnings.append(
        f"Left out {table.rows(sure)}: by label and value, these are summaries such as a mean or "
        "a total. If they are subjects, give them other labels."
    )
    return table.without(sure)


def _fill_blanks(
    table: Table, keys: list[int], codes: list[np.ndarray], between: int, warnings: list[str]
) -> list[np.ndarray]:
    """Complete labels that were written once for a block of rows, or once for a subject."""
    if len(keys) > between:
        (subject,) = fill_down(codes[-1:])
        groups = fill_down([fill_by_subject(own, subject) for own in codes[:between]])
        filled = [*groups, *codes[between:-1], subject]
    else:
        filled = fill_down(codes)
    for place, old, new in zip(keys, codes, filled, strict=True):
        if (old != new).any():
            source = "the subject's other rows" if len(keys) > between else "the row above"
            source = "the row above" if place == keys[-1] else source
            warnings.append(
                f"Column {table.names[place]!r} is blank in {table.rows(old != new)}, which take "
                f"their label from {source}. If that is wrong, fill in those cells."
            )
    return filled


def _size(factors: Sequence[Factor]) -> int:
    return math.prod(len(factor.levels) for factor in factors)


def _check_roles(table: Table, keys: list[int], responses: list[int]) -> None:
    if not responses:
        raise InputError("responses is empty. Name at least one column.")
    if twice := [place for place in keys if (keys + responses).count(place) > 1]:
        raise InputError(
            f"Column {table.names[twice[0]]!r} has two roles. Name it in only one of groups, "
            "responses, subject and within."
        )


def _factors(table: Table, places: list[int], order: Any) -> tuple[list[Factor], list[np.ndarray]]:
    found = [table.labels(place) for place in places]
    factors, codes = apply_order([factor for factor, _ in found], order), []
    for factor, (original, old) in zip(factors, found, strict=True):
        if not factor.levels:
            raise InputError(f"Column {factor.name!r} is empty. Choose a column of labels.")
        position = {level: code for code, level in enumerate(factor.levels)}
        codes.append(np.array([position[level] for level in original.levels] + [-1])[old])
    return factors, codes


def _check_not_continuous(factors: list[Factor], codes: list[np.ndarray]) -> None:
    for factor, code in zip(factors, codes, strict=True):
        counts = np.bincount(code[code >= 0])
        numeric = all(plain_number(level.replace(",", ".")) is not None for level in factor.levels)
        if len(counts) >= 8 and (counts == 1).sum() >= (2 if numeric else len(counts) / 2):
            raise InputError(
                f"Column {factor.name!r} has {len(counts):,} different values in {len(code):,} "
                "rows, so it looks like a continuous measurement or an id, not a grouping. "
                "Choose another column for groups, or cut this one into classes."
            )


def _cell(factors: list[Factor], codes: list[np.ndarray], rows: int) -> Int[np.ndarray, " rows"]:
    cell = np.zeros(rows, int)
    for factor, code in zip(factors, codes, strict=True):
        cell = np.where((cell < 0) | (code < 0), -1, cell * len(factor.levels) + code)
    return cell


def _check_cells(between: list[Factor], labels: list[str], group: np.ndarray) -> None:
    counts = np.bincount(group[group >= 0], minlength=len(labels))
    if len(between) > 1 and not counts.all():
        empty = [label for label, count in zip(labels, counts, strict=True) if not count]
        raise InputError(
            f"The cell {listing(empty)} of {':'.join(f.name for f in between)} is empty, and a "
            "factorial design needs every combination. Leave out a level, or join the columns "
            "into one grouping."
        )


def _split(
    subjects: _Subjects, keep: Bool[np.ndarray, " subjects"], count: int
) -> tuple[np.ndarray, ...]:
    group = subjects.group[keep]
    values = subjects.values[keep][np.argsort(group, kind="stable")]
    return tuple(np.split(values, np.cumsum(np.bincount(group, minlength=count))[:-1]))


def _pivot(
    table: Table,
    rows: _Subjects,
    ids: Factor,
    subject: Int[np.ndarray, " rows"],
    within: list[Factor],
    occasion: Int[np.ndarray, " rows"],
    missing: str,
    warnings: list[str],
) -> _Subjects:
    """Gather each subject's rows by id. Ids may start again in every group."""
    occasions, known = cell_labels(within), (subject >= 0) & (occasion >= 0)
    if not known.all():
        warnings.append(f"Left out {table.rows(~known)}, without a subject or a within level.")
    if empty := [occasions[i] for i in np.setdiff1d(np.arange(len(occasions)), occasion)]:
        raise InputError(
            f"No row holds the cell {listing(empty)} of {':'.join(f.name for f in within)}. "
            "Leave out a level, or join the columns into one."
        )
    people, person = np.unique(
        np.column_stack([rows.group, subject])[known], axis=0, return_inverse=True
    )
    if len(people) * len(occasions) * rows.values.shape[1] > limits.CELLS:
        raise InputError(
            f"{len(people):,} subjects at {len(occasions):,} within levels is past the limit of "
            f"{limits.CELLS:,} cells. Check that within names columns of labels."
        )
    slot = np.full(len(subject), -1)
    slot[known] = person.ravel() * len(occasions) + occasion[known]
    counts = np.bincount(slot[known], minlength=len(people) * len(occasions))

    def describe(place: int) -> tuple[str, str]:
        return ids.levels[people[place // len(occasions), 1]], occasions[place % len(occasions)]

    if (counts > 1).any():
        who, when = describe(place := int((counts > 1).argmax()))
        raise InputError(
            f"Subject {who!r} has duplicate measurements at {when!r} "
            f"({table.rows(slot == place)}). Keep one, average them, "
            "or add the column that tells them apart to within."
        )
    shared = np.flatnonzero(np.bincount(people[people[:, 0] >= 0, 1]) > 1)
    if missing == "raise" and not counts.all():
        who, when = describe(int(counts.argmin()))
        hint = (
            " That id stands in several groups." if who in [ids.levels[i] for i in shared] else ""
        )
        raise InputError(
            f"Subject {who!r} has no measurement at {when!r} ({(counts == 0).sum()} missing in "
            f"all).{hint} Add the rows, or leave such subjects out with missing='drop'."
        )
    if len(shared):
        warnings.append(
            f"The ids {listing((ids.levels[i] for i in shared), 3)} stand in several groups, "
            "and are taken for different subjects. If they are the same, that factor is within."
        )
    values = np.full((len(counts), rows.values.shape[1]), np.nan)
    values[slot[known]] = rows.values[known]
    return _Subjects(people[:, 0], values.reshape(len(people), -1))
