"""Each group's least-squares slope on one column."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, final

import numpy as np
from jaxtyping import Bool, Float

from ..engine.estimate import centre
from ..engine.resampling import MonteCarlo, Parametric, Resampling, Wild
from ..engine.resampling.refitted_wild import RefittedWild
from ..errors import clash
from .adjusted import AdjustedMean, Refitted
from .base import Groups
from .least_squares import LeastSquares

_MOST_LEVERAGE = 0.999  # beyond it, the quick sums of lines that are `apart` lose too many digits


@final
class Slopes(AdjustedMean):
    """Use it for a continuous predictor. Other covariates have one slope for all groups.

    The first covariates are the predictor, once for each group, centred there and divided by its
    `lengths`. The estimates are their coefficients, with sandwich (HC2) scores.
    """

    lengths: Float[np.ndarray, " groups"] | None = None
    name: ClassVar[str] = "slope"
    in_data_units = False

    @classmethod
    def of(cls, adjusted: AdjustedMean, sizes: Sequence[int]) -> Slopes:
        """On the first covariate of `adjusted`."""
        predictor, others = np.split(adjusted.covariates, [1], axis=1)
        centred = [centre(x)[1] for x in np.split(predictor, np.cumsum(sizes)[:-1])]
        lengths = np.array([np.linalg.norm(x) or 1 for x in centred])
        columns = np.concatenate(centred) * np.repeat(np.diag(1 / lengths), sizes, axis=0)
        moved = tuple(x._replace(start=x.start + len(sizes) - 1) for x in adjusted.categories)
        return cls(np.hstack([columns, others]), adjusted.baselines, moved, lengths)

    @property
    def noun(self) -> str:
        return "slope"

    def design(self, samples: Groups) -> LeastSquares:
        assert self.lengths is not None
        chosen = np.eye(self.slopes, len(samples)) / self.lengths
        design = super().design(samples).of_coefficients(chosen)
        return dataclasses.replace(design, apart=self.slopes == len(samples))

    def _reference(self, seen: Bool[np.ndarray, "#responses subjects"]) -> tuple:
        """A group that lacks a response has no slope in it, and the others keep theirs."""
        assert self.lengths is not None
        shift, spare = super()._reference(seen)
        predictors = self.covariates[:, : len(self.lengths)] != 0
        spare[:, : len(self.lengths)] |= ~(seen @ predictors) & predictors.any(0)
        return shift, spare

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        if type(scheme) is Wild and scheme.flips_signs:
            design = self.design(samples)
            steady = design.seen.all() and design.leverage.max() < _MOST_LEVERAGE
            return RefittedWild(Refitted(design), bool(design.apart and steady))
        if type(scheme) not in (Parametric, MonteCarlo):
            raise clash("slope", f"resampling={scheme.name!r}", "would not fit the lines again")
        return super().adapt_scheme(scheme, samples)
