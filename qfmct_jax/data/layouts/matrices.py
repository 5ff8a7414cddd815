"""Matrices of responses whose subjects are described apart: above, in a sheet, or in AnnData."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ...errors import InputError, listing, locate
from ..labels import folded, label_text, marks_missing, told_apart
from ..numbers import is_censored, is_fault, is_number
from ..roles import Roles, parts_of
from ..samples import Samples
from .columns import EMPTY_LEVEL, Table, as_pandas
from .frames import from_frame
from .lists import as_numbers
from .responses import Measured, counts_rows, stem
from .sheets import Link, link
from .summary_rows import closing_summaries

_JUDGED, _READ_AT_ONCE = 1000, 2**22
_UNLISTED = (
    "Left out {}, which the sample sheet does not list. To analyse a sample, give it a row there."
)

Where = Mapping[str, Sequence[Any]]
Level = tuple[str, list[str]]
"""A row of the header: its own name, if any, and a label for each column."""


class _Subjects(NamedTuple):
    """Their columns, a table of labels with a row for each, and the rows that gave those labels."""

    places: list[int]
    labels: pd.DataFrame
    rows: Bool[np.ndarray, " rows"]
    doubtful: list[int]
    warnings: list[str]


def from_wide(data: Any, roles: Roles, where: Where, ordinal: bool) -> Samples:
    """Samples that stand in columns, or that a sample sheet describes."""
    table, levels = _flat(data, roles, ordinal)
    if roles.sample_sheet is None:
        return from_frame(*_turn(table, levels, None, roles, where))
    found = link(table, roles)
    if found.in_columns:
        samples = from_frame(*_turn(table, levels, found, roles, where))
    else:
        whole = _with_sheet(table, found, roles, list(where))
        samples = from_frame(whole.without(~whole.where(where)), roles)
    given = samples.given | {"sample_sheet": found.sheet.attrs.get("path", "sheet")}
    return dataclasses.replace(samples, given=given, sheet=found.summary)


def from_annotated(data: Any, roles: Roles, where: Where, ordinal: bool) -> Samples:
    """Samples from AnnData, which is known by its attributes and never imported.

    The subjects' labels are in `obs`, and the responses in `X`.
    A condition of `where` chooses subjects if it names a column of `obs`, and else responses.
    """
    if roles.turned or roles.groups_in_columns or roles.occasions is not None:
        raise InputError(
            "AnnData has a row for each subject, with its labels in obs. Leave out sample_sheet, "
            "subjects_in_columns, groups_in_columns and occasions."
        )
    if data.X is None:
        raise InputError(
            "This AnnData has no X. Put the values there: adata.X = adata.layers[...]."
        )
    obs, var = Table(data.obs, ordinal), Table(data.var)
    on_subjects, on_responses = _divided(where, set(map(str.casefold, obs.names)))
    subjects, kept = obs.where(on_subjects), np.flatnonzero(var.where(on_responses))
    name_at = var.find(roles.names_from)
    names = var.cells(name_at[0]) if name_at else [""] * len(var.frame)
    spare = var.frame.index.tolist()
    texts = [names[row] or label_text(spare[row]) for row in kept.tolist()]

    def read(places: Any) -> np.ndarray:
        matrix, chosen = data.X, kept[places]
        if getattr(data, "isbacked", False):
            matrix, chosen = _from_disk(matrix, chosen), slice(None)
        matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
        matrix = matrix if subjects.all() else matrix[np.flatnonzero(subjects)]
        values = as_numbers("X", matrix[:, chosen])
        for row, column in np.argwhere(np.isinf(values))[:1]:
            raise InputError(
                f"{texts[np.arange(len(texts))[places][column]]!r} is infinite in row "
                f"{obs.frame.index[subjects][row]!r}. Correct it, or set it to NaN."
            )
        return values

    measured = Measured.of(texts, roles.responses, read)
    measured = measured._replace(given={"names_from": roles.names_from})
    return from_frame(obs.without(~subjects), dataclasses.replace(roles, names_from=None), measured)


def _from_disk(matrix: Any, columns: np.ndarray) -> Any:
    """Some columns of a matrix in a file, which is never held whole."""
    from scipy import sparse

    if getattr(matrix, "format", None) == "csc":
        ascending, places = np.unique(columns, return_inverse=True)
        return matrix[:, ascending][:, places]
    rows, width = matrix.shape
    step = max(_READ_AT_ONCE // width, 1)
    pieces = [matrix[start : start + step][:, columns] for start in range(0, rows, step)]
    return sparse.vstack(pieces) if sparse.issparse(pieces[0]) else np.concatenate(pieces)


def _divided(where: Where, columns: set[str]) -> tuple[Where, Where]:
    """The conditions that name one of these columns, which have no case, and the others."""
    named = {name: labels for name, labels in where.items() if name.casefold() in columns}
    return named, {name: labels for name, labels in where.items() if name not in named}


def _turn(
    table: Table, levels: list[Level], sheet: Link | None, roles: Roles, where: Where
) -> tuple[Table, Roles, Measured]:
    """The subjects' labels, the roles that remain for those, and the responses.

    A condition of `where` chooses responses if it names a column, and else subjects.
    """
    if roles.occasions is not None:
        raise InputError(
            "The option occasions names columns of measurements, but here each column is a "
            "subject. Give each column's id and occasion with the options subject and within."
        )
    columns = set(map(str.casefold, table.names)) - folded(roles.subject_columns)
    on_responses, rest = _divided(where, columns)
    if sheet is None:
        found = _from_rows(table, levels, [*roles.subject_columns, *rest], roles)
    else:
        found = _from_sheet(table, sheet, roles)
    name_at = table.find(roles.names_from) or table.annotation[:1] or _name_column(table, found)
    table = table.without(found.rows)
    warnings = [*table.attrs.get("notes", ()), *found.labels.attrs.get("notes", ())]
    warnings += found.warnings
    names = _names(table, name_at)
    kept = table.where(on_responses) & ~closing_summaries(table, names, found.places, warnings)
    if not kept.all():
        table, names = table.without(~kept), list(itertools.compress(names, kept))

    attrs = found.labels.attrs | {"notes": warnings}
    labels = Table(found.labels.rename_axis("column"), table.ordinal, attrs)
    chosen = labels.where(rest)
    places = list(itertools.compress(found.places, chosen))

    def read(rows: Any) -> np.ndarray:
        if isinstance(rows, slice):
            return table.values(places).T
        return Table(table.frame.iloc[rows], attrs=table.attrs).values(places).T

    used = {*found.places, *name_at, *table.find(list(on_responses))}
    others = [place for place in range(table.width) if place not in used]
    given = {
        "subjects_in_columns": bool(roles.subjects_in_columns),
        "names_from": table.names[name_at[0]] if name_at else None,
    }
    measured = Measured.of(names, roles.responses, read)
    measured = measured._replace(given=given, unused=tuple(table.names_at(others)))
    return labels.without(~chosen), dataclasses.replace(roles, names_from=None), measured


def _flat(data: Any, roles: Roles, ordinal: bool) -> tuple[Table, list[Level]]:
    """The table under the first level of its header, and each level's own name and labels."""
    if not (hasattr(type(data), "columns") or isinstance(data, Mapping)):
        raise InputError(
            "Subjects in columns are found by name, which an array lacks. Pass a data frame with "
            "the responses as its index, and the subjects' names as its columns."
        )
    frame, levels = as_pandas(data), []
    for level, name in enumerate(frame.columns.names):
        labels = map(label_text, frame.columns.get_level_values(level))
        blanked = ["" if _is_blank(label) else label for label in labels]
        levels.append(("" if name is None else label_text(name), blanked))
    names = [name or f"unnamed {place + 1}" for place, name in enumerate(levels[0][1])]
    names = told_apart(names)[0] if roles.sample_sheet is None else names
    return Table(frame.set_axis(names, axis=1), ordinal, frame.attrs), levels


def _is_blank(label: str) -> bool:
    """Whether pandas or the reader made it up for an empty cell of the header."""
    return bool(EMPTY_LEVEL.fullmatch(label) or re.fullmatch(r"unnamed \d+", label))


def _from_sheet(table: Table, sheet: Link, roles: Roles) -> _Subjects:
    places, labels, warnings = sheet.places, sheet.described(roles), sheet.warnings
    doubtful = _like_subjects(table, places)
    if doubtful:
        warnings.append(_UNLISTED.format(_counted(table, doubtful)))
    return _Subjects(places, labels, np.zeros(len(table.frame), bool), doubtful, warnings)


def _from_rows(table: Table, levels: list[Level], wanted: list[Any], roles: Roles) -> _Subjects:
    """Find the subjects' columns by their labels, which stand in the header or in rows."""
    heads = _heads(table, levels, wanted)
    codes, texts = table.texts(heads)
    found: dict[str, list[Any]] = {}
    for level, (name, labels) in enumerate(levels):
        index_name = table.names[heads] if level == 0 else ""
        heading = labels[heads] if heads < table.width else index_name
        found[name or heading or f"row {level + 1}"] = labels
    absent = folded(wanted) - set(map(str.casefold, found))
    taken = {heads, *table.annotation, *table.find(roles.names_from)}
    candidates = sorted(set(range(table.width)) - taken)
    rows = np.isin(codes, [i for i, text in enumerate(texts) if text.casefold() in absent])
    rows |= _word_rows(table, candidates)
    for row in np.flatnonzero(rows):
        name = texts[codes[row]] if codes[row] >= 0 else f"row {row + 1}"
        found[told_apart([*found, name])[0][-1]] = table.frame.iloc[row, : table.width].tolist()
    for name in (x for x in wanted if ":" not in str(x) and x not in parts_of(roles.units)):
        locate("row", label_text(name), list(found))
    frame, body = pd.DataFrame(found, index=table.names[: table.width]), table.without(rows)
    places, warnings = [p for p in candidates if _holds_measurements(body, p)], []
    if wanted:
        cells = Table(frame).cells(locate("row", label_text(wanted[0]), list(found)))
        places = _labelled(places, [place for place in places if not marks_missing(cells[place])])
    if not places:
        raise InputError("No column holds a subject's labels and numbers. Check the option groups.")
    if doubtful := [p for p in _like_subjects(body, places) if p in candidates]:
        warnings.append(
            f"Left out {_counted(table, doubtful)}, without a label in {wanted[0]!r}. To analyse a "
            "subject, fill that in."
        )
    return _Subjects(places, frame.iloc[places], rows, doubtful, warnings)


def _heads(table: Table, levels: list[Level], wanted: list[Any]) -> int:
    """The column that holds the first of these names of rows; else the index, or the first one."""
    usual = table.width if len(table.names) > table.width else 0
    for place in dict.fromkeys([usual, *table.label_columns()[:20]]) if wanted else ():
        above = [labels[place] for _, labels in levels if place < table.width]
        if label_text(wanted[0]).casefold() in map(str.casefold, [*above, *table.texts(place)[1]]):
            return place
    return usual


def _labelled(places: list[int], labelled: list[int]) -> list[int]:
    """The columns from the first label to the last, or to the end if each heads several."""
    if not labelled:
        return []
    spans = len(labelled) > 1 and np.diff(np.searchsorted(places, labelled)).min() > 1
    return [place for place in places if labelled[0] <= place and (spans or place <= labelled[-1])]


def _word_rows(table: Table, places: list[int]) -> Bool[np.ndarray, " rows"]:
    """The rows with words where the other rows have numbers, and no number themselves."""
    numeric = [p for p in places[:50] if table.holds_numbers(p)]
    mixed = [p for p in numeric if not pd.api.types.is_numeric_dtype(table.kinds[p])]
    words, other = np.zeros((2, len(table.frame)), int)
    for place in mixed if 2 * len(mixed) > len(numeric) else ():
        codes, texts = table.texts(place)
        measured = np.array(
            [*(is_number(x) or is_censored(x) or is_fault(x) for x in texts), False]
        )
        blank = np.array([*map(marks_missing, texts), True])
        words, other = words + ~(measured | blank)[codes], other + measured[codes]
    return (words > len(mixed) / 2) & (other == 0)


def _holds_measurements(table: Table, place: int) -> bool:
    if pd.api.types.is_numeric_dtype(table.kinds[place]):
        return True
    texts = table.texts(place)[1]
    return any(is_number(x) or is_censored(x) for x in texts) or all(map(marks_missing, texts))


def _like_subjects(table: Table, places: list[int]) -> list[int]:
    """The other columns of numbers that are named as the subjects are, or stand among them."""
    taken = {*places, *table.annotation}
    stems = {stem(table.names[place]) for place in places}
    adjacent = max(places) - min(places) < 2 * len(places) - 2  # and not one of several per subject
    return [
        place
        for place in range(table.width)
        if place not in taken
        and (stem(table.names[place]) in stems or (adjacent and min(places) < place < max(places)))
        and table.holds_numbers(place)
    ]


def _counted(table: Table, places: list[int]) -> str:
    many = f"{len(places):,} columns, " if len(places) > 1 else "the column "
    return many + listing(table.names_at(places))


def _name_column(table: Table, found: _Subjects) -> list[int]:
    """The column of the responses' names: an index, leading codes, or distinct words."""
    if len(table.names) > table.width:
        return [table.width]
    taken = {*found.places, *found.doubtful}
    others = [p for p in range(table.width) if p not in taken]
    head = table.without(np.arange(len(table.frame)) >= _JUDGED)
    words = [p for p in others if not head.holds_numbers(p)]
    distinct = [p for p in words if 2 * len(head.texts(p)[1]) > len(head.frame)]
    # A column that counts the rows gives way to any other.
    leading = [p for p in others if p < min(found.places) and p not in words]
    numeric = [p for p in leading if table.kinds[p].kind in "iuf"]
    counting = [p for p in numeric if counts_rows(head.values([p]))[0]]
    leading = [p for p in leading if p not in counting]
    codes = [p for p in leading[:1] if p == len(counting) and _are_codes(head.texts(p)[1], head)]
    return [*codes, *distinct, *leading, *(p for p in words if head.texts(p)[1]), *counting][:1]


def _are_codes(texts: list[str], table: Table) -> bool:
    return all(map(str.isdigit, texts)) and len(texts) > 0.9 * len(table.frame)


def _names(table: Table, name_at: list[int]) -> list[str]:
    """Each response's name. One without any is called by its line or row."""
    index = table.frame.index
    texts = table.cells(name_at[-1]) if name_at else [""] * len(index)
    word = "line " if index.name == "line" else ("row " if name_at else "")
    if all(texts):
        return texts
    return [text or f"{word}{index[row]}" for row, text in enumerate(texts)]


def _with_sheet(data: Table, link: Link, roles: Roles, conditions: Sequence[Any]) -> Table:
    """The rows that the sheet lists, with its columns. None of those is a response by default."""
    named = folded([*roles.subject_columns, roles.baseline, *conditions])
    listed = np.isin(np.arange(len(data.frame)), link.places)
    notes = [*data.attrs.get("notes", ()), *link.sheet.attrs.get("notes", ()), *link.warnings]
    if not listed.all():
        unlisted = dict.fromkeys(np.array(link.names.cells, object)[~listed])
        notes.append(_UNLISTED.format(listing(unlisted)))
    data = data.without(~listed)
    frame = data.frame.iloc[:, : data.width].set_axis(data.names[: data.width], axis=1)
    ids = link.names.place
    if ids is not None and ids < data.width and data.names[ids].casefold() not in named:
        frame.isetitem(ids, pd.Categorical(data.cells(ids)))  # type: ignore[arg-type]
    sheet = Table(link.described(roles).reset_index(drop=True))
    known = {name.casefold(): place for place, name in enumerate(data.names)}
    added = {}
    for place, name in enumerate(sheet.names):
        if name.casefold() not in known:
            column = sheet.column(place)
            added[name] = (column if name.casefold() in named else column.astype("category")).array
        elif name.casefold() in named and name != link.key.heading:
            cells = data.cells(known[name.casefold()])
            for ours, theirs in zip(cells, sheet.cells(place), strict=True):
                if ours != theirs:
                    raise InputError(
                        f"The data and the sample sheet both have a column {name!r}, and one has "
                        f"{ours!r} where the other has {theirs!r}. Remove or rename the wrong one."
                    )
    joined = pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1)
    return Table(joined, data.ordinal, data.attrs | {"notes": notes})
