"""A table with a row for each sample, and the labels that a sample sheet adds to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..labels import label_text
from ..roles import Roles
from .columns import Table
from .sheets import Link


def with_sheet(data: Table, link: Link, roles: Roles, conditions: Sequence[Any]) -> Table:
    """The rows that the sheet lists, with its columns. None of those is a response by default."""
    named = {
        label_text(x).casefold() for x in [*roles.subject_columns, roles.baseline, *conditions]
    }
    listed = np.isin(np.arange(len(data.frame)), link.places)
    notes = [*data.attrs.get("notes", ()), *link.sheet.attrs.get("notes", ()), *link.warnings]
    if not listed.all():
        unlisted = dict.fromkeys(np.array(link.names.cells, object)[~listed])
        notes.append(
            f"Left out {listing(unlisted)}, which the sample sheet does not list. To analyse a "
            "sample, give it a row there."
        )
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
            column = sheet.frame.iloc[:, place]
            added[name] = (column if name.casefold() in named else column.astype("category")).array
        elif name.casefold() in named and name != link.key.heading:
            _check_agreement(name, data.cells(known[name.casefold()]), sheet.cells(place))
    joined = pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1)
    return Table(joined, data.ordinal, data.attrs | {"notes": notes})


def _check_agreement(name: str, ours: list[str], listed: list[str]) -> None:
    for own, other in zip(ours, listed, strict=True):
        if own != other:
            raise InputError(
                f"The data and the sample sheet both have a column {name!r}, and one has {own!r} "
                f"where the other has {other!r}. Remove or rename the wrong one."
            )
