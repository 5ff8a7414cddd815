"""Warnings about missing values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..data.samples import Samples

_MANY_DROPPED, _MOST_COLUMNS = 0.2, 30


def on_missing(samples: Samples, missing: str) -> Iterator[str]:
    lost, kept = sum(samples.dropped.values()), sum(samples.sizes)
    models = samples.within and samples.clusters is None and not (samples.pooled or samples.slope)
    if missing == "drop" and len(samples.columns) > 1 and lost > _MANY_DROPPED * (lost + kept):
        yield (
            f"{lost:,} of {lost + kept:,} subjects are left out for a missing value, and those who "
            "remain may not be typical. Use every value that is there with "
            f"missing={'model' if models else 'available'!r}."
        )
    if samples.gaps == "available" and (found := _difference(samples)):
        remedy = "Check the conclusion with a mixed model or multiple imputation."
        if models:
            remedy = "Use missing='model', which lets leaving depend on the values that were seen."
        yield (
            f"{found}, so values do not seem to be missing completely at random, and the estimates "
            f"may be biased. {remedy}"
        )


def _difference(samples: Samples) -> str | None:
    """The clearest way in which leavers differ from stayers, if it is beyond chance.

    Each value is tested against whether the last one of that response, or else any other, is
    missing: in each group and over all, with Bonferroni's correction.
    """
    from scipy import special

    values, names = np.concatenate(samples.arrays), [repr(name) for name in samples.columns]
    gaps, width = np.isnan(values), len(samples.responses)
    if samples.within:
        leaves = np.tile(gaps[:, -width:], len(names) // width)
    else:
        leaves = gaps.sum(1, keepdims=True) > gaps
    if samples.baselines is not None:
        values = np.hstack([samples.baselines[:, :width], values])
        leaves = np.hstack([gaps[:, -width:], leaves])
        names = [f"the baseline of {name!r}" for name in samples.responses] + names
    group, tests = np.repeat(np.arange(len(samples.sizes)), samples.sizes), []
    for name, column, left in list(zip(names, values.T, leaves.T, strict=True))[:_MOST_COLUMNS]:
        z_scores = []
        for i, label in enumerate(samples.labels):
            seen = (group == i) & ~np.isnan(column)
            first, second = column[seen & left], column[seen & ~left]
            if min(len(first), len(second)) < 3 or np.ptp(first) + np.ptp(second) == 0:
                continue
            freedom = len(first) + len(second) - 2
            variance = (len(first) * first.var() + len(second) * second.var()) / freedom
            t = (first.mean() - second.mean()) / np.sqrt(
                variance * (1 / len(first) + 1 / len(second))
            )
            z_scores.append(special.ndtri(np.clip(special.stdtr(freedom, t), 1e-15, 1 - 1e-15)))
            tests.append((z_scores[-1], f"In group {label!r}, subjects", name))
        if len(z_scores) > 1:
            tests.append((sum(z_scores) / len(z_scores) ** 0.5, "Subjects", name))
    if not tests:
        return None
    z, who, name = max(tests, key=lambda test: abs(test[0]))
    if 2 * special.ndtr(-abs(z)) * len(tests) > 0.05:
        return None
    which = (
        "who later drop out already have"
        if samples.within or samples.baselines is not None
        else "with missing values have"
    )
    return f"{who} {which} {'higher' if z > 0 else 'lower'} values of {name} than the others"
