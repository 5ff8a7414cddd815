"""The decisions of an analysis: with all that follows from them, and as users see them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .. import limits
from ..data.labels import as_list, find
from ..data.samples import Factor, Samples, cell_labels
from ..data.scales import graded
from ..engine.rules import Control, OnPools
from ..engine.value import built_in
from ..errors import InputError, locate, whole_number
from ..hypotheses.claim import Claim
from ..hypotheses.custom import Hypotheses
from ..hypotheses.design import Design
from ..hypotheses.grid import are_single
from ..hypotheses.outline import Outline, Topic
from ..hypotheses.terms import Statements
from ..models.base import Model
from ..models.fit import CellEstimates
from ..runtime.job import Job
from . import channels, curves, estimates, letters, ranks
from .estimates import Basis
from .means import Means, marginal
from .metrics import metric
from .ranks import Ranks
from .regions import Region
from .tails import Tails

if TYPE_CHECKING:
    import pandas as pd

_STANDARD_ERRORS = 2.5
# Beyond so many levels nobody can read letters, and beyond so many they take too long.
_FEW = 64
_MOST_READABLE, _MOST_LETTERED = 60, 250


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Decisions:
    """What every analysis ends in: the attributes that `Result` documents."""

    labels: list[str]
    statistic: Float[np.ndarray, " hypotheses"]
    quadratic_form: Float[np.ndarray, " hypotheses"]
    critical_value: Float[np.ndarray, " hypotheses"] | None
    pvalue: Float[np.ndarray, " hypotheses"]
    pvalue_raw: Float[np.ndarray, " hypotheses"]
    pvalue_error: Float[np.ndarray, " hypotheses"]
    reject: Bool[np.ndarray, " hypotheses"]
    testable: Bool[np.ndarray, " hypotheses"]
    local_level: float | None
    resolution: float
    calibration: str
    n_resamples: int
    alpha: float
    sizes: dict[str, Any]
    dropped: dict[str, int]
    settings: dict[str, Any]
    warnings: list[str]

    @property
    def resampling(self) -> str:
        """The name of the scheme that was used."""
        return self.settings["resampling"]

    @property
    def global_pvalue(self) -> float:
        """The p-value of all hypotheses together: the smallest adjusted one."""
        return float(self.pvalue.min())

    @property
    def borderline(self) -> Bool[np.ndarray, " hypotheses"]:
        """Where another seed could change the decision."""
        return np.abs(self.pvalue - self.alpha) < _STANDARD_ERRORS * self.pvalue_error


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Findings(Decisions):
    """The decisions, with all that tables and figures need to know of how they came about.

    Attributes:
        statements: The hypotheses with their labels' outline, and the claim that they make.
        job: What made the replicates. It has the statistic, the scheme and the data's moments.
        tiers: The number of tiers of like hypotheses that the rule told apart.
        arrangements: The number of those of the subjects, if a permutation test used each once.
        tails: Each hypothesis's own t law, under very uneven gaps.
        own_cells: The groups' estimates, where they differ from those that were tested.
        scarce: The hypotheses that lack values.
        reason: Why `auto` took its scheme.
        hypothesis: That option as it was given.
        denominator: That of each statistic.
        threshold: The quadratic form at the edge of each confidence region, if there are any.
    """

    samples: Samples
    statements: Statements
    job: Job
    rule: Control
    tiers: int
    arrangements: int | None
    tails: Tails | None
    own_cells: CellEstimates | None
    scarce: Bool[np.ndarray, " hypotheses"]
    estimator: Model
    design: Design
    reason: str
    hypothesis: str | Hypotheses
    denominator: Float[np.ndarray, " hypotheses"]
    threshold: Float[np.ndarray, " hypotheses"] | None

    def describe(self, factor: Any = None) -> pd.DataFrame:
        """The estimates of each group, or of the levels of some factors."""
        import pandas as pd

        design, every = self.design, self.design.factors
        chosen = [every[i] for i in find("factor", factor, [f.name for f in every])]
        groups = cell_labels(chosen) if chosen else list(self.sizes)
        responses, means = design.responses if chosen else self.entries, self.means(chosen or every)
        columns = {
            "group": np.repeat(np.array(groups, object), len(responses)),
            "response": list(responses) * len(groups),
            "n": np.nan if self.samples.model else means.subjects.ravel(),
            "estimate": means.estimate.ravel(),
            "standard_error": means.error.ravel(),
        }
        if self.samples.clusters is not None and not chosen:
            columns["clusters"] = self.estimator.unit_counts(self.samples.arrays).ravel()
        if (marks := self.letters_of(chosen or every)) is not None:
            columns["letters"] = marks.ravel()
        if self.has_ranks and not self.letters_are_cheap and self._are_compared(chosen or every):
            for name, values in self.ranks.columns().items():
                columns[name] = self._as_means(values, chosen or every).ravel()
        return pd.DataFrame(columns)

    @functools.cached_property
    def windows(self) -> dict[str, Any]:
        columns, peaks = self._stretches
        if self.grid and self.grid.is_clear:
            return channels.with_channels(columns, peaks, self.grid, self.curve)
        return columns

    @property
    def peaks(self) -> Int[np.ndarray, " windows"]:
        """The hypothesis at the peak of each of the `windows`."""
        return self._stretches[1]

    @functools.cached_property
    def _stretches(self) -> tuple[dict[str, Any], Int[np.ndarray, " windows"]]:
        axis = self.curve
        found = {k: x for k, x in self.overview.items() if k not in ("effect_size", "driven_by")}
        tests = {"pvalue": self.pvalue, "reject": self.reject, "statistic": self.statistic}
        return curves.windows(axis, self.outline, found | tests, not self.claim.equivalence)

    @property
    def curve(self) -> curves.Axis:
        if self.axis is None:
            raise InputError(
                "Windows and curves need a test at each of several points. Use per_response=True."
            )
        return self.axis

    @property
    def is_curve(self) -> bool:
        return bool(self.axis and self.axis.is_curve)

    @functools.cached_property
    def axis(self) -> curves.Axis | None:
        if self.statements.outline is None:
            return None
        return curves.find_axis(self.outline, self.design, self._is_smooth)

    @functools.cached_property
    def grid(self) -> channels.ChannelGrid | None:
        """The hypotheses by channel and time, if their labels can be read so."""
        return channels.find_grid(self.axis, self.outline, self._is_smooth) if self.axis else None

    @property
    def has_channels(self) -> bool:
        return bool(self.grid and self.grid.is_clear)

    def _is_smooth(
        self, factor: Factor, levels: Int[np.ndarray, " points"] | slice = slice(None)
    ) -> bool:
        values, within = max(self.samples.arrays, key=len), self.design.within
        if values.shape[1] != len(self.entries) or factor in self.design.between:
            return False
        cube = values.reshape(len(values), *(len(f.levels) for f in within), -1)
        cube = np.moveaxis(cube, 1 + within.index(factor) if factor in within else -1, 1)
        return curves.are_smooth(cube.reshape(*cube.shape[:2], -1)[:, levels, 0])

    @property
    def entries(self) -> Sequence[str]:
        return self.design.columns

    @functools.cached_property
    def outline(self) -> Outline:
        """That of matrices has their labels for topics."""
        return self.statements.outline or Outline(
            (),
            list(map(Topic, self.labels)),
            self.design.between,
            self.design.within,
            [""],
            False,
        )

    @functools.cached_property
    def single(self) -> bool:
        """Whether each hypothesis is about one number."""
        return are_single(self.statements.terms)

    def means(self, factors: Sequence[Factor]) -> Means:
        sizes = np.array(self.samples.sizes)[:, None] if self.counts is None else self.counts
        counts = np.broadcast_to(sizes, self.cells.mean.shape)
        return marginal(self.design, self.cells, self.job.moments, counts, factors)

    @functools.cached_property
    def levels(self) -> Means:
        """The estimates of the compared levels: by stratum, level and response."""
        shape = len(self.outline.strata), len(self.statements.levels), -1
        return self.means(self.outline.factors).shaped(*shape)

    @property
    def paired(self) -> bool:
        """Whether a within factor is compared."""
        return any(factor in self.design.within for factor in self.outline.compared)

    @property
    def graded(self) -> bool:
        """Whether the compared levels are steps on a scale."""
        return all(graded(f, f in self.design.within) for f in self.outline.compared)

    @functools.cached_property
    def ranking(self) -> Int[np.ndarray, "strata levels #parts"]:
        """The levels from the largest estimate down, unless they have an order that matters."""
        values = self.levels.estimate
        if self.graded or self.outline.of_sets or not self.single:
            values = np.zeros_like(values[..., :1])
        return np.argsort(-values, 1, kind="stable")

    @functools.cached_property
    def letters(self) -> Shaped[np.ndarray, "strata levels parts"]:
        if not self.statements.pairs:
            raise InputError(
                "Letters need two-sided tests of equality for all pairs of groups. "
                "Use hypothesis='pairs'."
            )
        shape = self.outline.shape
        return letters.display(
            self.reject.reshape(shape), self.testable.reshape(shape), self.ranking
        )

    @property
    def has_letters(self) -> bool:
        return len(self.statements.levels) <= _MOST_LETTERED

    @property
    def letters_are_cheap(self) -> bool:
        return len(self.statements.levels) <= _MOST_READABLE

    def letters_of(
        self, factors: Sequence[Factor]
    ) -> Shaped[np.ndarray, "levels responses"] | None:
        """The letters in the order of `means`, if it has the few levels that were compared."""
        lettered = self.statements.pairs and not self.outline.of_sets and self.has_letters
        if not (lettered and self._are_compared(factors)):
            return None
        return self._as_means(self.letters, factors)

    @property
    def has_ranks(self) -> bool:
        return self.statements.pairs and not ranks.obstacle(self.statements, self.single)

    @functools.cached_property
    def ranks(self) -> Ranks:
        if reason := ranks.obstacle(self.statements, self.single):
            raise InputError(reason)
        return ranks.from_pairs(self.levels.estimate, self.reject.reshape(self.outline.shape))

    def _are_compared(self, factors: Sequence[Factor]) -> bool:
        compared, wanted = ({f for f in x if f.levels[1:]} for x in (self.outline.factors, factors))
        return compared == wanted

    def _as_means(
        self, values: Shaped[np.ndarray, "strata levels #parts"], factors: Sequence[Factor]
    ) -> Shaped[np.ndarray, "levels responses"]:
        """What belongs to the compared levels, in the order of `means` of these factors."""
        compared, wanted = ([f for f in x if f.levels[1:]] for x in (self.outline.factors, factors))
        marks = np.broadcast_to(values, self.levels.estimate.shape)
        cube = marks.reshape(*(len(f.levels) for f in compared), -1)
        return cube.transpose(*map(compared.index, wanted), -1).reshape(-1, cube.shape[-1])

    @functools.cached_property
    def cells(self) -> CellEstimates:
        return self.own_cells or CellEstimates(self.job.moments.mean, self.job.moments.errors)

    @functools.cached_property
    def counts(self) -> np.ndarray | None:
        return self.samples.counts if self.samples.has_gaps else None

    @functools.cached_property
    def basis(self) -> Basis:
        samples, moments = self.samples, self.job.moments
        apart = self.estimator.moments_apart(samples.arrays) or moments
        sizes = np.array(samples.used) * (np.nan if samples.model else 1.0)
        return Basis(
            dataclasses.replace(moments, mean=self.cells.mean),
            dataclasses.replace(apart, sizes=sizes),
            self.counts,
            self.estimator.bounds(len(self.sizes)),
        )

    @functools.cached_property
    def overview(self) -> dict[str, np.ndarray]:
        return self.lines(np.arange(len(self.labels)))

    def lines(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """One line about each of these hypotheses, by column."""
        statements, statistic = self.statements, self.job.statistic
        lines = estimates.lines(
            statements.terms, places, self.basis, statistic, self.denominator, self.threshold
        )
        for row, place in enumerate(places.tolist() if statements.ratios else ()):
            for name, column in self.effects(place).items():
                if name in lines:
                    lines[name][row] = column[0]
        return estimates.with_geometric_ratios(lines) if self.logged else lines

    @property
    def floor(self) -> float:
        """Up to which an adjusted p-value is only known to be at most that."""
        return 0 if self.arrangements else self.resolution

    @property
    def raw_floor(self) -> float:
        """The same for a raw p-value. A pooled one rests on many hypotheses' replicates."""
        pooled = len(self.labels) if isinstance(self.rule, OnPools) else 1
        return 0 if self.arrangements or not self.n_resamples else 1 / (self.rule.total * pooled)

    @property
    def exact(self) -> bool:
        """Whether each p-value is a share of the hypothesis's own arrangements."""
        return self.rule.exact and not isinstance(self.rule, OnPools)

    @property
    def coverage(self) -> float:
        """The intervals' level. An equivalence test has two one-sided limits."""
        return 1 - self.alpha * (1 + self.claim.equivalence)

    @property
    def fdr(self) -> bool:
        return self.rule.error_rate == "fdr"

    @property
    def claim(self) -> Claim:
        return self.statements.claim

    @property
    def logged(self) -> bool:
        """Whether differences stand for ratios."""
        return self.claim.transform == "log" and self.estimator.in_data_units

    def effects(self, place: int) -> dict[str, Any]:
        """One hypothesis's rows of `estimates`, by column."""
        statements, moments = self.statements, self.basis.moments
        region = None if self.threshold is None else self.region(place)
        columns = estimates.effects(statements.terms[place], self.basis, region)
        if statements.ratios:
            columns = estimates.as_ratio(columns, statements.ratios[place], moments, region)
        if self.logged:
            columns = estimates.with_geometric_ratios(columns)
        rows = len(columns["response"])
        claimed = self.claim.columns([place] * rows)
        return {"hypothesis": [self.labels[place]] * rows, **columns, **claimed}

    def single_rows(self, places: np.ndarray) -> dict[str, Any]:
        """`effects` of many hypotheses at once, each of which is about one number."""
        tested = self.job.statistic, self.denominator, self.threshold
        columns = estimates.single_rows(self.statements.terms, places, self.basis, *tested)
        columns = estimates.with_geometric_ratios(columns) if self.logged else columns
        labels = np.array(self.labels, object)[places]
        return {"hypothesis": labels, **columns, **self.claim.columns(places.tolist())}

    def estimates(self, places: Iterable[int] | None = None) -> pd.DataFrame:
        import pandas as pd

        places = list(range(len(self.labels)) if places is None else places)
        in_stacks = self.single and not self.statements.ratios and built_in(self.job.statistic)
        if in_stacks and len(places) > _FEW:
            return pd.DataFrame(self.single_rows(np.array(places)))
        pieces = [self.effects(place) for place in places]
        return pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})

    def region(self, hypothesis: str | int) -> Region:
        if not self.job.statistic.has_regions:
            raise InputError(
                f"The statistic {self.job.statistic.name} is not a quadratic form, and has no "
                "confidence regions. Use statistic='ats', or subclass QuadraticForm."
            )
        if self.threshold is None:
            raise InputError(
                "Holm's calibration has no confidence regions. Use 'auto', 'balanced' or 'max'."
            )
        place = self.place(hypothesis)
        term, moments = self.statements.terms[place], self.basis.moments
        return Region(
            self.labels[place],
            term.row_labels(),
            estimates.estimate(term, moments),
            term.rhs,
            float(self.threshold[place]),
            metric(term, moments, self.job.statistic),
            self.job.statistic.side,
        )

    def replicates(
        self, hypotheses: Sequence[str | int] | None = None, n_resamples: int | None = None
    ) -> Float[np.ndarray, "hypotheses replicates"]:
        """The test's own replicates, made again: all, or the first few of some hypotheses."""
        if not self.n_resamples:
            raise InputError("Moderated tests draw no replicates. Use variance='pooled' for some.")
        chosen = range(len(self.labels)) if hypotheses is None else as_list(hypotheses)
        count = self.n_resamples if n_resamples is None else n_resamples
        count = whole_number("n_resamples", count, 1, limits.RESAMPLES)
        places = np.array(list(map(self.place, chosen)))
        values = self.job.replicates(places, count, self.settings["seed"])
        return self.tails.from_normal(values, places) if self.tails else values

    def place(self, hypothesis: str | int) -> int:
        if isinstance(hypothesis, str):
            return locate("hypothesis", hypothesis, self.labels)
        count = len(self.labels)
        return whole_number("A hypothesis's position", hypothesis, -count, count - 1) % count


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcome(Decisions):
    """The base of `Result`. It keeps the findings' internals out of the users' sight."""

    _findings: Findings

    @classmethod
    def of(cls, findings: Findings) -> Self:
        names = [field.name for field in dataclasses.fields(Decisions)]
        shown = {name: getattr(findings, name) for name in names}
        return cls(**shown, _findings=findings)


def findings_of(result: Outcome | Findings) -> Findings:
    """The findings behind a `Result`, which is what users pass to tables and figures."""
    return result if isinstance(result, Findings) else result._findings
