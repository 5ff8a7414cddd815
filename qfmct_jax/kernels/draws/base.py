"""A scheme for a batch of replicates, as the moments that it gives any view of one group."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
from jaxtyping import Float

from ...engine.arrays import Array
from ..arithmetic import apply, gram
from ..variates import Streams


class Loadings(NamedTuple):
    """One group's factor as seen through each view, and any `products` that all batches share."""

    matrix: Float[Array, "*groups views rows rank"]
    products: Float[Array, "*groups views _ _"] | None = None


class Weights(NamedTuple):
    values: Float[Array, "subjects batch"]
    size: Float[Array, ""]


class Terms(NamedTuple):
    """A replicate as weights on a factor F: V* = F (diag(d) - uuᵀ) Fᵀ, θ* = F (scale · u - shift).

    None for d is all ones.
    """

    diagonal: Float[Array, "*groups subjects batch"] | None
    centring: Float[Array, "*groups subjects batch"]
    scale: Float[Array, "*groups"]
    shift: Float[Array, "*groups"] | None = None


@dataclasses.dataclass(frozen=True)
class Draws(abc.ABC):
    """Noise is drawn in the coordinates of the factor, so one draw serves all views."""

    only: ClassVar[tuple[str, ...]] = ()
    """The only kernels that can read them, if they give no moments of cells."""

    @property
    def linear(self) -> bool:
        """Whether each replicate's covariance is F W Fᵀ, with one W for any loadings F."""
        return True

    def prepare(self, matrix: Float[Array, "*groups views rows rank"]) -> Loadings:
        return Loadings(matrix)

    def prepared(self, views: int, rows: int, rank: int) -> int:
        """How many numbers `prepare` adds for one group."""
        return 0

    @abc.abstractmethod
    def footprint(self, views: int, rows: int, rank: int) -> int:
        """About how many numbers one group holds for one replicate."""

    @abc.abstractmethod
    def draw(self, streams: Streams, size: Float[Array, ""], rank: int, width: int) -> Any:
        """One group's noise. Of a weight for each subject, only the first `width` are needed."""

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> Any:
        """The noise of several groups, whose streams have a key each."""
        return jax.vmap(lambda key, n: self.draw(streams._replace(key=key), n, rank, width))(
            streams.key, sizes
        )

    def first(self, loadings: Loadings, width: int) -> Loadings:
        """The loadings of the first subjects."""
        return jax.tree.map(lambda x: x[..., :width], loadings)

    @abc.abstractmethod
    def mean(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows batch"]: ...

    @abc.abstractmethod
    def root(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows rank #batch"]: ...

    def covariance(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows rows #batch"]:
        return gram(self.root(noise, loadings))

    def fourth(self, noise: Any, loadings: Loadings) -> Float[Array, "views batch"]:
        """The sum of the fourth powers of the lengths of each replicate's scores."""
        return ((self.root(noise, loadings) ** 2).sum(1) ** 2).sum(1)


class FixedDraws(Draws):
    """`MonteCarlo`, whose one covariance serves the whole batch."""

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return rank + views * rows

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Array:
        return streams.normal(rank).astype(size.dtype)

    def mean(self, noise: Array, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return apply(loadings.matrix, noise)

    def root(self, noise: Array, loadings: Loadings) -> Float[Array, "views rows rank 1"]:
        return loadings.matrix[..., None]


class RotatedDraws(FixedDraws):
    """The normals of `Rotation`."""

    only = ("cosines",)

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Array:
        return streams.normal(rank + 1).astype(size.dtype)


@dataclasses.dataclass(frozen=True)
class RefitDraws(FixedDraws):
    """For a scheme that fits one design afresh. Its kernel asks the scheme for the draws."""

    scheme: Any
    only = "refitted_gram", "refits"

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> None:
        return None
