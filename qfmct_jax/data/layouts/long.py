"""Long data, with a row per measurement, to a row per subject."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ... import limits
from ...errors import InputError, listing
from ..samples import Factor, cell_labels
from .columns import Codes, Table


def size(factors: Sequence[Factor]) -> int:
    """The number of combinations of their levels."""
    return math.prod(len(factor.levels) for factor in factors)


def cell_of(factors: list[Factor], codes: list[Codes], rows: int) -> Codes:
    """Each row's combination of levels, numbered as `cell_labels` lists them."""
    cell = np.zeros(rows, int)
    for factor, code in zip(factors, codes, strict=True):
        cell = np.where((cell < 0) | (code < 0), -1, cell * len(factor.levels) + code)
    return cell


@dataclasses.dataclass(frozen=True)
class SubjectRows:
    """Whose each row is, and in which cell of `factors` it belongs.

    `group` is -1 for a subject without a label, and `person` for a row that is left out.
    """

    group: Int[np.ndarray, " subjects"]
    ids: list[str]
    person: Codes
    factors: list[Factor]
    codes: list[Codes]

    @classmethod
    def by_row(cls, group: Codes) -> SubjectRows:
        return cls(group, [], np.arange(len(group)), [], [])

    @classmethod
    def by_id(
        cls, group: Codes, ids: Factor, subject: Codes, factors: list[Factor], codes: list[Codes]
    ) -> SubjectRows:
        """Gather the rows by id and group, since ids may start again in every group."""
        known, person = np.min([subject, *codes], axis=0) >= 0, np.full(len(group), -1)
        keys = (group + 1) * len(ids.levels) + subject
        people, person[known] = np.unique(keys[known], return_inverse=True)
        groups, names = np.divmod(people, len(ids.levels))
        return cls(groups - 1, [ids.levels[i] for i in names], person, factors, codes)

    @property
    def cells(self) -> int:
        return size(self.factors)

    @property
    def slot(self) -> Codes:
        """Each row's subject and cell as one number."""
        cell = cell_of(self.factors, self.codes, len(self.person))
        return np.where(self.person < 0, -1, self.person * self.cells + cell)

    def gather(
        self, values: Float[np.ndarray, "rows responses"]
    ) -> Float[np.ndarray, "subjects columns"]:
        """Each subject's cells side by side. A cell with several rows gets their mean."""
        if not self.ids:
            return values
        slot, cells = self.slot, np.full((len(self.ids) * self.cells, values.shape[1]), np.nan)
        rows = np.argsort(slot, kind="stable")[np.count_nonzero(slot < 0) :]
        filled, starts = np.unique(slot[rows], return_index=True)
        seen = ~np.isnan(ordered := values[rows])
        with np.errstate(invalid="ignore"):
            sums = np.add.reduceat(np.where(seen, ordered, 0), starts)
            cells[filled] = sums / np.add.reduceat(seen, starts, dtype=int)
        return cells.reshape(len(self.ids), -1)

    def constant(
        self, values: Float[np.ndarray, " rows"], within: int | None = None
    ) -> Float[np.ndarray, "subjects levels"] | None:
        """The one value that a subject's rows hold, at each level of a factor; None if several."""
        levels, code = 1, np.zeros_like(self.person)
        if within is not None:
            levels, code = len(self.factors[within].levels), self.codes[within]
        known = self.person >= 0
        grouped = pd.Series(values[known]).groupby((self.person * levels + code)[known])
        if ((low := grouped.min()) < grouped.max()).any():
            return None
        return low.reindex(range(len(self.group) * levels)).to_numpy().reshape(-1, levels)

    def check(self, table: Table, responses: int, averaged: bool, complete: bool) -> None:
        """Refuse a cell with several rows unless they are `averaged`, or none if `complete`."""
        if len(self.ids) * self.cells * responses > limits.CELLS:
            raise InputError(
                f"{len(self.ids):,} subjects at {self.cells:,} within levels is past the limit of "
                f"{limits.CELLS:,} cells. Check that within and names_from name columns of labels."
            )
        slot, labels = self.slot, cell_labels(self.factors)
        counts = np.bincount(slot[slot >= 0], minlength=len(self.ids) * self.cells)
        if not averaged and (counts > 1).any():
            who, when = divmod(place := int((counts > 1).argmax()), self.cells)
            raise InputError(
                f"Subject {self.ids[who]!r} has duplicate measurements at {labels[when]!r} "
                f"({table.rows(slot == place)}). Keep one, average them with repeats='mean', "
                "or add the column that tells them apart to within."
            )
        if complete and not counts.all():
            who, when = divmod(int(counts.argmin()), self.cells)
            hint = " That id stands in several groups." if self.ids[who] in self._shared() else ""
            raise InputError(
                f"Subject {self.ids[who]!r} has no measurement at {labels[when]!r} "
                f"({(counts == 0).sum()} missing in all).{hint} Use every value that is there with "
                "missing='model' or missing='available', or leave such subjects out with "
                "missing='drop'."
            )

    def doubts(self, table: Table, shared_ids: bool) -> Iterator[str]:
        """Warn of the rows that are left out, and perhaps of ids that stand in several groups."""
        if (self.person < 0).any():
            yield f"Left out {table.rows(self.person < 0)}, without a subject or a within level."
        if shared_ids and (shared := self._shared()):
            yield (
                f"The ids {listing(shared, 3)} stand in several groups, and are taken for "
                "different subjects. If they are the same, that factor is within."
            )

    def _shared(self) -> list[str]:
        ids = pd.Series(self.ids)[self.group >= 0]
        return list(ids[ids.duplicated()].unique())
