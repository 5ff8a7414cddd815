"""Contrast families over the levels of a factor. Weights follow `contrMat` in R's multcomp."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

CONTRASTS = ("pairs", "control", "sequential", "average", "changepoint", "williams", "grand_mean")
ALIASES = {"tukey": "pairs", "dunnett": "control"}
NEED_ORDER = ("sequential", "changepoint", "williams")
TAKE_CONTROL = ("control", "williams")


class Contrast(NamedTuple):
    """Weights on some levels, and the names of what is compared, or one name for it all."""

    sides: tuple[str, ...]
    levels: Int[np.ndarray, " support"]
    weights: Float[np.ndarray, " support"]


Sizes = Float[np.ndarray, " levels"]
_DIFFERENCE = np.array([-1.0, 1.0])


def difference(names: Sequence[str], first: int, second: int) -> Contrast:
    """The second level minus the first."""
    return Contrast((names[second], names[first]), np.array([first, second]), _DIFFERENCE)


def _between(
    sides: tuple[str, str], sizes: Sizes, minus: Sequence[int], plus: Sequence[int]
) -> Contrast:
    """The difference of two means, each weighted by the levels' sizes."""
    weights = np.zeros(len(sizes))
    for sign, levels in ((-1, list(minus)), (1, list(plus))):
        weights[levels] += sign * sizes[levels] / sizes[levels].sum()
    used = np.flatnonzero(weights)
    return Contrast(sides, used, weights[used])


def _mean_of(names: Sequence[str], levels: Sequence[int], mean: str) -> str:
    if len(levels) == 1:
        return names[levels[0]]
    if len(levels) > 2 and levels[-1] - levels[0] == len(levels) - 1:
        return f"{mean}({names[levels[0]]} to {names[levels[-1]]})"
    return f"{mean}({', '.join(names[level] for level in levels)})"


def named_contrasts(
    family: str, names: Sequence[str], sizes: Sizes, control: int, mean: str
) -> Iterator[Contrast]:
    """The contrasts of one of `CONTRASTS`. `mean` is what their labels call an average."""
    levels = range(len(names))
    treated = [i for i in levels if i != control]
    if family == "pairs":
        yield from (difference(names, *pair) for pair in itertools.combinations(levels, 2))
    elif family == "control":
        yield from (difference(names, control, i) for i in treated)
    elif family == "sequential":
        yield from (difference(names, *pair) for pair in itertools.pairwise(levels))
    elif family == "average":
        for i in levels:
            yield _between((names[i], "others"), sizes, [j for j in levels if j != i], [i])
    elif family == "changepoint":
        for cut in levels[1:]:
            before, after = levels[:cut], levels[cut:]
            sides = _mean_of(names, after, mean), _mean_of(names, before, mean)
            yield _between(sides, sizes, before, after)
    elif family == "williams":
        for count in levels[1:]:
            top = treated[-count:]
            yield _between((_mean_of(names, top, mean), names[control]), sizes, [control], top)
    else:
        for i in levels:
            yield _between((names[i], f"grand {mean}"), sizes, levels, [i])
