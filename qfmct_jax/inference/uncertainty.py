"""How much an adjusted p-value would change under another seed."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from ..engine.calibration.rules import Rule

_STANDARD_ERRORS = 2.5


def standard_error(
    pvalue: Float[np.ndarray, " hypotheses"], raw: Float[np.ndarray, " hypotheses"], rule: Rule
) -> Float[np.ndarray, " hypotheses"]:
    """The Monte Carlo standard error of each adjusted p-value, by the delta method.

    Under `max` it is a binomial share. The other rules magnify the raw p-value's error: Holm's by
    its multiplier, a local level by the number of independent tests that would adjust as much.
    """
    count = rule.n_resamples
    p, q = (np.clip(value, 1 / (count + 2), 1 - 1 / (count + 2)) for value in (pvalue, raw))
    if rule.name == "max":
        return np.sqrt(p * (1 - p) / count)
    if rule.name == "holm":
        return p / q * np.sqrt(q * (1 - q) / count) * (pvalue < 1)
    tests = np.maximum(np.log1p(-p) / np.log1p(-q), 1)
    slope = (1 - p) / (1 - q)
    return np.sqrt((p * (1 - p) + tests * (tests - 1) * slope**2 * q * (1 - q)) / count)


def borderline(
    pvalue: np.ndarray, error: np.ndarray, alpha: float
) -> Bool[np.ndarray, " hypotheses"]:
    """Whether alpha lies within the Monte Carlo error of a p-value."""
    return np.abs(pvalue - alpha) < _STANDARD_ERRORS * error
