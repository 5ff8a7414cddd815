"""One line for each hypothesis: its estimate and interval, or the rows that drive it."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from ..engine.statistics import Statistic
from ..hypotheses.stacks import stacks
from ..hypotheses.terms import Term, join
from .estimates import Basis, described, within_bounds
from .metrics import loadings

_NUMBERS = ("effect_size", "estimate", "standard_error", "lower", "upper", "t")
_CENTRED = re.compile(r" - (mean|average)(?=\)|:|$)")
_MOST_DRIVERS, _DRIVING_SHARE = 3, 0.75


def lines(
    terms: Sequence[Term],
    chosen: Int[np.ndarray, " chosen"],
    basis: Basis,
    statistic: Statistic,
    denominator: Float[np.ndarray, " hypotheses"],
    threshold: Float[np.ndarray, " hypotheses"] | None,
) -> dict[str, np.ndarray]:
    """The columns of a table with one line for each of the `chosen` hypotheses.

    A block of one row has an estimate. A larger one has NaN, and names the rows that drive it.
    """
    found = {name: np.full(len(chosen), np.nan) for name in _NUMBERS}
    found["driven_by"] = np.full(len(chosen), "", object)
    groups, _, rank = basis.moments.factor.shape
    for places, term in stacks(terms, rank * (groups if basis.moments.dense else 1), chosen):
        at, columns = chosen[places], described(term, basis)
        value, error, standardised, t = (column.reshape(len(places), -1) for column in columns)
        # Rows that are 0 / 0 do not count.
        mean_square = (standardised**2).sum(1) / np.maximum(np.count_nonzero(error, axis=1), 1)
        found["effect_size"][places] = np.sqrt(mean_square)
        rows, factor = term.readable()
        if len(rows) > 1:
            parts = value - factor * term.rhs[..., rows] if statistic.keeps_units else t
            parts = np.where(np.isfinite(parts) & ~np.isnan(value).any(1, keepdims=True), parts, 0)
            stacked = [terms[place] for place in at.tolist()]
            found["driven_by"][places] = _drivers(stacked, parts)
            continue
        found["estimate"][places], found["standard_error"][places] = value[:, 0], error[:, 0]
        found["t"][places] = t[:, 0]
        if threshold is not None:
            reach = _reach(term, basis, statistic, error[:, 0], denominator[at], threshold[at])
            limits = within_bounds(term, basis, (value + reach)[:, None])
            found["lower"][places], found["upper"][places] = limits[:, 0].T
    return found


def _reach(
    term: Term,
    basis: Basis,
    statistic: Statistic,
    error: Float[np.ndarray, " stack"],
    denominator: Float[np.ndarray, " stack"],
    threshold: Float[np.ndarray, " stack"],
) -> Float[np.ndarray, "stack 2"]:
    """From the estimate to its limits. At rank one, the quadratic form is t² times tr(MG)."""
    if statistic.side:
        ends = np.column_stack([-threshold, np.full_like(threshold, np.inf)])
        return np.sort(statistic.side * ends)
    trace = denominator / 2**0.5
    if statistic.keeps_units:
        trace = (loadings(term, basis.moments) ** 2).reshape(len(error), -1).sum(1)
    bounded = np.isfinite(threshold) & (trace > 0)
    half = error * np.sqrt(np.divide(threshold, trace, out=np.zeros_like(trace), where=bounded))
    return np.outer(np.where(bounded, half, np.inf), [-1, 1])


def _drivers(terms: Sequence[Term], parts: Float[np.ndarray, "stack rows"]) -> list[str]:
    """The few rows that make up most of each sum of squares, with the sign of each."""
    order = np.argsort(-np.abs(parts), axis=1, kind="stable")[:, :_MOST_DRIVERS]
    top = np.take_along_axis(parts, order, 1)
    before = np.cumsum(top**2, axis=1) - top**2
    counts = (before < _DRIVING_SHARE * (parts**2).sum(1, keepdims=True)).sum(1)
    found = []
    for term, rows, values, count in zip(terms, order.tolist(), top, counts.tolist(), strict=True):
        several = term.responses[0] != term.responses[-1]
        names = (
            join(_CENTRED.sub("", contrast), response if several or not contrast else "")
            for contrast, response in term.shown_labels(rows[:count])
        )
        signed = zip(names, values, strict=False)
        found.append(", ".join(f"{name} {'↑' if x > 0 else '↓'}" for name, x in signed))
    return found
