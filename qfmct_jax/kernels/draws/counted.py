"""`Refit`, from how often each subject was drawn, so that no resample is ever built."""

import abc
from typing import NamedTuple

from jaxtyping import Float

from ...engine.arrays import Array
from ..arithmetic import einsum, take
from ..variates import Streams
from .base import Draws, Loadings


class GroupReplicate(NamedTuple):
    """θ̂* - θ̂ for one group, a factor of V*, and V* itself if there is a quicker way to it."""

    mean: Float[Array, "entries batch"]
    root: Float[Array, "entries subjects batch"]
    covariance: Float[Array, "entries entries batch"] | None = None


class Counted(Draws):
    """Loadings are views of the entries themselves: positions, or else weights."""

    @abc.abstractmethod
    def table(self, x: Float[Array, "*runs n responses"]) -> Float[Array, "*runs n _"]:
        """What `fit` needs of a group."""

    @abc.abstractmethod
    def fit(
        self, table: Array, counts: Float[Array, "subjects batch"], size: Array
    ) -> GroupReplicate:
        """The table and the counts end in zeros."""

    @property
    def linear(self) -> bool:
        return False

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return views * rows * (3 * rank + min(rows, rank))

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Array:
        return streams.counts(size, rank, width)

    def mean(self, noise: GroupReplicate, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return _view(noise.mean, loadings.matrix)

    def root(
        self, noise: GroupReplicate, loadings: Loadings
    ) -> Float[Array, "views rows subjects batch"]:
        return _view(noise.root, loadings.matrix)

    def covariance(self, noise: GroupReplicate, loadings: Loadings) -> Array:
        if noise.covariance is None or loadings.matrix.dtype.kind != "i":
            return super().covariance(noise, loadings)
        count, places = len(noise.covariance), loadings.matrix
        return take(noise.covariance.reshape(count**2, -1), places * count + places.mT)


def _view(values: Float[Array, "entries *rest"], matrix: Array) -> Float[Array, "views rows *rest"]:
    if matrix.dtype.kind == "i":
        return take(values, matrix[..., 0])
    return einsum("sqe,e...->sq...", matrix, values)
