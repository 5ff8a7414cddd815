"""The estimates of a fitted model, and their replicates, as in multcomp (Hothorn et al., 2008)."""

from __future__ import annotations

from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, pad
from ..engine.estimate import Estimate
from ..engine.moments import Moments
from ..engine.random import Stream
from ..engine.resampling import MonteCarlo, Resampling
from .base import Estimates, Groups, Model


@final
class Given(Model):
    """The rows of a root of V stand in for scores, dealt out evenly among the groups."""

    root: Float[np.ndarray, "rank stacked"]
    name: ClassVar[str] = "mean"
    noun: ClassVar[str] = "model estimate"

    def estimate(self, samples: Groups) -> Estimates:
        each = max(-(-len(self.root) // len(samples)), 1)
        return [x[0] for x in samples], np.split(
            pad(self.root, each * len(samples), 0), len(samples)
        )

    def evaluate(self, samples: Groups) -> Estimate:
        values, scores = self.estimate(samples)
        rounding, unknown = (
            np.zeros((len(samples), self.root.shape[1])),
            np.full(len(samples), np.nan),
        )
        return Estimate(np.stack(values), tuple(scores), rounding, sizes=unknown)


@final
class Student(Resampling):
    """θ* ~ N(0, V) and V* = V χ²/df, with one χ² for all groups."""

    freedom: Float[Array, ""]
    name: ClassVar[str] = "parametric"
    discrete: ClassVar[bool] = False
    by_subject = False

    @property
    def description(self) -> str:
        return f"multivariate t law on {float(self.freedom):g} degrees of freedom"

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        drawn = MonteCarlo().draw(stream, moments)
        scale = jnp.sqrt(jax.random.chisquare(stream.key, self.freedom) / self.freedom)
        return Moments(drawn.sizes, drawn.mean, drawn.factor * scale, drawn.rounding)
