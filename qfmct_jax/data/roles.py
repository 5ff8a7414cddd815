"""What each column of a table is for."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, flag, one_of
from .labels import as_list

LABELS = ("groups", "subject", "within", "names_from", "blocks", "cluster")


@dataclasses.dataclass(frozen=True)
class Roles:
    """The options of `compare` that describe the data."""

    groups: Any = None
    responses: Any = None
    subject: Any = None
    within: Any = None
    order: Any = None
    missing: str = "raise"
    groups_in_columns: bool = False
    occasions: Any = None
    baseline: Any = None
    covariates: Any = None
    transform: str | None = None
    sample_sheet: Any = None
    subjects_in_columns: bool = False
    names_from: Any = None
    repeats: str | None = None
    blocks: Any = None
    variance: str = "separate"
    cluster: Any = None

    def __post_init__(self) -> None:
        one_of("value of missing", self.missing, ("raise", "drop", "available", "model"))
        if len(as_list(self.cluster)) > 1:
            raise InputError(
                "cluster takes one column. Of nested ones, name the largest unit. If labels start "
                "again in each group, join the two columns, as in cluster='dose:litter'."
            )
        one_of("variance", self.variance, ("separate", "pooled"))
        if self.transform is not None:
            one_of("transform", self.transform, ("log",))
        if self.repeats is not None:
            one_of("value of repeats", self.repeats, ("mean",))
        flag("subjects_in_columns", self.subjects_in_columns)
        if flag("groups_in_columns", self.groups_in_columns) and self.turned:
            raise InputError(
                "groups_in_columns takes each column as a group, while subjects_in_columns and "
                "sample_sheet take it as a subject. Use one layout."
            )

    @property
    def pooled(self) -> bool:
        return self.variance == "pooled"

    @property
    def turned(self) -> bool:
        """Whether the data have a row for each response, and a column for each subject."""
        return self.sample_sheet is not None or bool(self.subjects_in_columns)

    @property
    def names_columns(self) -> bool:
        """Whether the data must be a table."""
        given = (self.occasions, self.baseline, self.covariates)
        return bool(self.labels) or any(as_list(option) for option in given)

    @property
    def units(self) -> list[Any]:
        """The columns of subjects, blocks and clusters. "a:b" may stand for two of them joined."""
        return [*as_list(self.subject), *as_list(self.blocks), *as_list(self.cluster)]

    @property
    def subject_columns(self) -> list[Any]:
        """The columns that describe a subject, the groups first, and any that may be joined."""
        named = [*as_list(self.groups), *as_list(self.within), *self.units]
        return [*named, *as_list(self.covariates), *parts_of(self.units)]

    @property
    def labels(self) -> list[Any]:
        """The columns that hold labels, which a reader keeps as they are written."""
        return [name for option in LABELS for name in as_list(getattr(self, option))]


def parts_of(names: Sequence[Any]) -> list[str]:
    """The pieces of those names that have a colon."""
    return [part.strip() for name in names if ":" in str(name) for part in str(name).split(":")]


OPTIONS = tuple(field.name for field in dataclasses.fields(Roles))
