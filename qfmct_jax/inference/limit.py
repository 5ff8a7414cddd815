"""The joint limiting distribution of the statistics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..engine.estimate import narrowest
from ..engine.moments import Moments
from ..engine.statistics import Statistic, TraceATS
from ..errors import InputError
from ..hypotheses.terms import Statements
from ..runtime.budget import check_fits
from .metrics import loadings, metric, sources


class Limit(NamedTuple):
    """Under its hypothesis, statistic l tends to the sum of `weights[l]` times independent χ²₁."""

    weights: list[Float[np.ndarray, " _"]]
    correlation: Float[np.ndarray, "hypotheses hypotheses"]


def limit(statements: Statements, moments: Moments, statistic: Statistic) -> Limit:
    """The weights of each statistic's limiting law, and the statistics' correlations.

    In the limit each quadratic form is zᵀAz for one normal z, so covariances are 2 tr(A₁A₂).
    """
    if statistic.side:
        raise InputError(
            "A one-sided t tends to a normal law. Use alternative='two-sided' for limit()."
        )
    if not statistic.has_regions:
        raise InputError(f"The limit of {statistic.name} is not known. See replicates() instead.")
    moments = narrowest(moments)
    groups, _, rank = moments.factor.shape
    count = len(statements.terms)
    check_fits(16.0 * count * (count + (groups * rank) ** 2), None, "choose a smaller family")
    weights = []
    forms = np.zeros((count, groups * rank, groups * rank))
    for form, term in zip(forms, statements.terms, strict=True):
        root = loadings(term, moments)
        whitened = metric(term, moments, statistic).whiten(root.reshape(len(root), -1))
        values = np.linalg.svd(whitened, compute_uv=False) ** 2
        values = values[values > 1e-14 * values.max(initial=0)]
        size = np.linalg.norm(values)
        divisor = values.sum() if isinstance(statistic, TraceATS) else 2**0.5 * size
        weights.append(values / divisor)
        columns = (sources(term, moments)[:, None] * rank + np.arange(rank)).ravel()
        form[np.ix_(columns, columns)] = whitened.T @ whitened / (size or 1)
    correlation = forms.reshape(count, -1) @ forms.reshape(count, -1).T
    np.fill_diagonal(correlation, 1)
    return Limit(weights, correlation)
