"""A frame or a column for each group, stacked, so that it meets the checks of any other table."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..labels import as_list, label_text, told_apart
from ..roles import Roles
from ..samples import Samples
from .columns import Table, as_pandas, column_name
from .frames import from_frame
from .lists import shared_columns
from .ratings import on_one_scale, with_scales
from .responses import chosen_responses, find_all


def from_frames(groups: dict[str, Any], roles: Roles, ordinal: bool) -> Samples:
    """Samples from a frame for each group. They have the same columns, in any order."""
    if as_list(roles.groups) or roles.groups_in_columns:
        raise InputError("Each of these frames is a group already. Leave out the option groups.")
    shared_columns(groups)
    frames = {label: as_pandas(frame) for label, frame in groups.items()}
    renamed = (x.set_axis(list(map(column_name, x.columns)), axis=1) for x in frames.values())
    whole = pd.concat(renamed, ignore_index=True)
    labels = np.repeat(np.array(list(groups), object), list(map(len, frames.values())))
    table = Table(whole, ordinal)
    # A column that only repeats each frame's name is no response.
    redundant = [p for p in range(min(table.width, 50)) if _repeats(table, p, labels)]
    redundant = redundant if roles.responses is None else []
    plain = {
        place: table.values([place])[:, 0]
        for place, kind in enumerate(whole.dtypes)
        if pd.api.types.is_bool_dtype(kind) or _are_numbers(kind)
    }
    rows = [f"{label_text(row)} of {label}" for label, x in frames.items() for row in x.index]
    frame = table.replaced(plain).frame.drop(columns=whole.columns[redundant]).set_axis(rows)
    name = next(x for x in ("group", "the group") if x not in map(str.casefold, table.names))
    group = pd.Series(pd.Categorical(labels, list(groups), ordered=True), frame.index, name=name)
    frame = pd.concat([frame, group], axis=1)
    if roles.responses is None and table.width == 1:  # however much it looks like a count
        roles = dataclasses.replace(roles, responses=table.names)
    samples = from_frame(Table(frame, ordinal), dataclasses.replace(roles, groups=name))
    return dataclasses.replace(samples, given=samples.given | {"groups": []})


def _repeats(table: Table, place: int, labels: np.ndarray) -> bool:
    codes, texts = table.texts(place)
    return len(texts) > 1 and bool((np.array([*texts, None])[codes] == labels).all())


def _are_numbers(kind: Any) -> bool:
    return isinstance(kind, pd.CategoricalDtype) and kind.categories.dtype.kind in "iuf"


def from_columns(data: object, roles: Roles, where: Mapping[str, Any], ordinal: bool) -> Samples:
    """One response, with a column for each group, or several for its technical replicates.

    A blank cell is no subject.
    """
    if roles.names_columns:
        raise InputError(
            "groups_in_columns takes each column as a group, so it does not combine with groups, "
            "subject, within, occasions or covariates. Choose columns with the option responses."
        )
    frame = as_pandas(data)
    groups = _column_groups([label_text(name) for name in frame.columns], frame)
    names, repeated = told_apart(groups)
    table, roles, scales = with_scales(Table(frame.set_axis(names, axis=1), ordinal), roles)
    table = table.without(~table.where(where))
    places, notes = chosen_responses(table, None, []) if roles.responses is None else ([], [])
    places = places or find_all("column", roles.responses, table.names, repeated)
    if not places:
        raise InputError("responses is empty. Name at least one column.")
    table = on_one_scale(table, [places])
    groups = groups + table.names[len(groups) :]  # the index's levels follow the columns
    chosen = [groups[place] for place in places]
    labels, values = list(dict.fromkeys(chosen)), table.values(places)
    if len(labels) < len(chosen) and roles.repeats is None:
        raise InputError(
            f"{listing(x for x in labels if chosen.count(x) > 1)} has several columns. If a row "
            "holds one subject's technical replicates, average them with repeats='mean'. Otherwise "
            "give each column its own name."
        )
    column, row = np.nonzero(~np.isnan(values.T))
    words = [place for place in table.label_columns() if place not in places]
    long = table.frame.iloc[row, words].set_axis([f"label {p}" for p in words], axis=1)
    codes = np.array([labels.index(name) for name in chosen])[column]
    long = long.assign(group=pd.Categorical.from_codes(codes, pd.Index(labels), ordered=True))
    long = long.assign(value=values[row, column], subject=codes * len(values) + row)
    stacked = Roles(
        "group",
        "value",
        roles.repeats and "subject",
        order=roles.order,
        repeats=roles.repeats,
        groups_in_columns=True,
        variance=roles.variance,
    )
    samples = from_frame(Table(long), stacked)
    given = {"responses": labels, "groups_in_columns": True, "repeats": roles.repeats}
    return dataclasses.replace(
        samples,
        given=given | ({"order": {"group": samples.labels} | scales} if scales else {}),
        unused=tuple(name for p, name in enumerate(names) if p not in places),
        warnings=(*table.attrs.get("notes", ()), *notes, *samples.warnings),
    )


def _column_groups(names: list[str], frame: pd.DataFrame) -> list[str]:
    """Each column's group. A name reaches over the unnamed columns of numbers after it.

    pandas reads a repeated name as "A", "A.1" and "A.2", which counts if all names are so.
    """
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    measured = [name for name, number in zip(names, numeric, strict=True) if number]
    stems = {name: re.sub(r"(?<=[^\W\d])\.\d+$", "", name) for name in measured}
    numbered = all(stem in stems and f"{stem}.1" in stems for stem in stems.values())
    groups = [stems.get(name, name) if numbered else name for name in names]
    for place in range(1, len(names)):
        unnamed = re.fullmatch(r"unnamed:? \d+", names[place], re.I)
        if unnamed and numeric[place] and numeric[place - 1]:
            groups[place] = groups[place - 1]
    return groups
