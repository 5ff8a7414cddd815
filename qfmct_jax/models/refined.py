"""What the estimators share that refine `AdjustedMean`."""

from __future__ import annotations

from typing import ClassVar

from ..engine.moments import Moments
from ..engine.resampling import Resampling
from .adjusted import AdjustedMean
from .base import BuiltIn, Groups, Model


class Refined(BuiltIn):
    """The design of `adjusted`, with another model of the errors. `option` asks for it."""

    adjusted: AdjustedMean
    name: ClassVar[str] = "mean"
    option: ClassVar[str]

    @property
    def noun(self) -> str:
        return self.adjusted.noun

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        return self.adjusted.adapt_scheme(scheme, samples)

    def moments_apart(self, samples: Groups) -> Moments:
        return self.adjusted.evaluate(samples).moments(by_subject=True)


def adjustment(estimator: Model) -> AdjustedMean | None:
    """The least squares behind an estimator, if there are any."""
    estimator = estimator.adjusted if isinstance(estimator, Refined) else estimator
    return estimator if isinstance(estimator, AdjustedMean) else None
