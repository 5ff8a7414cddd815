"""The bootstrap of subjects, for a parameter that its scores do not describe well enough."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar, NamedTuple, final

import equinox as eqx
from jaxtyping import Float

from .. import random
from ..arrays import Array, einsum, take
from .base import Loadings, Resampling


class Fit(NamedTuple):
    """θ̂* - θ̂, and a factor of V*, for one group."""

    mean: Float[Array, "entries batch"]
    root: Float[Array, "entries subjects batch"]


@final
class Refit(Resampling):
    """Estimates θ and V afresh in each replicate.

    `fit` takes a group's data padded with zeros, how often each subject was drawn, and its size.
    Loadings are views of the entries: positions, or else weights.
    """

    fit: Callable[[Float[Array, "n responses"], Float[Array, "n batch"], Array], Fit] = eqx.field(
        static=True
    )
    name: ClassVar[str] = "bootstrap"
    description: ClassVar[str] = "bootstrap of subjects, with all estimates computed afresh"
    discrete: ClassVar[bool] = True
    by_subject = True
    refits = True
    keeps_skewness = True

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return views * rows * (3 * rank + min(rows, rank))

    def draw(self, key: Array, size: Array, rank: int, index: Array) -> Float[Array, "rank batch"]:
        return random.counts(key, size, rank, index)

    def mean(self, noise: Fit, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return _view(noise.mean, loadings.matrix)

    def root(self, noise: Fit, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        return _view(noise.root, loadings.matrix)


def _view(values: Float[Array, "entries *rest"], matrix: Array) -> Float[Array, "views rows *rest"]:
    if matrix.dtype.kind == "i":
        return take(values, matrix[..., 0])
    return einsum("sqe,e...->sq...", matrix, values)
