"""What each column of a table is for."""

from __future__ import annotations

import dataclasses
from typing import Any

from .labels import as_list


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

    @property
    def names_columns(self) -> bool:
        """Whether the data must be a table."""
        given = (self.occasions, self.baseline, self.covariates)
        return bool(self.labels) or any(as_list(option) for option in given)

    @property
    def labels(self) -> list[Any]:
        """The columns that hold labels, which a reader keeps as they are written."""
        return [name for key in (self.groups, self.subject, self.within) for name in as_list(key)]


OPTIONS = tuple(field.name for field in dataclasses.fields(Roles))
