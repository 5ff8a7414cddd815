"""One critical value for all, as in the classical multiple contrast test."""

import numpy as np
from jaxtyping import Float

from ..arrays import Array, namespace, order_statistic, running_maximum
from .base import Rule


class Maximum(Rule):
    """`extreme` is each replicate's largest statistic."""

    name = "max"
    description = "Comparing each statistic with the distribution of the largest one"
    uses_own_tails = False

    def extremes(self, before: Array, rows: Float[Array, "rows B"]) -> tuple[Array, None]:
        largest = running_maximum(rows, 0) if self.stepdown else rows.max(0)
        return namespace(rows).maximum(largest, before), None

    def hits(self, extreme: Array, observed: Array, exceed: Array) -> Array:
        xp = namespace(extreme, observed)
        if np.ndim(observed) == 0:
            return self.extra + xp.count_nonzero(extreme >= observed)
        return self.total - xp.searchsorted(xp.sort(extreme), observed)

    def critical(self, extreme: Array, tails: Array | None) -> Array:
        if (depth := self.allowed + 1 - self.extra) == 0:
            return namespace(extreme).asarray(np.inf, extreme.dtype)
        return order_statistic(extreme, self.n_resamples - depth)

    def resolution(self, extreme: Array, hypotheses: int) -> Array:
        return (extreme == extreme.max()).sum() if self.exact else 1

    def standard_error(self, adjusted: np.ndarray, raw: np.ndarray) -> np.ndarray:
        return np.sqrt(adjusted * (1 - adjusted) / self.n_resamples)
