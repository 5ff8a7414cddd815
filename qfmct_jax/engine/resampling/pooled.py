"""Schemes for one covariance Σ in all groups, so that V = A ⊗ S. `sizes` less 1 is S's freedom."""

from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..arrays import Array, namespace
from ..estimate import Estimate, Groups
from ..moments import Moments
from ..random import Stream
from .base import Resampling
from .parametric import bartlett


@final
class PooledParametric(Resampling):
    """θ* ~ N(0, V), with one Wishart S* for all groups. On one response it is the multivariate t.

    All groups' factors have the same columns, so one triangle turns them into those of V*.
    """

    name: ClassVar[str] = "parametric"
    description: ClassVar[str] = "parametric bootstrap"
    assumption = "errors are normal, and have one covariance matrix in all groups"
    discrete: ClassVar[bool] = False
    by_subject = False

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        factor, n = moments.factor, moments.sizes[:1]
        means = jnp.einsum("iqr,ir->iq", factor, stream.normal(factor.shape[-1]))
        _, triangle = bartlett(Stream(~stream._keys[:1], stream._number), n, factor.shape[-1])
        return moments.drawn(means, factor @ triangle / jnp.sqrt(n - 1))


@final
class ResidualBootstrap(Resampling):
    """Each subject draws from all subjects' residuals, and the model is fitted afresh."""

    estimator: Any

    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of the pooled residuals"
    assumption = "errors have one distribution in all groups"
    keeps_skewness = True
    by_subject = False

    def start(self, estimate: Estimate, samples: Groups, with_subjects: bool) -> Moments:
        pool = namespace(estimate.value).concatenate(estimate.residuals or (), -2)
        pool = pool[..., self.estimator.design.shown.all(0), :]
        return estimate.moments(samples=[pool - pool.mean(-2, keepdims=True)])

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        (pool,) = moments.samples or ()
        return self.estimator.evaluate([pool[self.picks(stream, len(pool))]]).moments()

    def picks(self, stream: Stream, pool: int) -> Int[Array, " subjects"]:
        """Whose residuals each subject gets."""
        subjects = sum(self.estimator.design.sizes)
        return jax.random.randint(stream.key, (subjects,), 0, pool, np.int32)
