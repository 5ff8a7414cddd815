"""Sets of responses of many sizes as one shape, since each shape is compiled on its own.

A response that is zero everywhere changes no built-in statistic, so it fills the smaller sets up.
"""

import collections
import dataclasses
from typing import Any

import numpy as np

from ..engine.arrays import pad
from ..engine.family import Family, Kronecker
from ..engine.moments import Moments, Subjects
from ..engine.resampling import Parametric, Resampling

_FEW_SHAPES, _LARGE = 4, 24
_MOST_GROWTH, _IF_COSTLY = 64, 3


def pays(family: Family) -> bool:
    plain = all(isinstance(part, Kronecker) and part.null is None for part in family.parts)
    return plain and len({part.shape[2] for part in family.parts}) > _FEW_SHAPES


def most_growth(family: Family, moments: Moments, scheme: Resampling) -> int:
    """By what factor a set may grow.

    Each group's own Wishart matrix meets every row of a set, so large ones are worth more shapes.
    """
    rows = max(part.rows for part in family.parts)
    costly = type(scheme) is Parametric and min(rows, moments.factor.shape[-1]) > _LARGE
    return _IF_COSTLY if costly else _MOST_GROWTH


def with_zero_response(moments: Moments) -> Moments:
    groups, responses = moments.mean.shape

    def widened(x: np.ndarray) -> np.ndarray:
        """The second axis runs over the responses, or over those of each group."""
        padded = pad(x.reshape(groups, -1, responses, *x.shape[2:]), responses + 1, 2)
        return np.ascontiguousarray(padded).reshape(groups, -1, *x.shape[2:])

    subjects = moments.subjects and Subjects(widened(moments.subjects.scores))
    samples = moments.samples and tuple(
        x if x.shape[1] == 1 else pad(x, responses + 1) for x in moments.samples
    )
    mean, factor, rounding = map(widened, (moments.mean, moments.factor, moments.rounding))
    return Moments(moments.sizes, mean, factor, rounding, subjects, samples)


def merged(family: Family, zero: int, growth: int) -> Family:
    """Parts that differ only in their sets' size become one, with the column `zero` to fill up."""
    alike, largest = collections.defaultdict(list), max(part.shape[2] for part in family.parts)
    parts: Any = family.parts
    for part, places in zip(parts, family.places, strict=True):
        tables = (np.asarray(x).tobytes() for x in (part.groups, part.weights) if x is not None)
        size = int(np.log(largest / part.shape[2]) / np.log(growth))
        occasions = part.columns.shape[1] // part.shape[2]
        alike[*tables, part.shape[:2], occasions, part.mixing is None, size].append((part, places))
    parts, places = zip(*(_joined(members, zero) for members in alike.values()), strict=True)
    return type(family)(parts, places, (family.shape[0], zero + 1))


def _joined(members: list[Any], zero: int) -> tuple[Kronecker, np.ndarray]:
    parts, places = zip(*members, strict=True)
    longest, starts = (
        max(part.shape[2] for part in parts),
        np.cumsum([0, *(len(p.columns) for p in parts)]),
    )
    columns = np.full((starts[-1], parts[0].columns.shape[1] // parts[0].shape[2], longest), zero)
    for part, start in zip(parts, starts, strict=False):
        of_part = part.columns.reshape(len(part.columns), -1, part.shape[2])
        columns[start : start + len(of_part), :, : of_part.shape[2]] = of_part
    order = np.argsort(every := np.concatenate(places))
    whole = dataclasses.replace(
        parts[0],
        columns=columns.reshape(len(columns), -1),
        mixing=None if parts[0].mixing is None else np.concatenate([p.mixing for p in parts]),
        between=np.concatenate([p.between for p in parts])[order],
        view=np.concatenate([p.view + s for p, s in zip(parts, starts, strict=False)])[order],
    )
    return whole, every[order]
