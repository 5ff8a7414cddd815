"""The interface of a kernel."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.family import Kronecker, Part
from ..engine.moments import Moments
from ..engine.resampling import Resampling
from ..engine.statistics import Statistic
from ..engine.value import built_in
from .arithmetic import SHORT
from .draws import Draws, draws_for
from .variates import Streams


class Shape(NamedTuple):
    """A part as sums of cells: `contrasts` of them, each over `support` cells of `rows` rows.

    `views` is None if hypotheses share no cell. If a view `mixes` responses, the block falls into
    independent pieces of `piece` rows. `equality` is the hypothesis that all its cells are equal.
    """

    contrasts: int
    support: int
    rows: int
    views: int | None
    piece: int
    mixes: bool = True
    equality: bool = False

    @property
    def entries(self) -> int:
        return self.contrasts * self.rows

    def is_wide(self, rank: int) -> bool:
        """Whether a view has more rows than its groups' residuals can span."""
        return self.rows > max(self.support * rank, SHORT)


class Task(NamedTuple):
    """Hypotheses of one shape, and how to test them. `rank` counts the columns of a factor."""

    part: Part
    statistic: Statistic
    scheme: Resampling
    moments: Moments
    draws: Any
    shape: Shape
    groups: int
    rank: int

    @classmethod
    def of(cls, part: Part, statistic: Statistic, scheme: Resampling, moments: Moments) -> "Task":
        (piece, support, pieces), (groups, _, rank) = part.shape, moments.factor.shape[-3:]
        if moments.dense:  # each hypothesis is a view, through which all groups' scores are seen
            shape = Shape(1, groups, piece * pieces, len(part), piece)
        elif isinstance(part, Kronecker):
            sizes = piece * pieces // part.rows, support, part.rows, len(part.columns), piece
            shape = Shape(*sizes, part.mixing is not None, part.weights is None)
        else:
            shape = Shape(1, support, piece, None, piece)
        return cls(part, statistic, scheme, moments, draws_for(scheme), shape, groups, rank)

    @property
    def numbers(self) -> int:
        """The size of one hypothesis's factor of G, which the plain engine forms."""
        return self.shape.entries * self.shape.support * self.rank

    @property
    def by_response(self) -> bool:
        """Whether a built-in statistic compares independent groups on one response at a time."""
        single = isinstance(self.part, Kronecker) and self.part.columns.shape[1] == 1
        return single and built_in(self.statistic) and not self.moments.dense

    @property
    def too_wide(self) -> bool:
        """For the MATS: whether the cells' covariances no longer pay, although they are shared."""
        return self.shape.is_wide(self.rank * (1 if self.shape.mixes else 3))

    def take(self, rows: Array, views: int | None = None) -> "Task":
        return self.of(self.part.take(rows, views), self.statistic, self.scheme, self.moments)

    @property
    def separable(self) -> bool:
        """Whether some hypotheses can be bound with only their own responses at hand."""
        whole = self.scheme.refits or self.statistic.needs_subjects
        return self.by_response and self.draws is not None and not whole

    def apart(self, rows: Array, views: int | None = None) -> "Task":
        """`take` with only those responses. For one that is `separable`.

        If at most so many `views` are among them, about as many are held.
        """
        part: Any = self.part.take(rows)
        used, moments = part.columns[: views and -(-views // 64) * 64, 0], self.moments
        part = dataclasses.replace(part, columns=np.arange(len(used))[:, None])
        used = slice(used[0], used[-1] + 1) if (np.diff(used) == 1).all() else used
        samples = moments.samples and tuple(
            x if x.shape[-1] == 1 < moments.mean.shape[-1] else x[..., used]
            for x in moments.samples
        )
        narrowed = moments.mean[:, used], moments.factor[:, used], moments.rounding[:, used]
        return self.of(
            part, self.statistic, self.scheme, Moments(moments.sizes, *narrowed, None, samples)
        )

    def sourced(self) -> "Task":
        """With the moments whose factor a replicate weights."""
        return self.of(self.part, self.statistic, self.scheme, self.scheme.source(self.moments))


class Need(NamedTuple):
    """Numbers for the set-up and for each replicate. Each batch makes `remade` of the first.

    A replicate also goes through `passing` numbers in a loop, which take time but no memory.
    """

    setup: int
    each: int
    remade: int = 0
    passing: int = 0


class Bound(NamedTuple):
    """A kernel with its arrays. Simulated data sets share the `layout`, and each has its `data`."""

    kernel: "Kernel"
    statistic: Statistic
    hypotheses: int
    layout: Any
    data: Any


class Batch(NamedTuple):
    """Some replicates: every group's streams, and the noise that the kernels share."""

    scheme: Resampling
    streams: Streams
    sizes: Float[Array, " groups"]
    draws: Draws
    noise: Any


@dataclasses.dataclass(frozen=True)
class Kernel(abc.ABC):
    """A route to the engine's replicates. Its file says which jobs it takes, and why it is fast."""

    name: ClassVar[str]
    from_samples: ClassVar[bool] = False
    """Whether it reads and scales a scheme's samples itself, and so needs no source."""
    bears_float32: ClassVar[bool] = True
    """Whether it is still accurate in single precision, once the data are rescaled."""
    needs_values: ClassVar[bool] = False
    """Whether it works on one data set's values in NumPy, and so serves no study and no trace."""

    @abc.abstractmethod
    def takes(self, task: Task) -> bool: ...

    def shape(self, task: Task) -> Shape:
        """The sizes at which it works."""
        return task.shape

    @abc.abstractmethod
    def need(self, task: Task, count: int) -> Need:
        """The memory for `count` of the hypotheses."""

    @abc.abstractmethod
    def bind(self, task: Task) -> Bound:
        """Do the work that all replicates share."""

    @abc.abstractmethod
    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]: ...
