"""Validated data: one array per group, and the names of everything in it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .. import limits
from ..engine.arrays import has_nan
from ..errors import InputError, listing
from ..threads import each_array

UNNAMED = "value"
"""What a response is called if the data do not say."""
MODEL = "for repeated measures, better 'model'"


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


def column_labels(within: Sequence[Factor], responses: Sequence[str]) -> list[str]:
    """Each cell of `within` with each response, whose name is left out if it is the only one."""
    if not within:
        return list(responses)
    if len(responses) > 1:
        return cell_labels([*within, Factor("", tuple(responses))])
    return cell_labels(list(within))


class Categories(NamedTuple):
    """The indicators of one covariate's categories but the first. Blocks count `equally`."""

    start: int
    width: int
    equally: bool


class CovariateMatrix(NamedTuple):
    """A design matrix for all subjects, group by group, and the covariate behind each column.

    `described` says how each covariate is taken, for the output.
    """

    values: Float[np.ndarray, "subjects columns"]
    names: tuple[str, ...]
    categories: tuple[Categories, ...] = ()
    described: tuple[str, ...] = ()


class GivenFit(NamedTuple):
    """A fitted model's estimates, a root of their covariance, and its degrees of freedom."""

    values: Float[np.ndarray, "groups columns"]
    root: Float[np.ndarray, "rank stacked"]
    freedom: float | None


class SheetMatch(NamedTuple):
    """The sample sheet's column of names, where the data have them, and how they differ there."""

    column: str
    in_columns: bool
    how: str


class Crossover(NamedTuple):
    """Its numbers of people and periods. In the groups, each visit stands as a subject."""

    people: int
    periods: int


class Courses(NamedTuple):
    """The columns as series over the occasions: one for each response and other within level."""

    names: list[str]
    time: Factor
    columns: Int[np.ndarray, "names occasions"]


@dataclasses.dataclass(frozen=True)
class Samples:
    """Groups are the cells of `between`. Columns are the cells of `within`, times `responses`.

    Values are NaN where they are missing, and are made up to match a `Summary` if `summarised`.
    A `model` that was fitted elsewhere has no subjects: the arrays have no rows.

    Attributes:
        rows: How many rows of a table were used, and `averages` how many means were made of them.
        repeated: The names under which responses of one name are told apart.
        hint: How to name the groups, for data that has none.
        baselines: Each column's own covariate. It is the table's `baseline_column`, or else an
            occasion of the factor `along`, which is given without it.
        pooled, moderated: Whether the groups share a variance, and responses lend theirs.
        modelled: Whether `missing` is "model".
        slope: The name of the predictor, which is the first of the covariates.
        clusters: Each subject's cluster, numbered from 0.
        rare: The responses that were left out for having few reads.
        given: The options that would load these samples again.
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
    covariates: CovariateMatrix | None = None
    baselines: Float[np.ndarray, "subjects columns"] | None = None
    given: dict[str, Any] = dataclasses.field(default_factory=dict)
    summarised: bool = False
    averages: int | None = None
    repeated: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    baseline_column: str | None = None
    along: Factor | None = None
    model: GivenFit | None = None
    pooled: bool = False
    modelled: bool = False
    clusters: Int[np.ndarray, " subjects"] | None = None
    sheet: SheetMatch | None = None
    crossover: Crossover | None = None
    rare: tuple[str, ...] = ()
    moderated: bool = False
    slope: str | None = None

    def __post_init__(self) -> None:
        check_counts(len(self.arrays), self.arrays[0].shape[1])
        self.check_sizes(min(self.least, 1))
        for label, ends in zip(self.labels, each_array(ends_of, self.arrays), strict=True):
            self._check_magnitudes(label, *ends)

    @property
    def stated_as(self) -> str:
        """What was given in place of data, if they are `summarised`."""
        return "a Fitted model" if self.model else "a Summary"

    @property
    def labels(self) -> list[str]:
        return group_labels(self.between)

    @property
    def sizes(self) -> list[int]:
        return [len(array) for array in self.arrays]

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups columns"]:
        """The number of values that are not missing."""
        return counts_of(self.arrays)

    @property
    def least(self) -> int:
        """The values that a group needs. A `pooled` variance comes from the other groups."""
        if self.model:
            return 0
        return 1 if self.pooled else 2

    @property
    def few(self) -> Bool[np.ndarray, "groups columns"]:
        """The cells that give no estimate with a variance."""
        if self.clusters is not None:
            return clusters_with_values(self.arrays, self.clusters) < 2
        return self.counts < self.least + (self.slope is not None)

    @functools.cached_property
    def cluster_counts(self) -> list[int] | None:
        """For each group, the clusters that have any value in it."""
        if self.clusters is None:
            return None
        any_value = [np.fmax.reduce(x, 1, keepdims=True) for x in self.arrays]
        return clusters_with_values(any_value, self.clusters)[:, 0].tolist()

    @functools.cached_property
    def has_gaps(self) -> bool:
        return bool((self.counts.min(1) < self.sizes).any())

    @property
    def gaps(self) -> str | None:
        """The value of the option missing, if there are any."""
        return ("model" if self.modelled else "available") if self.has_gaps else None

    @functools.cached_property
    def columns(self) -> list[str]:
        return column_labels(self.within, self.responses)

    @functools.cached_property
    def used(self) -> list[int]:
        """The number of subjects who have any value."""
        if not self.has_gaps:
            return self.sizes
        return [int((~np.isnan(array).all(1)).sum()) for array in self.arrays]

    @property
    def left_out(self) -> dict[str, int]:
        """Those who were `dropped`, and those who have no value that could be used."""
        found = dict(self.dropped)
        for label, size, used in zip(self.labels, self.sizes, self.used, strict=True):
            found[label] = found.get(label, 0) + size - used
        return {label: count for label, count in found.items() if count}

    @property
    def predictor(self) -> Float[np.ndarray, " subjects"]:
        assert self.covariates and self.slope is not None
        return self.covariates.values[:, 0]

    def in_whole_courses(self) -> Samples:
        """Without a subject's values of a response that it lacks on some occasion."""
        arrays = []
        for x in self.arrays:
            cube = x.reshape(len(x), -1, len(self.responses))
            whole = np.where(np.isnan(cube).any(1, keepdims=True), np.nan, cube)
            arrays.append(whole.reshape(x.shape))
        return dataclasses.replace(self, arrays=tuple(arrays))

    @property
    def courses(self) -> Courses:
        """Time is the baseline's factor, else the last within factor that has an order."""
        time = max(self.within[::-1], key=lambda f: f.ordered, default=Factor("", ("",)))
        time = self.along or time
        others = [factor for factor in self.within if factor != time]
        shape = [len(factor.levels) for factor in self.within]
        columns = np.arange(len(self.columns)).reshape(*shape, len(self.responses))
        if time in self.within:
            columns = np.moveaxis(columns, self.within.index(time), -1)
        names = cell_labels([*others, Factor("", self.responses)])
        return Courses(names, time, columns.reshape(len(names), -1))

    def check_sizes(self, least: int) -> None:
        counts = self.cluster_counts if all(self.sizes) else None
        for label, count in zip(self.labels, counts or (), strict=False):
            if count == 1:
                raise InputError(
                    f"Group {label!r} has a single cluster of {self.given['cluster']!r}, so its "
                    "effect cannot be told from that cluster's. Leave the group out, or add "
                    "clusters to it."
                )
        small = [(label, n) for label, n in zip(self.labels, self.sizes, strict=True) if n < least]
        if not small:
            return
        label, n = small[0]
        left = " once missing values are dropped" if self.dropped.get(label) else ""
        others = f" So it is with {listing(name for name, _ in small[1:])}." if small[1:] else ""
        remedy = "Leave it out, or merge it with another group."
        if n:
            remedy = "Leave it out, or let the groups share one with variance='pooled'."
        if left:
            remedy = "Leave it out, or use every value that is there with missing='available'."
        elif doubts := [note for note in self.warnings if repr(label) in note]:
            remedy = doubts[0]
        elif len(small) == len(self.arrays):
            remedy = "Give each subject a row, or pass each group's figures as a qf.Summary."
        raise InputError(
            f"Group {label!r} has {'only one subject' if n else 'no subjects'}{left}, and a "
            f"variance needs two.{others} {remedy}"
        )

    def _check_magnitudes(self, label: str, low: np.ndarray, high: np.ndarray) -> None:
        huge = np.maximum(-low, high) > limits.MAGNITUDE
        tiny = (high > low) & (high < low + 1 / limits.MAGNITUDE)
        if (huge | tiny).any():
            column = int(np.argmax(huge | tiny))
            fault = "holds values beyond" if huge[column] else "varies by less than one part in"
            raise InputError(
                f"Response {self.columns[column]!r} in group {label!r} {fault} "
                f"{limits.MAGNITUDE:g}. Express it in other units."
            )


def ends_of(values: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "2 columns"]:
    """Each column's least and greatest value, or NaN."""
    return np.stack([end.reduce(values, initial=np.nan) for end in (np.fmin, np.fmax)])


def counts_of(arrays: Sequence[np.ndarray]) -> Int[np.ndarray, "groups columns"]:
    """The number of values that are not missing."""
    return np.array(
        [len(x) - np.isnan(x).sum(0) if has_nan(x) else np.full(x.shape[1], len(x)) for x in arrays]
    )


def clusters_with_values(
    arrays: Sequence[np.ndarray], clusters: Int[np.ndarray, " subjects"]
) -> Int[np.ndarray, "groups columns"]:
    found = []
    for x, labels in zip(
        arrays, np.split(clusters, np.cumsum(list(map(len, arrays)))), strict=False
    ):
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        found.append(np.logical_or.reduceat((x == x)[order], starts).sum(0))
    return np.array(found)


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
        f"Use every value that is there with missing='available' ({MODEL}), or leave "
        f"{remedy} out with missing='drop'.{hint}"
    )
