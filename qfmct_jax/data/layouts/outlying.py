"""Codes for a missing value that nobody named, and named ones that may be real values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ...threads import each_array
from ..labels import label_text
from ..numbers import plain_number
from ..samples import ends_of

if TYPE_CHECKING:  # arrays are checked too, and must not load pandas
    from .columns import Table
    from .covariates import Covariate
    from .keys import Keys
    from .responses import Measured

_USUAL = np.array(
    [-9, -88, -98, -99, -99.9, -99.99, -666, -999, -999.9, -9999, -99999, 99, 999, 9999, 99999]
)


def on_outlying_codes(
    names: Sequence[str], *values: Float[np.ndarray, "_ columns"]
) -> Iterator[str]:
    """Warn of a value such as -99 that lies far from all others."""
    ends = ends_of(np.concatenate(each_array(ends_of, values)))
    for end, column in np.argwhere(np.isin(ends.round(3), _USUAL))[:100]:
        code, cells = ends[end, column], np.concatenate([x[:, column] for x in values])
        rest = cells[~np.isnan(cells) & ~np.isin(cells.round(3), _USUAL)]
        if len(set(rest)) > 2 and np.abs(rest - code).min() > 4 * np.ptp(rest):
            yield _doubt(names[column], round(code, 3), "far from its other values")


def _on_labelled_codes(name: str, labels: Mapping[float, str], used: np.ndarray) -> Iterator[str]:
    """Warn of a labelled answer that stands apart from the scale, as 9 does from 1 to 5."""
    codes = np.array(sorted(labels))
    scale = max(np.split(codes, np.flatnonzero(np.diff(codes) != 1) + 1), key=len)
    for code in np.setdiff1d(np.intersect1d(codes, used), scale) if len(scale) > 1 else ():
        if code < 0 or set(label_text(code)) <= set("6789"):
            yield _doubt(name, code, f"labelled {labels[code]!r}")


def _doubt(name: str, code: float, why: str) -> str:
    return (
        f"Column {name!r} holds {label_text(code)}, {why}, and it counts as a measurement. "
        f"If it marks a missing value, blank it, or read the file with na={label_text(code)!r}."
    )


def on_codes(
    table: Table, measured: Measured, covariates: Sequence[Covariate], keys: Keys
) -> list[str]:
    """Warn of responses and covariates that seem to hold codes. Each analyte is judged alone."""
    numeric = [covariate for covariate in covariates if covariate.categories is None]
    notes: list[str] = []
    for names, values in [
        (measured.names, measured.values),
        *(([covariate.name], covariate.values[:, None]) for covariate in numeric),
    ]:
        notes += _outlying(names, values, keys)
        for name, column in zip(names, values.T, strict=True) if "codes" in table.attrs else ():
            if name in table.places and (scale := table.scale(table.places[name])):
                notes += _on_labelled_codes(name, scale, column)
    return list(dict.fromkeys(notes))[:5]


def _outlying(names: Sequence[str], values: np.ndarray, keys: Keys) -> Iterator[str]:
    if not keys.names:
        yield from on_outlying_codes(names, values)
        return
    analyte = keys.codes[-2]
    for code in np.unique(analyte[np.isin(values.round(3), _USUAL).any(1)])[:100].tolist():
        yield from on_outlying_codes(names, values[analyte == code])


def on_blanked(table: Table, places: list[int]) -> Iterator[str]:
    """Warn where a code of `na` for the measurements also took what may be a label or covariate."""
    roles = {table.names[place] for place in places}
    for code, columns in table.attrs.get("blanked", {}).items():
        for name in sorted(roles & set(columns)) if set(columns) - roles else ():
            value, *others = map(plain_number, [code, *table.texts(table.places[name])[1]])
            rest = np.array([x for x in others if x is not None])
            if value == 0 or (len(rest) and np.abs(rest - value).min() <= np.ptp(rest)):
                yield (
                    f"The code {code} for a missing value also empties cells of {name!r}. If it is "
                    f"a real value there, exempt that column by adding na={name + '='!r}."
                )
