"""Numbers as text."""

import math

import numpy as np


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def pvalue(value: float, resolution: float) -> str:
    """A p-value, or its bound where the replicates cannot resolve it."""
    if not resolution and value < 1e-4:
        return f"{value:.1e}" if value > 1e-300 else "< 1e-300"
    digits = max(4, -math.floor(math.log10(max(value, resolution) or 1) + 1e-3))
    if value > resolution or resolution >= 1:
        return f"{value:.{digits}f}"
    return f"≤ {math.ceil(round(resolution * 10**digits, 6)) / 10**digits:.{digits}f}"


def number(value: float, step: float = math.nan) -> str:
    """A value with three digits of `step`, its uncertainty; without one, with three decimals."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "-∞"
    if not 0 < step < math.inf:
        step = 0.1 if value == 0 or 0.01 <= abs(value) < 1e6 else min(abs(value), 10)
    decimals = 2 - math.floor(math.log10(step))
    if decimals <= 6 and abs(value) < 1e15:
        return f"{value:z.{max(decimals, 0)}f}"
    size = math.floor(math.log10(abs(value))) if value else -decimals
    return f"{value:z.{min(max(size + decimals + 1, 1), 16)}g}"


def interval(lower: float, upper: float, step: float) -> str:
    return "" if np.isnan(lower) else f"{number(lower, step)} to {number(upper, step)}"


def steps(errors: np.ndarray) -> np.ndarray:
    """The `step` of `number` for each standard error. Like errors get the same decimals."""
    positive = errors[errors > 0]
    least = positive.min(initial=np.inf)
    errors = np.where((errors > 0) & (errors < 10 * least), least, errors)
    return np.where(errors < 1, 10 * errors, errors)


def point(value: float | str) -> str:
    """A place on an axis."""
    return value if isinstance(value, str) else f"{value:z.10g}"
