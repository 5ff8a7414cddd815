"""The value that each response is adjusted for: that of one occasion, or of a column."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ...errors import InputError, listing
from ..labels import as_list, find, label_text
from ..samples import Factor
from .covariates import Covariate
from .keys import size

Values = Float[np.ndarray, "subjects columns"]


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


def split(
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
