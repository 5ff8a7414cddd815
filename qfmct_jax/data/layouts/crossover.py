"""Crossovers: subjects get the treatments in different periods, so both of those are blocks."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ...errors import InputError, listing
from ..roles import Roles
from .assignment import Assignment
from .columns import Codes, Table, combined
from .keys import Keys, size
from .long import Subjects
from .responses import Measured

_MOST_COLUMNS = 50


class Blocked(NamedTuple):
    """A crossover as a design in blocks, and the number of subjects who were `dropped`."""

    table: Table
    roles: Roles
    measured: Measured
    dropped: int


def periods(table: Table, at: Assignment, subjects: Subjects) -> list[int]:
    """The columns of blocks that change within a subject."""
    if not at.keys.within:
        return []
    return [place for place in at.blocks if subjects.constant(_known(table, place)) is None]


def in_blocks(
    table: Table,
    roles: Roles,
    at: Assignment,
    keys: Keys,
    measured: Measured,
    subjects: Subjects,
    warnings: list[str],
) -> Blocked:
    """The treatments as groups, each row as their subject, and each person as a block."""
    changing = periods(table, at, subjects)
    person, period = keys.ids[0].name, ":".join(table.names[place] for place in changing)
    _check_options(roles, keys, period)
    visit = combined([subjects.person, *(table.texts(place)[0] for place in changing)])
    treatment = combined(subjects.codes[: len(keys.within)])
    analyte = subjects.codes[-1] if keys.names else np.zeros_like(visit)
    _check_visits(table, roles, subjects, combined([visit, analyte]), treatment, period)

    seen = ~np.isnan(measured.values) & (subjects.person >= 0)[:, None]
    series = combined([subjects.person, analyte])
    if roles.missing == "available":  # a value that has no other to be compared with tells nothing
        seen &= _count_with_values(seen, series, visit) > 1
    else:
        complete = _count_with_values(seen, series, treatment) == size(keys.within)
        lacking = np.isin(subjects.person, subjects.person[~(complete & seen).all(1)])
        if roles.missing == "raise" and lacking.any():
            raise InputError(
                f"Subject {subjects.ids[subjects.person[lacking][0]]!r} lacks a treatment. Use "
                "every value that can be compared with missing='available', or leave such "
                "subjects out with missing='drop'."
            )
        seen &= ~lacking[:, None]
    kept = seen.any(1)
    if not kept.any():
        raise InputError(f"No subject has values in two periods. Check {person!r} and {period!r}.")

    labels = sorted(set(range(len(table.names))) - {*at.responses})
    frame = table.frame.iloc[kept, labels].set_axis([table.names[p] for p in labels], axis=1)
    frame[person] = np.array(subjects.ids, object)[subjects.person[kept]]  # with blanks filled in
    # Two periods give a person one difference. More give several, which are not independent.
    several = _count_with_values(seen, series, visit).max() > 2
    blocked = dataclasses.replace(
        roles,
        cluster=roles.cluster or (person if several and not roles.pooled else None),
        groups=[factor.name for factor in keys.within],
        within=None,
        subject=f"{person}:{period}" if keys.names or roles.repeats else None,
        blocks=[person, *(table.names[place] for place in at.blocks)],
        order={factor.name: factor.levels for factor in keys.factors if factor.ordered},
    )
    values = np.where(seen, measured.values, np.nan)[kept]
    dropped = len(subjects.ids) - len(np.unique(subjects.person[kept]))
    notes = [*warnings, *subjects.doubts(table, False)]
    if roles.pooled and _count_with_values(seen, combined([series, treatment]), visit).max() > 1:
        notes.append(
            "Subjects get a treatment more than once, and variance='pooled' rejects too often if "
            "its effect differs from subject to subject. Use variance='separate'."
        )
    own = Table(frame, table.ordinal, table.attrs | {"notes": notes, "crossover": True})
    return Blocked(own, blocked, measured._replace(values=values), dropped)


def on_unused_period(table: Table, at: Assignment, subjects: Subjects) -> Iterator[str]:
    """Warn of a column that gives the treatments' order, where some orders are more common."""
    if not at.keys.within:
        return
    treatment = combined(subjects.codes[: len(at.keys.within)])
    visits, levels = combined([subjects.person, treatment]), len(np.unique(treatment))
    for place in (at.free(table) + at.responses * at.guessed)[:_MOST_COLUMNS]:
        period, labels = table.texts(place)
        if len(labels) != levels or not _alike(combined([subjects.person, period]), visits):
            continue
        first_rows = np.unique(visits, return_index=True)[1]
        counts = pd.crosstab(treatment[first_rows], period[first_rows]).to_numpy()
        if np.count_nonzero(counts) > levels and np.ptp(counts) > 0 and len(subjects.ids) > 3:
            name = table.names[place]
            yield (
                f"The column {name!r} seems to give the period of a crossover, in which some "
                "orders are more common than others. Any drift between periods then biases the "
                f"estimates. Adjust for it with blocks={name!r}."
            )
            return


def _alike(first: Codes, second: Codes) -> bool:
    """Whether two labellings put the same rows together."""
    return first.max() == second.max() == combined([first, second]).max()


def _known(table: Table, place: int) -> np.ndarray:
    codes = table.texts(place)[0]
    return np.where(codes < 0, np.nan, codes)


def _count_with_values(
    seen: Bool[np.ndarray, "rows responses"], unit: Codes, kind: Codes
) -> np.ndarray:
    """For each row and response, at how many levels of `kind` the row's `unit` has a value."""
    by_kind = pd.DataFrame(seen).groupby([unit, kind]).any()
    return by_kind.groupby(level=0).sum().loc[unit].to_numpy()


def _check_options(roles: Roles, keys: Keys, period: str) -> None:
    opening = f"{period!r} changes within a subject, as the period of a crossover does."
    if keys.between:
        raise InputError(
            f"{opening} Each subject is then a block, which takes out all that differs between "
            f"subjects, {listing(factor.name for factor in keys.between)} included. Leave out the "
            "option groups."
        )
    if roles.missing == "model":
        raise InputError(
            f"{opening} missing='model' cannot adjust for that. Use missing='available'."
        )


def _check_visits(
    table: Table, roles: Roles, subjects: Subjects, visit: Codes, treatment: Codes, period: str
) -> None:
    """Refuse several rows for one subject and period, unless they are replicates to average."""
    rows = pd.DataFrame({"visit": visit, "treatment": treatment})[subjects.person >= 0]
    rows = rows.drop_duplicates() if roles.repeats else rows
    for row in rows.index[rows["visit"].duplicated()][:1]:
        raise InputError(
            f"Subject {subjects.ids[subjects.person[row]]!r} has several rows in one level of "
            f"{period!r} ({table.rows(visit == visit[row])}). If they are replicates of one "
            "treatment, average them with repeats='mean'. If ids start again in each sequence, "
            "join the two columns, as in subject='sequence:id'."
        )
