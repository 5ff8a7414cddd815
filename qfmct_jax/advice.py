"""Warnings about an analysis. The thresholds on sizes come from the map in docs/choosing.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool

from .engine.family import Family, Kronecker
from .engine.moments import Moments
from .engine.rules import Rule
from .errors import listing
from .procedure import Procedure, resamples_needed

_SPREAD_RATIO = 10


def on_untestable(
    labels: Sequence[str], testable: Bool[np.ndarray, " hypotheses"]
) -> Iterator[str]:
    if not testable.all():
        names = listing(labels[i] for i in np.flatnonzero(~testable).tolist())
        yield (
            f"{names} cannot be tested, because the data do not vary within the groups involved. "
            "Each gets p = 1, whatever the means. Check these responses, or leave them out."
        )


def on_resamples(rule: Rule, hypotheses: int) -> Iterator[str]:
    needed = resamples_needed(rule.name, hypotheses, rule.alpha)
    if 4 * rule.n_resamples >= needed:
        return
    effect = (
        "may reject too often"
        if rule.name == "paper"
        else "loses power, and may reject nothing at all"
    )
    other = "" if rule.name == "max" else ", or use calibration='max'"
    yield (
        f"{rule.n_resamples:,} replicates are too few for {hypotheses:,} hypotheses at alpha = "
        f"{rule.alpha:g}: calibration {rule.name!r} {effect}. Set n_resamples to {needed} or more{other}."
    )


def on_units(
    procedure: Procedure, family: Family, moments: Moments, columns: Sequence[str]
) -> Iterator[str]:
    if procedure.statistic.name not in ("ats", "ats_trace"):
        return
    spread = np.sqrt(((moments.factor**2).sum(-1) * moments.sizes[:, None]).mean(0))
    for part in family.parts:
        if part.rows == 1:
            continue
        if isinstance(part, Kronecker) and part.columns is not None:
            views = list(part.columns)
        else:
            matrices = part.mixing[:, None] if isinstance(part, Kronecker) else part.matrices  # type: ignore[attr-defined, index]
            views = [np.flatnonzero(used) for used in matrices.any((1, 2))]
        for view in views:
            view = view[spread[view] > 0]
            if len(view) and spread[view].max() > _SPREAD_RATIO * spread[view].min():
                large, small = view[spread[view].argmax()], view[spread[view].argmin()]
                yield (
                    f"The spread of {columns[large]!r} is {spread[large] / spread[small]:.3g} times "
                    f"that of {columns[small]!r}, so it dominates the ATS. Use statistic='mats', "
                    "which is free of units."
                )
                return


def on_sizes(
    procedure: Procedure, rule: Rule, family: Family, sizes: Sequence[int]
) -> Iterator[str]:
    smallest, scheme = min(sizes), procedure.scheme.name
    if scheme in ("monte_carlo", "wild_normal", "wild_mammen") and smallest < 50:
        yield (
            f"With a group of {smallest}, resampling {scheme!r} rejects too often. "
            "Use resampling='parametric'."
        )
