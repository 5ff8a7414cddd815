"""The role of each column of a table."""

from __future__ import annotations

from typing import Any

from ...errors import InputError, listing
from ..labels import as_list, label_text
from ..roles import Roles
from .columns import Table
from .occasions import Wide, wide_columns
from .responses import chosen_responses


class Assignment:
    """Positions of columns. The responses are `guessed` if nobody named them.

    `hint` says how to name the groups, where no column does. `parts` were joined into others.
    """

    def __init__(self, table: Table, roles: Roles, apart: bool, warnings: list[str]) -> None:
        """Find each role's columns. If the responses stand `apart`, the table lacks them."""
        self.groups: list[int] = table.find(roles.groups)
        self.within: list[int] = table.find(roles.within)
        self.names: list[int] = table.find(roles.names_from)
        self.subject: list[int] = table.find(roles.subject)
        self._check_keys(roles)
        self.wide: Wide | None = None
        self.baseline: list[int] = []
        if roles.occasions is not None:
            self.wide = wide_columns(table, roles.occasions, roles.baseline)
        elif roles.baseline is not None:
            self.baseline = self._baseline_column(table, roles.baseline)
        self.covariates: list[int] = table.find(roles.covariates)
        self.blocks: list[int] = table.find(roles.blocks)
        self.cluster: list[int] = table.find(roles.cluster)
        self.parts: list[int] = table.find(set(table.attrs.get("parts", ())) & set(table.names))
        self.responses: list[int] = self.wide.places if self.wide else []
        self.guessed: bool = roles.responses is None and not (self.wide or apart)
        self.hint: str = "" if self.keys else _grouping_hint(table, apart)
        if not (self.wide or apart):
            try:
                self.responses, notes = chosen_responses(table, roles.responses, self.others)
            except InputError as error:
                raise InputError(f"{error}{self.hint}") from None
            warnings += notes
        self._check(table, apart)

    @property
    def factors(self) -> list[int]:
        return self.groups + self.within + self.names

    @property
    def keys(self) -> list[int]:
        """The columns that name a row's group, occasion, response and subject."""
        return self.factors + self.subject

    @property
    def others(self) -> list[int]:
        """The columns with a role other than that of a response. Some may have a second one."""
        places = self.keys + self.covariates + self.blocks + self.baseline
        return places + sorted({*self.cluster, *self.parts} - {*places})

    def free(self, table: Table) -> list[int]:
        """The columns without a role."""
        return sorted(set(range(len(table.names))) - {*self.others, *self.responses})

    def _baseline_column(self, table: Table, baseline: Any) -> list[int]:
        """The column that `baseline` names, unless it names an occasion."""
        occasions = [level for place in self.within for level in table.labels(place)[0].levels]
        if len(as_list(baseline)) != 1:
            return []
        text = label_text(as_list(baseline)[0]).casefold()
        if text in map(str.casefold, occasions):
            return []
        is_column = not self.within or text in map(str.casefold, table.names)
        return table.find(baseline) if is_column else []

    def _check_keys(self, roles: Roles) -> None:
        if len(self.names) > 1:
            raise InputError("names_from takes one column. Join these columns into one.")
        long, averaged = self.within + self.names, roles.repeats is not None
        gathers = long or (self.subject and not averaged)
        if roles.occasions is not None and (gathers or roles.responses is not None):
            raise InputError(
                "The option occasions names all the measurements of wide data, so it does not "
                "combine with responses, subject, within or names_from. Leave those out."
            )
        if (self.names or averaged) and len(self.subject) != 1:
            raise InputError(
                f"The option {'repeats' if averaged else 'names_from'} gathers each subject's "
                "rows. Name the one column of ids with the option subject."
            )
        if len(self.subject) != bool(long or averaged):
            raise InputError(
                "Repeated measures need both subject, the one column of ids, and within, the "
                "columns that say which measurement a row holds. For one row per subject, give "
                "neither. To average each subject's rows, give subject with repeats='mean'."
            )

    def _check(self, table: Table, apart: bool) -> None:
        if not (self.responses or apart):
            raise InputError("responses is empty. Name at least one column.")
        every = self.others + self.responses
        if twice := [place for place in self.others if every.count(place) > 1]:
            raise InputError(
                f"Column {table.names[twice[0]]!r} has two roles. Name it in only one option."
            )
        if self.names and self.guessed and len(self.responses) > 1:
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
