"""The estimates of a fitted model, and their replicates, as in multcomp (Hothorn et al., 2008)."""

from __future__ import annotations

from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .. import limits
from ..engine.arrays import Array, pad
from ..engine.estimate import Estimate
from ..engine.moments import Moments
from ..engine.random import Stream
from ..engine.resampling import MonteCarlo, Resampling
from .base import BuiltIn, Groups


@final
class Given(BuiltIn):
    """The rows of a root of V stand in for scores, dealt out evenly among the groups."""

    values: Float[np.ndarray, "groups responses"]
    root: Float[np.ndarray, "rank stacked"]
    name: ClassVar[str] = "mean"
    noun: ClassVar[str] = "model estimate"

    def evaluate(self, samples: Groups) -> Estimate:
        groups = len(self.values)
        each = max(-(-len(self.root) // groups), 1)
        scores = tuple(np.split(pad(self.root, each * groups, 0), groups))
        rounding = np.zeros((groups, self.values.size))
        return Estimate(self.values, scores, rounding, sizes=np.full(groups, np.nan))

    def unit_counts(self, samples: Groups) -> Int[np.ndarray, "groups responses"]:
        """As if there were plenty. Small samples are the concern of whoever fitted it."""
        return np.full(self.values.shape, limits.CELLS)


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
