"""The statistic of a one-sided test."""

from __future__ import annotations

from typing import final

import equinox as eqx
import jax.numpy as jnp

from .base import Fraction, Statistic
from .combination import Combination


@final
class Signed(Statistic):
    """±t, for blocks of one row. On those, every quadratic form is a multiple of t²."""

    sign: int = eqx.field(static=True)
    name = "t"
    description = "one-sided t statistic"
    middle = "identity"

    @property
    def side(self) -> int:
        return self.sign

    def fraction(self, local: Combination) -> Fraction:
        return self.sign * local.estimate()[0], jnp.sqrt(local.trace())
