"""Procedures that are only a function from samples to adjusted p-values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from ..engine.arrays import mean_despite_gaps, reciprocal
from ..errors import InputError
from ..hypotheses.question import Question
from ..hypotheses.terms import Statements
from ..models.base import Model
from .population import Draw, Groups


class RivalFailed(InputError):
    """`run` counts from 0, and the message from 1."""

    def __init__(self, message: str, run: int = 0) -> None:
        super().__init__(message)
        self.run = run


class DataSet(list[np.ndarray]):
    """One array for each group. The attributes list all subjects, group by group, or are None."""

    def __init__(self, draw: Draw) -> None:
        super().__init__(draw.samples)
        adjusted, self.clusters = draw.adjusted, draw.clusters
        self.covariates = adjusted.covariates if adjusted and adjusted.covariates.size else None
        self.baselines = adjusted.baselines if adjusted else None


@dataclasses.dataclass(frozen=True)
class Rival:
    """A test of equivalence has two `sides`, which share each hypothesis's p-value."""

    name: str
    function: Callable[[Groups], Any]
    labels: list[str]
    sides: int

    @classmethod
    def of(
        cls, name: str, function: Any, statements: Statements, question: Question, model: Model
    ) -> Rival:
        if function == "welch_holm":
            function = WelchHolm(statements, question, model)
        if not callable(function):
            raise InputError(
                f"There is no built-in function {function!r}, and a config never runs code. Use "
                "'welch_holm', or pass your own function from Python."
            )
        sides = 1 + question.equivalence
        return cls(name, function, list(statements.labels)[: len(statements.terms) // sides], sides)

    def pvalues(self, draw: Draw, run: int) -> Float[np.ndarray, " tests"]:
        opening = f"In run {run + 1:,}, the function of {self.name!r}"
        remedy = "Mend it. If the study has a folder, it then goes on from that run."
        try:
            found = self.function(DataSet(draw))
            if hasattr(found, "keys") and set(found.keys()) == set(self.labels):
                found = [found[label] for label in self.labels]
            found = np.atleast_1d(found)
        except Exception as error:
            raise RivalFailed(f"{opening} raised {error!r}. {remedy}", run) from error
        if found.shape != (len(self.labels),):
            fault = f"gave the shape {found.shape}, and the family needs ({len(self.labels)},)"
        elif found.dtype.kind not in "fiu" or not ((found >= 0) & (found <= 1)).all():
            fault = "gave values that are not p-values from 0 to 1"
        else:
            return np.tile(found.astype(float), self.sides)
        raise RivalFailed(f"{opening} {fault}. {remedy}", run)


class WelchHolm:
    """Welch's t-test of each difference in each response, with Holm's rule over all of them.

    A hypothesis about several responses gets the smallest of their adjusted p-values.
    """

    def __init__(self, statements: Statements, question: Question, model: Model) -> None:
        blocks = [term.block() for term in statements.terms]
        single = all(block.matrix.shape[::2] == (1, 1) for block in blocks)
        if not single or question.equivalence or model.name != "mean":
            raise InputError(
                "'welch_holm' tests differences in means, as under hypothesis 'pairs' or "
                "'control', and no equivalence. For other families, pass a function of your own."
            )
        counts = [block.columns.size for block in blocks]
        self._groups = np.zeros((len(blocks), max(len(block.groups) for block in blocks)), int)
        self._weights = np.zeros(self._groups.shape)
        for row, block in enumerate(blocks):
            self._groups[row, : len(block.groups)] = block.groups
            self._weights[row, : len(block.groups)] = block.matrix.ravel()
        self._groups = np.repeat(self._groups, counts, 0)
        self._weights = np.repeat(self._weights, counts, 0)
        self._columns = np.concatenate([block.columns.ravel() for block in blocks])[:, None]
        self._nulls = np.concatenate([term.rhs for term in statements.terms])
        self._starts, self._side = np.cumsum([0, *counts[:-1]]), question.side

    def __call__(self, samples: Groups) -> Float[np.ndarray, " hypotheses"]:
        figures = np.array([_figures(x) for x in samples])[self._groups, :, self._columns]
        means, variances, freedom = np.moveaxis(figures, -1, 0)
        parts = self._weights**2 * variances
        total = parts.sum(1)
        t = ((self._weights * means).sum(1) - self._nulls) * reciprocal(total) ** 0.5
        freedom = np.maximum(total**2 * reciprocal((parts**2 / freedom).sum(1)), 1)
        raw = special.stdtr(freedom, -self._side * t if self._side else -abs(t))
        raw = np.where(total > 0, raw * (1 if self._side else 2), 1)
        order, adjusted = np.argsort(raw), np.empty(len(raw))
        adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1))
        return np.minimum(np.minimum.reduceat(adjusted, self._starts), 1)


def _figures(x: Float[np.ndarray, "n responses"]) -> Float[np.ndarray, "3 responses"]:
    """The means, their variances, and the degrees of freedom."""
    origin = np.fmax.reduce(x)  # a constant response then has exactly no variance
    step, freedom = mean_despite_gaps(x - origin), (~np.isnan(x)).sum(0) - 1
    return np.array([origin + step, mean_despite_gaps((x - origin - step) ** 2) / freedom, freedom])
