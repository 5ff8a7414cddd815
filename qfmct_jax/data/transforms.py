"""The values of the option transform: logarithms, and logarithms of counts per million."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from ..errors import InputError, clash
from .samples import Samples

Counts = Float[np.ndarray, "libraries responses"]

_LEAST_COUNT, _PRIOR_COUNT, _ENOUGH_RESPONSES = 10, 2, 20
_SHALLOW = 0.05  # of the median total
_MANY_READS = 2e6  # shares per million stay below it


def transformed(samples: Samples, name: str | None, whole: Samples | None = None) -> Samples:
    """If the responses were chosen from a table of genes, the `whole` of it tells the depths."""
    if name is None:
        return samples
    if samples.summarised:
        raise InputError("The option transform needs the subjects' values, which a Summary lacks.")
    return _logged(samples) if name == "log" else _per_million(samples, whole or samples)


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


def _per_million(samples: Samples, whole: Samples) -> Samples:
    """Each subject on each occasion is a library. Responses with few reads are left out."""
    if samples.baselines is not None:
        raise clash("transform='log_cpm'", "baseline", "would keep its raw counts")
    names, libraries, every = samples.responses, _libraries(samples), _libraries(whole)
    present = ~np.isnan(every).all(1)
    _check_counts(every[present], whole.responses)
    if whole.sizes != samples.sizes:
        raise InputError(
            "transform='log_cpm' needs raw read counts, but the table has gaps. Give a response "
            "without reads the count 0."
        )
    groups = np.repeat(samples.labels, np.multiply(samples.sizes, len(every) // sum(whole.sizes)))
    counts, every, groups = libraries[present], every[present], groups[present].tolist()
    totals, subjects = every.sum(1, keepdims=True), min(samples.used)
    if not totals.all():
        raise InputError(
            f"transform='log_cpm' needs raw read counts, and {(totals == 0).sum():,} of the "
            f"samples have none, the first in group {groups[totals.argmin()]!r}. Leave those out."
        )
    kept, telling = (_well_read(x, totals, subjects) for x in (counts, every))
    if not kept.any() or telling.sum() < 2 or not every[:, telling].any(1).all():
        raise InputError(
            f"Too few responses have {_LEAST_COUNT} counts in {subjects:,} samples for "
            "transform='log_cpm'. If the rows are single cells, add up each donor's with "
            "subject and repeats='sum'."
        )
    depths = _depths(every[:, telling])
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
        warnings=(*samples.warnings, *_on_shallow(totals[:, 0], groups)),
    )


def _libraries(samples: Samples) -> Counts:
    return np.concatenate(samples.arrays).reshape(-1, len(samples.responses))


def _on_shallow(totals: Float[np.ndarray, " libraries"], groups: list[str]) -> Iterator[str]:
    if totals.min() < _SHALLOW * np.median(totals):
        yield (
            f"A sample of group {groups[totals.argmin()]!r} has only {totals.min():,.0f} reads, "
            f"where the median is {np.median(totals):,.0f}. Its noise can hide most findings. "
            "Leave it out, with any others that have so few."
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


def _well_read(counts: Counts, totals: np.ndarray, subjects: int) -> Bool[np.ndarray, " responses"]:
    return (counts * (np.median(totals) / totals) >= _LEAST_COUNT).sum(0) >= subjects


def _depths(counts: Counts) -> Float[np.ndarray, "libraries 1"]:
    """Median ratios (Anders and Huber, 2010), which a few large changes do not move."""
    totals, everywhere = counts.sum(1, keepdims=True), counts.all(0)
    if everywhere.sum() < _ENOUGH_RESPONSES:
        return totals
    logs = np.log(counts[:, everywhere])
    factors = np.median(logs - logs.mean(0), axis=1, keepdims=True)
    return np.exp(factors - factors.mean() + np.log(totals).mean())
