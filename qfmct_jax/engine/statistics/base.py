"""The interface of a statistic: Q = yᵀMy / denominator."""

from __future__ import annotations

import abc
from typing import ClassVar, Literal

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array
from ..shape import Extent, Footprint, Shape
from ..value import Value
from .combination import Combination, Terms

Fraction = tuple[Float[Array, " batch"], Float[Array, " #batch"]]
"""The quadratic form and its denominator."""


class Statistic(Value):
    """What the engine calls, and what the other rooms must know. Users subclass `QuadraticForm`."""

    name: ClassVar[str]
    description: ClassVar[str]
    middle: ClassVar[Literal["identity", "covariance", "variances", "own"]]
    """M is the identity, or the inverse of G, or that of C diag(V) Cᵀ, or the user's."""
    needs_subjects: ClassVar[bool] = False
    """Whether a mean and a covariance are not enough to compute it."""
    suits_wide: ClassVar[bool] = False
    """Whether it keeps its power when responses far outnumber subjects."""

    @property
    def inverts(self) -> bool:
        """Whether M is an inverse, which frees the statistic from units."""
        return self.middle in ("covariance", "variances")

    @property
    def rotates(self) -> bool:
        """Whether a rotation of the responses leaves the statistic unchanged."""
        return self.middle in ("identity", "covariance")

    def smallest_group(self, rows: int) -> int:
        """The group size from which it suits a block on this many responses."""
        return 2

    def footprint(self, shape: Shape, count: int, extent: Extent, usual: Footprint) -> Footprint:
        """Its memory, given the `usual` need of forming y and G."""
        return usual

    @property
    def side(self) -> int:
        """1 or -1 if it looks for an estimate above or below the null value, and 0 for both."""
        return 0

    def offset(self, local: Combination) -> Float[Array, " #batch"] | None:
        """What is taken off the form before it is divided."""
        return None

    @abc.abstractmethod
    def fraction(self, local: Combination) -> Fraction:
        """The numerator and denominator of Q."""


def standardised(terms: Terms) -> Fraction:
    """The form over its standard deviation."""
    return terms[0], jnp.sqrt(2 * terms[1])
