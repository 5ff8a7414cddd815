"""Values that look like a code for a missing one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from ...threads import each_array
from ..labels import label_text
from ..samples import ends_of

USUAL = np.array(
    [-9, -88, -98, -99, -99.9, -99.99, -666, -999, -999.9, -9999, -99999, 99, 999, 9999, 99999]
)


def on_outlying_codes(
    names: Sequence[str], *values: Float[np.ndarray, "_ columns"]
) -> Iterator[str]:
    """Warn of a value such as -99 that lies far from all others."""
    ends = ends_of(np.concatenate(each_array(ends_of, values)))
    for end, column in np.argwhere(np.isin(ends.round(3), USUAL))[:100]:
        code, cells = ends[end, column], np.concatenate([x[:, column] for x in values])
        rest = cells[~np.isnan(cells) & ~np.isin(cells.round(3), USUAL)]
        if len(set(rest)) > 2 and np.abs(rest - code).min() > 4 * np.ptp(rest):
            yield _doubt(names[column], round(code, 3), "far from its other values")


def on_labelled_codes(name: str, labels: Mapping[float, str], used: np.ndarray) -> Iterator[str]:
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
