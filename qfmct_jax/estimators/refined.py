"""What the estimators share that refine `AdjustedMean`."""

from __future__ import annotations

from typing import ClassVar

from ..engine.estimate import Estimate
from ..engine.moments import Moments
from .adjusted import AdjustedMean
from .base import Estimates, Estimator, Groups


class Refined(Estimator):
    """The design of `adjusted`, with another model of the errors. `option` asks for it."""

    adjusted: AdjustedMean
    name: ClassVar[str] = "mean"
    option: ClassVar[str]

    @property
    def noun(self) -> str:
        return self.adjusted.noun

    def estimate(self, samples: Groups) -> Estimates:
        found: Estimate = self._evaluate(samples)
        return found.value, found.scores

    def _apart(self, samples: Groups) -> Moments:
        return self.adjusted._evaluate(samples).moments(by_subject=True)


def adjustment(estimator: Estimator) -> AdjustedMean | None:
    """The least squares behind an estimator, if there are any."""
    estimator = estimator.adjusted if isinstance(estimator, Refined) else estimator
    return estimator if isinstance(estimator, AdjustedMean) else None
