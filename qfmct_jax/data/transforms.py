"""The values of the option transform: logarithms, and logarithms of counts per million."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np
from jaxtyping import Bool, Float

from ..errors import InputError, clash
from .samples import Samples

Counts = Float[np.ndarray, "libraries responses"]

_LEAST_COUNT, _PRIOR_COUNT, _ENOUGH_RESPONSES = 10, 2, 20
_MANY_READS = 2e6  # shares per million stay below it


def transformed(samples: Samples, name: str | None) -> Samples:
    if name is None:
        return samples
    if samples.summarised:
        raise InputError("The option transform needs the subjects' values, which a Summary lacks.")
    return {"log": _logged, "log_cpm": _per_million}[name](samples)


def _logged(samples: Samples) -> Samples:
    checked = [
        (f"Response {{}} in group {label!r}", x)
        for label, x in zip(samples.labels, samples.arrays, strict=True)
    ]
    # A covariate keeps its scale, also where each response has its own.
    baselines = samples.baselines if samples.given.get("baseline") is not None else None
    if baselines is not None:
        checked.append(("The baseline of {}", baselines))
    for where, values in checked:
        for row, column in np.argwhere(values <= 0)[:1]:
            name = where.replace("{}", repr(samples.columns[column]), 1)
            message = (
                f"{name} holds {values[row, column]:g}, and transform='log' needs positive values. "
                "Leave the option out, or compare ranks with parameter='relative_effect'."
            )
            if values[row, column] == 0:
                message += (
                    " If 0 means not detected, read the file with na='0', and use "
                    "missing='available'. For read counts, use transform='log_cpm'."
                )
            raise InputError(message)
    baselines = samples.baselines if baselines is None else np.log(baselines)
    return dataclasses.replace(
        samples, arrays=tuple(map(np.log, samples.arrays)), baselines=baselines
    )


def _per_million(samples: Samples) -> Samples:
    """Each subject on each occasion is a library. Responses with few reads are left out."""
    if samples.baselines is not None:
        raise clash("transform='log_cpm'", "baseline", "would keep its raw counts")
    names = samples.responses
    libraries = np.concatenate(samples.arrays).reshape(-1, len(names))
    present = ~np.isnan(libraries).all(1)
    counts = libraries[present]
    _check_counts(counts, names)
    kept = _well_read(counts, min(samples.used))
    depths = _depths(counts[:, kept])
    values = np.full((len(libraries), kept.sum()), np.nan)
    values[present] = np.log2(1e6 * (counts[:, kept] / depths + _PRIOR_COUNT / depths.mean()))
    by_subject = values.reshape(sum(samples.sizes), -1)
    rare = tuple(itertools.compress(names, ~kept))
    return dataclasses.replace(
        samples,
        arrays=tuple(np.split(by_subject, np.cumsum(samples.sizes)[:-1])),
        responses=tuple(itertools.compress(names, kept)),
        rare=rare,
        repeated={**samples.repeated, **dict.fromkeys(rare, ())},  # so that sets may name them
        given={"responses": list(names)} | samples.given,
    )


def _check_counts(counts: Counts, names: tuple[str, ...]) -> None:
    opening = "transform='log_cpm' needs raw read counts"
    if len(names) < _ENOUGH_RESPONSES:
        raise InputError(
            f"{opening} of at least {_ENOUGH_RESPONSES} responses, to tell each sample's depth, "
            f"and there are {len(names)}. Give the whole table, or use transform='log'."
        )
    for row, column in np.argwhere(~(counts >= 0))[:1]:
        found = "a gap" if np.isnan(counts[row, column]) else f"{counts[row, column]:g}"
        raise InputError(
            f"{opening}, but {names[column]!r} holds {found}. Give a response without reads the "
            "count 0. For values that are normalised already, leave transform out."
        )
    totals = counts.sum(1)
    # Tools that share reads out among transcripts give fractions, but of millions of reads.
    estimated = np.median(totals) > _MANY_READS and np.ptp(totals) > 1e-3 * totals.max()
    for row, column in np.argwhere(counts % 1 > 0)[: 0 if estimated else 1]:
        raise InputError(
            f"{opening}, but {names[column]!r} holds {counts[row, column]:g}, and the values seem "
            "to be normalised. Give the raw counts, or use transform='log' on positive values."
        )
    if not totals.all():
        raise InputError(
            f"{opening}, and {(totals == 0).sum():,} of the samples have none. Leave those out."
        )


def _well_read(counts: Counts, subjects: int) -> Bool[np.ndarray, " responses"]:
    totals = counts.sum(1, keepdims=True)
    kept = (counts * (np.median(totals) / totals) >= _LEAST_COUNT).sum(0) >= subjects
    if kept.sum() < 2 or not counts[:, kept].any(1).all():
        raise InputError(
            f"Too few responses have {_LEAST_COUNT} counts in {subjects:,} samples for "
            "transform='log_cpm'. If the rows are single cells, add up each donor's with "
            "subject and repeats='sum'."
        )
    return kept


def _depths(counts: Counts) -> Float[np.ndarray, "libraries 1"]:
    """Median ratios (Anders and Huber, 2010), which a few large changes do not move."""
    totals, everywhere = counts.sum(1, keepdims=True), counts.all(0)
    if everywhere.sum() < _ENOUGH_RESPONSES:
        return totals
    logs = np.log(counts[:, everywhere])
    factors = np.median(logs - logs.mean(0), axis=1, keepdims=True)
    return np.exp(factors - factors.mean() + np.log(totals).mean())
