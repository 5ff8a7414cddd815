"""Whether data look skewed enough to matter, which is what `resampling="auto"` asks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.estimate import Groups
from ..threads import each_array

# Three tests, each at this upper quantile of the normal law.
_CLEAR = 1.9
# The squared skewness, for each subject of the smallest group, from which the level suffers.
_HARMFUL, _HARMFUL_ONE_SIDED = 0.01, 0.001


class Skewness(NamedTuple):
    """Whether it is `found`, and in `opposed` directions in different groups; and its size."""

    found: Bool[np.ndarray, "*runs"]
    opposed: Bool[np.ndarray, "*runs"]
    clearest: Int[np.ndarray, "*runs"]
    largest: Float[np.ndarray, "*runs"]
    gaps: bool

    def harms(self, robust: bool) -> Bool[np.ndarray, "*runs"]:
        """Skewness that groups share cancels in a `robust` procedure on complete data."""
        return self.opposed if robust and not self.gaps else self.found


def assess(scores: Groups, one_sided: bool) -> Skewness:
    """Look for skewness that the groups share, that is widespread, or that marks one response.

    NaN is no value.
    """
    *found, gaps = zip(*each_array(_skewness, scores), strict=True)
    skewness, sizes = (np.stack(x, -2) for x in found)
    z = normalised(skewness, sizes)
    used = np.maximum((sizes > 2).sum(-2), 1)
    shared = (z * np.sqrt(sizes)).sum(-2) ** 2 / np.maximum(sizes.sum(-2), 1)
    each = (z**2).sum(-2)
    varying = np.maximum((sizes > 2).any(-2).sum(-1), 1)
    rare = np.sqrt(_CLEAR**2 + 2 * np.log(2 * varying))[..., None]
    marked = (shared > rare**2 + 1) | (each > _quantile(used, rare))
    clear = (
        (shared.sum(-1) > _quantile(varying, _CLEAR))
        | (each.sum(-1) > _quantile(np.maximum((sizes > 2).sum((-1, -2)), 1), _CLEAR))
        | marked.any(-1)
    )
    limit = _HARMFUL_ONE_SIDED if one_sided else _HARMFUL
    harmful = (skewness**2 > limit * sizes).any((-1, -2))
    # Among many groups, some lean either way by chance.
    apart = np.minimum(z.max(-2), -z.min(-2)).sum(-1) / varying
    opposed = clear & harmful & (apart > 0.8 * np.sqrt(2 * np.log(max(len(scores), 2))))
    return Skewness(
        clear & harmful, opposed, each.argmax(-1), np.abs(skewness).max((-1, -2)), any(gaps)
    )


def _skewness(
    scores: Float[np.ndarray, "*runs n responses"],
) -> tuple[np.ndarray, np.ndarray, bool]:
    """And the number of values, and whether any are missing."""
    total, present = np.einsum("...nj,...nj->...j", scores, scores), scores.shape[-2]
    if gaps := bool(np.isnan(total).any()):
        present, scores = np.count_nonzero(scores == scores, axis=-2), np.nan_to_num(scores)
        total = np.einsum("...nj,...nj->...j", scores, scores)
    count, total = np.where(total > 0, present, 0.0), np.where(total > 0, total, 1)
    cubes = np.einsum("...nj,...nj,...nj->...j", scores, scores, scores)
    return np.sqrt(count / total) * cubes / total, count, gaps


def normalised(skewness: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """D'Agostino's (1970) transformation to a standard normal. Below n = 8, only its scaling."""
    # Without gaps all responses have one size, and the constants are found once.
    same = sizes.size > 1000 and (sizes == sizes[..., :1]).all()
    sizes = sizes[..., :1] if same else sizes
    n = np.maximum(sizes, 3)
    y = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    n = np.maximum(sizes, 8)
    kurtosis = (
        3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    w = np.sqrt(2 * (kurtosis - 1)) - 1
    return np.arcsinh(y * np.sqrt((w - 1) / 2)) / np.sqrt(np.log(w) / 2) * (sizes > 2)


def _quantile(freedom: np.ndarray, z: float | np.ndarray) -> np.ndarray:
    """The χ² quantile that matches a normal one, after Wilson and Hilferty (1931)."""
    return freedom * (1 - 2 / (9 * freedom) + z * np.sqrt(2 / (9 * freedom))) ** 3
