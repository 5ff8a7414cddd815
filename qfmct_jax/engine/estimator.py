"""The interface of a parameter, and the way from its estimates and scores to an `Estimate`."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Float

from ..errors import InputError
from .arrays import Array, in_float64, namespace
from .estimate import Estimate, Groups, centre
from .resampling import Resampling
from .value import Value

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


class Evaluating(Estimator):
    """One of the package's own, which knows more about itself than `estimate` tells."""

    @abc.abstractmethod
    def evaluate(self, samples: Groups) -> Estimate:
        """`estimate` in the engine's form, for one data set or a stack of them."""

    @abc.abstractmethod
    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        """A scheme in the form that suits it."""


def without_rounding(
    value: Float[Array, "groups entries"],
    scores: Groups,
    centred: bool = False,
    rank: int | None = None,
) -> Estimate:
    """The estimate without the scores that are only rounding."""
    xp, dtype = namespace(value), value.dtype
    scores = [s.reshape(len(s), -1) for s in scores]
    dense = scores[0].shape[1] != value.shape[1]
    size = xp.broadcast_to(value.ravel(), (len(value), value.size)) if dense else value
    noise = 2 * xp.finfo(dtype).eps * xp.abs(size)
    noise = noise / np.sqrt([len(s) for s in scores], dtype=dtype)[:, None]
    varies = xp.stack(
        [~(xp.linalg.norm(s, axis=0) <= e) for s, e in zip(scores, noise, strict=True)]
    )
    scores = [s * kept for s, kept in zip(scores, varies, strict=True)]
    return Estimate(value, tuple(scores), noise * varies, centred, rank)


def evaluated(
    estimator: Estimator,
    samples: Groups,
    finish: Callable[[Array, Groups], Estimate] = without_rounding,
) -> Estimate:
    """For one data set or a stack of them. `finish` takes the checked estimates and scores."""
    if samples[0].ndim > 2:
        runs = [evaluated(estimator, run, finish) for run in zip(*samples, strict=True)]
        return jax.tree.map(lambda *x: np.stack(x), *runs)
    xp, dtype = namespace(*samples), samples[0].dtype
    # Outside a program, jax.numpy would round the data to float32.
    with in_float64() if xp is np else contextlib.nullcontext():
        values, scores = estimator.estimate(samples)
    value = xp.stack([xp.asarray(group, dtype).ravel() for group in values])
    shapes, sizes = [np.shape(s) for s in scores], list(map(len, samples))
    separate, dense = ([(n, *rest) for n in sizes] for rest in (value.shape[1:], value.shape))
    if len(value) != len(sizes) or shapes not in (separate, dense):
        raise InputError(
            f"{estimator.name}.estimate gave estimates of shape {value.shape} and scores of shapes "
            f"{shapes[:4]}. For each of the {len(sizes)} groups, return a vector of estimates, "
            "and scores of shape (subjects, entries) or (subjects, groups, entries)."
        )
    return finish(value, [xp.asarray(s, dtype) for s in scores])
