"""Replicates in float32, whose rounding lies far below their Monte Carlo error.

Replicates are centred by construction, and are scaled here so that nothing under- or overflows.
Observed statistics stay in float64.
"""

import dataclasses
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ..engine.family import Kronecker
from ..engine.moments import Moments
from ..engine.resampling import Bootstrap, Permutation, RescaledBootstrap, Rotation, Wild
from ..engine.resampling.refitted_wild import RefittedWild
from ..engine.statistics import MATS, WTS
from .base import Task

_RANGE, _CONDITION = 1e-5, 1e-4
_MANY, _SUBJECTS = 1000, 16
SHARP = 1e5
"""Past this statistic, a kernel's sums of squares could miss the data's tie with themselves."""
Tree = TypeVar("Tree")


def _picks_responses(task: Task) -> bool:
    return isinstance(task.part, Kronecker) and task.part.mixing is None


def _units(task: Task, spread: Float[np.ndarray, "groups responses"]) -> np.ndarray:
    """A unit for each response, or one for all where the statistic depends on their ratios."""
    free = _picks_responses(task) and (task.part.rows == 1 or not task.statistic.keeps_units)
    largest = spread.max(0) if free else np.full(spread.shape[1], spread.max())
    return np.where(largest > 0, largest, 1)


def rescale(task: Task) -> Task:
    """The same test in units of about one standard error, and with weights of about 1."""
    moments, units = task.moments, _units(task, task.moments.errors)
    rows = np.resize(units, moments.rounding.shape[-1])
    scaled = moments.mean / units, moments.factor / rows[:, None], moments.rounding / rows
    near = {name: _near_one(getattr(task.part, name)) for name in ("weights", "mixing")}
    part = dataclasses.replace(task.part, **near)
    return task._replace(part=part, moments=Moments(moments.sizes, *scaled, reach=moments.reach))


def _near_one(x: Float[np.ndarray, "many rows columns"] | None) -> np.ndarray | None:
    return None if x is None else x / 2 ** np.log2(abs(x).max((1, 2), keepdims=True)).round()


def cast(tree: Tree, dtype: Any) -> Tree:
    """Every float array in this precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)


def may_tie(task: Task) -> bool:
    """Whether replicates may well equal the observed value. Many distinct values hardly do."""
    scheme, moments = task.scheme, task.moments
    if isinstance(scheme, (Permutation, RescaledBootstrap)) and scheme.count() == np.inf:
        return _tied((moments.samples or ())[0])
    if isinstance(scheme, (Wild, Bootstrap)) and not moments.dense:
        inverts = task.part.rows > 1 and not task.statistic.keeps_units  # a draw may be singular
        if inverts or moments.sizes.min() < _SUBJECTS / 2 or moments.sizes.sum() < 2 * _SUBJECTS:
            return scheme.discrete
        wide, sizes = moments.mean.shape[-1] >= _MANY, moments.sizes.astype(int)
        groups = [sizes.argmax()] if wide else range(len(sizes))
        return scheme.discrete and any(_tied(moments.factor[i, :, : sizes[i]].T) for i in groups)
    return scheme.discrete


def _tied(values: Float[np.ndarray, "subjects responses"]) -> bool:
    """Of wide data, some subjects serve: from all groups, and from all of a sorted file."""
    step = max(len(values) // _SUBJECTS, 1) if values.shape[1] >= _MANY else 1
    some = np.sort(values[::step].T.copy())
    ties = (some[:, 1:] == some[:, :-1]).mean(1) > 0.25
    return bool(values[:, ties].any())  # what is zero throughout counts for nothing


def obstacle(task: Task, margin: float = 1) -> str | None:
    """Why float32 would not be accurate, if it would not. `margin` is for safety."""
    part, statistic, moments = task.part, task.statistic, task.moments
    inverts, spread, condition = not statistic.keeps_units, moments.errors, _CONDITION * margin
    if isinstance(task.scheme, Rotation):  # its directions have no units
        return (
            "so few degrees of freedom give t too long a tail" if moments.sizes.min() < 4 else None
        )
    if task.scheme.rearranges and may_tie(task):
        return "a permutation test must find its ties exactly"
    refits = task.scheme.refits or isinstance(task.scheme, RefittedWild)
    if (moments.dense and inverts) or statistic.needs_subjects or refits:
        return "its terms cancel too much"
    if not _picks_responses(task) and (inverts or not isinstance(part, Kronecker)):
        return "these hypotheses mix responses"
    scaled = spread / _units(task, spread)
    if _picks_responses(task) and part.rows == spread.shape[1] and not inverts:
        scaled = scaled.max(1)  # only each group's largest response matters
    if ((scaled > 0) & (scaled < _RANGE * margin)).any():
        return "the spreads differ too much"
    if isinstance(statistic, WTS) and part.rows > 1 and _least(moments, spread) < condition:
        return "a covariance matrix is close to singular"
    if isinstance(statistic, MATS) and (scaled[scaled > 0] ** 2 < condition).any():
        return "the groups' spreads differ too much"
    return None


def _least(moments: Moments, spread: np.ndarray) -> float:
    """The smallest eigenvalue of any group's correlations."""
    if (spread == 0).any() or moments.sizes.min() < spread.shape[1] + 2:
        return 0
    return float(np.linalg.svd(moments.factor / spread[..., None], compute_uv=False).min() ** 2)
