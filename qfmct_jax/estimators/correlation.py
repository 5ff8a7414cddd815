"""Correlation matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array, kept, namespace, take
from ..engine.estimator import Estimates, Estimator, Groups
from ..engine.moments import centre
from ..engine.resampling import Refit, Resampling
from ..engine.resampling.refit import Fit
from ..errors import InputError, listing
from .covariance import pair_names


@final
class Correlation(Estimator):
    """Pearson's correlation of each pair of responses."""

    name: ClassVar[str] = "correlation"
    noun: ClassVar[str] = "correlation"
    _centred = True
    _smallest_group = 30
    _usual_scheme = "bootstrap"
    _of_pairs = True
    _in_data_units = False

    def entries(self, responses: Sequence[str]) -> Sequence[str]:
        if len(responses) < 2:
            raise InputError(
                "A correlation needs two responses. Name more with the option responses."
            )
        return pair_names(responses, 1)

    def estimate(self, samples: Groups) -> Estimates:
        fits = [_fit(_residuals(x), np.ones((len(x), 1), x.dtype), len(x)) for x in samples]
        return [fit.mean[:, 0] for fit in fits], [fit.root[..., 0].T for fit in fits]

    def _bounds(self, groups: int) -> tuple[float, float]:
        return -1, 1

    def _check(self, samples: Groups, labels: Sequence[str], columns: Sequence[str]) -> None:
        for label, x in zip(labels, samples, strict=True):
            if constant := np.flatnonzero(np.ptp(x, axis=0) == 0).tolist():
                raise InputError(
                    f"{listing(columns[j] for j in constant)} is constant in group {label!r}, "
                    "so it has no correlation. Leave it out."
                )

    def _bootstrap(self) -> Resampling:
        return Refit(_residuals, _refit)


def _residuals(x: Float[Array, "*runs n responses"]) -> Array:
    return centre(x)[1]


def _fit(x: Float[Array, "n responses"], counts: Float[Array, "n batch"], size: Any) -> Fit:
    """The correlations and scores of the sample that holds each subject `counts` times."""
    xp, (first, second) = namespace(x, counts), np.triu_indices(x.shape[1], 1)
    sums = xp.concatenate([x, x**2, x[:, first] * x[:, second]], 1).T @ counts / size
    mean, squares, products = xp.split(sums, [x.shape[1], 2 * x.shape[1]])
    variance = squares - mean**2
    varies = variance > 64 * xp.finfo(x.dtype).eps * squares
    scale = varies / xp.sqrt(xp.where(varies, variance, 1))
    r = (products - mean[first] * mean[second]) * scale[first] * scale[second]
    # The influence is quadratic in z and is defined with the divisor n - 1, not n.
    weights = xp.sqrt(xp.sqrt(counts * (size - 1) / size**3))
    z = (x.T[..., None] - mean[:, None]) * scale[:, None] * weights
    z = z if xp is np else kept(z)
    one, other = (z[own] if xp is np else take(z, own) for own in (first, second))
    imperfect = (1 - abs(r) > 64 * xp.finfo(x.dtype).eps).astype(x.dtype)[:, None]
    return Fit(r, (one * other - r[:, None] / 2 * (one * one + other * other)) * imperfect)


def _refit(x: Float[Array, "n responses"], counts: Float[Array, "n batch"], size: Array) -> Fit:
    once = (jnp.arange(len(x)) < size).astype(x.dtype)[:, None]
    drawn = _fit(x, counts, size)
    return Fit(drawn.mean - _fit(x, once, size).mean, drawn.root)
