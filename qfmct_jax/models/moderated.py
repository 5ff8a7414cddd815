"""Least squares with each response's pooled variance drawn towards that of like responses."""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..engine.arrays import mean_despite_gaps
from ..engine.estimate import Estimate
from ..engine.family import helmert
from ..engine.moments import Moments
from .adjusted import Refined
from .base import Groups
from .least_squares import LeastSquares
from .pooled import pooled, root_of, shapes_of, unit_root
from .variance_prior import Moderation, moderate


@final
class Moderated(Refined):
    """Use it for three or four replicates of many responses. It assumes normal errors.

    Where hypotheses combine a response's `occasions`, it has two variances: one of the subjects'
    averages, and one of all their changes, as if the subjects were blocks.
    """

    occasions: int = eqx.field(default=1, static=True)

    option = "variance='moderated'"
    smallest_group = 2

    def evaluate(self, samples: Groups) -> Estimate:
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        estimate = pooled(value, self._stretched(design, residuals, samples), root_of(design), 1)
        sizes = np.full(len(samples), design.freedom.max() + 1.0)
        return dataclasses.replace(estimate, sizes=sizes, residuals=shapes_of(design, residuals))

    def moderations(self, samples: Groups) -> list[Moderation]:
        """That of each column; or that of the averages over occasions, and that of the changes."""
        design = self.adjusted.design(samples)
        return self._moderations(design, self._turned(design.solve(samples)[1]), samples)

    def moments_apart(self, samples: Groups) -> Moments | None:
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        if (root := unit_root(design)) is None:
            return None
        return pooled(value, self._stretched(design, residuals, samples), root, 1).moments()

    def unit_counts(self, samples: Groups) -> np.ndarray:
        counts = self.adjusted.design(samples).freedom + 1
        return np.broadcast_to(counts, (len(samples), samples[0].shape[1]))

    @property
    def _rotation(self) -> Float[np.ndarray, "occasions occasions"]:
        """To the average of the occasions, and then their changes."""
        return np.vstack([np.full(self.occasions, self.occasions**-0.5), helmert(self.occasions)])

    def _turned(
        self, residuals: Float[np.ndarray, "columns subjects"]
    ) -> Float[np.ndarray, "occasions responses subjects"]:
        by_occasion = residuals.reshape(self.occasions, -1, residuals.shape[1])
        return np.tensordot(self._rotation, by_occasion, 1)

    def _moderations(
        self, design: LeastSquares, turned: np.ndarray, samples: Groups
    ) -> list[Moderation]:
        responses = turned.shape[1]
        freedom = np.broadcast_to(design.freedom, self.occasions * responses)[:responses]
        level = mean_despite_gaps(np.concatenate(samples).reshape(-1, responses))
        squares = (turned**2).sum(-1) / np.maximum(freedom, 1)
        strata = [x for x in (squares[:1], squares[1:]) if len(x)]
        return [moderate(x.mean(0), len(x) * freedom, level) for x in strata]

    def _stretched(
        self,
        design: LeastSquares,
        residuals: Float[np.ndarray, "columns subjects"],
        samples: Groups,
    ) -> Float[np.ndarray, "rows columns"]:
        """Rows whose sums of squares and products are the moderated covariances."""
        turned = self._turned(residuals)
        first, *changes = self._moderations(design, turned, samples)
        variances = np.array(
            [first.variance] + [x.variance for x in changes] * (self.occasions - 1)
        )
        turned[..., 0] += ~turned.any(-1)  # a response without residuals needs some direction
        turned *= (np.sqrt(variances) / np.linalg.norm(turned, axis=-1))[..., None]
        # The average and each change get rows of their own, which makes them uncorrelated.
        rows = np.einsum("mo,mjs->msoj", self._rotation, turned)
        return rows.reshape(-1, len(residuals))
