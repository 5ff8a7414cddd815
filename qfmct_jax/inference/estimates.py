"""By how much groups differ: estimates, effect sizes, ratios and shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..engine.moments import Moments
from ..engine.statistics import Statistic
from ..errors import InputError
from ..hypotheses.terms import Crossed, Statements, Term
from .metrics import loadings, sources
from .regions import Region

if TYPE_CHECKING:
    import pandas as pd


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


def within_bounds(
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
        limits = within_bounds(term, basis, factor * region.intervals[rows])
        columns["lower"], columns["upper"] = limits.T
    return columns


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
