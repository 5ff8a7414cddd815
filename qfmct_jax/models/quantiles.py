"""Medians and other quantiles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace
from ..engine.resampling import Refit, Resampling
from ..errors import InputError, distinct, listing, probability
from .base import Estimates, Groups, Model
from .quantile_refit import CountedQuantiles, positions


@final
class Quantiles(Model):
    """The ⌈np⌉-th smallest value of each response, for each probability p.

    Its variance is that of the exact bootstrap. It needs values with few ties.

    Examples:
        >>> Quantiles([0.25, 0.75]).entries(["weight"])
        ['weight:q25', 'weight:q75']
    """

    probabilities: tuple[float, ...] = eqx.field(static=True)
    is_centred = True
    smallest_group = 10
    usual_scheme = "bootstrap"

    def __init__(self, probabilities: float | Sequence[float]) -> None:
        given = probabilities if np.ndim(probabilities) else [probabilities]
        self.probabilities = tuple(probability("A quantile", p, 0.25) for p in given)  # type: ignore[union-attr]
        distinct("quantile", self.probabilities)
        if not self.probabilities:
            raise InputError("Quantiles needs at least one probability, such as 0.5.")

    @property
    def name(self) -> str:
        listed = ",".join(map(repr, self.probabilities))
        return "median" if self.probabilities == (0.5,) else f"quantiles:{listed}"

    @property
    def noun(self) -> str:
        return "median" if self.probabilities == (0.5,) else "quantile"

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        if self.probabilities == (0.5,):
            return responses
        return [f"{name}:q{100 * p:.10g}" for name in responses for p in self.probabilities]

    def estimate(self, samples: Groups) -> Estimates:
        values, scores = zip(*map(self._one_group, samples), strict=True)
        return values, scores

    def convention(self, sizes: Sequence[int]) -> str:
        if self.noun != "median":
            return "each the smallest value that has this share at or below it, not interpolated"
        even = any(n % 2 == 0 for n in sizes)
        return "the lower of the two middle values, where n is even" if even else ""

    def _bootstrap(self) -> Resampling:
        """The estimated variances are too large on average, which only refitting reproduces."""
        return Refit(self)

    def counted(self) -> CountedQuantiles:
        return CountedQuantiles(self.probabilities)

    def _one_group(self, x: Float[Array, "n responses"]) -> tuple[Array, Array]:
        xp, n = namespace(x), len(x)
        places, beyond = positions(self.probabilities, n)
        chances = -np.diff(beyond, axis=0)
        ordered = xp.sort(x, axis=0)
        quantiles = ordered[places - 1].T
        variances = ((ordered[..., None] - quantiles) ** 2 * chances[:, None]).sum(0)
        above = x[..., None] > quantiles
        # Nothing lies above the largest value, which would leave no direction for its variance.
        above = xp.where(above.any(0), above, x[..., None] >= quantiles).astype(x.dtype)
        above = above - above.mean(0)
        lengths = (above**2).sum(0)
        scores = above * xp.sqrt(variances / xp.where(lengths > 0, lengths, 1))
        return quantiles.ravel(), scores.reshape(n, -1)

    def doubts(self, samples: Groups, columns: Sequence[str]) -> Iterator[str]:
        tied = np.zeros(len(columns), bool)
        for x, values in zip(samples, self.estimate(samples)[0], strict=True):
            # Ties matter if they span the order statistics that the variance rests on.
            equal = (x[..., None] == values.reshape(len(columns), -1)).sum(0).max(1)
            tied |= equal > max(3, len(x) ** 0.5)
        if tied.any():
            yield (
                f"Many values of {listing(columns[j] for j in np.flatnonzero(tied).tolist())} are "
                f"tied at a {self.noun}, whose variance then cannot be estimated. "
                "Use parameter='relative_effect'."
            )
        tail = min(min(p, 1 - p) for p in self.probabilities)
        smallest = min(map(len, samples))
        if tail < 0.5 and smallest * tail < 5:
            yield (
                f"With a group of only {smallest}, too few values lie beyond the most extreme "
                f"quantile. Choose quantiles nearer the median, or collect "
                f"{math.ceil(5 / tail)} subjects for each group."
            )
