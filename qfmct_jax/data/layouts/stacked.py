"""A frame for each group, as one table, so that it meets the checks of any other."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..labels import as_list, label_text
from ..roles import Roles
from ..samples import Samples
from .columns import Table, as_pandas, column_name
from .frames import from_frame
from .lists import shared_columns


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
