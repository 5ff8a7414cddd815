"""What `auto` asks of one data set's scores once they look skewed. NaN is no value.

The thresholds were set by simulation; docs/validation.md has the outcome on other seeds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from ..engine.arrays import reciprocal
from ..engine.estimate import Groups
from ..engine.resampling.rearranging import two_valued
from ..engine.resampling.rescaled_bootstrap import spreads

MANY = 20
"""From this many responses on, they show the groups' shapes well."""
_SLIGHT, _ENOUGH_VALUES = 0.05, 400
_MOST_RESPONSES, _MOST_SUBJECTS, _DEALS = 500, 80, 40


def sparse(samples: Groups) -> Bool[np.ndarray, " views"]:
    """The responses with two values, or with one value in four fifths of the subjects."""
    usual = sum((x == _median(x)).sum(0) for x in samples)
    values = np.concatenate(samples)
    return two_valued(values)[0] | (usual >= 0.8 * (values == values).sum(0))


def dominance(scores: Groups) -> Float[np.ndarray, " views"]:
    """The largest share of one subject in the variance of a difference between typical groups."""
    squares = [np.nan_to_num(s * s) for s in scores]
    sums, tops = np.array([s.sum(0) for s in squares]), np.array([s.max(0) for s in squares])
    others = (sums.sum(0) - sums) / max(len(sums) - 1, 1)
    n = np.array(list(map(len, scores)))[:, None]  # centring takes a share 1/n off an outlier
    return (tops * n / (n - 1) * reciprocal(sums + others)).max(0)


def symmetric(scores: Groups) -> bool:
    """Whether many values lean neither one way together, nor each response clearly its own way."""
    leans, noise, errors, n = leans_of(scores)
    means, shares = leans.mean(1), n / n.sum()
    if n.sum() * leans.shape[1] < _ENOUGH_VALUES:
        return False
    each_group = (abs(means) <= _SLIGHT + 2 * errors).all()
    together = abs(shares @ means) <= _SLIGHT + 2 * np.linalg.norm(shares * errors)
    return bool(each_group and together and shares @ (leans**2 - noise).mean(1) <= _SLIGHT)


def very_skewed(scores: Groups) -> bool:
    """Whether many responses lean about as far as log-normal ones do."""
    return bool(abs(leans_of(scores).leans.mean()) > 0.4)


def shapes_differ(scores: Groups) -> bool:
    """Whether some group leans clearly further than another, over many responses."""
    leans, noise, errors, _ = leans_of(scores)
    # A small group often lacks a rare value altogether, and then shows no shape.
    varies = noise.min(0) > 0
    means = leans[:, varies | ~varies.any()].mean(1)
    errors = errors * (len(varies) / (varies.sum() or len(varies))) ** 0.5
    return bool((means[:, None] - means - 2 * np.hypot(errors[:, None], errors)).max() > 0.15)


def spread_ratio(scores: Groups) -> float:
    """The largest group's spread over the smallest, as many responses show it."""
    by_group = spreads([len(s) * s for s in scores])
    return float(by_group.max() / by_group.min())


def ratios_vary(residuals: Groups, errors: float = 2) -> bool:
    """Whether the ratios of spread differ among responses, by so many errors more than in deals."""
    residuals = list(map(np.divide, some(residuals), spreads(residuals)))
    rng, room = np.random.default_rng(0), max(_MOST_SUBJECTS // len(residuals), 4)
    residuals = [rng.permutation(x - _median(x))[:room] for x in residuals]
    values, n = np.concatenate(residuals), np.array(list(map(len, residuals)))
    step = -(-values.size * len(values) // 2**22)
    gaps = np.sqrt(abs(values[:, None, ::step] - values[:, ::step]))
    labels = np.repeat(np.arange(len(n)), n)
    labels = np.vstack([labels, rng.permuted(np.tile(labels, (_DEALS, 1)), axis=1)])
    ratios = np.empty((len(n), len(labels), gaps.shape[-1]))
    for group, size in enumerate(n):
        members = (labels == group) * 1.0
        pairs = (members[:, :, None] * members[:, None]).reshape(len(labels), -1)
        ratios[group] = pairs @ gaps.reshape(-1, gaps.shape[-1]) / (size * (size - 1))
    ratios *= reciprocal(np.tensordot(n / n.sum(), ratios, 1))
    found = n @ ratios.var(-1)
    return bool(found[0] > found[1:].mean() + errors * found[1:].std())


def spreads_differ(samples: Groups) -> bool:
    """Brown and Forsythe's (1974) test, on a single response or on all together, at about 1%.

    SciPy's `levene` has no such sum over responses.
    """
    gaps = [abs(x - _median(x)) for x in some(samples)]
    unit = reciprocal(np.concatenate(gaps).mean(0))
    if len(samples) < 2 or not unit.any():
        return False
    gaps = [np.column_stack([(x * unit).sum(1) / (unit > 0).sum(), x * unit]) for x in gaps]
    n, means = np.array(list(map(len, gaps))), np.array([x.mean(0) for x in gaps])
    within = sum(len(x) * x.var(0) for x in gaps) / (n.sum() - len(n))
    between = n @ (means - 1) ** 2 / (len(n) - 1)
    p = special.fdtrc(len(n) - 1, n.sum() - len(n), between * reciprocal(within))
    large = means.max(0) > 1.25 * means.min(0)
    return bool((large & (p < np.append(0.01, np.full(len(unit), 0.001 / len(unit))))).any())


def some(groups: Groups) -> list[np.ndarray]:
    """Enough of the responses, without those of two values, whose shape follows from their mean."""
    groups = [x[:, :: -(-x.shape[1] // _MOST_RESPONSES)] for x in groups]
    few = np.all([two_valued(x)[0] for x in groups], 0) & (max(map(len, groups)) > 2)
    return [x[:, ~few | few.all()] for x in groups]


def _median(x: Float[np.ndarray, "n views"]) -> Float[np.ndarray, " views"]:
    ordered, count = np.sort(x, 0), (x == x).sum(0, keepdims=True)
    return np.take_along_axis(ordered, np.vstack([(count - 1) // 2, count // 2]), 0).mean(0)


class Leans(NamedTuple):
    """Mean less median, over the mean distance from the median.

    Unlike the third moment, it takes no long tail on both sides for skewness. `noise` is its
    variance in symmetric data, and `errors` are those of each group's average.
    """

    leans: Float[np.ndarray, "groups views"]
    noise: Float[np.ndarray, "groups views"]
    errors: Float[np.ndarray, " groups"]
    sizes: Float[np.ndarray, " groups"]


def leans_of(scores: Groups) -> Leans:
    found = []
    for group in some(scores):
        centred, n = np.nan_to_num(group - _median(group)), max((group == group).sum(0).mean(), 2)
        centred = centred * reciprocal(abs(centred).sum(0))
        # Flipping signs would give this variance, but for what the median takes off it.
        noise = np.maximum((centred**2).sum(0) - 0.37 / n, 0)
        # Correlated responses count as fewer.
        signs = np.sign(centred[:_MOST_SUBJECTS]) * len(centred[:_MOST_SUBJECTS]) ** -0.5
        shared = ((signs @ signs.T / group.shape[1]) ** 2).sum() - 1 / max(len(signs) - 1, 1)
        found.append((centred.sum(0), noise, np.sqrt(max(shared, 1 / group.shape[1]) / n), n))
    return Leans(*map(np.array, zip(*found, strict=True)))
