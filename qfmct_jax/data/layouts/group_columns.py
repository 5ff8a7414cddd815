"""One response, with a column for each group, or several for its technical replicates."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..labels import label_text, told_apart
from ..roles import Roles
from ..samples import Samples
from .columns import Table, as_pandas
from .frames import from_frame
from .ratings import on_one_scale, with_scales
from .responses import chosen_responses, find_all


def from_columns(data: object, roles: Roles, where: Mapping[str, Any], ordinal: bool) -> Samples:
    """Samples from a table with a column for each group. A blank cell is no subject."""
    if roles.names_columns:
        raise InputError(
            "groups_in_columns takes each column as a group, so it does not combine with groups, "
            "subject, within, occasions or covariates. Choose columns with the option responses."
        )
    frame = as_pandas(data)
    groups = _groups([label_text(name) for name in frame.columns], frame)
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


def _groups(names: list[str], frame: pd.DataFrame) -> list[str]:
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
