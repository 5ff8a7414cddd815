"""Where rotation is valid, and what it is given in place of the observed t."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from ..engine.arrays import Array, has_nan, namespace, put, running_maximum
from ..engine.block import Block
from ..engine.estimate import Groups, without_covariances
from ..engine.family import Family, Kronecker
from ..engine.moments import Moments
from ..engine.statistics import Statistic
from ..engine.value import built_in
from ..models.base import Model


def obstacle(statistic: Statistic, estimator: Model, family: Family, samples: Groups) -> str | None:
    """Why rotation is not valid, if it is not."""
    if not all(isinstance(part, Kronecker) for part in family.parts):
        return "it takes no matrices, and no quadratic form of your own"
    if any(part.entries > 1 for part in family.parts):
        return "it tests one difference at a time, as with per_response=True and 'pairs'"
    if not built_in(statistic) or statistic.suits_wide:
        return f"it gives replicates of t, and none of statistic {statistic.name!r}"
    within_groups = estimator.is_plain and all(part.shape[1] == 1 for part in family.parts)
    if not (within_groups or estimator.is_pooled):
        return "it needs variance='pooled', or the paired differences of one group without gaps"
    if estimator.is_pooled and has_nan(*samples):
        return "with gaps, the responses have different degrees of freedom"
    return None


def responses_of(family: Family) -> int:
    """How many responses, differences between occasions or sets it tests apart."""
    return sum(len(p.columns) if isinstance(p, Kronecker) else len(p) for p in family.parts)


def without_effects(
    family: Family, moments: Moments, testable: Bool[np.ndarray, " hypotheses"]
) -> Family:
    """The family for `Rotation`. Each t gives way to the quantile of Student's law at its rank.

    Real effects would turn all directions towards one pole, as if the responses were one, and the
    critical value would fall. Ranks within each contrast still keep like responses together.
    """
    parts = []
    for part, places in zip(family.parts, family.places, strict=True):
        assert isinstance(part, Kronecker)
        blocks, tested = part.blocks(), np.flatnonzero(testable[places])
        freedom = moments.sizes[blocks.groups[tested, 0]] - 1
        found = _at_ranks(_t(blocks, moments)[tested], part.between[tested], freedom)
        quantiles = put(namespace(found).zeros(len(part)), tested, found)
        parts.append(dataclasses.replace(part, null=quantiles))
    return dataclasses.replace(family, parts=tuple(parts))


def _t(blocks: Block, moments: Moments) -> Float[Array, " hypotheses"]:
    if blocks.columns.shape[1] == 1 and not moments.dense:  # no occasions are combined
        moments = without_covariances(moments)
    errors = (blocks.roots(moments) ** 2).sum((1, 2, 3)) ** 0.5
    return blocks.estimate(moments)[:, 0] / namespace(errors).where(errors > 0, errors, np.inf)


def _at_ranks(values: Array, labels: np.ndarray, freedom: np.ndarray) -> Array:
    """The quantile at (rank - ½) / count among those with one label. Ties share their mean rank."""
    xp, by_label = namespace(values), np.argsort(labels, kind="stable")
    order = xp.lexsort((values, labels))
    values, labels, freedom = values[order], labels[by_label], freedom[by_label]
    places, counts = np.arange(len(labels)), np.bincount(labels)
    new = (np.diff(labels, prepend=-1) > 0) | ~xp.isclose(values, xp.roll(values, 1), 1e-9, 0)
    first = running_maximum(xp.where(new, places, 0))
    last = -running_maximum(xp.where(xp.roll(new, -1), -places, -len(places))[::-1])[::-1]
    starts = (np.cumsum(counts) - counts)[labels]

    def quantiles(place: np.ndarray) -> np.ndarray:
        return special.stdtrit(freedom, (place - starts + 0.5) / counts[labels])

    if xp is np:
        return quantiles((first + last) / 2)[np.argsort(order)]
    # JAX has no such quantiles, but a mean rank is a whole or a half.
    table = xp.column_stack([quantiles(places), quantiles(places + 0.5)]).ravel()
    return table[first + last][xp.argsort(order)]
