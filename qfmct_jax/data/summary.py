"""A group that is known only by its size, means and covariances."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from .. import limits
from ..errors import InputError, whole_number


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """A group's published figures, to pass to `compare` in place of its data.

    Give the sample `covariance` (divisor n - 1), or `sd` for a single response.

    Examples:
        >>> placebo = Summary(n=20, mean=5.1, sd=1.2)
    """

    n: int
    mean: Any
    covariance: Any = None
    sd: Any = None

    def __post_init__(self) -> None:
        self._root()

    def _root(self) -> Float[np.ndarray, "rank responses"]:
        n = whole_number("n", self.n, 2, limits.CELLS)
        if (self.covariance is None) == (self.sd is None):
            raise InputError("A Summary needs either covariance, or sd for a single response.")
        try:
            mean = np.atleast_1d(np.array(self.mean, float))
            given = np.atleast_2d(
                np.array(self.sd if self.covariance is None else self.covariance, float)
            )
        except (TypeError, ValueError):
            mean = given = np.array([np.nan])
        if not (np.isfinite(mean).all() and np.isfinite(given).all()):
            raise InputError("A Summary's mean, covariance and sd must hold finite numbers.")
        if given.shape != 2 * mean.shape:
            raise InputError(
                f"A Summary with {mean.size} means needs a covariance of shape {2 * mean.shape}. "
                "Standard deviations alone serve only for a single response."
            )
        matrix = given if self.sd is None else given * np.abs(given)
        spread = np.sqrt(np.abs(np.diag(matrix)))
        correlation = matrix / np.outer(*2 * [np.where(spread > 0, spread, 1)])
        values, vectors = np.linalg.eigh(correlation)
        kept = values > 1e-12
        if max(np.abs(correlation - correlation.T).max(), -values[0]) > 1e-9 or kept.sum() >= n:
            raise InputError(
                f"No sample of {n} has this spread: sd must not be negative, and a covariance must "
                "be symmetric, positive semi-definite and of rank below n. Check the figures."
            )
        return (vectors[:, kept] * np.sqrt(values[kept])).T * spread

    def _sample(self) -> Float[np.ndarray, "n responses"]:
        """Made-up subjects with exactly these figures, from orthonormal cosines."""
        root, n = self._root(), int(self.n)
        waves = np.cos(np.outer(np.arange(n) + 0.5, np.arange(1, len(root) + 1)) * np.pi / n)
        return np.array(self.mean, float) + waves @ root * (2 * (n - 1) / n) ** 0.5
