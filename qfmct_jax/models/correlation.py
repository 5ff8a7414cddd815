"""Parameters of pairs of responses: covariances and correlations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, namespace, reciprocal
from ..engine.estimate import centre
from ..engine.resampling import Refit, Resampling
from ..errors import InputError, listing
from ..kernels.arithmetic import kept, take
from ..kernels.draws.counted import Counted, GroupReplicate
from .base import Estimates, Groups, Model


class _OfPairs(Model):
    is_centred = True
    smallest_group = 30
    usual_scheme = "bootstrap"
    of_pairs = True
    in_data_units = False


@final
class Covariances(_OfPairs):
    """The upper triangle of each group's sample covariance matrix."""

    name: ClassVar[str] = "covariance"
    noun: ClassVar[str] = "covariance"

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        return pair_names(responses, 0)

    def estimate(self, samples: Groups) -> Estimates:
        first, second = np.triu_indices(samples[0].shape[1])
        products = [e[:, first] * e[:, second] for e in (centre(x)[1] for x in samples)]
        return [x.sum(0) / (len(x) - 1) for x in products], [self.scores(x) for x in products]


@final
class Correlation(_OfPairs):
    """Pearson's correlation of each pair of responses."""

    name: ClassVar[str] = "correlation"
    noun: ClassVar[str] = "correlation"

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        if len(responses) < 2:
            raise InputError(
                "A correlation needs two responses. Name more with the option responses."
            )
        return pair_names(responses, 1)

    def estimate(self, samples: Groups) -> Estimates:
        values, scores = zip(*map(self._one_group, samples), strict=True)
        return values, scores

    def _one_group(self, x: Float[Array, "n responses"]) -> tuple[Array, Array]:
        xp, residuals, n = namespace(x), centre(x)[1], len(x)
        z = residuals * xp.sqrt(reciprocal((residuals**2).sum(0) / (n - 1)))
        one, other = (z[:, columns] for columns in np.triu_indices(x.shape[1], 1))
        r = (one * other).sum(0) / (n - 1)
        imperfect = 1 - abs(r) > 64 * xp.finfo(x.dtype).eps
        return r, self.scores(one * other - r * (one**2 + other**2) / 2) * imperfect

    def bounds(self, groups: int) -> tuple[float, float]:
        return -1, 1

    def check(self, samples: Groups, labels: Sequence[str], columns: Sequence[str]) -> None:
        for label, x in zip(labels, samples, strict=True):
            if constant := np.flatnonzero(np.ptp(x, axis=0) == 0).tolist():
                raise InputError(
                    f"{listing(columns[j] for j in constant)} is constant in group {label!r}, "
                    "so it has no correlation. Leave it out."
                )

    def _bootstrap(self) -> Resampling:
        return Refit(self)

    def counted(self) -> CountedCorrelations:
        return CountedCorrelations()


def pair_names(responses: Sequence[str], offset: int) -> list[str]:
    """The upper triangle by rows, from the diagonal or from `offset` above it."""
    pairs = np.transpose(np.triu_indices(len(responses), offset)).tolist()
    return [f"{responses[j]}:{responses[k]}" for j, k in pairs]


@final
class CountedCorrelations(Counted):
    """Correlations and their scores in a bootstrap sample, from one product with its counts."""

    def table(self, x: Float[Array, "*runs n responses"]) -> Array:
        return centre(x)[1]

    def fit(self, table: Array, counts: Array, size: Array) -> GroupReplicate:
        once = (jnp.arange(len(table)) < size).astype(table.dtype)[:, None]
        drawn = _fit(table, counts, size)
        return GroupReplicate(drawn.mean - _fit(table, once, size).mean, drawn.root)


def _fit(
    x: Float[Array, "n responses"], counts: Float[Array, "n batch"], size: Array
) -> GroupReplicate:
    first, second = np.triu_indices(x.shape[1], 1)
    tiny = 64 * jnp.finfo(x.dtype).eps
    sums = jnp.concatenate([x, x**2, x[:, first] * x[:, second]], 1).T @ counts / size
    mean, squares, products = jnp.split(sums, [x.shape[1], 2 * x.shape[1]])
    variance = squares - mean**2
    varies = variance > tiny * squares
    scale = varies / jnp.sqrt(jnp.where(varies, variance, 1))
    r = (products - mean[first] * mean[second]) * scale[first] * scale[second]
    # The influence is quadratic in z and is defined with the divisor n - 1, not n.
    weights = jnp.sqrt(jnp.sqrt(counts * (size - 1) / size**3))
    z = kept((x.T[..., None] - mean[:, None]) * scale[:, None] * weights)
    one, other = take(z, first), take(z, second)
    imperfect = (1 - abs(r) > tiny).astype(x.dtype)
    influence = one * other - r[:, None] / 2 * (one * one + other * other)
    return GroupReplicate(r, influence * imperfect[:, None])
