"""The wild bootstrap of slopes, where each group's line is fitted on its own subjects alone.

With the flipped values z, a line's two coefficients are c = Bᵀz, and its variance is
Σ h (z - Bc)² = Σ h z² - 2 cᵀBᵀ(h z) + cᵀBᵀdiag(h)Bc. No sign changes z², so a replicate needs
four sums that are linear in its signs, and no residual.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, namespace, pad
from ..engine.resample import Observed, settle_ties
from ..engine.resampling.refitted_wild import RefittedWild
from .arithmetic import einsum, stored, unstack
from .base import Batch, Bound, Need, Task
from .cells import viewed
from .combination import weighted_sums
from .refits import Refits
from .sums import of_one_row


class _Design(NamedTuple):
    """A group's slope is its `scale` times the second coefficient. `middle` is Bᵀdiag(h)B."""

    cells: Int[Array, "hypotheses support"]
    weights: Float[Array, "hypotheses 1 support"]
    scale: Float[Array, " groups"]
    middle: Float[Array, "groups 2 2"]


class Lines(Refits):
    name = "lines"

    def takes(self, task: Task) -> bool:
        if not (isinstance(task.scheme, RefittedWild) and super().takes(task)):
            return False
        design = task.scheme.estimator.design
        # A line that passes through a subject gives it a share h that swamps these sums.
        return design.apart and design.shown.all()

    def need(self, task: Task, count: int) -> Need:
        part: Any = task.part
        views, largest = (
            min(len(part.columns), count),
            max(task.draws.scheme.estimator.design.sizes),
        )
        each = task.groups * (2 * largest + 6 * views) + count * (3 + part.shape[1])
        return Need(10 * task.groups * views * largest, each)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        design, samples = task.draws.scheme.estimator.design, task.moments.samples or ()
        xp, largest = namespace(*samples), max(design.sizes)

        def by_group(values: Float[np.ndarray, " subjects"]) -> np.ndarray:
            return np.stack([pad(x, largest) for x in design.by_group(values)])

        of_slopes = design.weights[0].sum(0)
        weights, shares = by_group(of_slopes), by_group(design.scaled(of_slopes)[0] ** 2)
        scale = np.linalg.norm(weights, axis=1)
        constant = by_group(design.counts[0, design.group] ** -0.5)
        basis = np.stack([constant, weights / scale[:, None]], 1)
        weighted = basis * shares[:, None]
        values = xp.stack([pad(viewed(part, x.mT)[..., 0, :], largest) for x in samples], -3)
        terms = np.concatenate([basis, weighted], 1)[:, :, None] * values[..., None, :, :]
        size = (shares[:, None] * values**2).sum(-1, keepdims=True)
        cells = part.groups[part.between] * len(part.columns) + part.view[:, None]
        layout = _Design(cells, part.matrices()[part.between], scale, weighted @ basis.mT)
        return Bound(self, task.statistic, len(part), layout, (terms, size))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (cells, weights, scale, middle), (terms, size) = bound.layout, bound.data
        streams, largest = batch.streams, terms.shape[-1]
        signs = jax.vmap(lambda key: streams._replace(key=key).signs(largest))(streams.key)
        sums = einsum("gtvn,gnb->gtvb", terms, signs.astype(terms.dtype))
        first, second, first_weighted, second_weighted = unstack(sums, 1)
        m = middle[..., None, None]
        fitted = m[:, 0, 0] * first**2 + 2 * m[:, 0, 1] * first * second + m[:, 1, 1] * second**2
        left = size - 2 * (first * first_weighted + second * second_weighted) + fitted
        varies = left > (64 + largest) * np.finfo(terms.dtype).eps * size

        def contrasts(by: Array, values: Float[Array, "groups views batch"]) -> Array:
            flat = stored(values.reshape(-1, values.shape[-1]))
            return jax.vmap(weighted_sums, (0, 0, None))(by, cells, flat)[:, 0]

        y = contrasts(weights, scale[:, None, None] * second)
        variance = contrasts(weights**2, jnp.where(varies, left, 0))
        return settle_ties(Observed.of(of_one_row(bound.statistic, y, variance)).statistic)
