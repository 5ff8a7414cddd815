"""What the estimators share that refine `AdjustedMean`."""

from __future__ import annotations

from typing import ClassVar

from ..engine.moments import Moments
from ..engine.resampling import Resampling
from .adjusted import AdjustedMean
from .base import BuiltIn, Estimator, Groups


class Refined(BuiltIn):
    """The design of `adjusted`, with another model of the errors. `option` asks for it."""

    adjusted: AdjustedMean
    name: ClassVar[str] = "mean"
    option: ClassVar[str]

    @property
    def noun(self) -> str:
        return self.adjusted.noun

    def _adapted(self, scheme: Resampling, samples: Groups) -> Resampling:
        return self.adjusted._adapted(scheme, samples)

    def _apart(self, samples: Groups) -> Moments:
        return self.adjusted._evaluate(samples).moments(by_subject=True)


def adjustment(estimator: Estimator) -> AdjustedMean | None:
    """The least squares behind an estimator, if there are any."""
    estimator = estimator.adjusted if isinstance(estimator, Refined) else estimator
    return estimator if isinstance(estimator, AdjustedMean) else None
