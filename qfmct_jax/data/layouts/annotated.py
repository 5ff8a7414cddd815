"""AnnData, which is known by its attributes and never imported."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..labels import label_text
from ..roles import Roles
from .columns import Table
from .lists import as_numbers
from .responses import Measured


def from_annotated(
    data: Any, roles: Roles, where: Mapping[str, Sequence[Any]], ordinal: bool
) -> tuple[Table, Roles, Measured]:
    """The subjects' labels in `obs`, the roles that remain for them, and the responses in `X`.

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
    columns = set(map(str.casefold, obs.names))
    on_subjects = {name: labels for name, labels in where.items() if name.casefold() in columns}
    on_responses = {name: labels for name, labels in where.items() if name not in on_subjects}
    subjects, kept = obs.where(on_subjects), np.flatnonzero(var.where(on_responses))
    name_at = var.find(roles.names_from)
    names = var.cells(name_at[0]) if name_at else [""] * len(var.frame)
    spare = var.frame.index.tolist()
    texts = [names[row] or label_text(spare[row]) for row in kept.tolist()]

    def read(places: Any) -> np.ndarray:
        matrix, chosen = data.X, kept[places]
        if getattr(data, "isbacked", False):
            matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix[:]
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
    return obs.without(~subjects), dataclasses.replace(roles, names_from=None), measured
