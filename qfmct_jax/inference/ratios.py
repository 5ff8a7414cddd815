"""Ratios of estimates, with Fieller's limits."""

from __future__ import annotations

import numpy as np


def fieller(
    values: tuple[float, float], covariance: np.ndarray, critical: float, side: int
) -> tuple[float, float]:
    """The ratios m at which the t of top - m · bottom stays within `critical`, as an interval.

    It is unbounded where the denominator may be zero.
    """
    (top, bottom), square = values, critical**2
    if not np.isfinite(critical):
        return -np.inf, np.inf
    a = bottom**2 - square * covariance[1, 1]
    b = top * bottom - square * covariance[0, 1]
    c = top**2 - square * covariance[0, 0]
    if a <= 0:
        return _one_limit(a, b, c, top / bottom, side) if critical > 0 else (-np.inf, np.inf)
    half = np.copysign(np.sqrt(max(b * b - a * c, 0)), critical)
    return -np.inf if side < 0 else (b - half) / a, np.inf if side > 0 else (b + half) / a


def _one_limit(a: float, b: float, c: float, ratio: float, side: int) -> tuple[float, float]:
    """Margins are positive, so a one-sided test may still rule out all of those below a limit."""
    if side > 0 and a < 0 < c and ratio > 0:
        return (b - np.sqrt(b * b - a * c)) / a, np.inf
    return -np.inf, np.inf
