"""By how much groups differ: estimates, effect sizes and shares."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ..engine.moments import Moments
from ..errors import InputError
from ..hypotheses.terms import Term
from .metrics import loadings

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.result import Result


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


def effect_sizes(result: Result) -> Float[np.ndarray, " hypotheses"]:
    """The root mean square of the standardised estimates, but for those that are 0 / 0."""
    rows = (_describe(term, result._job.moments) for term in result._statements.terms)
    return np.sqrt(
        [
            (r["standardised"] ** 2).sum() / max(np.count_nonzero(r["standard_error"]), 1)
            for r in rows
        ]
    )


def table(result: Result, places: Iterable[int]) -> pd.DataFrame:
    """One row for each effect in these hypotheses' blocks."""
    import pandas as pd

    pieces = []
    for place in places:
        term = result._statements.terms[place]
        rows, factor, labels = term.readable()
        contrasts, responses = zip(*labels, strict=True)
        piece: dict[str, Any] = {
            "hypothesis": [result.labels[place]] * len(responses),
            "contrast": contrasts,
            "response": responses,
            **_describe(term, result._job.moments),
        }
        if result._threshold is not None:
            piece["lower"], piece["upper"] = factor * result.region(place).intervals[rows].T
        pieces.append(piece)
    return pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})


def shares(result: Result) -> pd.DataFrame:
    """Each response's part of yᵀy."""
    import pandas as pd

    if result.settings["statistic"] not in ("ats", "ats_trace"):
        raise InputError(
            "Only the ATS is a sum over responses. Use statistic='ats', or see estimates()."
        )
    rows = []
    for term in result._statements.terms:
        squares = (estimate(term, result._job.moments) - term.rhs) ** 2
        row: dict[str, float] = {}
        for (_, response), share in zip(
            term.row_labels(), squares / (squares.sum() or 1), strict=True
        ):
            row[response or "several"] = row.get(response or "several", 0.0) + share
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(result.labels, name="hypothesis")).fillna(0.0)
