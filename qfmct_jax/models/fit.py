"""`Fit`: what a model makes of one data set."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.estimate import Estimate
from ..errors import InputError
from .base import Groups, Model

Cells = Bool[np.ndarray, "groups columns"]


class CellEstimates(NamedTuple):
    """Each group's estimates and their standard errors; NaN where there are too few values."""

    mean: Float[np.ndarray, "groups entries"]
    errors: Float[np.ndarray, "groups entries"]


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """Plain data, from which the test is settled and run.

    Attributes:
        estimate: What is tested: the estimates, their scores, degrees of freedom and residuals.
        sizes: For each group, the fewest independent units that a tested estimate rests on.
        cells: The estimates for the output, where some of them cannot be tested.
        notes: Warnings about data that do not suit the model.
    """

    estimate: Estimate
    sizes: list[int]
    cells: CellEstimates | None = None
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, model: Model, samples: Groups, columns: Sequence[str], lacking: Cells, idle: Cells
    ) -> Fit:
        """`lacking` cells give no estimate. No test needs the `idle` ones, which include those."""
        estimate, cells = model.evaluate(without(samples, lacking)), None
        _check(estimate, model, len(model.entries(columns)))
        if lacking.any():
            whole = estimate.moments(by_subject=True)
            cells = CellEstimates(*np.where(lacking, np.nan, [whole.mean, whole.errors]))
            estimate = _muted(estimate, model.evaluate(without(samples, idle)), idle)
        sizes = fewest(model.unit_counts(samples), idle)
        return cls(estimate, sizes, cells, list(model.doubts(samples, columns)))


def fewest(counts: Int[np.ndarray, "groups columns"], idle: Cells | bool = False) -> list[int]:
    return np.where(idle, counts.max(1, keepdims=True), counts).min(1).tolist()


def without(samples: Groups, cells: Cells) -> Groups:
    """With NaN for the values of these cells."""
    pairs = zip(samples, cells, strict=True)
    return [np.where(gone, np.nan, x) if gone.any() else x for x, gone in pairs]


def _muted(estimate: Estimate, rest: Estimate, idle: Cells) -> Estimate:
    """Without the scores of idle cells, which then sway no test. `rest` is that of the others."""
    rows = np.broadcast_to(~idle.ravel(), (len(idle), idle.size)) if estimate.dense else ~idle
    return dataclasses.replace(
        estimate,
        scores=tuple(scores * row for scores, row in zip(estimate.scores, rows, strict=True)),
        rounding=estimate.rounding * rows,
        sizes=rest.sizes,
        residuals=rest.residuals,
        reach=None if estimate.reach is None else estimate.reach * ~idle.T[:, None],
    )


def _check(estimate: Estimate, model: Model, entries: int) -> None:
    if estimate.value.shape[1] != entries:
        raise InputError(
            f"{model.name} gives {estimate.value.shape[1]} estimates for each group, but its "
            f"method entries names {entries}. Give one name for each."
        )
    if not all(np.isfinite(x.sum()) for x in (estimate.value, *estimate.scores)):
        raise InputError(f"{model.name} gives estimates or scores that are not finite. Correct it.")
