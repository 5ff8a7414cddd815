"""Which rearrangement of the subjects, if any, leaves the hypotheses as they are."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from ..engine.arrays import has_nan, in_float64
from ..engine.estimate import Estimate
from ..engine.family import Family, Kronecker, Part
from ..engine.resampling import (
    Flipping,
    Permutation,
    Rearranging,
    Resampling,
    RescaledBootstrap,
    RescaledPermutation,
)
from ..engine.statistics import Statistic
from ..engine.value import built_in
from ..errors import InputError, clash
from ..hypotheses.solving import nearest
from ..models.adjusted import adjustment
from ..models.base import Groups, Model
from ..models.clustered import Clustered
from ..models.pooled import Pooled

PERMUTATIONS = {kind.name: kind for kind in (Permutation, RescaledPermutation)}
REARRANGING = (*PERMUTATIONS, RescaledBootstrap.name)


class Reach(NamedTuple):
    """Whether some and whether all hypotheses compare groups; and so for a subject's own values."""

    some_groups: bool
    all_groups: bool
    some_occasions: bool
    all_subjects: bool
    margins: bool


class NoPermutation(InputError):
    """The reason why there is none."""


def rearranging(name: str, estimator: Model, family: Family, samples: Groups) -> Rearranging:
    """The scheme of this name for the design of these samples. Their values do not matter."""

    def refuse(reason: str, remedy: str = "Use resampling='auto'") -> NoPermutation:
        return NoPermutation(f"resampling={name!r} is not valid here: {reason}. {remedy}.")

    reach, sizes = reach_of(family), tuple(map(len, samples))
    mean, blocks = estimator.name == "mean", np.zeros(sum(sizes), int)
    if isinstance(estimator, Clustered):
        raise refuse(
            "it does not combine with cluster, as a cluster's rows are not interchangeable"
        )
    if has_nan(*samples):
        raise refuse(
            "with missing values, a deal could leave a group without any",
            "Use missing='drop', or resampling='auto'",
        )
    if isinstance(estimator, Pooled) and name != Permutation.name:
        raise clash(estimator.option, f"resampling={name!r}", "keeps each group's own spread")
    if (adjusted := adjustment(estimator)) and adjusted.slopes:
        if sum(each.width for each in adjusted.categories) < adjusted.slopes:
            raise refuse("subjects with different covariates or baselines are not interchangeable")
        blocks = _combinations(adjusted.covariates != 0)
    estimator = estimator.refitted(samples)
    if estimator.of_pairs:
        raise refuse(f"groups with equal {estimator.noun}s may still differ in their means")
    if not built_in(estimator.stated) and not _traces(estimator, samples):
        raise refuse(
            f"{estimator.name}.estimate must run in each replicate, but needs NumPy's arrays",
            "Write it with jax.numpy, or use resampling='auto'",
        )
    shift, shape = None, (len(sizes), samples[0].shape[1])
    if reach.margins:
        if not (mean or estimator.name == "median"):
            raise refuse(f"no shift of the values takes a margin off {estimator.noun}s")
        shift = nearest([part.blocks() for part in family.parts], np.zeros(shape))
        if shift is None:
            raise refuse(
                "the hypotheses cannot all stand at their margins at once",
                "Use hypothesis='control', or resampling='auto'",
            )
    if name == RescaledBootstrap.name and not (reach.all_groups and estimator.is_plain):
        raise refuse("it compares only the plain means of different groups")
    if not reach.all_groups:
        if reach.some_groups:
            raise refuse(
                "some hypotheses compare groups, and others a subject's own values",
                "Test the two kinds in separate calls, or use resampling='auto'",
            )
        if not reach.all_subjects:
            raise refuse("a hypothesis is about a ratio or an average of groups, not a difference")
        if not mean:
            raise refuse(
                f"changing the sign of a subject's differences suits means, not {estimator.noun}s"
            )
        return Flipping(estimator, shift, sizes, name)
    if name != Permutation.name and not mean:
        raise refuse(
            f"rescaling suits means, not {estimator.noun}s", "Use resampling='permutation'"
        )
    if name != Permutation.name and reach.some_occasions:
        raise refuse(
            "a hypothesis combines occasions, and their own spreads do not tell that of the result",
            "Use resampling='permutation' or 'auto'",
        )
    if name == RescaledBootstrap.name:
        return RescaledBootstrap(estimator, shift, sizes, clears="each")
    cells = np.zeros((blocks.max() + 1, len(sizes)), int)
    np.add.at(cells, (blocks, np.repeat(np.arange(len(sizes)), sizes)), 1)
    if (cells > 0).sum(1).max() < 2:
        raise refuse("no two subjects of different groups share all their blocks")
    # Where a true hypothesis makes all groups alike, no effect can spoil its p-value.
    whole = all(part.shape[1] == len(sizes) and _equates(part) for part in family.parts)
    clears = "" if whole else "all" if reach.some_occasions else "each"
    order = np.argsort(blocks, kind="stable")
    return PERMUTATIONS[name](estimator, shift, cells, order, sizes, clears=clears)


def _combinations(indicators: Bool[np.ndarray, "subjects columns"]) -> Int[np.ndarray, " subjects"]:
    """A number for each distinct row. As strings of bytes, long rows sort far sooner."""
    packed = np.ascontiguousarray(np.packbits(indicators, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def _equates(part: Part) -> bool:
    """Whether its hypotheses say that all their groups are equal."""
    return isinstance(part, Kronecker) and part.entries // part.rows == part.shape[1] - 1


def separating(scheme: Rearranging, statistic: Statistic, family: Family) -> Rearranging:
    """An exact test can also judge a difference between groups that do not vary."""
    exact = type(scheme) in (Permutation, Flipping) and scheme.estimator.name == "mean"
    single = all(part.entries == 1 for part in family.parts)
    is_t = statistic.has_known_form and statistic.keeps_units and not statistic.suits_wide
    return dataclasses.replace(scheme, separates=exact and single and is_t)


def for_intervals(scheme: Resampling, estimate: Estimate, samples: Groups) -> Rearranging | None:
    """The same scheme on residuals, if it deals effects that can narrow only the intervals."""
    if type(scheme) not in (Permutation, Flipping) or scheme.clears:  # type: ignore[attr-defined]
        return None
    assert isinstance(scheme, Rearranging)
    return dataclasses.replace(scheme, shift=scheme.locations(estimate, samples).value)


def enumerated(scheme: Rearranging, n_resamples: int) -> tuple[Rearranging, int]:
    """The scheme that uses each arrangement once, if so many replicates suffice; and its number."""
    if (count := scheme.count()) > n_resamples + 1:
        return scheme, n_resamples
    whole = dataclasses.replace(scheme, arrangements=np.array(count))
    needed = int(count) - (not whole.exact)
    return (whole, needed) if needed <= n_resamples else (scheme, n_resamples)


def reach_of(family: Family) -> Reach:
    groups, occasions, subjects, margins = [], [], [], []
    for part in family.parts:
        blocks = _distinct(part).blocks()
        matrix = blocks.matrix  # hypotheses, rows, groups, occasions
        over = [(abs(matrix.sum(x)) <= 1e-9 * abs(matrix).sum(x)).all((1, 2)) for x in (2, 3)]
        groups += over[0].tolist()
        subjects += (over[1] | (matrix.shape[2] == 1)).tolist()
        occasions.append(((matrix != 0).sum(3) > 1).any())
        null = part.null if isinstance(part, Kronecker) else blocks.null
        margins.append(null is not None and null.any())
    return Reach(any(groups), all(groups), any(occasions), all(subjects), any(margins))


def _distinct(part: Part) -> Part:
    """Without mixing, hypotheses that compare the same groups differ only in their columns."""
    if isinstance(part, Kronecker) and part.mixing is None:
        return part.take(np.unique(part.between, return_index=True)[1])
    return part


def _traces(estimator: Model, samples: Groups) -> bool:
    try:
        with in_float64():
            jax.eval_shape(estimator.evaluate, list(samples))
    except (TypeError, jax.errors.JAXIndexError):
        return False
    return True


def can_reject(scheme: Any, alpha: float) -> bool:
    """Whether it has enough arrangements for `auto` to take it."""
    return bool(scheme.count() * alpha >= 6)
