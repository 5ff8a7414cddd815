"""The columns of labels that place a row: its group, its occasion, its response, its subject."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..labels import apply_order, doubts, joint_name
from ..numbers import plain_number
from ..roles import Roles
from ..samples import Factor, cell_labels
from .assignment import Assignment
from .columns import Codes, Table
from .long import SubjectRows, cell_of, size
from .occasions import in_time_order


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
            return SubjectRows.by_row(group)
        inner = self.codes[len(self.between) : -1]
        occasion = cell_of(self.within, inner[: len(self.within)], rows)
        if len(unseen := np.setdiff1d(np.arange(size(self.within)), occasion)):
            empty = np.array(cell_labels(self.within))[unseen].tolist()
            raise InputError(
                f"No row holds the cell {listing(empty)} of {joint_name(self.within)}. "
                "Leave out a level, or join the columns into one."
            )
        factors = self.within + self.names
        return SubjectRows.by_id(group, self.ids[0], self.codes[-1], factors, inner)

    def doubts(self) -> Iterator[str]:
        for factor in self.factors:
            yield from doubts(factor, "responses" if factor in self.names else "groups")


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
