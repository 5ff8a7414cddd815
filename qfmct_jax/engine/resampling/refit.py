"""The bootstrap of subjects, for a parameter that its scores do not describe well enough."""

import dataclasses
from typing import Any, ClassVar, final

import jax.numpy as jnp
import numpy as np

from ..moments import Moments
from ..random import Stream
from .base import Resampling


@final
class Refit(Resampling):
    """Draws each group's subjects with replacement, and has the estimator find θ* and V* afresh."""

    estimator: Any

    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of subjects, with all estimates computed afresh"
    refits = keeps_skewness = True

    def rarest(self, sizes: np.ndarray) -> np.ndarray:
        return sizes**-sizes

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        counts = stream.counts(moments.sizes, moments.factor.shape[-1]).astype(np.int32)
        samples = [
            jnp.repeat(x, times[: len(x)], 0, total_repeat_length=len(x))
            for x, times in zip(moments.samples or (), counts, strict=True)
        ]
        drawn = self.estimator.evaluate(samples).moments(by_subject=True)
        return dataclasses.replace(drawn, sizes=moments.sizes, mean=drawn.mean - moments.mean)
