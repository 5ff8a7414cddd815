"""What each column of a table is for."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..options import ModelOptions, Options, TableOptions
from .labels import as_list

LABELS = ("groups", "subject", "within", "names_from", "blocks", "cluster")


@dataclasses.dataclass(frozen=True, eq=False)
class Roles(ModelOptions, TableOptions):
    """The options of the table and of the model, which together give each column its role."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(as_list(self.cluster)) > 1:
            raise InputError(
                "cluster takes one column. Of nested ones, name the largest unit. If labels start "
                "again in each group, join the two columns, as in cluster='dose:litter'."
            )
        if self.groups_in_columns and self.turned:
            raise InputError(
                "groups_in_columns takes each column as a group, while subjects_in_columns and "
                "sample_sheet take it as a subject. Use one layout."
            )

    @classmethod
    def of(cls, options: Options) -> Roles:
        """The predictor of a slope is read as the first covariate."""
        values = options.table.values() | options.model.values()
        if (slope := values["slope"]) is not None:
            if len(as_list(slope)) != 1:
                raise InputError("slope takes one column. Give the others as covariates.")
            values["covariates"] = [*as_list(slope), *as_list(values["covariates"])]
        return cls(**values)

    @property
    def pooled(self) -> bool:
        return self.variance != "separate"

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
