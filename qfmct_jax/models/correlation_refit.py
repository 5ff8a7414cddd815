"""Correlations and their scores in a bootstrap sample, from one product with its counts."""

from __future__ import annotations

from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.estimate import centre
from ..kernels.arithmetic import kept, take
from ..kernels.draws.counted import Counted, GroupReplicate


@final
class CountedCorrelations(Counted):
    def table(self, x: Float[Array, "*runs n responses"]) -> Array:
        return centre(x)[1]

    def fit(self, table: Array, counts: Array, size: Array) -> GroupReplicate:
        once = (jnp.arange(len(table)) < size).astype(table.dtype)[:, None]
        drawn = _fit(table, counts, size)
        return GroupReplicate(drawn.mean - _fit(table, once, size).mean, drawn.root)


def _fit(
    x: Float[Array, "n responses"], counts: Float[Array, "n batch"], size: Array
) -> GroupReplicate:
    (first, second), tiny = np.triu_indices(x.shape[1], 1), 64 * jnp.finfo(x.dtype).eps
    sums = jnp.concatenate([x, x**2, x[:, first] * x[:, second]], 1).T @ counts / size
    mean, squares, products = jnp.split(sums, [x.shape[1], 2 * x.shape[1]])
    varies = (variance := squares - mean**2) > tiny * squares
    scale = varies / jnp.sqrt(jnp.where(varies, variance, 1))
    r = (products - mean[first] * mean[second]) * scale[first] * scale[second]
    # The influence is quadratic in z and is defined with the divisor n - 1, not n.
    weights = jnp.sqrt(jnp.sqrt(counts * (size - 1) / size**3))
    z = kept((x.T[..., None] - mean[:, None]) * scale[:, None] * weights)
    one, other, imperfect = take(z, first), take(z, second), (1 - abs(r) > tiny).astype(x.dtype)
    return GroupReplicate(
        r, (one * other - r[:, None] / 2 * (one * one + other * other)) * imperfect[:, None]
    )
