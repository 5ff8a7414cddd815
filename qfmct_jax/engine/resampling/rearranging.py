"""What permutation tests share (Westfall and Young, 1993; studentised as in Janssen, 1997).

A replicate rearranges whole subjects, and has the estimator find θ* and V* afresh.
"""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, namespace
from ..estimate import Estimate, Groups, centre, means
from ..moments import Moments
from .base import Resampling
from .clear_effects import clear_effects


class Rearranging(Resampling):
    """`shift` is taken off the values, so that no margin is left.

    With a number of `arrangements`, each is used once, and arrangement 0 is that of the data.
    It `clears` "each" response of its effects if they are clear, or "all" if those of any are.
    If it `separates`, a difference without any variance has an infinite statistic.
    """

    estimator: Any
    shift: Float[np.ndarray, "groups responses"] | None
    arrangements: Int[np.ndarray, ""] | None = eqx.field(default=None, kw_only=True)
    clears: str = eqx.field(default="", static=True, kw_only=True)
    separates: bool = eqx.field(default=False, static=True, kw_only=True)

    rearranges = True

    @abc.abstractmethod
    def count(self) -> float:
        """How many arrangements there are, or infinity if far too many to use them all."""

    @abc.abstractmethod
    def pool(self, estimate: Estimate, samples: Groups) -> tuple[Array, ...]:
        """What `draw` needs of the data."""

    @abc.abstractmethod
    def scores(self, moments: Moments) -> Float[Array, "*runs groups responses subjects"]:
        """For means: what each subject would add to each group's sum."""

    def dealt(self, moments: Moments) -> Groups:
        """The values that it rearranges, measured from where they would show no effect."""
        return [centre((moments.samples or ())[0])[1]]

    @property
    def exact(self) -> bool:
        """Whether all arrangements are used, and one of them gives the observed statistics."""
        return self.arrangements is not None and not self.clears

    def locations(self, estimate: Estimate, samples: Groups) -> Estimate:
        """The groups' means, of which the effects are the differences."""
        return estimate if self.estimator.name == "mean" else means(samples)

    def effects(self, estimate: Estimate, samples: Groups) -> Float[Array, "*runs groups _"]:
        """What `clears` takes off each group's values, besides `shift`."""
        located, shift = self.locations(estimate, samples), 0 if self.shift is None else self.shift
        clear = clear_effects(located, tuple(x.shape[-2] for x in samples), shift)
        if self.clears == "all":
            clear = clear | clear.any(-1, keepdims=True)
        return namespace(clear).where(clear, located.value - shift, 0)

    def start(self, estimate: Estimate, samples: Groups, with_subjects: bool) -> Moments:
        shift = 0 if self.shift is None else self.shift
        if self.clears:
            shift = shift + self.effects(estimate, samples)
        if (xp := namespace(shift)) is not np or np.any(shift):
            shifts = xp.split(xp.asarray(shift), len(samples), -2)
            samples = [x - step for x, step in zip(samples, shifts, strict=True)]
        wide = estimate.value.shape[-1] > max(x.shape[-2] for x in samples)  # none is narrower
        return estimate.moments(with_subjects or wide, with_subjects, self.pool(estimate, samples))

    def source(self, moments: Moments) -> Moments:
        if not self.estimator.is_plain:
            return moments
        n = moments.sizes[:, None, None]
        factor = self.scores(moments) / (n * (n - 1)) ** 0.5
        return dataclasses.replace(moments, factor=factor, subjects=None)

    def _estimated(self, samples: Groups, moments: Moments) -> Moments:
        drawn = self.estimator.evaluate(samples).moments(by_subject=True)
        return dataclasses.replace(drawn, sizes=moments.sizes)


def in_every_group(moments: Moments) -> Float[Array, "*runs groups responses subjects"]:
    """For a pool of values, and what each group multiplies them by."""
    values, scales = moments.samples or ()
    return values.mT[..., None, :, :] * scales[..., None]


def two_valued(values: Float[Array, "*runs n responses"]) -> Bool[Array, "*runs 1 responses"]:
    """For such a response, one mean implies one distribution. NaN is no value."""
    ends = (np.fmin.reduce, np.fmax.reduce) if namespace(values) is np else (jnp.min, jnp.max)
    low, high = (end(values, -2, keepdims=True) for end in ends)
    return ~((values > low) & (values < high)).any(-2, keepdims=True)
