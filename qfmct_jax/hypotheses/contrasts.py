"""Contrast families over the levels of a factor. Weights follow `contrMat` in R's multcomp."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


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


def _pairs(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    return (difference(names, *pair) for pair in itertools.combinations(range(len(names)), 2))


def _control(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    return (difference(names, control, i) for i in range(len(names)) if i != control)


def _sequential(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    return (difference(names, i, i + 1) for i in range(len(names) - 1))


def _average(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    for i, name in enumerate(names):
        yield _between((name, "others"), sizes, [j for j in range(len(names)) if j != i], [i])


def _changepoint(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    for cut in range(1, len(names)):
        before, after = range(cut), range(cut, len(names))
        yield _between(
            (_mean_of(names, after, mean), _mean_of(names, before, mean)), sizes, before, after
        )


def _williams(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    doses = [i for i in range(len(names)) if i != control]
    for count in range(1, len(names)):
        top = doses[-count:]
        yield _between((_mean_of(names, top, mean), names[control]), sizes, [control], top)


def _grand_mean(names: Sequence[str], sizes: Sizes, control: int, mean: str) -> Iterator[Contrast]:
    for i, name in enumerate(names):
        yield _between((name, f"grand {mean}"), sizes, range(len(names)), [i])


CONTRASTS: dict[str, Callable[[Sequence[str], Sizes, int, str], Iterator[Contrast]]] = {
    "pairs": _pairs,
    "control": _control,
    "sequential": _sequential,
    "average": _average,
    "changepoint": _changepoint,
    "williams": _williams,
    "grand_mean": _grand_mean,
}
ALIASES = {"tukey": "pairs", "dunnett": "control"}
NEED_ORDER = ("sequential", "changepoint", "williams")
TAKE_CONTROL = ("control", "williams")
