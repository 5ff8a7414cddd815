"""The interface of a statistic, and the paper's standardised quadratic form."""

import abc
from typing import ClassVar, NamedTuple

from ..arrays import Array, namespace
from ..block import Block
from ..linalg import Inverse, trace_of_square
from ..moments import Moments
from ..value import Value


class Fraction(NamedTuple):
    """Q = (form - offset) / denominator."""

    form: Array
    denominator: Array
    offset: Array | None = None


class Statistic(Value):
    """Subclass this and define `fraction` to test with a statistic of your own.

    Large values must speak against the hypothesis. It gets p-values, but no intervals; for those,
    subclass `QuadraticForm`.
    """

    keeps_units: ClassVar[bool] = False
    """Whether M is the identity, so that responses with large units dominate."""
    needs_subjects: ClassVar[bool] = False
    """Whether a mean and a covariance are not enough to compute it."""
    suits_wide: ClassVar[bool] = False
    """Whether it keeps its power when responses far outnumber subjects."""

    citation: ClassVar[str] = ""
    """Whom the methods paragraph cites for it."""

    @abc.abstractmethod
    def fraction(self, block: Block, moments: Moments) -> tuple[Array, ...]:
        """Its numerator and denominator, for one hypothesis. Write it with `jax.numpy`."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def description(self) -> str:
        return f"statistic {self.name}"

    @property
    def side(self) -> int:
        """1 or -1 if it looks for an estimate above or below the null value, and 0 for both."""
        return 0

    @property
    def has_known_form(self) -> bool:
        """Whether `fraction` is one of ours. Nothing may be derived from any other."""
        return str(type(self).fraction.__module__).startswith("qfmct_jax.")

    @property
    def has_regions(self) -> bool:
        return self.has_known_form and (self.keeps_units or isinstance(self, Weighted))

    def smallest_group(self, rows: int) -> int:
        """The group size from which it suits a block on this many responses."""
        return 2


class Weighted(Statistic):
    """Q = yᵀMy / √(2 tr (MG)²). The same M shapes its confidence regions."""

    @abc.abstractmethod
    def middle(self, block: Block, moments: Moments) -> Inverse:
        """M."""

    def fraction(self, block: Block, moments: Moments) -> Fraction:
        y, root = block.estimate(moments), block.root(moments)
        whitened = self.middle(block, moments).whiten(namespace(y).column_stack([y, root]))
        return standardised((whitened[:, 0] ** 2).sum(), trace_of_square(whitened[:, 1:]))


def standardised(form: Array, trace: Array, offset: Array | None = None) -> Fraction:
    """yᵀMy over its standard deviation, from tr (MG)²."""
    return Fraction(form, namespace(trace).sqrt(2 * trace), offset)
