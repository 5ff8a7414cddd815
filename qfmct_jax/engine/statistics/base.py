"""The statistics: Q = yᵀMy / denominator, for each choice of M."""

from __future__ import annotations

import abc
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, einsum
from ..linalg import one_by_one
from .combination import Combination, Terms

Fraction = tuple[Float[Array, " batch"], Float[Array, " #batch"]]
"""The quadratic form and its denominator."""


class Statistic(eqx.Module):
    """The interface that the engine calls. Users subclass `QuadraticForm`."""

    name: ClassVar[str]
    inverts: ClassVar[bool] = False
    """Whether M is an inverse, which frees the statistic from units."""
    rotates: ClassVar[bool] = False
    """Whether a rotation of the responses leaves the statistic unchanged."""

    @abc.abstractmethod
    def fraction(self, local: Combination) -> Fraction:
        """The numerator and denominator of Q."""


def _standardised(terms: Terms) -> Fraction:
    return terms[0], jnp.sqrt(2 * terms[1])


@final
class ATS(Statistic):
    """M = I. Robust in small samples, but responses with large units dominate."""

    name = "ats"
    rotates = True

    def fraction(self, local: Combination) -> Fraction:
        return _standardised((local.length(), local.trace_of_square()))


@final
class TraceATS(Statistic):
    """The classical ANOVA-type statistic, yᵀy / tr G."""

    name = "ats_trace"
    rotates = True

    def fraction(self, local: Combination) -> Fraction:
        return local.length(), local.trace()


@final
class WTS(Statistic):
    """M = G⁺. Uses the correlations, and needs many more subjects than responses."""

    name = "wts"
    inverts = True
    rotates = True

    def fraction(self, local: Combination) -> Fraction:
        return _standardised(local.wald())


@final
class MATS(Statistic):
    """M = (C diag(V) Cᵀ)⁺. Free of units, and allows singular covariances."""

    name = "mats"
    inverts = True

    def fraction(self, local: Combination) -> Fraction:
        return _standardised(local.studentised())


class QuadraticForm(Statistic):
    """Subclass this and define `matrix` to test with an M of your own.

    `matrix` must be written with `jax.numpy`, and return a symmetric positive semi-definite
    matrix. It runs on the dense block and covariance of every replicate, so it is slower than
    the built-in statistics.

    >>> import jax.numpy as jnp
    >>> class Ridge(QuadraticForm):
    ...     penalty: float
    ...     def matrix(self, block, covariance):
    ...         g = block @ covariance @ block.T
    ...         return jnp.linalg.inv(g + self.penalty * jnp.eye(len(g)))
    >>> Ridge(0.1).name
    'Ridge'
    """

    @property
    def name(self) -> str:  # type: ignore[override]
        return type(self).__name__

    @abc.abstractmethod
    def matrix(
        self, block: Float[Array, "rows stacked"], covariance: Float[Array, "stacked stacked"]
    ) -> Float[Array, "rows rows"]:
        """M, from the hypothesis's block C and the covariance V of the stacked means."""

    def fraction(self, local: Combination) -> Fraction:
        each_replicate = jax.vmap(
            one_by_one(lambda c, v: self.matrix(c, v)), in_axes=(None, -1), out_axes=-1
        )
        middle = each_replicate(local.block(), local.table.dense_covariance)
        y = local.estimate()
        product = einsum("pqb,qrb->prb", middle, local.covariance())
        form = einsum("pb,pqb,qb->b", y, middle, y)
        return _standardised((form, jnp.maximum(einsum("pqb,qpb->b", product, product), 0)))
