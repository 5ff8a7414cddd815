"""The bootstrap of subjects, for a parameter that its scores do not describe well enough."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, final

import equinox as eqx
from jaxtyping import Float

from .. import random
from ..arrays import Array, einsum, namespace, pad, take
from .base import Loadings, Resampling


class Fit(NamedTuple):
    """θ̂* - θ̂ for one group, a factor of V*, and V* itself if there is a quicker way to it."""

    mean: Float[Array, "entries batch"]
    root: Float[Array, "entries subjects batch"]
    covariance: Float[Array, "entries entries batch"] | None = None


@final
class Refit(Resampling):
    """Estimates θ and V afresh in each replicate.

    `table` gives what `fit` needs of a group, in a row for each subject. `fit` takes that padded
    with zeros, how often each subject was drawn, and the group's size.
    Loadings are views of the entries: positions, or else weights.
    """

    table: Callable[[Array], Array] = eqx.field(static=True)
    fit: Callable[[Array, Array, Array], Fit] = eqx.field(static=True)

    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of subjects, with all estimates computed afresh"
    discrete: ClassVar[bool] = True
    by_subject = True
    refits = True
    keeps_skewness = True

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return views * rows * (3 * rank + min(rows, rank))

    def data(self, samples: Sequence[Array]) -> Float[Array, "*runs groups subjects columns"]:
        largest = max(sample.shape[-2] for sample in samples)
        return namespace(*samples).stack([pad(self.table(x), largest, -2) for x in samples], -3)

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> Float[Array, "rank batch"]:
        return random.counts(key, size, rank, index)

    def mean(self, noise: Fit, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return _view(noise.mean, loadings.matrix)

    def root(self, noise: Fit, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        return _view(noise.root, loadings.matrix)

    def covariance(self, noise: Fit, loadings: Loadings) -> Array:
        if noise.covariance is None or loadings.matrix.dtype.kind != "i":
            return super().covariance(noise, loadings)
        count, places = len(noise.covariance), loadings.matrix
        return take(noise.covariance.reshape(count**2, -1), places * count + places.mT)


def _view(values: Float[Array, "entries *rest"], matrix: Array) -> Float[Array, "views rows *rest"]:
    if matrix.dtype.kind == "i":
        return take(values, matrix[..., 0])
    return einsum("sqe,e...->sq...", matrix, values)
