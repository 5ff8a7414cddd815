"""The interface of a resampling scheme."""

import abc
import dataclasses
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from ..block import Block
from ..estimate import Estimate, Groups
from ..moments import Moments
from ..random import Stream
from ..value import Value


class Resampling(Value):
    """Subclass this and define `draw` to resample in a way of your own."""

    by_subject: ClassVar[bool] = True
    """Whether it needs each subject's residuals, and not just a covariance."""
    refits: ClassVar[bool] = False
    """Whether it needs the samples themselves."""
    keeps_skewness: ClassVar[bool] = False
    """Whether it ties a group's mean to its variance as skewed data do."""
    rearranges: ClassVar[bool] = False
    """Whether it permutes the data, so that its replicates change with the groups' means."""
    assumption: ClassVar[str] = ""
    """What must hold in small samples, for the methods paragraph."""

    @abc.abstractmethod
    def draw(self, stream: Stream, moments: Moments) -> Moments:
        """One replicate for all groups at once: θ*, centred at zero, and a factor of V*."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def description(self) -> str:
        return f"scheme {self.name}"

    @property
    def smallest_group(self) -> int:
        """The group size from which it holds the level on normal data."""
        return 2

    @property
    def flips_signs(self) -> bool:
        return False

    @property
    def discrete(self) -> bool:
        """Whether replicates can tie with each other and with the observed statistic."""
        return True

    def rarest(self, sizes: Float[np.ndarray, " groups"]) -> Float[np.ndarray, " groups"]:
        """The chance of each group's rarest draw, if the data themselves are not among them."""
        return np.zeros(len(sizes))

    def with_subjects(self, largest: int) -> "Resampling":
        """The same scheme, drawn so that the factor has a column for each subject."""
        return self

    def with_gaps(self) -> "Resampling":
        """The same scheme for scores that are zero where a value is missing."""
        return self

    def start(self, estimate: Estimate, samples: Groups, with_subjects: bool) -> Moments:
        """The data as `draw` needs them."""
        return estimate.moments(self.by_subject, with_subjects, samples if self.refits else None)

    def seen_by(self, block: Block, drawn: Moments) -> tuple[Block, Moments]:
        """What a statistic is given of one hypothesis in a replicate. β is not subtracted."""
        return dataclasses.replace(block, null=None, contrast=False), drawn

    def source(self, moments: Moments) -> Moments:
        """The moments whose factor a replicate weights, where that is not the data's."""
        return moments
