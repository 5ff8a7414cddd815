"""Named families on a design: which factor is compared, within what, on which responses."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..data.labels import find, label_text
from ..data.samples import Factor, Samples, group_labels
from ..errors import InputError, distinct, flag, listing, one_of
from ..options import QuestionOptions
from . import factorial
from .contrasts import CONTRASTS, NEED_ORDER, TAKE_CONTROL, Contrast, named_contrasts
from .custom import Hypotheses, kind_of, stated_contrasts, stated_matrices
from .grid import Grid
from .outline import Outline, Topic, strata
from .sets import Coverage, Sets, resolve
from .terms import Side, Statements, deviations, join

FAMILIES = (*CONTRASTS, "components", "global", "effects", "zero")
_ONE_SAMPLE = "To test one sample against 0 or a margin, use hypothesis='zero'."
_Sides = list[tuple[Side, Side | None]]
"""Each comparison's side over the groups, and that over the occasions. None keeps them all."""


@dataclasses.dataclass(frozen=True)
class Design:
    """The layout of the data, without the data."""

    between: tuple[Factor, ...]
    within: tuple[Factor, ...]
    sizes: Sequence[int]
    responses: Sequence[str]
    columns: Sequence[str]
    hint: str = ""
    mean: str = "mean"
    """What labels call the mean of several groups' parameters."""
    noun: str = "mean"
    """What one group's parameter is called."""
    repeated: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    """The names under which responses of one name are told apart."""
    scarce: Sequence[int] = ()
    """The columns of which some group has too few values."""

    @property
    def factors(self) -> tuple[Factor, ...]:
        return *self.between, *self.within

    @classmethod
    def of(cls, samples: Samples) -> Design:
        return cls(
            samples.between,
            samples.within,
            [max(n, 1) for n in samples.sizes],  # a fitted model's groups count equally
            samples.responses,
            samples.columns,
            samples.hint,
            repeated=samples.repeated,
            scarce=[] if samples.model else np.flatnonzero(samples.counts.min(0) < 2).tolist(),
        )

    def of_entries(self, entries: Callable[[Sequence[str]], Sequence[str]], pairs: bool) -> Design:
        """The design whose responses are a parameter's entries, such as quantiles.

        Entries that belong to `pairs` of columns span occasions, so no within factor is left.
        """
        columns = list(entries(self.columns))
        if pairs:
            return dataclasses.replace(self, within=(), responses=columns, columns=columns)
        return dataclasses.replace(self, responses=list(entries(self.responses)), columns=columns)

    @classmethod
    def one_way(cls, sizes: Sequence[int], responses: int) -> Design:
        """Groups "1", "2", ... and responses "y1", "y2", ..., as a list of arrays has them."""
        groups = Factor("group", tuple(str(i + 1) for i in range(len(sizes))))
        names = [f"y{j + 1}" for j in range(responses)]
        return cls((groups,), (), sizes, names, names)


def state(design: Design, asked: QuestionOptions) -> Statements:
    """Spell out a family's local hypotheses."""
    hypothesis, name = asked.hypothesis, kind_of(asked.hypothesis)
    if not isinstance(hypothesis, Hypotheses):
        one_of("hypothesis", name, FAMILIES)
    _check_options(name, asked)
    if name == "matrices":
        return stated_matrices(hypothesis, len(design.sizes), design.columns)
    averaged, warnings = [], []
    if name == "effects":
        by, compared = _effect_factors(design, asked.by)
        topics: Sequence[Topic] = list(factorial.effects(compared))
        sides = list(factorial.sides(design.between, design.within, by, topics, design.mean))
    else:
        focus = _Focus(design, asked)
        by, compared, averaged = focus.by, focus.compared, focus.averaged
        topics, sides = focus.comparisons()
        if name in NEED_ORDER and compared[0].guessed:
            warnings.append(
                f"The labels of {focus.name!r} can be read in two ways, and were put in the order "
                f"{listing(focus.levels, 12)}. Confirm or change it with the option order."
            )
    # Where occasions are neither compared nor averaged, each column is a response of its own.
    kept = design.within if sides[0][1] is None else ()
    names = design.columns if sides[0][1] is None else design.responses
    coverage, sets = None, names
    members, sizes = np.arange(len(names)), np.ones(len(names), int)
    if asked.response_sets is not None:
        found, coverage = _response_sets(design, names, asked.response_sets, warnings)
        sets, members = list(found), np.concatenate(list(found.values()))
        sizes = np.array(list(map(len, found.values())))
    elif not (asked.per_response or name == "components"):
        sets, sizes = [""], np.array([len(names)])
    _check_count(len(sides) * len(sets))
    outline = Outline(by, topics, compared, kept, sets, sets is names)
    return Statements(
        name,
        _labels(outline.comparisons, sets, bool(design.within)),
        Grid(sides, members, sizes, names),
        outline,
        name == "pairs",
        averaged,
        warnings,
        coverage,
    )


def _check_options(name: str, asked: QuestionOptions) -> None:
    per_response = flag("per_response", asked.per_response)
    sets, control = asked.response_sets, asked.control
    if control is not None and name not in TAKE_CONTROL:
        raise InputError(
            f"control does not apply to {name!r}. To compare each group with it, give both "
            f"hypothesis='control' and control={label_text(control)!r}."
        )
    if per_response and sets is not None:
        raise InputError("per_response and response_sets both split the responses. Use one.")
    if name == "matrices" and (per_response or sets is not None):
        raise InputError("Matrices cannot be split by response. Give a block for each hypothesis.")
    if name == "matrices" and (asked.factor is not None or asked.by is not None):
        raise InputError(
            f"factor and by do not apply to {name!r}. Use them with a family such as 'pairs'."
        )
    if name == "effects" and asked.factor is not None:
        raise InputError(
            "factor does not apply to 'effects', which tests every factor. Leave it out, or use "
            "a family such as 'pairs' or 'global'. For simple effects, use the option by."
        )


def _check_count(count: int) -> None:
    if count > limits.HYPOTHESES:
        raise InputError(
            f"The family has {count:,} hypotheses, and the limit is {limits.HYPOTHESES:,}. "
            "Choose a smaller one, such as 'control', or group the responses with response_sets."
        )


def _response_sets(
    design: Design, names: Sequence[str], sets: Any, warnings: list[str]
) -> tuple[Sets, Coverage | None]:
    count = len(design.responses)
    if not design.within or names is design.responses:
        scarce = {names[column % count] for column in design.scarce}
        return resolve(sets, names, design.repeated, scarce, warnings)
    # A response stands for its columns at all occasions.
    others = {name: names[j::count] for j, name in enumerate(design.responses)}
    others |= {
        name: [column for x in copies for column in others.get(x, ())]
        for name, copies in design.repeated.items()
    }
    return resolve(sets, names, others, {names[column] for column in design.scarce}, warnings)


def _labels(comparisons: Sequence[str], sets: Sequence[str], composed: bool) -> list[str]:
    """A label for each comparison on each set. Labels that would be equal are refused.

    The sets' names are known to differ, unless they were `composed` of occasions and responses.
    """
    if all(sets) and all(comparisons):
        labels = [start + name for start in [f"{c}: " for c in comparisons] for name in sets]
    else:
        labels = [join(c, name) or "all groups" for c in comparisons for name in sets]
    # Only a separator within a comparison's label could make two pairs of names meet.
    if any(": " in label or not label for label in comparisons):
        distinct("hypothesis", labels)
    else:
        distinct("hypothesis", comparisons)
        if composed:
            distinct("hypothesis", sets)
    return labels


def _check_levels(name: str, levels: Sequence[str]) -> None:
    if len(levels) < 2:
        raise InputError(
            f"There is nothing to compare: {name!r} has only the level {listing(levels)}. Name a "
            f"column of labels with the option groups. {_ONE_SAMPLE}"
        )


def _effect_factors(design: Design, by: Any) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    """The factors that `by` names, and the others, whose effects are tested."""
    if not design.factors:
        raise InputError(f"'effects' needs factors, in groups or within.{design.hint}")
    by = _chosen(by, design.factors)
    compared = tuple(f for f in design.factors if f not in by)
    if not compared:
        raise InputError("by names every factor, which leaves no effect to test. Name fewer.")
    for tested in compared:
        _check_levels(tested.name, tested.levels)
    return by, compared


def _chosen(names: Any, factors: Sequence[Factor]) -> tuple[Factor, ...]:
    return tuple(factors[i] for i in sorted(find("factor", names, [f.name for f in factors])))


class _Focus:
    """The factors whose levels are compared, and what is done with the others."""

    def __init__(self, design: Design, asked: QuestionOptions) -> None:
        self._design, self._asked, self._family = design, asked, kind_of(asked.hypothesis)
        factors = design.factors
        self.by, self.compared = _chosen(asked.by, factors), _chosen(asked.factor, factors)
        if not self.compared:
            groups = tuple(f for f in design.between if f not in self.by and len(f.levels) > 1)
            occasions = tuple(f for f in design.within if f not in self.by)
            self.compared = (
                groups if self._family == "zero" else groups or occasions or design.between
            )
        self._inside = any(f in design.within for f in self.compared)
        mixed = self._inside and set(self.compared) & set(design.between)
        if mixed or set(self.compared) & set(self.by):
            raise InputError(
                "factor must name either grouping or within columns, and by must name others."
            )
        # Unless a factor is named, groups are compared on their whole profile.
        self._averages = bool(design.within) and (
            asked.factor is not None or self._inside or any(f in design.within for f in self.by)
        )
        self.name = ":".join(f.name for f in self.compared) or "the data"
        self.levels = group_labels(self.compared)
        others = factors if self._averages else design.between
        self.averaged = [f.name for f in others if f not in self.compared + self.by]
        if self._family == "zero":
            self.averaged = [f.name for f in others if f.name in self.averaged and f.levels[1:]]
            return
        if not self.compared and design.hint:
            raise InputError(
                f"There is nothing to compare, as no groups are named.{design.hint} {_ONE_SAMPLE}"
            )
        _check_levels(self.name, self.levels)

    def comparisons(self) -> tuple[Sequence[Topic], _Sides]:
        """The topics, and their sides in each stratum."""
        varied, other = self._design.between, self._design.within
        if self._inside:
            varied, other = other, varied
        found = []
        for at, _ in strata(self.by):
            pooled = self._cells(other, at)[0]
            rest = Side(pooled, np.full((1, len(pooled)), 1 / len(pooled)), [""])
            cells = self._cells(varied, at)
            topics, sides = zip(*self._sides(cells), strict=True)
            for compared in sides:
                between, within = (rest, compared) if self._inside else (compared, rest)
                found.append((between, within if self._averages else None))
        return topics, found

    def _cells(self, factors: tuple[Factor, ...], at: dict[Factor, int]) -> np.ndarray:
        """For each compared level, the cells of these factors that it averages over."""
        shape = [len(f.levels) for f in factors]
        cells = np.arange(math.prod(shape)).reshape(shape)
        cells = cells[tuple(slice(at[f], at[f] + 1) if f in at else slice(None) for f in factors)]
        axes = [axis for axis, f in enumerate(factors) if f in self.compared]
        levels = math.prod(shape[axis] for axis in axes)
        return np.moveaxis(cells, axes, range(len(axes))).reshape(levels, -1)

    def _sides(self, cells: np.ndarray) -> Iterator[tuple[Topic, Side]]:
        count, each = cells.shape
        if self._family in ("global", "components"):
            plain = each == 1 and not self._inside
            factorial.check_square(0 if plain else cells.size)
            centring = None if plain else np.repeat(np.eye(count) - 1 / count, each, axis=1) / each
            named = self._family == "global" and (self._averages or each > 1)
            labels = deviations([self.levels], self._design.mean)
            yield Topic(self.name if named else ""), Side(cells.ravel(), centring, *labels)
            return
        sizes = np.ones(count)
        if not self._inside:
            sizes = np.array(self._design.sizes, float)[cells].sum(1)
        sign = " / " if self._asked.scale == "ratio" else " - "
        for sides, levels, weights in self._contrasts(sizes):
            pair = None
            if len(levels) == 2 and sorted(weights.tolist()) == [-1, 1]:
                pair = tuple(levels[:: int(weights[1])].tolist())
            spread = weights if each == 1 else np.repeat(weights, each) / each
            topic = Topic(sign.join(sides), pair)
            yield topic, Side(cells[levels].ravel(), spread[None], [""])

    def _contrasts(self, sizes: np.ndarray) -> list[Contrast]:
        if isinstance(self._asked.hypothesis, Hypotheses):
            return stated_contrasts(self._asked.hypothesis, self.levels)
        hypothesis, control = self._family, self._asked.control
        if hypothesis == "zero":
            names = self.levels if self.compared else [self._design.noun]
            return [Contrast((name,), np.array([i]), np.ones(1)) for i, name in enumerate(names)]
        ordered = len(self.compared) == 1 and self.compared[0].ordered
        if hypothesis in NEED_ORDER and not ordered:
            raise InputError(
                f"{hypothesis!r} depends on the order of the groups, which the labels "
                f"{listing(self.levels)} do not give. List them with the option order"
                + (", and name one factor in factor." if len(self.compared) > 1 else ".")
            )
        if hypothesis == "control" and control is None:
            raise InputError(
                f"Name the control group with the option control: one of {listing(self.levels)}."
            )
        if hypothesis == "pairs":
            _check_count(math.comb(len(sizes), 2))
        factorial.check_square(
            0 if hypothesis in ("pairs", "control", "sequential") else len(sizes)
        )
        base = 0 if control is None else find("group", [control], self.levels)[0]
        return list(named_contrasts(hypothesis, self.levels, sizes, base, self._design.mean))
