"""What `auto` asks of one data set's scores once they look skewed. NaN is no value.

The thresholds were set by simulation; docs/validation.md has the outcome on other seeds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from ..engine.arrays import mean_despite_gaps, reciprocal
from ..engine.estimate import Groups
from ..engine.resampling.rearranging import two_valued
from ..engine.resampling.rescaled_bootstrap import spreads

MANY = 20
"""From this many responses on, they show the groups' shapes well."""
_SLIGHT, _ENOUGH_VALUES, _PLENTY, _SAME_SPREAD = 0.05, 400, 50, 1.05
# Data can only fail to refute likeness, so the main tests of it are at a lax level.
_OFTEN, _SELDOM, _HINT = 0.2, 0.02, 0.5
_MOST_RESPONSES, _MOST_SUBJECTS, _DEALS = 500, 80, 40


def sparse(samples: Groups) -> Bool[np.ndarray, " views"]:
    """The responses with two values, or with one value in four fifths of the subjects."""
    usual = sum((x == _median(x)).sum(0) for x in samples)
    values = np.concatenate(samples)
    return two_valued(values)[0] | (usual >= 0.8 * (values == values).sum(0))


def hardly_lean(scores: Groups) -> bool:
    """Whether many values lean neither one way together, nor each response clearly its own way."""
    leans, noise, errors, n = leans_of(scores)
    means, shares = leans.mean(1), n / n.sum()
    if n.sum() * leans.shape[1] < _ENOUGH_VALUES:
        return False
    each_group = (abs(means) <= _SLIGHT + 2 * errors).all()
    together = abs(shares @ means) <= _SLIGHT + 2 * np.linalg.norm(shares * errors)
    return bool(each_group and together and shares @ (leans**2 - noise).mean(1) <= _SLIGHT)


def may_be_symmetric(scores: Groups) -> bool:
    """Whether the values lean no more than chance often makes them, together or one by one."""
    leans, noise, errors, n = leans_of(scores)
    z = leans * reciprocal(np.sqrt(noise))
    independent = 1 / (errors**2 * n)  # the responses that each group's are worth
    count = np.maximum((noise > 0).sum(1), 1)
    together = (z.sum(1) / count) ** 2 @ independent
    each = (z**2).sum(1) / count @ independent
    chances = special.chdtrc([len(n), independent.sum()], [together, each])
    return bool(chances[0] > _OFTEN and chances[1] > _SELDOM)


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


def ratio_is_known(scores: Groups) -> bool:
    """Whether there are responses enough to rescale by it. A large one needs more."""
    return scores[0].shape[1] >= _PLENTY or spread_ratio(scores) <= 1.4


def spreads_agree(scores: Groups) -> bool:
    """Whether the spreads differ no more than chance often makes them, or else hardly at all.

    That is an analysis of variance of each subject's mean distance from the others in its group.
    """
    distances = [_distances(x) for x in some(scores)]
    unit = reciprocal(mean_despite_gaps(np.concatenate(distances)))
    if not unit.any():
        return True
    distances = [(x * unit)[:, unit > 0] for x in distances]
    distances = [np.column_stack([mean_despite_gaps(x.T), x]) for x in distances]
    # Every distance counts for two subjects, which makes their mean vary four times as much.
    chances, means, variances = _anova(distances, 4)
    if len(unit) < MANY and chances.min() < _SELDOM / len(unit):
        return False
    if means[:, 0].max() < _SAME_SPREAD * means[:, 0].min():
        return True
    # A larger spread in the smaller groups does the most harm, so a hint of it is enough.
    n = np.array(list(map(len, scores)))
    smallness = 1 - n / n.mean()
    trend = smallness @ means[:, 0] / np.sqrt(variances[0] * (smallness**2 / n).sum() + 1e-300)
    return bool(chances[0] > _OFTEN and (trend < _HINT or n.max() <= 1.3 * n.min()))


def _distances(scores: Float[np.ndarray, "n views"]) -> Float[np.ndarray, "n views"]:
    """Each residual's mean distance from the others. Their mean is Gini's mean difference."""
    order, n = np.argsort(scores, 0), (scores == scores).sum(0)
    ordered = np.take_along_axis(scores, order, 0)
    below, rank = np.nancumsum(ordered, 0), np.arange(1, len(scores) + 1)[:, None]
    sums = ordered * (2 * rank - n) + below[-1] - 2 * below
    return np.take_along_axis(sums, np.argsort(order, 0), 0) * np.sqrt(n / np.maximum(n - 1, 1))


def _anova(groups: Groups, inflation: float = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's p-value in the F-test of equal means, those means, and a value's variance."""
    n = np.array([(x == x).sum(0) for x in groups])
    means = np.array(list(map(mean_despite_gaps, groups)))
    freedom = len(n) - 1, np.maximum(n.sum(0) - len(n), 1)
    within = sum(np.nansum((x - m) ** 2, 0) for x, m in zip(groups, means, strict=True))
    between = (n * (means - mean_despite_gaps(np.concatenate(groups))) ** 2).sum(0)
    variance = inflation * within / freedom[1]
    return special.fdtrc(*freedom, between / freedom[0] * reciprocal(variance)), means, variance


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
    p, means, _ = _anova(gaps)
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
