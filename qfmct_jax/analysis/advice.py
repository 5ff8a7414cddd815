"""Warnings about an analysis. The thresholds on sizes come from the map in docs/choosing.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float

from ..data.samples import Samples
from ..engine.calibration.rules import Rule
from ..engine.family import Family, Kronecker
from ..engine.moments import Moments, centre
from ..engine.statistics import MATS, Statistic
from ..errors import listing
from ..hypotheses.terms import Statements
from ..inference.metrics import unseen
from .procedure import Procedure, resamples_needed

_SPREAD_RATIO = 10
_SMALLEST_EVER = 5
# The squared skewness, per subject of the smallest group, from which the error rate suffers.
_HARMFUL_SKEWNESS = 0.02


def on_level(alpha: float) -> Iterator[str]:
    if alpha > 0.5:
        yield (
            f"alpha is the accepted chance of a false finding, and {alpha:g} is more than half. "
            f"For {100 * alpha:g}% confidence, set alpha to {1 - alpha:.6g}."
        )


def on_unseen(
    statistic: Statistic, statements: Statements, moments: Moments, testable: np.ndarray
) -> Iterator[str]:
    """A pseudo-inverse drops a difference without variance, which is the clearest kind."""
    if not statistic.inverts:
        return
    spread = np.linalg.norm(moments.factor, axis=-1, keepdims=True)
    singular = (spread == 0).any((1, 2))
    if statistic.rotates and spread.shape[1] < moments.sizes.sum():
        ranks = np.linalg.matrix_rank(moments.factor / np.where(spread > 0, spread, 1), 1e-7)
        singular |= ranks < np.minimum(moments.sizes - 1, spread.shape[1])
    for place in np.flatnonzero(testable) if singular.any() else ():
        term = statements.terms[place]
        if len(term.rhs) == 1 or singular[term.groups].sum() < min(len(term.groups), 2):
            continue
        roomy = len(term.responses) <= (moments.sizes[term.groups] - 1).sum()
        rows = unseen(term, moments, statistic if roomy else MATS())
        if rows.any():
            names = dict.fromkeys(term.row_labels()[row][1] for row in np.flatnonzero(rows)[:20])
            yield (
                f"In {statements.labels[place]!r}, {listing(names)} shows a difference without any "
                f"variance, which statistic {statistic.name!r} ignores. Report that difference as "
                "it stands, and test the other responses without it."
            )
            return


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
        f"{rule.alpha:g}: calibration {rule.name!r} {effect}. "
        f"Set n_resamples to {needed} or more{other}."
    )


def on_units(
    procedure: Procedure, family: Family, moments: Moments, samples: Samples
) -> Iterator[str]:
    columns = samples.columns
    if procedure.statistic.middle != "identity":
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
                remedy = "Use statistic='mats', which is free of units."
                if _most_skewed(samples) is not None:  # which harms the MATS
                    remedy = "Divide each response by a typical spread, to put them on one scale."
                yield (
                    f"The spread of {columns[large]!r} is {spread[large] / spread[small]:.3g} "
                    f"times that of {columns[small]!r}, so it dominates the ATS. {remedy}"
                )
                return


def on_sizes(
    procedure: Procedure, rule: Rule, family: Family, hypotheses: int, sizes: Sequence[int]
) -> Iterator[str]:
    smallest, scheme = min(sizes), procedure.scheme
    rows, statistic = max(part.rows for part in family.parts), procedure.statistic
    opening = f"With a group of only {smallest},"
    wide = (
        statistic.middle == "identity" and min(part.rows for part in family.parts) >= 10 * smallest
    )
    if wide and not scheme.suits_wide:
        yield (
            f"{opening} and {rows:,} responses at once, resampling {scheme.name!r} has little "
            "power. Use resampling='wild'."
        )
    elif not wide and smallest < scheme.smallest_group:
        yield (
            f"{opening} resampling {scheme.name!r} may reject too often. "
            "Use resampling='parametric'."
        )
    if smallest < _SMALLEST_EVER:
        yield (
            f"{opening} the test may reject too often or have hardly any power. "
            "Take the result as exploratory, or merge small groups."
        )
    elif rule.name != "max" and not procedure.bears_local_level(family, hypotheses, sizes):
        yield (
            f"{opening} calibration {rule.name!r} may reject too often among {hypotheses:,} "
            "hypotheses. Use calibration='max'."
        )
    if smallest < statistic.smallest_group(rows):
        yield (
            f"{opening} the {statistic.name.upper()} on {rows:,} responses at once may "
            "reject too often or have little power. Use statistic='ats' or statistic='mats'."
        )


def on_skewness(procedure: Procedure, family: Family, samples: Samples) -> Iterator[str]:
    """Skewness ties a group's mean to its variance, which no scheme here reproduces."""
    if (worst := _most_skewed(samples)) is None:
        return
    values = np.concatenate([x[:, worst] for x in samples.arrays])
    how = "ranks"
    if sum(len(x) * _skewness(x[:, [worst]])[0] for x in samples.arrays) > 0 and values.min() >= 0:
        how = "a logarithm" if values.min() > 0 else "a square root"
    yield (
        f"The data are skewed or have outliers, most clearly in {samples.columns[worst]!r}. At "
        "these group sizes the test may then reject too often. Transform such responses, "
        f"for instance by {how}."
    )


def _most_skewed(samples: Samples) -> int | None:
    sizes = np.array(samples.sizes, float)[:, None]
    skewness = np.array([_skewness(x) for x in samples.arrays])
    variance = np.maximum(6 * (sizes - 2), 1) / ((sizes + 1) * (sizes + 3))  # if data are normal
    share = sizes / sizes.sum()
    pooled, pooled_variance = (share * skewness).sum(0), (share**2 * variance).sum()
    harmful = _HARMFUL_SKEWNESS * sizes.min()
    # Either the responses as a whole show it, or one does, overall or in a single group.
    typical = np.mean(pooled**2)
    widespread = typical > max(pooled_variance * (1 + 4 * (2 / len(pooled)) ** 0.5), harmful)
    clear = 2 * np.log(1000 * skewness.size)
    marked = (pooled**2 > max(clear * pooled_variance, harmful)) | (
        skewness**2 > np.maximum(2 * clear * variance, _HARMFUL_SKEWNESS * sizes)
    ).any(0)
    return int(np.lexsort((np.abs(pooled), marked))[-1]) if widespread or marked.any() else None


def _skewness(sample: Float[np.ndarray, "n responses"]) -> Float[np.ndarray, " responses"]:
    residuals = centre(sample)[1]
    squares = residuals * residuals
    scale = squares.mean(0) ** 1.5
    return (squares * residuals).mean(0) / np.where(scale > 0, scale, 1)
