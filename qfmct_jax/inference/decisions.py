"""What every analysis ends in: a decision for each hypothesis."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

_STANDARD_ERRORS = 2.5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Decisions:
    """The attributes that `Result` documents."""

    labels: list[str]
    statistic: Float[np.ndarray, " hypotheses"]
    quadratic_form: Float[np.ndarray, " hypotheses"]
    critical_value: Float[np.ndarray, " hypotheses"] | None
    pvalue: Float[np.ndarray, " hypotheses"]
    pvalue_raw: Float[np.ndarray, " hypotheses"]
    pvalue_error: Float[np.ndarray, " hypotheses"]
    reject: Bool[np.ndarray, " hypotheses"]
    testable: Bool[np.ndarray, " hypotheses"]
    local_level: float | None
    resolution: float
    calibration: str
    n_resamples: int
    alpha: float
    sizes: dict[str, Any]
    dropped: dict[str, int]
    settings: dict[str, Any]
    warnings: list[str]

    @property
    def resampling(self) -> str:
        """The name of the scheme that was used."""
        return self.settings["resampling"]

    @property
    def global_pvalue(self) -> float:
        """The p-value of all hypotheses together: the smallest adjusted one."""
        return float(self.pvalue.min())

    @property
    def borderline(self) -> Bool[np.ndarray, " hypotheses"]:
        """Where another seed could change the decision."""
        return np.abs(self.pvalue - self.alpha) < _STANDARD_ERRORS * self.pvalue_error
