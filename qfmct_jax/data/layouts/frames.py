"""Samples from a data frame: wide, with a row per subject, or long, with a row per measurement."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...errors import InputError, listing
from ..labels import find, on_lone_labels
from ..roles import Roles
from ..samples import Samples, check_counts, column_labels, group_labels, missing_error
from . import crossover
from .assignment import Assignment
from .columns import Table
from .covariates import BaselineSplit, Covariate, by_subject, design, split_baseline
from .keys import Keys, SubjectRows, size
from .outlying import on_blanked, on_codes
from .ratings import on_one_scale, with_scales
from .repeats import on_blocks_afresh, on_repeated_ids, seem_shared, witnesses
from .responses import Measured
from .summary_rows import on_summary_table, without_summaries

NO_LABEL = "(no label)"


def from_frame(table: Table, roles: Roles, measured: Measured | None = None) -> Samples:
    """Split a table into groups. The responses are among its columns, unless `measured` apart."""
    table = table.with_joined(roles.units)
    table, roles, scales = with_scales(table, roles)
    warnings = list(table.attrs.get("notes", ()))
    at = Assignment(table, roles, measured is not None, warnings)
    if measured is None:
        warnings += on_summary_table(table, at.groups, at.responses)
        table = without_summaries(table, at.factors, at.responses, warnings)
        table = on_one_scale(table, at.wide.by_response) if at.wide else table
        measured = Measured(tuple(table.names_at(at.responses)), table.values(at.responses))
    keys = Keys(table, at, roles, warnings)
    check_counts(size(keys.between), size(keys.within + keys.names) * len(measured.names))
    covariates = [Covariate.of(table, p, p in at.blocks) for p in at.covariates + at.blocks]
    covariates += [Covariate(table.names[p], table.values([p])[:, 0]) for p in at.baseline]
    cluster = [Covariate.of(table, place, True) for place in at.cluster]
    rows = _Rows(table, roles, at, keys, measured, covariates, cluster)
    if roles.missing == "raise":
        rows.refuse_gaps()

    subjects = keys.subjects(len(measured.values))
    if crossover.periods(table, at, subjects):
        return _from_crossover(rows, subjects, warnings)
    if keys.ids:
        subjects.check(table, len(measured.names), bool(roles.repeats), roles.missing == "raise")
    values = rows.gathered(subjects)
    split, shared, separate = rows.adjusted(subjects, values)
    cluster = rows.clusters(subjects)
    keep = rows.kept(subjects, values, shared + cluster, separate)

    groups, group = group_labels(keys.between), subjects.group
    kept = np.flatnonzero(keep)[np.argsort(group[keep], kind="stable")]
    lost = np.bincount(group[~keep] + 1, minlength=len(groups) + 1)
    # A subject without any value that can be tested is kept, but its rows are not used.
    used = np.append(keep & ~np.isnan(split.values).all(1), False)[subjects.person]
    used &= ~np.isnan(measured.values).all(1) if keys.ids else True
    starts = np.cumsum(np.bincount(group[keep], minlength=len(groups)))[:-1]
    return Samples(
        tuple(np.split(split.values[kept], starts)),
        tuple(keys.between),
        rows.responses,
        tuple(split.within),
        dropped={label: int(n) for label, n in zip([NO_LABEL, *groups], lost, strict=True) if n},
        unused=(*measured.unused, *(table.names[p] for p in at.free(table) if p < table.width)),
        rows=int(used.sum()),
        averages=len(np.unique(subjects.slot[used])) if roles.repeats else None,
        warnings=(*warnings, *measured.warnings, *rows.doubts(subjects)),
        responses_by_default=at.guessed and not keys.names,
        repeated=measured.repeated,
        hint=at.hint,
        covariates=design(shared, kept),
        baselines=None if split.baselines is None else split.baselines[kept],
        baseline_column=split.column,
        along=split.along,
        given=rows.given(split, scales),
        clusters=np.unique(cluster[0].values[kept], return_inverse=True)[1] if cluster else None,
    )


def _from_crossover(rows: _Rows, subjects: SubjectRows, warnings: list[str]) -> Samples:
    table, roles, measured, crossed = crossover.in_blocks(
        rows.table, rows.roles, rows.at, rows.keys, rows.measured, subjects, warnings
    )
    samples, dropped = from_frame(table, roles, measured), len(subjects.ids) - crossed.people
    stated = rows.given(BaselineSplit(measured.values, [], name=samples.given["baseline"]), {})
    return dataclasses.replace(
        samples,
        crossover=crossed,
        given=stated | {"cluster": samples.given["cluster"]},
        dropped=samples.dropped | ({"all": dropped} if dropped else {}),
        responses_by_default=rows.at.guessed and not rows.keys.names,
    )


@dataclasses.dataclass(frozen=True)
class _Rows:
    """All that the rows of a table hold, as numbers and codes."""

    table: Table
    roles: Roles
    at: Assignment
    keys: Keys
    measured: Measured
    covariates: list[Covariate]
    cluster: list[Covariate]

    @property
    def responses(self) -> tuple[str, ...]:
        if self.at.wide:
            return self.at.wide.responses
        return tuple(column_labels(self.keys.names, self.measured.names))

    def refuse_gaps(self) -> None:
        names = [*self.table.names_at(self.at.keys), *self.measured.names]
        blanks = [levels[:, None] < 0 for levels in self.keys.codes]
        self._refuse(names, [*blanks, np.isnan(self.measured.values)])

    def _refuse(self, names: list[str], pieces: list[Bool[np.ndarray, "rows _"]]) -> None:
        if any(piece.any() for piece in pieces):
            gaps: Any = np.hstack(pieces)
            counts, where = dict(zip(names, gaps.sum(0), strict=True)), self.table.rows(gaps.any(1))
            raise missing_error(counts, where, "those subjects", self.at.hint + self._blanked())

    def _blanked(self) -> str:
        return "".join(f" {note}" for note in on_blanked(self.table, self.at.others))

    def gathered(self, subjects: SubjectRows) -> Float[np.ndarray, "subjects columns"]:
        summed = self.roles.repeats == "sum"
        if summed:
            self._check_counts()
        values = subjects.gather(self.measured.values, summed)
        if self.at.wide is None:
            return values
        # The option order may have moved the occasions.
        moved = find("occasion", self.keys.wide[0].levels, self.at.wide.factor.levels)
        return values.reshape(len(values), len(moved), -1)[:, moved].reshape(values.shape)

    def _check_counts(self) -> None:
        values = self.measured.values
        for row, column in np.argwhere((values < 0) | (values > np.floor(values)))[:1]:
            raise InputError(
                f"repeats='sum' adds up counts, but {self.measured.names[column]!r} holds "
                f"{values[row, column]:g}. Give the raw counts, or use repeats='mean'."
            )
        if self.roles.missing != "drop" and (gaps := np.isnan(values).any(1)).any():
            raise InputError(
                f"repeats='sum' cannot add up a gap ({self.table.rows(gaps)}). Write 0 where "
                "nothing was counted, or leave those subjects out with missing='drop'."
            )

    def adjusted(
        self, subjects: SubjectRows, values: Float[np.ndarray, "subjects columns"]
    ) -> tuple[BaselineSplit, list[Covariate], list[Covariate]]:
        """The values apart from their baselines, the shared covariates, and a response's own."""
        within, wide = self.keys.within + self.keys.wide, self.at.wide
        shared, separate = by_subject(self.covariates, subjects, bool(self.keys.names))
        if self.at.baseline and shared and shared[-1].name == self.covariates[-1].name:
            separate.append(shared.pop())
        occasion = wide.baseline if wide else None if self.at.baseline else self.roles.baseline
        return split_baseline(values, within, self.responses, occasion, separate), shared, separate

    def clusters(self, subjects: SubjectRows) -> list[Covariate]:
        """Each subject's cluster, if there are any."""
        for cluster in self.cluster:
            if subjects.constant(cluster.values) is None:
                raise InputError(
                    f"The cluster {cluster.name!r} changes within a subject. Give each subject one "
                    "cluster, or ids that differ between clusters."
                )
        return by_subject(self.cluster, subjects, False)[0]

    def kept(
        self,
        subjects: SubjectRows,
        values: Float[np.ndarray, "subjects columns"],
        shared: list[Covariate],
        separate: list[Covariate],
    ) -> Bool[np.ndarray, " subjects"]:
        """Which subjects are analysed under the option missing."""
        missing = self.roles.missing
        needed = shared + separate if missing in ("raise", "drop") else shared
        gaps = {c.name: np.isnan(c.values).reshape(len(values), -1).any(1) for c in needed}
        if missing == "raise":
            columns = self.covariates + self.cluster
            blank = [np.isnan(c.values) & gaps[c.name][subjects.person] for c in columns]
            self._refuse([c.name for c in columns], [x[:, None] for x in blank])
        keep = (subjects.group >= 0) & ~np.any([*gaps.values()], axis=0)
        if missing != "drop":
            return keep
        keep &= ~np.isnan(values).any(1)
        groups = group_labels(self.keys.between)
        for group in np.unique(subjects.group[~keep & (subjects.group >= 0)]).tolist():
            members = subjects.group == group
            if (left := keep[members].sum()) < 2 - self.roles.pooled:
                names = [*gaps, *column_labels(self.keys.within + self.keys.wide, self.responses)]
                lacking = np.column_stack([*gaps.values(), np.isnan(values)])[members].sum(0)
                most = np.flatnonzero(lacking == lacking.max()).tolist()
                raise InputError(
                    f"Group {groups[group]!r} has {('no subjects', 'only one subject')[left]} once "
                    f"missing values are dropped: {lacking.max():,} of {members.sum():,} lack "
                    f"{listing(names[i] for i in most)}. Leave that out, or use every value that "
                    f"is there with missing='available'.{self._blanked()}"
                )
        return keep

    def doubts(self, subjects: SubjectRows) -> Iterator[str]:
        table, keys, at, values = self.table, self.keys, self.at, self.measured.values
        few = subjects.gather(values[:, witnesses(values)])
        few = few[:, witnesses(few)]
        yield from on_blanked(table, at.others)
        yield from on_codes(table, self.measured, self.covariates, keys)
        for covariate in self.covariates[: len(at.covariates)]:
            if (by_person := subjects.constant(covariate.values)) is not None:
                yield from covariate.on_line(by_person[:, 0], subjects.group, few)
        if keys.ids:
            shared = bool(keys.within) or seem_shared(keys.ids[0].name, subjects, few)
            yield from subjects.doubts(table, shared)
            if self.roles.repeats == "sum" and self.roles.transform != "log_cpm":
                yield from subjects.on_unequal_sums()
        elif not (self.roles.groups_in_columns or table.attrs.get("crossover")):
            yield from on_repeated_ids(table, at, subjects.group, values, self.roles)
        yield from keys.doubts()
        yield from crossover.on_unused_period(table, at, keys, subjects)
        if at.blocks and not keys.ids:
            yield from on_blocks_afresh(table, at.blocks, at.free(table), subjects.group)
        if self.roles.pooled:
            yield from on_lone_labels("group", group_labels(keys.between), subjects.group)
            for place in at.blocks:
                factor, rows = table.labels(place)
                yield from on_lone_labels(f"{factor.name!r} block", factor.levels, rows)
        cluster = [] if set(at.cluster) & set(at.blocks) else self.cluster
        for covariate in self.covariates + cluster:
            yield from covariate.on_labels()

    def given(self, split: BaselineSplit, scales: dict[str, list[str]]) -> dict[str, Any]:
        keys = self.keys
        given = {
            "groups": [factor.name for factor in keys.between],
            "responses": list(self.measured.names),
            "subject": next((factor.name for factor in keys.ids), None),
            "within": [factor.name for factor in keys.within],
            "names_from": next((factor.name for factor in keys.names), None),
            "repeats": self.roles.repeats,
            "order": {factor.name: list(factor.levels) for factor in keys.factors} | scales,
            "baseline": None if self.roles.baseline is None else split.name,
            "covariates": self.table.names_at(self.at.covariates),
            "blocks": self.table.names_at(self.at.blocks),
            "cluster": next((cluster.name for cluster in self.cluster), None),
        }
        return given | (self.at.wide.given if self.at.wide else {}) | dict(self.measured.given)
