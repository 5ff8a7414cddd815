"""What responses are adjusted for: covariates and blocks, and the baseline of each response."""

from __future__ import annotations

import dataclasses
import datetime
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...errors import InputError, listing
from ...runtime.budget import check_fits
from ..labels import as_list, doubts, find, is_date, label_text, marks_missing
from ..samples import Categories, CovariateMatrix, Factor
from .columns import Codes, Table
from .keys import SubjectRows, size
from .repeats import chance

Values = Float[np.ndarray, "subjects columns"]

_CODE_NAME = re.compile(
    r"(study|pool(ed)?)?[\W_]?(site|cent(er|re)|clinic|hospital|batch|block|plate|run|lane|lab|"
    r"litter|cage|sch(ool)?|country|region|race|ethnicity|inv(estigator)?|operator|strat(um|a)|"
    r"rep(licate)?|cohort)[\W_]?(id|n[or]?|num(ber)?|code)?|.*[\W_](id|code)",
    re.IGNORECASE,
)
_MOST_CODES = 12
_LOCAL_DATE = re.compile(r"\d{1,4}[-./ ](\d\d?|[^\W\d]{3,9})[-./ ]\d{1,4}\b.*")


@dataclasses.dataclass(frozen=True)
class Covariate:
    """One column by row: its numbers, or the codes of its `categories`. NaN is missing."""

    name: str
    values: Float[np.ndarray, " rows"]
    categories: Factor | None = None
    is_block: bool = False
    unit: str = ""

    @classmethod
    def of(cls, table: Table, place: int, is_block: bool) -> Covariate:
        """Read a column. Digits and dates held as text are categories, unless one stands alone."""
        name, column = table.names[place], table.column(place)
        numeric = not is_block and table.is_numeric(place)
        digits = (isinstance(cell, str) and cell.strip().isdigit() for cell in column.dropna())
        if numeric and not all(digits):
            return cls(name, table.values([place])[:, 0])
        factor, codes = table.labels(place)
        blank = [i for i, level in enumerate(factor.levels) if marks_missing(level)]
        codes = np.where(np.isin(codes, blank), -1, codes)
        levels = [level for level in factor.levels if not marks_missing(level)]
        coded = name in table.attrs.get("text", ()) or any(re.match(r"0\d", x) for x in levels)
        if not is_block and 1 in np.bincount(codes[codes >= 0]):
            if numeric and not coded:
                return cls(name, table.values([place])[:, 0])
            if (days := _days(column, codes, levels)) is not None:
                return cls(name, days, unit="days")
        categories = dataclasses.replace(factor, levels=tuple(levels))
        return cls(name, np.where(codes < 0, np.nan, codes), categories, is_block)

    def on_labels(self) -> list[str]:
        return [] if self.categories is None else doubts(self.categories, "categories")

    def on_line(
        self,
        values: Float[np.ndarray, " subjects"],
        group: Int[np.ndarray, " subjects"],
        responses: Float[np.ndarray, "subjects few"],
    ) -> Iterator[str]:
        """Warn of whole numbers that seem to be codes: by name, as a series, or by their fit."""
        if self.categories is not None:
            return
        codes, levels = pd.factorize(values)
        if (levels % 1).any() or not 2 < len(levels) <= len(codes) / 2:
            return
        low, years = levels.min(), 1900 <= levels.min() <= 2100
        serial = low >= 100 and np.ptp(levels) < low / 10 and not years
        named, few = _CODE_NAME.fullmatch(self.name), len(levels) <= _MOST_CODES
        if named or (few and (serial or chance(codes, group, responses, values) < 1e-3)):
            yield (
                f"The covariate {self.name!r} is fitted as a straight line, but its {len(levels)} "
                f"values behave like codes. If they are categories, use blocks={self.name!r} "
                "instead."
            )


def _days(column: pd.Series, codes: Codes, levels: Sequence[str]) -> np.ndarray | None:
    """Dates and durations in days, or None if the column holds others."""
    cells = column.astype(object).where(codes >= 0)
    if all(isinstance(cell, datetime.timedelta) for cell in cells.dropna()):
        spans = pd.to_timedelta(cells)
    elif all(map(is_date, levels)):
        dates = pd.to_datetime(cells, utc=True, format="ISO8601", errors="coerce")
        spans = dates - dates.min()
    else:
        return None
    days = (spans / pd.Timedelta(days=1)).to_numpy(float)
    return days if (np.isnan(days) == (codes < 0)).all() else None


def by_subject(
    covariates: Sequence[Covariate], subjects: SubjectRows, named: bool
) -> tuple[list[Covariate], list[Covariate]]:
    """The covariates with one value for a subject, and those with one for each `named` response.

    The responses' names are then the subjects' last factor.
    """
    shared, separate = [], []
    for covariate in covariates:
        if (values := subjects.constant(covariate.values)) is not None:
            shared.append(dataclasses.replace(covariate, values=values[:, 0]))
            continue
        per_response = named and covariate.categories is None
        if not per_response or (values := subjects.constant(covariate.values, -1)) is None:
            raise _changes(covariate, subjects, named)
        separate.append(dataclasses.replace(covariate, values=values))
    return shared, separate


def _changes(covariate: Covariate, subjects: SubjectRows, named: bool) -> InputError:
    opening = f"The covariate {covariate.name!r} changes within a subject."
    for place, factor in enumerate(subjects.factors):
        if named or covariate.categories is not None:
            break
        by_level = subjects.constant(covariate.values, place)
        # A period has the same few values in every subject.
        if by_level is not None and len(np.unique(by_level[~np.isnan(by_level)])) > subjects.cells:
            opening += (
                f" If {factor.name!r} says which response a row holds, give "
                f"names_from={factor.name!r} in place of within, and each response is adjusted "
                "for its own value."
            )
            break
    if subjects.factors and not covariate.is_block:
        opening += f" If it is the period of a crossover, give it as blocks={covariate.name!r}."
    return InputError(
        f"{opening} To adjust for it, give each subject one value, from before treatment. For a "
        "slope along it, name the subjects with the option cluster, in place of subject."
    )


def design(covariates: Sequence[Covariate], kept: np.ndarray) -> CovariateMatrix | None:
    """The `kept` subjects' matrix: numbers, and an indicator for each category but the first."""
    pieces, names, categories, described = [], list[str](), [], []
    for covariate in covariates:
        if finer := _implied_by(covariate, covariates, kept):
            described.append(f"{covariate.name} (through {finer})")
            continue
        column, note = covariate.values[kept][:, None], covariate.unit and f"in {covariate.unit}"
        if covariate.categories is not None and len(levels := np.unique(column)) > 1:
            _check_categories(covariate, len(levels), len(kept))
            column = column == levels[1:]
            categories.append(Categories(len(names), len(levels) - 1, covariate.is_block))
            kind = "blocks" if covariate.is_block else "categories"
            note = f"{len(levels):,} {kind}" if covariate.is_block or len(levels) > 2 else ""
        pieces.append(column)
        names += [covariate.name] * column.shape[1]
        described.append(covariate.name + (f" ({note})" if note else ""))
    if not pieces:
        return None
    matrix = np.concatenate(pieces, axis=1, dtype=float)
    return CovariateMatrix(matrix, tuple(names), tuple(categories), tuple(described))


def _implied_by(block: Covariate, covariates: Sequence[Covariate], kept: np.ndarray) -> str | None:
    """The name of smaller blocks that each lie in one of these, and make them needless."""
    for other in (candidate for candidate in covariates if candidate.is_block and block.is_block):
        outer, inner = block.values[kept], other.values[kept]
        pairs = np.unique([outer, inner], axis=1).shape[1]
        if len(np.unique(outer)) < len(np.unique(inner)) == pairs:
            return other.name
    return None


def _check_categories(covariate: Covariate, count: int, subjects: int) -> None:
    if 2 * count > subjects and covariate.categories is not None:
        dated = all(map(_LOCAL_DATE.fullmatch, covariate.categories.levels))
        remedy = "Merge categories, or leave the column out."
        if dated and not covariate.is_block:
            remedy = "These seem to be dates: write them as 2024-12-31, to be counted in days."
        raise InputError(
            f"Column {covariate.name!r} has {count:,} categories among {subjects:,} subjects, and "
            f"to be adjusted for, each needs two. {remedy}"
        )
    check_fits(16.0 * count * subjects, None, f"merge categories of {covariate.name!r}")


class BaselineSplit(NamedTuple):
    """The values to test with their factors, and the baseline of each.

    That comes from the `column` of this name, or else from an occasion of the factor `along`.
    """

    values: Values
    within: list[Factor]
    baselines: Values | None = None
    name: str | None = None
    column: str | None = None
    along: Factor | None = None


def split_baseline(
    values: Values,
    within: list[Factor],
    responses: Sequence[str],
    occasion: Any,
    separate: Sequence[Covariate],
) -> BaselineSplit:
    """Take out the baseline: that `occasion`, or a covariate that is `separate` by response."""
    if len(separate) + (occasion is not None) > 1:
        names = [*as_list(occasion), *(covariate.name for covariate in separate)]
        raise InputError(
            "Each response can be adjusted for one value of its own, but there are "
            f"{listing(names)}. Keep one."
        )
    if separate:
        found = _from_column(values, within, len(responses), separate[0])
    elif occasion is not None:
        found = _from_occasion(values, within, responses, occasion)
    else:
        return BaselineSplit(values, within)
    return found._replace(values=np.where(found.baselines != found.baselines, np.nan, found.values))


def _from_column(
    values: Values, within: list[Factor], responses: int, column: Covariate
) -> BaselineSplit:
    baselines = column.values.reshape(len(values), -1)
    if baselines.shape[1] == 1 < responses:
        raise InputError(
            f"The column {column.name!r} is one baseline for {responses:,} responses. To adjust "
            f"them all for it, use covariates={column.name!r}."
        )
    each = np.repeat(baselines, responses // baselines.shape[1], axis=1)  # an analyte's columns
    tiled = np.tile(each, values.shape[1] // responses)
    return BaselineSplit(values, within, tiled, column.name, column.name)


def _from_occasion(
    values: Values, within: list[Factor], responses: Sequence[str], baseline: Any
) -> BaselineSplit:
    if not within or len(as_list(baseline)) != 1:
        raise InputError(
            "baseline names one occasion of repeated measures, or one column. To adjust for "
            "several columns, use the option covariates."
        )
    text = label_text(as_list(baseline)[0]).casefold()
    axis = next((i for i, f in enumerate(within) if text in map(str.casefold, f.levels)), 0)
    factor = within[axis]
    (level,) = find("occasion", baseline, factor.levels)
    if len(factor.levels) < 2:
        raise InputError("The baseline is the only occasion. Name at least one more.")
    cube = values.reshape(len(values), size(within[:axis]), len(factor.levels), -1)
    if np.isnan(cube[:, :, level]).all():
        raise InputError(
            f"{listing(responses)} is empty at the baseline, {factor.levels[level]!r}. If it is a "
            "change from there, leave out those rows, and give baseline the column that holds the "
            "baseline values."
        )
    later = np.delete(cube, level, axis=2)
    baselines = np.broadcast_to(cube[:, :, [level]], later.shape)
    rest = dataclasses.replace(factor, levels=factor.levels[:level] + factor.levels[level + 1 :])
    remaining = [rest] if len(rest.levels) > 1 else []
    factors = [*within[:axis], *remaining, *within[axis + 1 :]]
    later, baselines = (x.reshape(len(values), -1) for x in (later, baselines))
    return BaselineSplit(later, factors, baselines, factor.levels[level], None, rest)
