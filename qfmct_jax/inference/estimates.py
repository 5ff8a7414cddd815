"""By how much groups differ: estimates, effect sizes, ratios, and the rows that drive a test."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..engine.moments import Moments
from ..engine.statistics import Statistic
from ..errors import InputError
from ..hypotheses.grid import first_labels
from ..hypotheses.stacks import stacks
from ..hypotheses.terms import Crossed, Statements, Term, join
from .metrics import loadings, sources
from .regions import Region

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("effect_size", "estimate", "standard_error", "lower", "upper", "t")
_CENTRED = re.compile(r" - (mean|average)(?=\)|:|$)")
_MOST_DRIVERS, _DRIVING_SHARE = 3, 0.75


class Basis(NamedTuple):
    """What estimates, their standard deviations and their limits are worked out from.

    Attributes:
        moments: Those that were tested, with NaN for estimates that there are too few values for.
        apart: For standard deviations: each group's part of a variance, times its subjects.
        counts: The values in each cell, if some are missing.
        bounds: The least and the most that an entry can be.
    """

    moments: Moments
    apart: Moments
    counts: np.ndarray | None
    bounds: tuple[float, float]


def estimate(term: Term, moments: Moments) -> Float[np.ndarray, "*stack rows"]:
    """C θ̂, with an exact zero where it cancels to rounding."""
    return term.block().estimate(moments) + 0.0  # never a negative zero


def subjects(
    term: Term, moments: Moments, counts: np.ndarray | None
) -> Float[np.ndarray, "#rows sources"]:
    """How many subjects of each group a row rests on."""
    groups = sources(term, moments)
    if counts is None or not isinstance(term, Crossed):
        return moments.sizes[groups][..., None, :]
    matrix = term.within.matrix
    sizes = counts[groups[..., None], term.within.support[..., None, :]]
    sizes = sizes.reshape(*sizes.shape[:-1], 1 if matrix is None else matrix.shape[-1], -1)
    sizes = sizes.min(-2).swapaxes(-1, -2)
    return np.tile(sizes, (term.rhs.shape[-1] // sizes.shape[-2], 1))


class Described(NamedTuple):
    """The shown rows, with their departures in standard deviations and in standard errors."""

    estimate: Float[np.ndarray, "*stack shown"]
    standard_error: Float[np.ndarray, "*stack shown"]
    standardised: Float[np.ndarray, "*stack shown"]
    t: Float[np.ndarray, "*stack shown"]


def described(term: Term, basis: Basis) -> Described:
    moments = basis.moments
    variances = apart = (loadings(term, moments) ** 2).sum(-1)
    if basis.apart.factor is not moments.factor:
        apart = (loadings(term, basis.apart) ** 2).sum(-1)
    weight, sizes = term.sizes(), subjects(term, basis.apart, basis.counts)
    deviation = np.sqrt((apart * sizes).sum(-1) / np.where(weight > 0, weight, 1))
    value = estimate(term, moments)
    rows, factor = term.readable()
    offset = np.where(np.abs(value - term.rhs) <= 1e-14 * np.abs(value), 0, value - term.rhs)
    error = np.where(np.isnan(value), np.nan, np.sqrt(variances.sum(-1)))
    # Doubling a row over occasions doubles its standard deviation too.
    groups = term.between.readable().factor if isinstance(term, Crossed) else 1
    # A difference without variance is infinite, and NaN stands where there is neither.
    with np.errstate(divide="ignore", invalid="ignore"):
        standardised, t = offset / deviation, offset / error
    standardised = np.where(offset == 0, 0 * deviation, standardised)
    return Described(
        factor * value[..., rows],
        factor * error[..., rows],
        groups * standardised[..., rows],
        t[..., rows],
    )


def _within_bounds(
    term: Term, basis: Basis, limits: Float[np.ndarray, "*stack shown 2"]
) -> Float[np.ndarray, "*stack shown 2"]:
    """The limits, cut to what the bounds on each entry allow."""
    bounds, shape = basis.bounds, (*basis.moments.mean.shape, 1)
    if not np.isfinite(bounds).all():
        return limits
    block = term.block()
    rows, factor = term.readable()
    middle = block.times(np.full(shape, sum(bounds) / 2))
    reach = block.magnitude(np.full(shape, np.ptp(bounds) / 2))
    return np.clip(limits, *(factor * x[..., rows, :] for x in (middle - reach, middle + reach)))


def effects(term: Term, basis: Basis, region: Region | None) -> dict[str, Any]:
    """The columns of one hypothesis's rows."""
    rows, factor = term.readable()
    contrasts, responses = zip(*term.shown_labels(range(len(rows))), strict=True)
    columns = {"contrast": contrasts, "response": responses}
    columns |= described(term, basis)._asdict()
    del columns["t"]
    if region is not None:
        limits = _within_bounds(term, basis, factor * region.intervals[rows])
        columns["lower"], columns["upper"] = limits.T
    return columns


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
            limits = _within_bounds(term, basis, (value + reach)[:, None])
            found["lower"][places], found["upper"][places] = limits[:, 0].T
    return found


def single_rows(
    terms: Sequence[Term],
    chosen: Int[np.ndarray, " chosen"],
    basis: Basis,
    statistic: Statistic,
    denominator: Float[np.ndarray, " hypotheses"],
    threshold: Float[np.ndarray, " hypotheses"] | None,
) -> dict[str, np.ndarray]:
    """`effects` of many hypotheses at once, each of which is about one number."""
    found = lines(terms, chosen, basis, statistic, denominator, threshold)
    contrasts, responses = first_labels(terms, chosen)
    columns = {"contrast": contrasts, "response": responses}
    columns |= {name: found[name] for name in ("estimate", "standard_error")}
    columns["standardised"] = np.copysign(found["effect_size"], np.nan_to_num(found["t"]))
    return columns | {name: found[name] for name in ("lower", "upper") if threshold is not None}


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


def as_ratio(
    columns: dict[str, Any], sides: tuple[Term, Term], moments: Moments, region: Region | None
) -> dict[str, Any]:
    """The row of a contrast that tests a ratio, with the ratio's estimate and limits."""
    top, bottom = (float(estimate(side, moments)[0]) for side in sides)
    roots = np.concatenate([loadings(side, moments) for side in sides]).reshape(2, -1)
    ratio = top / bottom
    error = columns["standard_error"][0]
    found = {"estimate": ratio, "standard_error": np.linalg.norm([1, -ratio] @ roots) / bottom}
    if region is not None:
        reach = region.threshold if region.side else np.ptp(region.intervals) / 2
        critical = reach / error if error > 0 else np.inf
        limits = _fieller(top, bottom, roots @ roots.T, critical, region.side)
        found["lower"], found["upper"] = limits
    return columns | {name: np.array([value]) for name, value in found.items()}


def with_geometric_ratios(columns: dict[str, Any]) -> dict[str, Any]:
    """Differences of logarithms, and beside them the ratios that they stand for."""
    names = {"estimate": "ratio", "lower": "ratio_lower", "upper": "ratio_upper"}
    with np.errstate(over="ignore"):
        return columns | {new: np.exp(columns[old]) for old, new in names.items() if old in columns}


def shares(statements: Statements, moments: Moments, statistic: Statistic) -> pd.DataFrame:
    """Each response's share in each hypothesis's sum of squared departures."""
    import pandas as pd

    if not statistic.keeps_units:
        raise InputError(
            "Only the ATS is a sum over responses. Use statistic='ats', or see estimates()."
        )
    rows = []
    for term in statements.terms:
        squares = np.nan_to_num(estimate(term, moments) - term.rhs) ** 2
        row: dict[str, float] = {}
        parts = squares / (squares.sum() or 1)
        for (_, response), share in zip(term.row_labels(), parts, strict=True):
            row[response or "several"] = row.get(response or "several", 0.0) + share
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(statements.labels, name="hypothesis")).fillna(0.0)


def _fieller(
    top: float, bottom: float, covariance: np.ndarray, critical: float, side: int
) -> tuple[float, float]:
    """Fieller's interval: the ratios m at which the t of top - m · bottom is within `critical`.

    It is unbounded where the denominator may be zero.
    """
    square = critical**2
    if not np.isfinite(critical):
        return -np.inf, np.inf
    a = bottom**2 - square * covariance[1, 1]
    b = top * bottom - square * covariance[0, 1]
    c = top**2 - square * covariance[0, 0]
    if a <= 0:
        # Margins are positive, so a one-sided test may still rule out all of those below a limit.
        if critical > 0 and side > 0 and a < 0 < c and top / bottom > 0:
            return (b - np.sqrt(b * b - a * c)) / a, np.inf
        return -np.inf, np.inf
    half = np.copysign(np.sqrt(max(b * b - a * c, 0)), critical)
    return -np.inf if side < 0 else (b - half) / a, np.inf if side > 0 else (b + half) / a
