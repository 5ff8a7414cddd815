"""Who is in which block or cluster of a simulated data set, and who leaves when."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import reciprocal


def block_columns(sizes: Sequence[int], block_size: int) -> Float[np.ndarray, "subjects _"]:
    """Indicators of all complete blocks but the first. Each group is dealt to them in turn."""
    count = max(min(sizes) // block_size, 1)
    block = np.concatenate([np.arange(n) % count for n in sizes])
    return (block[:, None] == np.arange(1, count)).astype(float)


def leaving_order(
    before: Float[np.ndarray, "subjects visits"],
    staying: Int[np.ndarray, " visits"],
    dependence: float,
    rng: np.random.Generator,
) -> Int[np.ndarray, " subjects"]:
    """Each subject's place, such that the first `staying` have a visit.

    Those leave whose urge is greatest. It has the correlation `dependence` with the value `before`.
    """
    order = np.arange(left := len(before))
    for values, count in zip(before.T, staying, strict=True):
        present = values[order[:left]]
        urge = dependence * (present - present.mean()) * reciprocal(present.std())
        urge += (1 - dependence**2 * (present.std() > 0)) ** 0.5 * rng.standard_normal(left)
        order[:left], left = order[np.argsort(urge)], count
    return np.argsort(order)
