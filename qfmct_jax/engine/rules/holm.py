"""Holm's (1979) adjustment of the raw p-values, which ignores how the statistics are correlated."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array, namespace, running_maximum
from .base import Rule


@dataclass(frozen=True)
class Holm(Rule):
    """The k-th smallest of L raw p-values is multiplied by L - k + 1."""

    name = "holm"
    description = "Holm's adjustment (Holm, 1979)"
    has_critical_values = False

    def __post_init__(self) -> None:
        if self.stepdown:
            raise InputError(
                "Holm's calibration is a step-down test already. Leave out stepdown, "
                "or use it with 'balanced', 'paper' or 'max'."
            )

    def extremes(self, before: Array, rows: Array) -> tuple[Array, Array | None]:
        return before, None

    def hits(self, extreme: Array, observed: Array, exceed: Array) -> Array:
        xp = namespace(exceed)
        order, left = xp.argsort(exceed, axis=-1), xp.arange(exceed.shape[-1], 0, -1)
        # Capped first, so that the product cannot overflow 32 bits.
        hits = (
            xp.minimum(xp.take_along_axis(exceed, order, -1) + self.extra, self.total // left + 1)
            * left
        )
        hits = running_maximum(xp.minimum(hits, self.total))
        return xp.take_along_axis(hits, xp.argsort(order, axis=-1), -1)

    def critical(self, extreme: Array, tails: Array | None) -> None:
        return None

    def resolution(self, extreme: Array, hypotheses: int) -> int:
        return min(hypotheses, self.total)

    def standard_error(self, adjusted: np.ndarray, raw: np.ndarray) -> np.ndarray:
        return adjusted * np.sqrt((1 - raw) / raw / self.n_resamples)
