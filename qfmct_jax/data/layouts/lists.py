"""Samples from a list or dict of arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ...errors import InputError, distinct, listing
from ...runtime.budget import check_fits
from ..labels import apply_order, as_list, by_name, doubts, find, label_text
from ..samples import Factor, Samples, missing_error
from ..summary import Summary
from .outlying import on_outlying_codes


def from_arrays(groups: dict[str, Any], responses: Any, order: Any, missing: str) -> Samples:
    """One array of shape (subjects, responses) per group. `responses` names their columns.

    Columns that have names already are matched by them, and `responses` then chooses.
    """
    (factor,) = apply_order([Factor("group", tuple(groups))], order)
    summaries = [group for group in groups.values() if isinstance(group, Summary)]
    numbers = sum(float(summary.n) * summary._means().size for summary in summaries)
    check_fits(48 * numbers, None, "compare fewer responses in one call")
    headers = shared_columns(groups)
    arrays = {label: _as_matrix(label, groups[label], headers) for label in factor.levels}
    first, width = factor.levels[0], arrays[factor.levels[0]].shape[1]
    for label, array in arrays.items():
        if array.shape[1] != width:
            raise InputError(
                f"Group {label!r} has {array.shape[1]} responses, but group {first!r} has {width}. "
                "Give every group the same columns, with one row per subject."
            )
    names, chosen = _names(responses, headers, width)
    dropped = {}
    for label, array in arrays.items():
        arrays[label] = _complete_rows(label, array[:, chosen], names, missing)
        if len(arrays[label]) < len(array):
            dropped[label] = len(array) - len(arrays[label])
    codes = () if summaries else on_outlying_codes(names, *arrays.values())
    return Samples(
        tuple(arrays.values()),
        (factor,),
        names,
        dropped=dropped,
        warnings=(*doubts(factor), *itertools.islice(codes, 5)),
        summarised=bool(summaries),
    )


def by_label(data: Any) -> dict[str, Any]:
    """Each group's data. Rows that are Series or dicts become a frame, to be matched by name."""
    if isinstance(data, Mapping):
        labels, values = [label_text(key) for key in data], list(data.values())
    elif isinstance(data, (list, tuple)) or getattr(data, "ndim", 0) == 3:
        labels, values = [str(i + 1) for i in range(len(data))], list(data)
    else:
        raise InputError(
            "data must be a data frame, a path, or a list or dict with one array for each "
            f"group, not {type(data).__name__}. Put a single group in a list."
        )
    if not labels:
        raise InputError("data holds no groups. Give one array for each group.")
    distinct("group", labels)
    return {label: _framed(rows) for label, rows in zip(labels, values, strict=True)}


def _framed(rows: Any) -> Any:
    if not (isinstance(rows, (list, tuple)) and rows and isinstance(by_name(rows[0]), Mapping)):
        return rows
    import pandas as pd

    return pd.DataFrame([by_name(row) for row in rows])


def _columns(group: Any) -> list[str] | None:
    if isinstance(group, Summary):
        return group._names()
    return list(map(label_text, group.columns)) if hasattr(type(group), "columns") else None


def shared_columns(groups: dict[str, Any]) -> list[str] | None:
    """The names of the responses, if any group has them. All that do must have the same."""
    named = {
        label: names for label, group in groups.items() if (names := _columns(group)) is not None
    }
    first = next(iter(named.values()), None)
    for label, columns in named.items():
        distinct("column", columns)
        if odd := set(columns) ^ set(first or ()):
            raise InputError(
                f"The groups differ in the columns {listing(sorted(odd))} (see group {label!r}). "
                "Give every group the same columns."
            )
    return first


def _as_matrix(
    label: str, values: Any, headers: list[str] | None
) -> Float[np.ndarray, "n responses"]:
    columns = _columns(values)
    values = values._sample() if isinstance(values, Summary) else values
    array = as_numbers(f"Group {label!r}", values)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(
            f"Group {label!r} has shape {array.shape}. Give it the shape (subjects, responses)."
        )
    array = array[:, None] if array.ndim == 1 else array
    return array if columns is None else array[:, find("column", headers, columns)]


def as_numbers(what: str, values: Any) -> np.ndarray:
    """A copy as floats, with NaN for what is masked. The zeros of a sparse array are values."""
    if hasattr(values, "toarray"):
        remedy = "choose fewer responses, or average each subject's rows first"
        check_fits(32.0 * math.prod(values.shape), None, remedy)
        values = values.toarray()
    try:
        if hasattr(values, "iloc"):
            values = values.astype(object).where(values.notna(), np.nan)
        elif isinstance(values, (list, tuple)) and any(map(_is_nested, values)):
            return np.array([as_numbers(what, row) for row in values], float)
        raw = np.asarray(values)
        if raw.dtype.kind not in "biufO" and raw.dtype.name != "bfloat16":
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what} is not a rectangular array of real numbers. Give each subject one row, with "
            "a number for every response."
        ) from None
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def _is_nested(row: Any) -> bool:
    """Whether NumPy would lose a mask of this row."""
    masked = np.ma.isMaskedArray
    return masked(row) or (isinstance(row, (list, tuple)) and any(map(masked, row)))


def _names(responses: Any, headers: list[str] | None, width: int) -> tuple[tuple[str, ...], Any]:
    """The responses' names, and which columns they are."""
    given = list(map(label_text, as_list(responses)))
    if responses is None:
        return tuple(headers or [f"y{j}" for j in range(1, width + 1)]), slice(None)
    if headers and given and (len(given) != width or not set(given).isdisjoint(headers)):
        places = find("response", given, headers)
        return tuple(headers[place] for place in places), places
    if len(given) != width:
        raise InputError(
            f"With arrays, responses names the columns: give {width} names, not {len(given)}."
        )
    distinct("response", given)
    return tuple(given), slice(None)


def _complete_rows(
    label: str, array: np.ndarray, names: tuple[str, ...], missing: str
) -> np.ndarray:
    if np.isfinite(np.einsum("ij->", array)) or np.isfinite(array).all():
        return array
    if np.isinf(array).any():
        row, column = np.argwhere(np.isinf(array))[0]
        raise InputError(
            f"Group {label!r} has an infinite value for {names[column]!r} in row {row} (counted "
            "from 0). Correct it, or set it to NaN and use missing='drop'."
        )
    gaps = np.isnan(array)
    if missing == "raise":
        rows = listing(np.flatnonzero(gaps.any(1)))
        counts = dict(zip(names, gaps.sum(0), strict=True))
        raise missing_error(counts, f"NaN in group {label!r}, rows {rows}, counted from 0")
    return array if missing != "drop" else array[~gaps.any(1)]
