"""The wild bootstrap of Sattler, Pauly and Munko (2024): one random weight for each subject."""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ...errors import one_of
from ..arrays import Array
from ..moments import Moments, Subjects
from ..random import Stream
from .base import Resampling

_GOLDEN = (1 + 5**0.5) / 2


@final
class Wild(Resampling):
    """Multiplies each subject's residuals by one random weight.

    It keeps the shape of the data, where the parametric bootstrap assumes normal errors.
    `weights` is "rademacher" (±1), "normal" or "mammen"; the last two need large groups.
    """

    weights: str = eqx.field(default="rademacher", static=True)

    def __check_init__(self) -> None:
        one_of("wild weights", self.weights, ("rademacher", "normal", "mammen"))

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        weights = self.draw_weights(stream, moments.factor.shape[-1], moments.factor.dtype)
        drawn = moments.of(weights[..., None] * moments.residuals)
        subjects = Subjects(moments.factor, signs=weights)
        return drawn.with_subjects(subjects) if self.flips_signs else drawn

    def draw_weights(self, stream: Any, count: int, dtype: np.dtype) -> Array:
        """Each has mean 0 and variance 1."""
        if self.flips_signs:
            return stream.signs(count).astype(dtype)
        if self.weights == "normal":
            return stream.normal(count).astype(dtype)
        low = stream.uniform(count) <= _GOLDEN / 5**0.5
        return jnp.where(low, *np.array([1 - _GOLDEN, _GOLDEN], dtype))

    def rarest(self, sizes: np.ndarray) -> np.ndarray:
        chance = {"rademacher": 0.5, "mammen": 1 - _GOLDEN / 5**0.5, "normal": 0.0}
        return chance[self.weights] ** sizes

    @property
    def name(self) -> str:
        return "wild" if self.flips_signs else f"wild_{self.weights}"

    @property
    def description(self) -> str:
        weights = self.weights if self.weights == "normal" else self.weights.capitalize()
        return f"wild bootstrap with {weights} weights"

    @property
    def smallest_group(self) -> int:
        return 10 if self.flips_signs else 50

    @property
    def discrete(self) -> bool:
        return self.weights != "normal"

    @property
    def flips_signs(self) -> bool:
        return self.weights == "rademacher"
