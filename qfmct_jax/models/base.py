"""The interface of a parameter, and the plain mean."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Iterator, Sequence
from typing import ClassVar, final

import jax
import numpy as np
from jaxtyping import Float, Int

from ..data.samples import counts_of
from ..engine.arrays import Array, in_float64, namespace
from ..engine.estimate import Estimate, centre, means
from ..engine.estimate import Groups as Groups
from ..engine.moments import Moments
from ..engine.resampling import Bootstrap, Resampling
from ..engine.statistics import Statistic
from ..engine.value import Value
from ..errors import InputError
from ..kernels.draws import Counted
from ..threads import each_array

Estimates = tuple[Sequence[Float[Array, " entries"]], Sequence[Float[Array, "_ ..."]]]


class Estimator(Value):
    """Subclass this and define `estimate` to compare groups on a parameter of your own.

    It works inside your own `jit` and `vmap` if `estimate` does.

    Examples:
        >>> import numpy as np
        >>> class MeanSquare(Estimator):
        ...     def estimate(self, samples):
        ...         return [(x**2).mean(0) for x in samples], [self.scores(x**2) for x in samples]
        >>> MeanSquare().name
        'MeanSquare'
    """

    _centred: ClassVar[bool] = False
    _plain: ClassVar[bool] = False
    """Whether it is each group's own mean."""
    _smallest_group: ClassVar[int] = 5
    """The group size from which the default procedure holds the level."""
    _usual_scheme: ClassVar[str | None] = None
    """What `auto` takes; None lets the skewness of the scores decide."""
    _of_pairs: ClassVar[bool] = False
    """Whether each entry belongs to two responses."""
    _ordinal: ClassVar[bool] = False
    """Whether the order of the values is all that it uses."""
    _in_data_units: ClassVar[bool] = True
    """Whether it is a location, of which a ratio or a logarithm makes sense."""

    @property
    def name(self) -> str:
        """The parameter's name in the settings."""
        return type(self).__name__

    @property
    def noun(self) -> str:
        """What one estimate is called in text and plots."""
        return f"{self.name} estimate"

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        """A name for each of a group's estimates. By default there is one for each response."""
        return responses

    @abc.abstractmethod
    def estimate(self, samples: Sequence[Float[Array, "_ responses"]]) -> Estimates:
        """For each group its estimates, and a score s for each of its subjects.

        The covariance of all estimates is taken to be the sum of s sᵀ. A group's scores have the
        shape (subjects, entries), or (subjects, groups, entries) if they touch other groups too.
        """

    @staticmethod
    def scores(influence: Float[Array, "subjects ..."]) -> Float[Array, "subjects ..."]:
        """One group's scores from its influence values: centred, and divided by √(n(n - 1))."""
        n = len(influence)
        return centre(influence.reshape(n, -1))[1].reshape(influence.shape) / (n * (n - 1)) ** 0.5

    def _evaluate(self, samples: Groups) -> Estimate:
        """`estimate` in the engine's form, for one data set or a stack of them."""
        if samples[0].ndim > 2:
            runs = [self._evaluate(run) for run in zip(*samples, strict=True)]
            return jax.tree.map(lambda *x: np.stack(x), *runs)
        xp, dtype = namespace(*samples), samples[0].dtype
        # Outside a program, jax.numpy would round the data to float32.
        with in_float64() if xp is np else contextlib.nullcontext():
            values, scores = self.estimate(samples)
        value = xp.stack([xp.asarray(own, dtype).ravel() for own in values])
        self._check_shapes(value.shape, [np.shape(s) for s in scores], list(map(len, samples)))
        return self._checked(value, [xp.asarray(s, dtype) for s in scores])

    def _checked(self, value: Float[Array, "groups entries"], scores: Groups) -> Estimate:
        """Without the scores that are only rounding."""
        xp, dtype = namespace(value), value.dtype
        scores = [s.reshape(len(s), -1) for s in scores]
        dense = scores[0].shape[1] != value.shape[1]
        size = xp.broadcast_to(value.ravel(), (len(value), value.size)) if dense else value
        noise = 2 * xp.finfo(dtype).eps * xp.abs(size)
        noise = noise / np.sqrt([len(s) for s in scores], dtype=dtype)[:, None]
        varies = xp.stack(
            [~(xp.linalg.norm(s, axis=0) <= e) for s, e in zip(scores, noise, strict=True)]
        )
        scores = [s * own for s, own in zip(scores, varies, strict=True)]
        rank = self._rank(value.shape[1])
        return Estimate(value, tuple(scores), noise * varies, self._centred, rank)

    def _check_shapes(
        self, value: tuple[int, ...], scores: list[tuple[int, ...]], sizes: list[int]
    ) -> None:
        own, dense = ([(n, *rest) for n in sizes] for rest in (value[1:], value))
        if value[0] != len(sizes) or scores not in (own, dense):
            raise InputError(
                f"{self.name}.estimate gave estimates of shape {value} and scores of shapes "
                f"{scores[:4]}. For each of the {len(sizes)} groups, return a vector of estimates, "
                "and scores of shape (subjects, entries) or (subjects, groups, entries)."
            )

    def _rank(self, entries: int) -> int | None:
        """A bound on the dimensions that one group's scores span."""
        return None

    def _bootstrap(self) -> Resampling:
        """The scheme that draws subjects with replacement."""
        return Bootstrap()

    def _adapted(self, scheme: Resampling, samples: Groups) -> Resampling:
        """A scheme in the form that suits it."""
        return self._bootstrap() if type(scheme) is Bootstrap else scheme

    def _statistic(self, statistic: Statistic) -> Statistic:
        """A statistic in the form that suits it."""
        return statistic

    def _units(self, samples: Groups) -> Groups:
        """The values of what is independent, and is resampled."""
        return samples

    def _sizes(self, samples: Groups) -> Int[np.ndarray, "groups columns"]:
        """How many independent values each variance rests on."""
        return counts_of(samples)

    def _few(self, size: int) -> str:
        """How a warning about the least of `_sizes` opens."""
        return f"With a group of only {size}"

    def _apart(self, samples: Groups) -> Moments | None:
        """Moments whose variances, times the subjects, are those of single values, if its own
        are not."""
        return None

    def _kept(self, samples: Groups) -> float:
        """Its share of the degrees of freedom that a scheme by subject takes it to have."""
        return 1.0

    def _counted(self) -> Counted | None:
        """A quick way to refit it, if it has one."""
        return None

    def _convention(self, sizes: Sequence[int]) -> str:
        """How it is defined, where other software could give another value for such groups."""
        return ""

    def _bounds(self, groups: int) -> tuple[float, float]:
        """The range of an estimate."""
        return -np.inf, np.inf

    def _check(self, samples: Groups, labels: Sequence[str], columns: Sequence[str]) -> None:
        """Refuse data on which it is not defined."""

    def _doubts(self, samples: Groups, columns: Sequence[str]) -> Iterator[str]:
        """Warnings about data that do not suit it."""
        return iter(())


class BuiltIn(Estimator):
    """One that defines `_evaluate`, from which `estimate` then follows."""

    def estimate(self, samples: Groups) -> Estimates:
        found = self._evaluate(samples)
        return found.value, found.scores


@final
class Mean(BuiltIn):
    """Each group's own means."""

    name: ClassVar[str] = "mean"
    noun: ClassVar[str] = "mean"
    _plain = True

    def _evaluate(self, samples: Groups) -> Estimate:
        return means(samples, each_array if namespace(*samples) is np else map)

    def _residuals(self, samples: Groups) -> Groups:
        return each_array(lambda x: centre(x)[1], samples)
