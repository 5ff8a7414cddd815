"""`AdjustedMean` on complete data as two matrix products, which a replicate can repeat in JAX."""

from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace
from .adjusted import Regression
from .base import Estimates, Groups, Model


@final
class FixedDesign(Model):
    """θ̂ is `weights` times the values. `basis` spans the design, and gives the leverages."""

    weights: Float[np.ndarray, "#responses groups subjects"]
    basis: Float[np.ndarray, "#responses subjects columns"]
    name: ClassVar[str] = "mean"

    @classmethod
    def of(cls, fit: Regression) -> "FixedDesign":
        return cls(*fit.linear())

    @property
    def left(self) -> Float[Array, "subjects #responses"]:
        """1 - h, the share of an error's variance that its residual keeps."""
        return 1 - (self.basis**2).sum(-1).T

    def estimate(self, samples: Groups) -> Estimates:
        value, residuals = self.fit(jnp.concatenate(samples))
        scaled = residuals / jnp.sqrt(jnp.maximum(self.left, 1e-12))
        return value, jnp.split(self.weights.T * scaled[:, None], _starts(samples))

    def fit(
        self, values: Float[Array, "*runs subjects responses"]
    ) -> tuple[Float[Array, "*runs groups responses"], Float[Array, "*runs subjects responses"]]:
        """θ̂ and the residuals."""
        origin = values[..., :1, :]  # keeps an offset out of the sums
        shifted = values - origin
        residuals = shifted - _times(self.basis, _times(self.basis.mT, shifted))
        # All that a perfect fit leaves.
        noise = 64 * namespace(values).finfo(values.dtype).eps * abs(values).max(-2, keepdims=True)
        varies = abs(residuals).max(-2, keepdims=True) > noise
        return origin + _times(self.weights, shifted), residuals * varies

    def residuals(self, samples: Groups) -> Groups:
        xp = namespace(*samples)
        return xp.split(self.fit(xp.concatenate(samples, -2))[1], _starts(samples), -2)


def _times(matrices: Float[Array, "#responses m n"], x: Float[Array, "*runs n responses"]) -> Array:
    if len(matrices) == 1:
        return matrices[0] @ x
    return namespace(matrices, x).einsum("jmn,...nj->...mj", matrices, x)


def _starts(samples: Groups) -> np.ndarray:
    return np.cumsum([x.shape[-2] for x in samples[:-1]], dtype=int)
