"""The interface of a resampling scheme."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
from jaxtyping import Float, UInt32

from ..arrays import Array, gram
from ..value import Record, Value


class Loadings(Record):
    """One group's covariance factor, as seen through each view of the responses.

    `products` holds whatever products of its entries the scheme wants computed only once.
    """

    matrix: Float[Array, "*groups views rows rank"]
    products: Float[Array, "*groups views ..."] | None = None


class Resampling(Value):
    """How one group's mean and covariance are drawn again.

    A scheme draws noise in the coordinates of a factor of the group's covariance, and turns it
    into moments of any view of the responses. The engine maps it over groups.
    """

    fixes_covariance: ClassVar[bool] = False
    by_subject: ClassVar[bool] = False
    """Whether it needs a factor with a column for each subject."""
    refits: ClassVar[bool] = False
    """Whether it estimates afresh from the data, in place of using a factor."""
    keeps_skewness: ClassVar[bool] = False
    """Whether it ties a group's mean to its variance as skewed data do."""

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The name that selects this scheme."""

    @property
    @abc.abstractmethod
    def description(self) -> str:
        """Its name in a sentence."""

    @property
    def smallest_group(self) -> int:
        """The group size from which it holds the level on normal data."""
        return 2

    @property
    def flips_signs(self) -> bool:
        """Whether its draw is a sign for each subject."""
        return False

    @property
    def discrete(self) -> bool:
        """Whether replicates can tie with each other and with the observed statistic."""
        return False

    @property
    def linear(self) -> bool:
        """Whether each replicate's covariance is F W Fᵀ, with one W for any loadings F."""
        return not (self.fixes_covariance or self.refits)

    def with_subjects(self, largest: int) -> Resampling:
        """The same scheme, drawn so that `root` has a column for each subject."""
        return self

    def with_gaps(self) -> "Resampling":
        """The same scheme for scores that are zero where a value is missing."""
        return self

    def data(self, samples: Sequence[Array]) -> Float[Array, "*runs groups n columns"] | None:
        """What a scheme that refits needs of the samples themselves."""
        return None

    def prepare(self, matrix: Float[Array, "*groups views rows rank"]) -> Loadings:
        """Do the work that all replicates share."""
        return Loadings(matrix)

    def prepared(self, views: int, rows: int, rank: int) -> int:
        """How many numbers `prepare` adds for one group."""
        return 0

    @abc.abstractmethod
    def footprint(self, views: int, rows: int, rank: int) -> int:
        """About how many numbers one group holds for one replicate."""

    @abc.abstractmethod
    def draw(
        self,
        key: UInt32[Array, "2"],
        size: Float[Array, ""],
        rank: int,
        index: UInt32[Array, " batch"],
    ) -> Any:
        """The noise of the replicates numbered `index`."""

    def draw_first(self, key: Array, size: Array, rank: int, index: Array, width: int) -> Any:
        """`draw` for the first `width` subjects, under a scheme that works by subject."""
        return self.draw(key, size, width, index)

    def first(self, loadings: Loadings, width: int) -> Loadings:
        """The loadings that go with `draw_first`."""
        return jax.tree.map(lambda x: x[..., :width], loadings)  # type: ignore[no-any-return]

    @abc.abstractmethod
    def mean(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows batch"]:
        """The replicates' means."""

    @abc.abstractmethod
    def root(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows rank #batch"]:
        """A factor of each replicate's covariance of the mean."""

    def covariance(self, noise: Any, loadings: Loadings) -> Float[Array, "views rows rows #batch"]:
        """Each replicate's covariance of the mean."""
        return gram(self.root(noise, loadings))

    def fourth(self, noise: Any, loadings: Loadings) -> Float[Array, "views batch"]:
        """The sum of the fourth powers of the lengths of each replicate's scores."""
        return fourth_powers(self.root(noise, loadings))


def fourth_powers(root: Float[Array, "*views rows subjects batch"]) -> Float[Array, "*views batch"]:
    return ((root**2).sum(-3) ** 2).sum(-2)
