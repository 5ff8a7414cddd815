"""Crossovers: subjects get the treatments in different periods, so both of those are blocks."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import sparse

from ...errors import InputError, listing
from ..roles import Roles
from ..samples import Crossover, Factor
from .assignment import Assignment
from .columns import Codes, Table, combined, determines
from .keys import Keys, SubjectRows, size
from .responses import Measured

_MOST_COLUMNS, _MOST_PERIODS = 50, 12


class _Visits(NamedTuple):
    """Each row's place in a crossover.

    A `visit` is a subject's stay in a period. A `series` is what is measured again in each period:
    a subject's analyte, or time within the period.
    """

    subjects: SubjectRows
    period: Codes
    visit: Codes
    treatment: Codes
    series: Codes
    treatments: list[Factor]
    times: list[Factor]

    @classmethod
    def of(cls, keys: Keys, subjects: SubjectRows, period: Codes) -> _Visits:
        visit = combined([subjects.person, period])
        known = (subjects.person >= 0) & (period >= 0)
        codes = dict(zip(subjects.factors, subjects.codes, strict=True))
        treatments = [f for f in keys.within if determines(visit[known], codes[f][known])]
        times = [factor for factor in keys.within if factor not in treatments]
        treatment = combined([np.zeros_like(visit), *(codes[factor] for factor in treatments)])
        series = combined([subjects.person, *(codes[factor] for factor in times + keys.names)])
        return cls(subjects, period, visit, treatment, series, treatments, times)


def periods(table: Table, at: Assignment, subjects: SubjectRows) -> list[int]:
    """The columns of blocks that change within a subject."""
    if not at.within:
        return []
    return [place for place in at.blocks if not _is_constant(table, place, subjects)]


def in_blocks(
    table: Table,
    roles: Roles,
    at: Assignment,
    keys: Keys,
    measured: Measured,
    subjects: SubjectRows,
    warnings: list[str],
) -> tuple[Table, Roles, Measured, Crossover]:
    """Restate a crossover: treatments are groups, visits subjects, and people blocks."""
    changing = periods(table, at, subjects)
    person, period = keys.ids[0].name, ":".join(table.names_at(changing))
    codes = [table.codes(place) for place in changing]
    rows = _Visits.of(keys, subjects, np.where(np.min(codes, axis=0) < 0, -1, combined(codes)))
    _check_options(roles, keys, rows, period)
    _check_design(table, roles, at, rows, period)
    seen = _usable(table, roles.missing, at, measured, rows)
    kept = seen.any(1)
    if not kept.any():
        raise InputError(f"No subject has values in two periods. Check {person!r} and {period!r}.")

    labels = sorted(set(range(len(table.names))) - {*at.responses})
    frame = table.frame.iloc[kept, labels].set_axis(table.names_at(labels), axis=1)
    frame[person] = np.array(subjects.ids, object)[subjects.person[kept]]  # with blanks filled in
    # Two periods give a person one difference. More give several, which are not independent.
    several = bool(rows.times) or _count_with_values(seen, rows.series, rows.visit).max() > 2
    blocked = dataclasses.replace(
        roles,
        groups=[factor.name for factor in rows.treatments],
        within=[factor.name for factor in rows.times] or None,
        subject=f"{person}:{period}" if rows.times or keys.names or roles.repeats else None,
        blocks=[person, *table.names_at(at.blocks)],
        cluster=roles.cluster or (person if several and not roles.pooled else None),
        order={factor.name: factor.levels for factor in keys.factors if factor.ordered},
    )
    notes = [*warnings, *subjects.doubts(table, False)]
    repeated = _count_with_values(seen, combined([rows.series, rows.treatment]), rows.visit)
    if roles.pooled and repeated.max() > 1:
        notes.append(
            "Subjects get a treatment more than once, and variance='pooled' rejects too often if "
            "its effect differs from subject to subject. Use variance='separate'."
        )
    table = Table(frame, table.ordinal, table.attrs | {"notes": notes, "crossover": True})
    measured = measured._replace(values=np.where(seen, measured.values, np.nan)[kept])
    design = Crossover(len(np.unique(subjects.person[kept])), len(np.unique(rows.period[kept])))
    return table, blocked, measured, design


def _usable(
    table: Table, missing: str, at: Assignment, measured: Measured, rows: _Visits
) -> Bool[np.ndarray, "rows responses"]:
    """Which values are analysed under the option missing."""
    subjects = rows.subjects
    seen = ~np.isnan(measured.values) & (subjects.person >= 0)[:, None]
    if missing != "raise":  # which names such gaps later
        for place in at.blocks + at.covariates:
            seen &= (table.codes(place) >= 0)[:, None]
    if missing == "available":  # a value that has no other to be compared with tells nothing
        return seen & (_count_with_values(seen, rows.series, rows.visit) > 1)
    complete = _count_with_values(seen, rows.series, rows.treatment) == size(rows.treatments)
    lacking = np.isin(subjects.person, subjects.person[~(complete & seen).all(1)])
    if missing == "raise" and lacking.any():
        raise InputError(
            f"Subject {subjects.ids[subjects.person[lacking][0]]!r} lacks a treatment. Use every "
            "value that can be compared with missing='available', or leave such subjects out with "
            "missing='drop'."
        )
    return seen & ~lacking[:, None]


def on_unused_period(
    table: Table, at: Assignment, keys: Keys, subjects: SubjectRows
) -> Iterator[str]:
    """Warn of a column that gives the treatments' order, where some orders are more common."""
    if not at.within or len(subjects.ids) < 4:
        return
    group = subjects.group[subjects.person]
    candidates = at.free(table) + (at.responses if at.guessed else [])
    for place in candidates[:_MOST_COLUMNS]:
        period = table.codes(place)
        count = period.max() + 1
        if not 1 < count <= _MOST_PERIODS:
            continue
        rows = _Visits.of(keys, subjects, period)
        visits = np.unique(rows.visit, return_index=True)[1]
        if not rows.treatments or len(visits) < 0.8 * len(subjects.ids) * count:
            continue
        # Where the groups are the sequences, they allow for the periods.
        if determines(combined([group, period]), rows.treatment):
            continue
        counts = pd.crosstab(rows.treatment[visits], period[visits]).to_numpy()
        if np.ptp(counts / counts.sum(0), axis=1).max() > 1e-9:
            name = table.names[place]
            yield (
                f"The column {name!r} seems to give the period of a crossover, in which some "
                "orders are more common than others. Any drift between periods then biases the "
                f"estimates. Adjust for it with blocks={name!r}, and without the option groups."
            )
            return


def _is_constant(table: Table, place: int, subjects: SubjectRows) -> bool:
    """Whether a column has one label for each subject, apart from blanks."""
    codes = table.codes(place)
    return subjects.constant(np.where(codes < 0, np.nan, codes)) is not None


def _count_with_values(
    seen: Bool[np.ndarray, "rows responses"], unit: Codes, kind: Codes
) -> np.ndarray:
    """For each row and response, at how many levels of `kind` the row's `unit` has a value."""
    by_kind = pd.DataFrame(seen).groupby([unit, kind]).any()
    return by_kind.groupby(level=0).sum().loc[unit].to_numpy()


def _check_options(roles: Roles, keys: Keys, rows: _Visits, period: str) -> None:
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
    if roles.pooled and rows.times and rows.treatments:
        raise InputError(
            f"{opening} With several measurements in a period, variance='pooled' would be too "
            f"small. Use variance='separate', or take {rows.times[0].name!r} out of within and "
            "average them with repeats='mean'."
        )


def _check_design(table: Table, roles: Roles, at: Assignment, rows: _Visits, period: str) -> None:
    subjects = rows.subjects
    known = np.flatnonzero((subjects.person >= 0) & (rows.period >= 0))
    cells = combined([rows.visit, rows.series]) if rows.treatments else rows.visit
    twice = known[pd.Series(cells[known]).duplicated()]
    if len(twice) and not (roles.repeats and rows.treatments):
        raise InputError(
            f"Subject {subjects.ids[subjects.person[twice[0]]]!r} has several rows in one level of "
            f"{period!r} ({table.rows(cells == cells[twice[0]])}). If they are replicates of one "
            "treatment, average them with repeats='mean'. If ids start again in each sequence, "
            "join the two columns, as in subject='sequence:id'."
        )
    for place in at.covariates:
        if _is_constant(table, place, subjects):
            raise InputError(
                f"The covariate {table.names[place]!r} is constant within each subject, and a "
                "crossover already takes out all that is. Leave it out."
            )
    shares = sparse.coo_array((np.ones(len(known)), (subjects.person[known], rows.period[known])))
    linked = (shares.T @ shares).tocsr()
    used = np.unique(rows.period[known])
    if len(np.unique(sparse.csgraph.connected_components(linked)[1][used])) > 1:
        raise InputError(
            f"No subject links all levels of {period!r}, as when each cohort has periods of its "
            "own. Number the periods alike for all subjects, and give only that column as blocks."
        )
