"""Validated data: one array per group, and the names of everything in it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .. import limits
from ..errors import InputError, listing


@dataclasses.dataclass(frozen=True)
class Factor:
    """A grouping. Its order may mean something (`ordered`), and may be one of two (`guessed`)."""

    name: str
    levels: tuple[str, ...]
    ordered: bool = True
    guessed: bool = False


def cell_labels(factors: Sequence[Factor]) -> list[str]:
    """The combinations of levels, the last factor varying fastest."""
    return [":".join(cell) for cell in itertools.product(*(factor.levels for factor in factors))]


def group_labels(factors: Sequence[Factor]) -> list[str]:
    """`cell_labels`, with a name for the one group that no factor divides."""
    return cell_labels(factors) if factors else ["all"]


class Covariates(NamedTuple):
    """A design matrix for all subjects, group by group, and the covariate behind each column."""

    values: Float[np.ndarray, "subjects columns"]
    names: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Samples:
    """Groups are the cells of `between`. Columns are the cells of `within`, times `responses`.

    `hint` says how to name the groups, for data that has none. `given` holds the options that
    would load these samples again. Values are NaN where they are missing, and are made up to
    match a `Summary` if `summarised`.
    """

    arrays: tuple[Float[np.ndarray, "_ columns"], ...]
    between: tuple[Factor, ...]
    responses: tuple[str, ...]
    within: tuple[Factor, ...] = ()
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    unused: tuple[str, ...] = ()
    rows: int | None = None
    warnings: tuple[str, ...] = ()
    responses_by_default: bool = False
    hint: str = ""
    covariates: Covariates | None = None
    baselines: Float[np.ndarray, "subjects columns"] | None = None
    given: dict[str, Any] = dataclasses.field(default_factory=dict)
    summarised: bool = False

    def __post_init__(self) -> None:
        self._check_sizes()
        self._check_gaps()
        for label, array in zip(self.labels, self.arrays, strict=True):
            self._check_magnitudes(label, array)

    @property
    def labels(self) -> list[str]:
        return group_labels(self.between)

    @property
    def sizes(self) -> list[int]:
        return [len(array) for array in self.arrays]

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups columns"]:
        """The number of values that are not missing."""
        return np.array([len(array) - np.isnan(array).sum(0) for array in self.arrays])

    @property
    def has_gaps(self) -> bool:
        return bool((self.counts.min(1) < self.sizes).any())

    @property
    def columns(self) -> list[str]:
        if not self.within:
            return list(self.responses)
        several = [Factor("", self.responses)] * (len(self.responses) > 1)
        return cell_labels([*self.within, *several])

    def _check_sizes(self) -> None:
        check_counts(len(self.arrays), self.arrays[0].shape[1])
        small = [(label, n) for label, n in zip(self.labels, self.sizes, strict=True) if n < 2]
        if not small:
            return
        label, n = small[0]
        left = " once missing values are dropped" if self.dropped.get(label) else ""
        others = f" So it is with {listing(name for name, _ in small[1:])}." if small[1:] else ""
        raise InputError(
            f"Group {label!r} has {'only one subject' if n else 'no subjects'}{left}, and a "
            f"variance needs two.{others} Leave it out, or merge it with another group."
        )

    def _check_gaps(self) -> None:
        for group, column in np.argwhere(self.counts < 2)[:1]:
            count = "only one" if self.counts[group, column] else "no"
            raise InputError(
                f"Group {self.labels[group]!r} has {count} value of {self.columns[column]!r}, and "
                "a variance needs two. Leave out that response or that group."
            )

    def _check_magnitudes(self, label: str, array: np.ndarray) -> None:
        low, high = np.fmin.reduce(array), np.fmax.reduce(array)
        huge = np.maximum(-low, high) > limits.MAGNITUDE
        tiny = (high > low) & (high < low + 1 / limits.MAGNITUDE)
        if (huge | tiny).any():
            column = int(np.argmax(huge | tiny))
            fault = "holds values beyond" if huge[column] else "varies by less than one part in"
            raise InputError(
                f"Response {self.columns[column]!r} in group {label!r} {fault} "
                f"{limits.MAGNITUDE:g}. Express it in other units."
            )


def check_counts(groups: int, columns: int) -> None:
    """Refuse a design that is past the limits."""
    if groups > limits.GROUPS:
        raise InputError(
            f"There are {groups:,} groups, and the limit is {limits.GROUPS:,}. "
            "Check that the grouping holds labels and not measurements."
        )
    if columns > limits.COLUMNS:
        raise InputError(
            f"There are {columns:,} responses, and the limit is {limits.COLUMNS:,}. Choose fewer."
        )


def missing_error(
    counts: dict[str, int], where: str, remedy: str = "those rows", hint: str = ""
) -> InputError:
    """The error for missing values, with their number in each column."""
    columns = [f"{count} in {name!r}" for name, count in counts.items() if count]
    shown = ", ".join(columns[:8]) + (", and more" if columns[8:] else "")
    return InputError(
        f"Values are missing: {shown} ({where}). "
        f"Use every value that is there with missing='available', or leave {remedy} out with "
        f"missing='drop'.{hint}"
    )
