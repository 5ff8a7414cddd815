"""All that a test sees of the data or of a replicate: θ̂, and a factor of its covariance V."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .arrays import Array, namespace
from .value import Value


class Subjects(NamedTuple):
    """Scores, for a statistic that V does not determine. Each stands for `counts` subjects.

    With `signs`, they are the data's, and the replicate is made by flipping them.
    """

    scores: Float[Array, "*runs groups width subjects"]
    counts: Float[Array, "groups subjects"] | None = None
    signs: Float[Array, "groups subjects"] | None = None


class Moments(Value):
    """Estimates, and each group's part `factor[i] @ factor[i].T` of their covariance V.

    That part is the group's own block of V, or, if V is `dense`, one term of all of it. Leading
    axes, if any, run over simulated data sets.

    Attributes:
        sizes: How many subjects each part rests on.
        mean: θ̂, a row for each group.
        factor: Narrower factors end in zeros. For a scheme that works by subject, column k is the
            score of subject k: for a mean, its residual over √(n(n - 1)).
        rounding: How large a row of `factor` could be from rounding in the data alone.
        samples: The data, for a scheme that `refits`.
        reach: Where V is dense through covariates alone, how their slopes move each mean. In each
            column, a group's part has a combination of these rows for the other groups.
    """

    sizes: Float[Array, " groups"]
    mean: Float[Array, "*runs groups responses"]
    factor: Float[Array, "*runs groups width columns"]
    rounding: Float[Array, "*runs groups width"]
    subjects: Subjects | None = None
    samples: tuple[Float[Array, "*runs _ _"], ...] | None = None
    reach: Float[Array, "*runs responses covariates groups"] | None = None

    @property
    def at_hand(self) -> bool:
        """Whether they are those of one data set, and not traced."""
        return namespace(self.factor) is np and self.factor.ndim == 3

    @property
    def dense(self) -> bool:
        return bool(self.factor.shape[-2] != self.mean.shape[-1])

    @property
    def errors(self) -> Float[Array, "*runs groups responses"]:
        """The standard errors of the estimates."""
        whole = self._whole
        return self._summed(namespace(whole).einsum("...k,...k->...", whole, whole)) ** 0.5

    @property
    def covariance(self) -> Float[Array, "stacked stacked"]:
        """V itself, for the estimates stacked group by group."""
        parts, count = self._whole @ self._whole.mT, self.mean.size
        if self.dense:
            return parts.sum(0)
        same = namespace(parts).eye(len(parts), dtype=parts.dtype)
        return (parts[:, :, None] * same[:, None, :, None]).reshape(count, count)

    @property
    def present(self) -> Bool[Array, "groups subjects"]:
        """Which subjects are real. The others fill a group up to the size of the largest."""
        return jnp.arange(self.factor.shape[-1]) < self.sizes[:, None]

    @property
    def residuals(self) -> Float[Array, "groups subjects width"]:
        """For a scheme that works by subject."""
        return self.factor.mT * jnp.sqrt(self.sizes * (self.sizes - 1))[:, None, None]

    def of(self, sample: Float[Array, "groups subjects width"]) -> "Moments":
        """The moments of new residuals, as a replicate. Rows past a group's size are ignored."""
        n = self.sizes[:, None, None]
        present = jnp.arange(sample.shape[1])[:, None] < n
        sample = sample.astype(n.dtype) * present
        mean = sample.sum(1, keepdims=True) / n
        centred = (sample - mean) * present
        # Where a response has become constant, only rounding would remain.
        varies = (centred**2).sum(1) > 64 * jnp.finfo(n.dtype).eps * (sample**2).sum(1)
        return self.drawn(mean[:, 0], (centred * varies[:, None] / jnp.sqrt(n * (n - 1))).mT)

    def drawn(self, means: Float[Array, "groups width"], factor: Array) -> "Moments":
        """A replicate, from each group's part of θ* and of the factor of V*."""
        return Moments(self.sizes, self._summed(means), factor, self.rounding)

    def with_subjects(self, subjects: Subjects | None) -> "Moments":
        return dataclasses.replace(self, subjects=subjects)

    def finished(self, rows: Array, groups: Int[Array, " sources"]) -> Array:
        """Combinations of the factor's rows as a statistic sees them. A scheme may correct them."""
        return rows

    @property
    def _whole(self) -> Array:
        return self.finished(self.factor, namespace(self.factor).arange(len(self.sizes)))

    def _summed(self, parts: Float[Array, "*runs groups width"]) -> Array:
        return parts.sum(-2).reshape(self.mean.shape) if self.dense else parts


def row_error(factor: Float[Array, "*rows columns"], rounding: Float[Array, "*rows"]) -> Array:
    """How far a factor's row may be off, from rounding in the data and in the factorisation."""
    xp = namespace(factor)
    return rounding + 32 * xp.finfo(factor.dtype).eps * xp.linalg.norm(factor, axis=-1)


def significant(rows: Float[Array, "*rows columns"], error: Float[Array, "*rows 1"]) -> Array:
    """A factor, less the rows that are within their rounding error."""
    return rows * (namespace(rows).linalg.norm(rows, axis=-1, keepdims=True) > error)


def cancel(y: Float[Array, "*shape"], size: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Sums, less those that are within the rounding of terms of this total size."""
    return y * (abs(y) > namespace(y).finfo(y.dtype).eps * size)
