"""The interface of a model, and the plain mean."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, final

import numpy as np
from jaxtyping import Float, Int

from ..data.samples import counts_of
from ..engine.arrays import Array, namespace
from ..engine.estimate import Estimate, centre, means
from ..engine.estimate import Groups as Groups
from ..engine.estimator import Estimates as Estimates
from ..engine.estimator import Estimator, Evaluating, evaluated, without_rounding
from ..engine.moments import Moments
from ..engine.resampling import Bootstrap, Resampling
from ..engine.statistics import Statistic
from ..kernels.draws import Counted
from ..threads import each_array


class Model(Evaluating):
    """An estimator with all that the steps of an analysis ask of it.

    A new one needs `estimate`, or as a `BuiltIn` needs `evaluate`. The defaults of the other
    members suit independent subjects in separate groups.
    """

    is_centred: ClassVar[bool] = False
    """Whether each group's scores sum to zero."""
    is_plain: ClassVar[bool] = False
    """Whether it is each group's own mean."""
    is_pooled: ClassVar[bool] = False
    """Whether one covariance serves all groups."""
    smallest_group: ClassVar[int] = 5
    """The group size from which the default procedure holds the level."""
    usual_scheme: ClassVar[str | None] = None
    """What `auto` takes; None lets the skewness of the scores decide."""
    of_pairs: ClassVar[bool] = False
    """Whether each entry belongs to two responses."""
    is_ordinal: ClassVar[bool] = False
    """Whether the order of the values is all that it uses."""
    ranks_each_column: ClassVar[bool] = False
    """Whether it gives relative effects, and no occasions are ranked together."""
    in_data_units: ClassVar[bool] = True
    """Whether it is a location, of which a ratio or a logarithm makes sense."""

    @property
    def stated(self) -> Estimator:
        """What was given as the option parameter."""
        return self

    def evaluate(self, samples: Groups) -> Estimate:
        return evaluated(self, samples, self._checked)

    def _checked(self, value: Float[Array, "groups entries"], scores: Groups) -> Estimate:
        return without_rounding(value, scores, self.is_centred, self.rank(value.shape[1]))

    def traceable(self, example: Groups) -> Callable[[Groups], Estimate]:
        """`evaluate` for values in JAX, on the example's design."""
        return self.evaluate

    def rank(self, entries: int) -> int | None:
        """A bound on the dimensions that one group's scores span."""
        return None

    def _bootstrap(self) -> Resampling:
        """The scheme that draws subjects with replacement."""
        return Bootstrap()

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        """A scheme in the form that suits it."""
        return self._bootstrap() if type(scheme) is Bootstrap else scheme

    def adapt_statistic(self, statistic: Statistic) -> Statistic:
        """A statistic in the form that suits it."""
        return statistic

    def refitted(self, samples: Groups) -> Model:
        """What a replicate fits afresh to values that it has dealt out to this design."""
        return self

    def units(self, samples: Groups) -> Groups:
        """The values of what is independent, and is resampled."""
        return samples

    def unit_counts(self, samples: Groups) -> Int[np.ndarray, "groups columns"]:
        """How many independent values each variance rests on."""
        return counts_of(samples)

    def on_few(self, size: int) -> str:
        """How a warning about the least of `unit_counts` opens."""
        return f"With a group of only {size}"

    def moments_apart(self, samples: Groups) -> Moments | None:
        """Moments whose variances, times the subjects, are those of single values, if its own
        are not."""
        return None

    def kept_freedom(self, samples: Groups) -> float:
        """Its share of the degrees of freedom that a scheme by subject takes it to have."""
        return 1.0

    def counted(self) -> Counted | None:
        """A quick way to refit it, if it has one."""
        return None

    def convention(self, sizes: Sequence[int]) -> str:
        """How it is defined, where other software could give another value for such groups."""
        return ""

    def bounds(self, groups: int) -> tuple[float, float]:
        """The range of an estimate."""
        return -np.inf, np.inf

    def check(self, samples: Groups, labels: Sequence[str], columns: Sequence[str]) -> None:
        """Refuse data on which it is not defined."""

    def doubts(self, samples: Groups, columns: Sequence[str]) -> Iterator[str]:
        """Warnings about data that do not suit it."""
        return iter(())


@final
class Wrapped(Model):
    """A user's `Estimator` as a model."""

    estimator: Estimator

    @property
    def stated(self) -> Estimator:
        return self.estimator

    @property
    def name(self) -> str:
        return self.estimator.name

    @property
    def noun(self) -> str:
        return self.estimator.noun

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        return self.estimator.entries(responses)

    def estimate(self, samples: Groups) -> Estimates:
        return self.estimator.estimate(samples)


class BuiltIn(Model):
    """One that defines `evaluate`, from which `estimate` then follows."""

    def estimate(self, samples: Groups) -> Estimates:
        found = self.evaluate(samples)
        return found.value, found.scores


@final
class Mean(BuiltIn):
    """Each group's own means."""

    name: ClassVar[str] = "mean"
    noun: ClassVar[str] = "mean"
    is_plain = True

    def evaluate(self, samples: Groups) -> Estimate:
        return means(samples, each_array if namespace(*samples) is np else map)

    def residuals(self, samples: Groups) -> Groups:
        return each_array(lambda x: centre(x)[1], samples)
