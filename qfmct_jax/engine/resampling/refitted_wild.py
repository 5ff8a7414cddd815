"""The wild bootstrap of a regression."""

import dataclasses
from typing import Any, ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from ..estimate import Estimate, Groups, stacked
from ..moments import Moments
from ..random import Stream
from .base import Resampling


@final
class RefittedWild(Resampling):
    """Flips the sign of each subject's residuals, and fits the model again. Use it for slopes.

    A slope hangs on a few subjects, whose residuals the fit makes small. Flipping the scores would
    miss that. Each residual is divided by 1 - leverage, as if its subject had been left out.
    Lines are `apart` if each rests on its own group, has no gaps, and hangs on no one subject.
    """

    estimator: Any
    apart: bool = eqx.field(default=False, static=True)

    name: ClassVar[str] = "wild"
    description: ClassVar[str] = "wild bootstrap of the residuals, with the lines fitted afresh"
    by_subject = False

    @property
    def flips_signs(self) -> bool:
        return True

    def rarest(self, sizes: np.ndarray) -> np.ndarray:
        return 0.5 ** np.array(self.estimator.design.sizes)

    def start(self, estimate: Estimate, samples: Groups, with_subjects: bool) -> Moments:
        design = self.estimator.design
        residuals = design.scaled(design.scaled(design.solve(samples)[1]))
        return estimate.moments(samples=design.by_group(residuals.T))

    def source(self, moments: Moments) -> Moments:
        if not (self.apart and (samples := moments.samples)):
            return moments
        return dataclasses.replace(moments, factor=stacked([x.mT for x in samples]))

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        values = jnp.concatenate(moments.samples or ()) * self.signs(stream)[:, None]
        flipped = self.estimator.design.by_group(values)
        drawn = self.estimator.evaluate(flipped).moments(by_subject=True)
        return dataclasses.replace(drawn, sizes=moments.sizes)

    def signs(self, stream: Stream) -> Float[Array, " subjects"]:
        sizes = self.estimator.design.sizes
        return stream.signs(max(sizes))[np.arange(max(sizes)) < np.array(sizes)[:, None]]
