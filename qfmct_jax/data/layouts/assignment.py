"""The role of each column of a table."""

from __future__ import annotations

import dataclasses

from ...errors import InputError, listing
from ..roles import Roles
from .baselines import baseline_column
from .columns import Table
from .keys import Places
from .occasions import Wide, wide_columns
from .responses import chosen_responses


@dataclasses.dataclass(frozen=True)
class Assignment:
    """Positions of columns. The responses are `guessed` if nobody named them.

    `hint` says how to name the groups, where no column does. `parts` were joined into others.
    """

    keys: Places
    covariates: list[int]
    blocks: list[int]
    cluster: list[int]
    baseline: list[int]
    parts: list[int]
    responses: list[int]
    wide: Wide | None
    guessed: bool
    hint: str

    @classmethod
    def of(cls, table: Table, roles: Roles, apart: bool, warnings: list[str]) -> Assignment:
        """Find each role's columns. If the responses stand `apart`, the table lacks them."""
        keys, wide, baseline = Places.of(table, roles), None, []
        if roles.occasions is not None:
            wide = wide_columns(table, roles.occasions, roles.baseline)
        elif roles.baseline is not None:
            within = [table.labels(place)[0] for place in keys.within]
            baseline = baseline_column(table, within, roles.baseline)
        found = cls(
            keys,
            table.find(roles.covariates),
            table.find(roles.blocks),
            table.find(roles.cluster),
            baseline,
            table.find(set(table.attrs.get("parts", ())) & set(table.names)),
            wide.places if wide else [],
            wide,
            roles.responses is None and not (wide or apart),
            "" if keys.all else _grouping_hint(table, apart),
        )
        if not (wide or apart):
            try:
                responses, notes = chosen_responses(table, roles.responses, found.others)
            except InputError as error:
                raise InputError(f"{error}{found.hint}") from None
            found = dataclasses.replace(found, responses=responses)
            warnings += notes
        found._check(table, apart)
        return found

    @property
    def others(self) -> list[int]:
        """The columns with a role other than that of a response. Some may have a second one."""
        places = self.keys.all + self.covariates + self.blocks + self.baseline
        return places + sorted({*self.cluster, *self.parts} - {*places})

    def free(self, table: Table) -> list[int]:
        """The columns without a role."""
        return sorted(set(range(len(table.names))) - {*self.others, *self.responses})

    def _check(self, table: Table, apart: bool) -> None:
        if not (self.responses or apart):
            raise InputError("responses is empty. Name at least one column.")
        every = self.others + self.responses
        if twice := [place for place in self.others if every.count(place) > 1]:
            raise InputError(
                f"Column {table.names[twice[0]]!r} has two roles. Name it in only one option."
            )
        if self.keys.names and self.guessed and len(self.responses) > 1:
            raise InputError(
                f"The values could be in {listing(table.names_at(self.responses))}. "
                "Name their column with the option responses."
            )


def _grouping_hint(table: Table, apart: bool) -> str:
    """The call that the user probably meant, for an error about data without groups."""
    columns = table.label_columns()[:50] or range(min(table.width, 50))
    counts = {place: len(table.texts(place)[1]) for place in columns}
    likely = [table.names[p] for p, count in counts.items() if 1 < count <= len(table.frame) / 3]
    example = f"groups={likely[0]!r}" if likely else "the option groups"
    if apart:
        return f" Say where each subject's group stands with {example}."
    return (
        f" Name the column that holds each row's group with {example}. If each column is a group, "
        "use groups_in_columns=True. If each column is a subject, use subjects_in_columns=True, "
        "or the option sample_sheet."
    )
