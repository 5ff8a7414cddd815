"""By how much groups differ: estimates, effect sizes and shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ..engine.moments import Moments
from ..engine.statistics import Statistic
from ..errors import InputError
from ..hypotheses.terms import Statements, Term
from .metrics import loadings
from .regions import Region

if TYPE_CHECKING:
    import pandas as pd


def estimate(term: Term, moments: Moments) -> Float[np.ndarray, " rows"]:
    """C X̄, with an exact zero where it cancels to rounding."""
    parts = term.apply(term.pick(moments.mean[..., None]))[..., 0]
    value = parts.sum(1)
    return np.where(np.abs(value) > np.finfo(float).eps * np.abs(parts).sum(1), value, 0.0)


def _describe(term: Term, moments: Moments) -> dict[str, np.ndarray]:
    variances = (loadings(term, moments) ** 2).sum(-1)
    weight = term.sizes()
    deviation = np.sqrt(variances @ moments.sizes[term.groups] / np.where(weight > 0, weight, 1))
    value = estimate(term, moments)
    offset, (rows, factor, _) = value - term.rhs, term.readable()
    certain = np.where(np.abs(offset) > 1e-14 * np.abs(value), np.copysign(np.inf, offset), 0)
    columns = {
        "estimate": value,
        "standard_error": np.sqrt(variances.sum(1)),
        "standardised": np.divide(offset, deviation, out=certain, where=deviation > 0),
    }
    return {name: factor * column[rows] for name, column in columns.items()}


def effect_sizes(terms: Iterable[Term], moments: Moments) -> Float[np.ndarray, " hypotheses"]:
    """The root mean square of the standardised estimates, but for those that are 0 / 0."""
    rows = (_describe(term, moments) for term in terms)
    return np.sqrt(
        [
            (r["standardised"] ** 2).sum() / max(np.count_nonzero(r["standard_error"]), 1)
            for r in rows
        ]
    )


def table(
    statements: Statements,
    moments: Moments,
    region: Callable[[int], Region] | None,
    places: Iterable[int],
) -> pd.DataFrame:
    """One row for each effect in these hypotheses' blocks."""
    import pandas as pd

    pieces = []
    for place in places:
        term = statements.terms[place]
        rows, factor, labels = term.readable()
        contrasts, responses = zip(*labels, strict=True)
        piece: dict[str, Any] = {
            "hypothesis": [statements.labels[place]] * len(responses),
            "contrast": contrasts,
            "response": responses,
            **_describe(term, moments),
        }
        if region is not None:
            piece["lower"], piece["upper"] = factor * region(place).intervals[rows].T
        pieces.append(piece)
    return pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})


def shares(statements: Statements, moments: Moments, statistic: Statistic) -> pd.DataFrame:
    """Each response's part of yᵀy."""
    import pandas as pd

    if statistic.middle != "identity":
        raise InputError(
            "Only the ATS is a sum over responses. Use statistic='ats', or see estimates()."
        )
    rows = []
    for term in statements.terms:
        squares = (estimate(term, moments) - term.rhs) ** 2
        row: dict[str, float] = {}
        for (_, response), share in zip(
            term.row_labels(), squares / (squares.sum() or 1), strict=True
        ):
            row[response or "several"] = row.get(response or "several", 0.0) + share
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(statements.labels, name="hypothesis")).fillna(0.0)
