"""Covariates that least squares cannot use, each with its name."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ..data.samples import Samples
from ..errors import InputError, listing
from .adjusted import adjustment
from .base import Model
from .fit import without
from .least_squares import LeastSquares

_DEPENDENT = 1e-8


class Unfit(NamedTuple):
    """The columns that cannot be fitted, and what is wrong with the first."""

    columns: Bool[np.ndarray, " columns"]
    cause: str


def check_covariates(estimator: Model, samples: Samples) -> Unfit | None:
    """Find a covariate that is constant, collinear or confounded, and a leverage of 1."""
    adjusted = adjustment(estimator)
    assert adjusted
    _check_connected(samples)
    design = adjusted.design(without(samples.arrays, samples.few))
    needed = np.count_nonzero(design.counts >= samples.least, axis=1) + (~design.spare).sum(1)
    crowded = (design.seen.sum(1) <= needed) & design.seen.any(1)
    dependent = np.abs(np.diagonal(design.upper, 0, 1, 2)) < _DEPENDENT
    # Only HC2 divides by 1 - h.
    exact = (design.leverage > 1 - _DEPENDENT) & (estimator is adjusted)
    unfit = crowded | dependent.any(1) | exact.any(1)
    if not unfit.any():
        return None
    first = int(unfit.argmax())
    shared = samples.covariates.names if samples.covariates else ()
    baseline = f"covariate {samples.baseline_column!r}" if samples.baseline_column else "baseline"
    names = [f"covariate {name!r}" for name in shared]
    if samples.slope is not None:
        names[:1] = [f"predictor {samples.slope!r}"] * len(samples.sizes)
    if samples.baselines is not None:
        names.append(baseline)
    among = f" among those with {samples.columns[first]!r}" if len(unfit) > 1 else ""
    if not names:
        cause = (
            f"No group has two values of {samples.columns[first]!r}, and a variance needs that. "
            "Leave out that response."
        )
    elif crowded[first % len(crowded)]:
        cause = (
            f"{samples.columns[first]!r} has too few subjects for {len(names):,} columns of "
            f"covariates, from the {', '.join(list(dict.fromkeys(names))[:8])}. Use fewer "
            "covariates, or ones with fewer categories."
        )
    elif samples.slope is not None and dependent[first, : len(samples.sizes)].any():
        label = samples.labels[int(dependent[first].argmax())]
        cause = (
            f"The predictor {samples.slope!r} does not vary in group {label!r}{among}, so there is "
            "no slope. For the trend over groups such as doses, leave out the option groups."
        )
    elif dependent[first].any():
        fault = _dependence(design, first, int(dependent[first].argmax()), names)
        cause = f"The {fault}{among}. Leave it out."
    else:
        subject = int(exact[first].argmax())
        group = design.group[subject]
        column = np.abs(np.linalg.solve(design.upper[first], design.basis[first, subject])).argmax()
        cause = (
            f"The {names[column]} fits subject {subject - sum(samples.sizes[:group]) + 1} of group "
            f"{samples.labels[group]!r} exactly (leverage 1){among}, as when a category has one "
            "member. Merge that category with another, or leave out the subject or the covariate."
        )
    return Unfit(np.broadcast_to(unfit, len(samples.columns)), cause)


def _check_connected(samples: Samples) -> None:
    """Two groups can be compared only through a chain of blocks that links them."""
    from scipy import sparse

    covariates = samples.covariates
    if not covariates:
        return
    starts = np.cumsum([0, *samples.sizes[:-1]])
    for start, width, is_block in covariates.categories:
        indicators = covariates.values[:, start : start + width]
        holds = np.add.reduceat(np.column_stack([1 - indicators.sum(1), indicators]), starts)
        count, part = sparse.csgraph.connected_components(holds @ holds.T > 0, directed=False)
        if is_block and count > 1:
            labels = np.array(samples.labels, object)
            name = covariates.names[start]
            nested = f" If groups were given to whole blocks, use cluster={name!r} in their place."
            raise InputError(
                f"The blocks of {name!r} do not connect the groups: none links "
                f"{listing(labels[part == 0])} with {listing(labels[part > 0])}, so differences "
                "between those are confounded with the blocks. Analyse each connected set of "
                "groups apart." + (nested if count == len(labels) else "")
            )


def _dependence(design: LeastSquares, response: int, column: int, names: list[str]) -> str:
    """In words, why a covariate adds nothing to the columns before it."""
    upper = design.upper[response]
    if np.linalg.norm(upper[:, column]) >= _DEPENDENT:
        weights = np.linalg.solve(upper[:column, :column], upper[:column, column])
        others = dict.fromkeys(names[i] for i in np.flatnonzero(np.abs(weights) > 1e-6))
        if list(others) != [names[column]]:
            return f"{names[column]} is collinear with the {', the '.join(others)}"
        return f"{names[column]} is confounded with the groups: too few of its categories span them"
    if np.ptp(design.centres[response, :, column]) < _DEPENDENT:
        return f"{names[column]} is constant"
    return f"{names[column]} is confounded with the groups: it never varies within one"
