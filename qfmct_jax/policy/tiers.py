"""Which hypotheses have replicates of like laws, judged by what the replicates are made from.

A tier is a pair of octaves: that of a hypothesis's effective subjects, and that of its effective
dimension. Few of either give a long tail. Pilot replicates would not do for this, since a small
group whose variance came out low would then look harmless.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.samples import counts_of
from ..engine.arrays import reciprocal
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family, Kronecker
from ..engine.moments import Moments
from ..engine.resampling import MonteCarlo, Rearranging, Resampling
from ..engine.rules import Tiers
from ..engine.statistics import MATS, Statistic
from ..kernels.cells import viewed
from .views import Views

_MOST_SUBJECTS, _MOST_ONE_SIDED, _MOST_DIMENSIONS, _HARMLESS_KURTOSIS = 64, 8, 1024, 5
# Values are rare if three quarters lie within so many standard deviations of their median. An
# outlier is gross if it brings the kurtosis to this share of the subjects.
_RARE, _GROSS = 0.15, 0.75
_ENOUGH_SUBJECTS, _MOST_NUMBERS = 400, 2**22


def tiers_of(
    family: Family,
    testable: Bool[np.ndarray, " hypotheses"],
    statistic: Statistic,
    scheme: Resampling,
    estimate: Estimate,
    moments: Moments,
) -> Tiers:
    """Of the testable hypotheses. `moments` are what the scheme made of the estimate."""
    keeps_shape = scheme.keeps_skewness or scheme.rearranges
    several = len(family.parts) > 1 or getattr(family.parts[0], "view", np.zeros(1)).any()
    values: Groups = []
    if keeps_shape or (several and any(part.rows > 1 for part in family.parts)):
        values = _resampled(scheme, estimate, moments)
    counts = np.nan_to_num(moments.sizes)[:, None]
    if scheme.by_subject or scheme.keeps_skewness:
        counts = _counts(estimate)
    if isinstance(scheme, MonteCarlo):  # it takes all variances as known
        counts = np.ones_like(counts)
    # One tail of a skewed sample is learnt badly, and fine tiers would rest on too few samples.
    most = _MOST_ONE_SIDED if statistic.side and scheme.keeps_skewness else _MOST_SUBJECTS
    keys = []
    for part in family.parts:
        dimension = np.full(len(part), float(part.entries))
        if isinstance(part, Kronecker):
            subjects = _fewest(part, counts)
            if keeps_shape:
                excess = _kurtosis(part, values, scheme.rearranges) / _HARMLESS_KURTOSIS
                subjects = subjects / np.maximum(excess, 1)[part.view]
            if several and part.rows > 1 and (statistic.keeps_units or type(statistic) is MATS):
                dimension *= _dimension(part, values, statistic.keeps_units)[part.view] / part.rows
        else:
            subjects = counts.min(1)[part.blocks().groups].min(1)
        octaves = _octave(subjects - 1, most), _octave(dimension, _MOST_DIMENSIONS)
        keys.append(octaves[0] * _MOST_DIMENSIONS + octaves[1])
    return np.unique(family.in_order(keys)[testable], return_inverse=True)[1]


def _octave(x: np.ndarray | int, most: int) -> Int[np.ndarray, " hypotheses"]:
    return np.ceil(np.log2(np.clip(x, 1, most)) - 1e-9).astype(int)


def _resampled(scheme: Resampling, estimate: Estimate, moments: Moments) -> Groups:
    """The values from which replicates are made.

    A permutation deals the same values whoever has them, so tiers leave it exact.
    """
    width = estimate.value.shape[1]
    if isinstance(scheme, Rearranging):
        dealt = scheme.dealt(moments)
        if dealt[0].shape[1] == width:
            return dealt
    scores = Views(None, width).scores(estimate)
    if estimate.residuals is not None:
        scores = list(map(np.nan_to_num, scores))
    return [x * len(x) for x in scores]


def _counts(estimate: Estimate) -> Int[np.ndarray, "groups #columns"]:
    """How many values each group has, in each column if that can differ."""
    if estimate.residuals is None:
        return np.array([[len(x)] for x in estimate.scores])
    return counts_of(Views(None, estimate.value.shape[1]).scores(estimate))


def _fewest(part: Kronecker, counts: np.ndarray) -> Float[np.ndarray, " hypotheses"]:
    """The fewest values that any of a hypothesis's groups has, in any of its columns."""
    if counts.shape[1] == 1:
        return counts[part.groups, 0].min(1)[part.between]
    return counts[:, part.columns].min(2)[part.groups].min(1)[part.between, part.view]


def _kurtosis(part: Kronecker, values: Groups, pooled: bool) -> Float[np.ndarray, " views"]:
    """Of each view, from the lengths of the subjects' vectors if it has several rows.

    Unless the groups' values are `pooled`, it counts only for rare values or a gross outlier. A
    skewed sample that by chance lacks its outliers would otherwise get a tier with too short a
    tail. Under the wild bootstrap it never counts: an outlier shortens the tail of flipped
    residuals, but not that of the observed statistic.
    """
    views = [_by_view(part, x) for x in values]
    subjects, second, fourth = sum(map(len, values)), 0, 0
    for x in views:
        squares = np.einsum("nvr,nvr->nv", x, x)
        second, fourth = second + squares.sum(0), fourth + np.einsum("nv,nv->v", squares, squares)
    dominance = fourth * reciprocal(second**2)
    if pooled:
        return subjects * dominance
    distances = np.concatenate([((x - np.median(x, 0)) ** 2).sum(2) for x in views])
    rare = np.quantile(distances, 0.75, axis=0) < _RARE**2 * second / subjects
    return np.where(rare | (dominance > _GROSS), subjects * dominance, 1)


def _by_view(part: Kronecker, x: np.ndarray) -> Float[np.ndarray, "subjects views rows"]:
    if part.mixing is not None:
        return np.moveaxis(viewed(part, x.T), -1, 0)
    in_order = np.array_equal(part.columns.ravel(), np.arange(x.shape[1]))
    return x.reshape(len(x), *part.columns.shape) if in_order else x[:, part.columns]


def _dimension(part: Kronecker, values: Groups, in_units: bool) -> Float[np.ndarray, " views"]:
    """(tr Σ)² / tr Σ² of each view, without the bias that few subjects would give it."""
    step = -(-sum(map(len, values)) // _ENOUGH_SUBJECTS)
    subjects = np.concatenate(values)[::step]
    freedom = max(len(subjects) - len(values) // step, 2)
    found, at_once = [], max(_MOST_NUMBERS // (len(subjects) * part.columns.shape[1]), 1)
    firsts = np.unique(part.view, return_index=True)[1]
    for some in np.split(firsts, range(at_once, len(firsts), at_once)):
        x = viewed(part.take(some), subjects.T)[: len(some)]
        lengths = np.linalg.norm(x, axis=2, keepdims=True)
        x = x * reciprocal(lengths.max(1, keepdims=True) if in_units else lengths)
        products = x @ x.mT if x.shape[1] < x.shape[2] else x.mT @ x
        trace, squares = np.trace(products, axis1=1, axis2=2), (products**2).sum((1, 2))
        # Both are unbiased for normal data, but for one factor.
        above = (freedom + 1) * trace**2 - 2 * squares
        below = freedom * squares - trace**2
        found.append(above / np.maximum(below, np.maximum(above, 1e-300) / part.rows))
    return np.concatenate(found)
