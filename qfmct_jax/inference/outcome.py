"""The numbers of an analysis, and what follows from them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .. import limits
from ..data.labels import as_list, find
from ..data.samples import Factor, Samples, cell_labels
from ..data.scales import graded
from ..engine.moments import Moments
from ..engine.rules import Control
from ..errors import InputError, locate, whole_number
from ..estimators.base import Estimator
from ..hypotheses.claim import Claim
from ..hypotheses.custom import Hypotheses
from ..hypotheses.design import Design
from ..hypotheses.grid import of_each_shape
from ..hypotheses.outline import Outline, Topic
from ..hypotheses.terms import Statements, join
from ..runtime.job import Job
from . import curves, estimates, letters, limit, overview, uncertainty
from .estimates import Cells, Spread
from .means import Means, marginal
from .metrics import metric
from .regions import Region
from .tails import Tails

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """`Result` without its output, which is all that presentation sees."""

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
    _samples: Samples
    _statements: Statements
    _job: Job
    _rule: Control
    _arrangements: int | None
    _tails: Tails | None
    _own_cells: Cells | None
    _scarce: Bool[np.ndarray, " hypotheses"]
    _estimator: Estimator
    _design: Design
    _reason: str
    _hypothesis: str | Hypotheses
    _denominator: Float[np.ndarray, " hypotheses"]
    _threshold: Float[np.ndarray, " hypotheses"] | None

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
        return uncertainty.borderline(self.pvalue, self.pvalue_error, self.alpha)

    def effect_sizes(self) -> Float[np.ndarray, " hypotheses"]:
        """The root mean square of each hypothesis's estimates, in standard deviations.

        For two groups and one response it is Cohen's d, from the average of the two variances.
        """
        return self._overview["effect_size"].copy()

    def estimates(self) -> pd.DataFrame:
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        return self._estimates(range(len(self.labels)))

    def describe(self, factor: Any = None) -> pd.DataFrame:
        """Each group's estimate of each response, with its standard error and its subjects.

        With one `factor` or several, it gives the marginal estimates of their levels, which have
        equal weights on the other factors. Where all pairs of the rows were compared, it has
        `letters`: rows that share one were not told apart.
        """
        import pandas as pd

        design, every = self._design, [*self._design.between, *self._design.within]
        chosen = [every[i] for i in find("factor", factor, [f.name for f in every])]
        groups = cell_labels(chosen) if chosen else list(self.sizes)
        responses, own = design.responses if chosen else self._entries, self._means(chosen or every)
        columns = {
            "group": np.repeat(np.array(groups, object), len(responses)),
            "response": list(responses) * len(groups),
            "n": np.nan if self._samples.model else own.subjects.ravel(),
            "estimate": own.estimate.ravel(),
            "standard_error": own.error.ravel(),
        }
        if self._samples.clusters is not None and not chosen:
            columns["clusters"] = self._estimator._sizes(self._samples.arrays).ravel()
        if (marks := self._letters_of(chosen or every)) is not None:
            columns["letters"] = marks.ravel()
        return pd.DataFrame(columns)

    def windows(self) -> pd.DataFrame:
        """A row for each run of neighbouring responses in which a contrast is rejected.

        A run ends where the sign turns, the axis has a hole, or the channel changes. `start`,
        `end` and `peak` are numbers where the responses' names hold a scale, such as "T_120", and
        else names. The estimate, its limits and the p-value are those of the peak, which has the
        strongest evidence. `first` and `last` are always names.
        """
        import pandas as pd

        return pd.DataFrame(self._windows)

    @functools.cached_property
    def _windows(self) -> dict[str, Any]:
        axis = self._curve
        names = ("estimate", "standard_error", "lower", "upper", "t")
        names += ("ratio", "ratio_lower", "ratio_upper") * self._logged  # type: ignore[assignment]
        found = {name: self._overview[name] for name in names}
        tests = {"pvalue": self.pvalue, "reject": self.reject, "statistic": self.statistic}
        return curves.windows(axis, self._outline, found | tests, not self._claim.equivalence)

    @property
    def _curve(self) -> curves.Axis:
        if self._axis is None:
            raise InputError(
                "Windows and curves need a test at each of several points. Use per_response=True."
            )
        return self._axis

    @property
    def _is_curve(self) -> bool:
        return bool(self._axis and self._axis.is_curve)

    @functools.cached_property
    def _axis(self) -> curves.Axis | None:
        def smooth(factor: Factor) -> bool:
            values, within = max(self._samples.arrays, key=len), self._design.within
            if values.shape[1] != len(self._entries) or factor in self._design.between:
                return False
            cube = values.reshape(len(values), *(len(f.levels) for f in within), -1)
            cube = np.moveaxis(cube, 1 + within.index(factor) if factor in within else -1, 1)
            return curves.are_smooth(cube.reshape(*cube.shape[:2], -1)[..., 0])

        if self._statements.outline is None:
            return None
        return curves.find_axis(self._outline, self._design, smooth)

    @property
    def _entries(self) -> Sequence[str]:
        return self._design.columns

    @functools.cached_property
    def _outline(self) -> Outline:
        """That of matrices has their labels for topics."""
        return self._statements.outline or Outline(
            (),
            list(map(Topic, self.labels)),
            self._design.between,
            self._design.within,
            [""],
            False,
        )

    @functools.cached_property
    def _single(self) -> bool:
        """Whether each hypothesis is about one number."""
        return all(len(t.readable()[0]) == 1 for _, t in of_each_shape(self._statements.terms))

    def _means(self, factors: Sequence[Factor]) -> Means:
        sizes = np.array(self._samples.sizes)[:, None] if self._counts is None else self._counts
        counts = np.broadcast_to(sizes, self._cells.mean.shape)
        return marginal(self._design, self._cells, self._job.moments, counts, factors)

    @functools.cached_property
    def _levels(self) -> Means:
        """The estimates of the compared levels: by stratum, level and response."""
        shape = len(self._outline.strata), len(self._statements.levels), -1
        return self._means(self._outline.factors).shaped(*shape)

    @property
    def _paired(self) -> bool:
        """Whether a within factor is compared."""
        return any(factor in self._design.within for factor in self._outline.compared)

    @property
    def _graded(self) -> bool:
        """Whether the compared levels are steps on a scale."""
        return all(graded(f, f in self._design.within) for f in self._outline.compared)

    @functools.cached_property
    def _ranking(self) -> Int[np.ndarray, "strata levels #parts"]:
        """The levels from the largest estimate down, unless they have an order that matters."""
        values = self._levels.estimate
        if self._graded or self._outline.of_sets or not self._single:
            values = np.zeros_like(values[..., :1])
        return np.argsort(-values, 1, kind="stable")

    @functools.cached_property
    def _letters(self) -> Shaped[np.ndarray, "strata levels parts"]:
        if not self._statements.pairs:
            raise InputError(
                "Letters need two-sided tests of equality for all pairs of groups. "
                "Use hypothesis='pairs'."
            )
        shape = self._outline.shape
        return letters.display(
            self.reject.reshape(shape), self.testable.reshape(shape), self._ranking
        )

    def _letters_of(
        self, factors: Sequence[Factor]
    ) -> Shaped[np.ndarray, "levels responses"] | None:
        """The letters in the order of `_means`, if it has the levels that were compared."""
        own, wanted = ([f for f in x if f.levels[1:]] for x in (self._outline.factors, factors))
        if not self._statements.pairs or self._outline.of_sets or set(own) != set(wanted):
            return None
        marks = np.broadcast_to(self._letters, self._levels.estimate.shape)
        cube = marks.reshape(*(len(f.levels) for f in own), -1)
        return cube.transpose(*map(own.index, wanted), -1).reshape(-1, cube.shape[-1])

    @functools.cached_property
    def _cells(self) -> Cells:
        return self._own_cells or Cells(self._job.moments.mean, self._job.moments.errors)

    @functools.cached_property
    def _moments(self) -> Moments:
        """The job's, with NaN for the estimates that there are too few values for."""
        return dataclasses.replace(self._job.moments, mean=self._cells.mean)

    @functools.cached_property
    def _counts(self) -> np.ndarray | None:
        return self._samples.counts if self._samples.has_gaps else None

    @functools.cached_property
    def _spread(self) -> Spread:
        samples, moments = self._samples, self._job.moments
        moments = self._estimator._apart(samples.arrays) or moments
        sizes = np.array(samples.used) * (np.nan if samples.model else 1.0)
        return Spread(dataclasses.replace(moments, sizes=sizes), self._counts)

    @functools.cached_property
    def _overview(self) -> dict[str, np.ndarray]:
        return self._lines(np.arange(len(self.labels)))

    def _lines(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """One line about each of these hypotheses, by column."""
        terms, job, statements = self._statements.terms, self._job, self._statements
        lines = overview.lines(
            terms,
            places,
            self._moments,
            self._spread,
            job.statistic,
            self._denominator[places],
            None if self._threshold is None else self._threshold[places],
            self._bounds,
        )
        for row, place in enumerate(places.tolist() if statements.ratios else ()):
            for name, column in self._effects(place).items():
                if name in lines:
                    lines[name][row] = column[0]
        return estimates.with_geometric_ratios(lines) if self._logged else lines

    @property
    def _bounds(self) -> tuple[float, float]:
        return self._estimator._bounds(len(self.sizes))

    @property
    def _floor(self) -> float:
        """Up to which an adjusted p-value is only known to be at most that."""
        return 0 if self._arrangements else self.resolution

    @property
    def _coverage(self) -> float:
        """The intervals' level. An equivalence test has two one-sided limits."""
        return 1 - self.alpha * (1 + self._claim.equivalence)

    @property
    def _fdr(self) -> bool:
        return self._rule.error_rate == "fdr"

    @property
    def _claim(self) -> Claim:
        return self._statements.claim

    @property
    def _logged(self) -> bool:
        """Whether differences stand for ratios."""
        return bool(self._claim.transform and self._estimator._in_data_units)

    def _effects(self, place: int) -> dict[str, Any]:
        """One hypothesis's rows of `estimates`, by column."""
        statements, moments = self._statements, self._moments
        region = None if self._threshold is None else self.region(place)
        term, bounds = statements.terms[place], self._bounds
        columns = estimates.effects(term, moments, self._spread, region, bounds)
        if statements.ratios:
            columns = estimates.as_ratio(columns, statements.ratios[place], moments, region)
        if self._logged:
            columns = estimates.with_geometric_ratios(columns)
        rows = len(columns["response"])
        claimed = self._claim.columns([place] * rows)
        return {"hypothesis": [self.labels[place]] * rows, **columns, **claimed}

    def _estimates(self, places: Iterable[int]) -> pd.DataFrame:
        import pandas as pd

        pieces = [self._effects(place) for place in places]
        return pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})

    def shares(self) -> pd.DataFrame:
        """Each response's share in each hypothesis's ATS. A row sums to 1 unless the ATS is 0."""
        return estimates.shares(self._statements, self._moments, self._job.statistic)

    def region(self, hypothesis: str | int) -> Region:
        """The confidence ellipsoid of one hypothesis, by label or position.

        All of them together cover their true values with probability 1 - alpha. Under
        `error_rate="fdr"`, alpha is the expected share of misses among the rejected hypotheses.
        """
        if not self._job.statistic.has_regions:
            raise InputError(
                f"The statistic {self._job.statistic.name} is not a quadratic form, and has no "
                "confidence regions. Use statistic='ats', or subclass QuadraticForm."
            )
        if self._threshold is None:
            raise InputError(
                "Holm's calibration has no confidence regions. Use 'auto', 'balanced' or 'max'."
            )
        place = self._place(hypothesis)
        term, moments = self._statements.terms[place], self._moments
        return Region(
            self.labels[place],
            term.row_labels(),
            estimates.estimate(term, moments),
            term.rhs,
            float(self._threshold[place]),
            metric(term, moments, self._job.statistic),
            self._job.statistic.side,
        )

    def letters(self) -> pd.DataFrame:
        """The compact letter display of "pairs": groups that share a letter were not told apart.

        A pair that could not be tested shares no letter, although it was not found to differ.
        """
        import pandas as pd

        marks, outline = self._letters.swapaxes(0, 1), self._outline
        names = [join(a, b) or "letters" for a in outline.strata for b in outline.parts]
        index = pd.Index(self._statements.levels, name="group")
        return pd.DataFrame(marks.reshape(len(index), -1).tolist(), index, names)

    def limit(self) -> limit.Limit:
        """The weights of each statistic's limiting distribution, and their correlation."""
        return limit.limit(self._statements, self._job.moments, self._job.statistic)

    def replicates(
        self, hypotheses: Sequence[str | int] | None = None, n_resamples: int | None = None
    ) -> Float[np.ndarray, "hypotheses replicates"]:
        """The test's own replicates, made again: all, or the first few of some hypotheses."""
        chosen = range(len(self.labels)) if hypotheses is None else as_list(hypotheses)
        count = self.n_resamples if n_resamples is None else n_resamples
        count = whole_number("n_resamples", count, 1, limits.RESAMPLES)
        places = np.array(list(map(self._place, chosen)))
        values = self._job.replicates(places, count, self.settings["seed"])
        return self._tails.from_normal(values, places) if self._tails else values

    def _place(self, hypothesis: str | int) -> int:
        if isinstance(hypothesis, str):
            return locate("hypothesis", hypothesis, self.labels)
        count = len(self.labels)
        return whole_number("A hypothesis's position", hypothesis, -count, count - 1) % count
