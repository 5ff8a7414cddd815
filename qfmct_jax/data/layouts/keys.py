"""The columns of labels that place a row: its group, its occasion, its response, its subject."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ... import limits
from ...errors import InputError, listing
from ..labels import apply_order, doubts, joint_name
from ..numbers import plain_number
from ..roles import Roles
from ..samples import Factor, cell_labels
from .assignment import Assignment
from .columns import Codes, Table
from .occasions import in_time_order


def size(factors: Sequence[Factor]) -> int:
    """The number of combinations of their levels."""
    return math.prod(len(factor.levels) for factor in factors)


def cell_of(factors: list[Factor], codes: list[Codes], rows: int) -> Codes:
    """Each row's combination of levels, numbered as `cell_labels` lists them."""
    cell = np.zeros(rows, int)
    for factor, code in zip(factors, codes, strict=True):
        cell = np.where((cell < 0) | (code < 0), -1, cell * len(factor.levels) + code)
    return cell


class Keys:
    """Those columns as factors, and each row's levels. `wide` occasions have no column."""

    def __init__(self, table: Table, at: Assignment, roles: Roles, warnings: list[str]) -> None:
        wide = [at.wide.factor] if at.wide else []
        found = [table.labels(place) for place in at.factors]
        natural = [
            in_time_order(factor, codes) if place in at.within else factor
            for place, (factor, codes) in zip(at.factors, found, strict=True)
        ]
        self.factors: list[Factor] = apply_order(natural + wide, roles.order)
        codes = []
        for factor, (original, old) in zip(self.factors, found, strict=False):
            if not factor.levels:
                raise InputError(f"Column {factor.name!r} is empty. Choose a column of labels.")
            position = {level: code for code, level in enumerate(factor.levels)}
            codes.append(np.array([position[level] for level in original.levels] + [-1])[old])
        ids = [table.labels(place) for place in at.subject]
        first, second, third = np.cumsum([len(at.groups), len(at.within), len(at.names)])
        self.between: list[Factor] = self.factors[:first]
        self.within: list[Factor] = self.factors[first:second]
        self.names: list[Factor] = self.factors[second:third]
        self.wide: list[Factor] = self.factors[third:]
        self.ids: list[Factor] = [factor for factor, _ in ids]
        if not ids:
            _check_not_continuous(self.between, codes, roles.pooled)
        codes += [people for _, people in ids]
        self.codes: list[Codes] = _fill_blanks(table, at.keys, codes, first, warnings)

    def subjects(self, rows: int) -> SubjectRows:
        group = cell_of(self.between, self.codes[: len(self.between)], rows)
        counts = np.bincount(group[group >= 0], minlength=size(self.between))
        if len(self.between) > 1 and not counts.all():
            empty = np.array(cell_labels(self.between))[counts == 0].tolist()
            raise InputError(
                f"The cell {listing(empty)} of {joint_name(self.between)} is empty, and a "
                "factorial design needs every combination. Leave out a level, or join the columns "
                "into one grouping."
            )
        if not self.ids:
            return SubjectRows(group, [], np.arange(rows), [], [])
        inner = self.codes[len(self.between) : -1]
        occasion = cell_of(self.within, inner[: len(self.within)], rows)
        if len(unseen := np.setdiff1d(np.arange(size(self.within)), occasion)):
            empty = np.array(cell_labels(self.within))[unseen].tolist()
            raise InputError(
                f"No row holds the cell {listing(empty)} of {joint_name(self.within)}. "
                "Leave out a level, or join the columns into one."
            )
        # Gather the rows by id and group, since ids may start again in every group.
        subject, labels = self.codes[-1], self.ids[0].levels
        known, person = np.min([subject, *inner], axis=0) >= 0, np.full(rows, -1)
        pairs = (group + 1) * len(labels) + subject
        people, person[known] = np.unique(pairs[known], return_inverse=True)
        groups, places = np.divmod(people, len(labels))
        ids = [labels[place] for place in places]
        return SubjectRows(groups - 1, ids, person, self.within + self.names, inner)

    def doubts(self) -> Iterator[str]:
        for factor in self.factors:
            yield from doubts(factor, "responses" if factor in self.names else "groups")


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

    @property
    def cells(self) -> int:
        return size(self.factors)

    @property
    def slot(self) -> Codes:
        """Each row's subject and cell as one number."""
        cell = cell_of(self.factors, self.codes, len(self.person))
        return np.where(self.person < 0, -1, self.person * self.cells + cell)

    def gather(
        self, values: Float[np.ndarray, "rows responses"], summed: bool = False
    ) -> Float[np.ndarray, "subjects columns"]:
        """Each subject's cells side by side. Several rows give their mean, or else are `summed`."""
        if not self.ids:
            return values
        slot, cells = self.slot, np.full((len(self.ids) * self.cells, values.shape[1]), np.nan)
        rows = np.argsort(slot, kind="stable")[np.count_nonzero(slot < 0) :]
        filled, starts = np.unique(slot[rows], return_index=True)
        if summed:  # a gap in any row leaves the sum unknown
            cells[filled] = np.add.reduceat(values[rows], starts)
            return cells.reshape(len(self.ids), -1)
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

    def on_unequal_sums(self) -> Iterator[str]:
        rows = np.unique(self.slot[self.slot >= 0], return_counts=True)[1]
        if len(rows) and rows.max() > rows.min():
            yield (
                f"The sums are of {rows.min():,} to {rows.max():,} rows, so a difference may lie "
                "only in the number of rows. Unless you mean to count that, use repeats='mean', or "
                "for read counts add transform='log_cpm'."
            )

    def _shared(self) -> list[str]:
        ids = pd.Series(self.ids)[self.group >= 0]
        return list(ids[ids.duplicated()].unique())


def _check_not_continuous(factors: list[Factor], codes: list[Codes], pooled: bool) -> None:
    """Refuse a grouping with many lone labels, unless a `pooled` variance explains them."""
    for factor, code in zip(factors, codes, strict=True):
        counts = np.bincount(code[code >= 0])
        numeric = all(plain_number(level.replace(",", ".")) is not None for level in factor.levels)
        decimals = numeric and re.search("[.,]", "".join(factor.levels))
        if pooled and counts.max() > 1 and not decimals:
            continue
        if len(counts) >= 8 and (counts == 1).sum() >= (2 if numeric else len(counts) / 2):
            message = (
                f"Column {factor.name!r} has {len(counts):,} different values in {len(code):,} "
                "rows, so it looks like a continuous measurement or an id, not a grouping. "
                "Choose another column for groups, or cut this one into classes."
            )
            if not pooled and counts.max() > 1:
                message += " If many groups do have one subject, use variance='pooled'."
            raise InputError(message)


def _fill_blanks(
    table: Table, keys: list[int], codes: list[np.ndarray], between: int, warnings: list[str]
) -> list[np.ndarray]:
    """Complete labels that were written once for a block of rows, or once for a subject."""
    if len(keys) > between:
        (subject,) = fill_down(codes[-1:])
        groups = fill_down([_fill_by_subject(group, subject) for group in codes[:between]])
        filled = [*groups, *codes[between:-1], subject]
    else:
        filled = fill_down(codes)
    for place, old, new in zip(keys, codes, filled, strict=True):
        if (old != new).any():
            by_subject = len(keys) > between and place != keys[-1]
            unit = "column" if table.frame.index.name == "column" else "row"
            source = f"the subject's other {unit}s" if by_subject else f"the {unit} before"
            warnings.append(
                f"{table.names[place]!r} is blank in {table.rows(old != new)}, which take "
                f"their label from {source}. If that is wrong, fill in those cells."
            )
    return filled


def fill_down(columns: list[Codes]) -> list[Codes]:
    """Fill blanks if each combination of labels heads one block, and stands nowhere else."""
    if not any((codes < 0).any() for codes in columns):
        return columns
    written = np.column_stack(columns) >= 0
    heads: Any = written[:, ~written.all(0)].any(1)
    if not written[0].all() or heads[-1] or (heads[1:] & heads[:-1]).any():
        return columns
    rows = np.arange(len(heads))
    filled = [codes[np.maximum.accumulate(np.where(codes < 0, 0, rows))] for codes in columns]
    blocks = np.column_stack(filled)[heads]
    return filled if len(np.unique(blocks, axis=0)) == len(blocks) else columns


def _fill_by_subject(codes: Codes, subject: Codes) -> Codes:
    """Give a subject's rows the one label that any of them has.

    Where ids start again in every group, a subject is a run of rows with one id.
    """
    runs = np.cumsum(np.diff(subject, prepend=subject[0]) != 0)
    for key in (subject, runs) if (codes < 0).any() else ():
        labels = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(key)
        low, high = labels.transform("min"), labels.transform("max")
        codes = np.where((codes < 0) & (subject >= 0) & (low == high), low.fillna(-1), codes)
    return codes.astype(int)
