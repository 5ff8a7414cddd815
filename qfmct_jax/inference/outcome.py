"""The numbers of an analysis, and what follows from them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from .. import limits
from ..data.labels import as_list
from ..data.samples import Samples
from ..engine.moments import Moments
from ..engine.rules import Control
from ..errors import InputError, locate, whole_number
from ..estimators.base import Estimator
from ..hypotheses.claim import Claim
from ..hypotheses.custom import Hypotheses
from ..hypotheses.terms import Statements
from ..runtime.job import Job
from . import estimates, letters, limit, overview, uncertainty
from .estimates import Cells, Spread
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
    _entries: Sequence[str]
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

    def describe(self) -> pd.DataFrame:
        """Each group's estimate of each response, with its standard error and its subjects."""
        import pandas as pd

        (mean, errors), count = self._cells, len(self._entries)
        sizes = np.repeat(self._samples.sizes, count) if self._counts is None else self._counts
        columns = {
            "group": np.repeat(np.array(list(self.sizes), object), count),
            "response": list(self._entries) * len(self.sizes),
            "n": np.nan if self._samples.model else sizes.ravel(),
            "estimate": mean.ravel(),
            "standard_error": errors.ravel(),
        }
        if self._samples.clusters is not None:
            columns["clusters"] = self._estimator._sizes(self._samples.arrays).ravel()
        return pd.DataFrame(columns)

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
        """The compact letter display of "pairs": groups that share a letter were not told apart."""
        import pandas as pd

        return pd.DataFrame(letters.display(self._statements, self.reject)).rename_axis("group")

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
