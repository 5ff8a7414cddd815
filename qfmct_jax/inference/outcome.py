"""What users can ask of their findings, apart from tables and figures."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Float

from ..hypotheses.terms import join
from . import estimates, limit
from .decisions import Decisions
from .findings import Findings
from .regions import Region

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcome(Decisions):
    """`Result` without its output. It keeps the findings' internals out of the users' sight."""

    _findings: Findings

    @classmethod
    def of(cls, findings: Findings) -> Self:
        names = [field.name for field in dataclasses.fields(Decisions)]
        shown = {name: getattr(findings, name) for name in names}
        return cls(**shown, _findings=findings)

    def effect_sizes(self) -> Float[np.ndarray, " hypotheses"]:
        """The root mean square of each hypothesis's estimates, in standard deviations.

        For two groups and one response it is Cohen's d, from the average of the two variances.
        """
        return self._findings.overview["effect_size"].copy()

    def estimates(self) -> pd.DataFrame:
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        return self._findings.estimates(range(len(self.labels)))

    def describe(self, factor: Any = None) -> pd.DataFrame:
        """Each group's estimate of each response, with its standard error and its subjects.

        With one `factor` or several, it gives the marginal estimates of their levels, which have
        equal weights on the other factors. Where all pairs of the rows were compared, it has
        `letters`: rows that share one were not told apart.
        """
        return self._findings.describe(factor)

    def windows(self) -> pd.DataFrame:
        """A row for each run of neighbouring responses in which a contrast is rejected.

        A run ends where the sign turns, the axis has a hole, or the channel changes. `start`,
        `end` and `peak` are numbers where the responses' names hold a scale, such as "T_120", and
        else names. The estimate, its limits and the p-value are those of the peak, which has the
        strongest evidence. `first` and `last` are always names.
        """
        import pandas as pd

        return pd.DataFrame(self._findings.windows)

    def shares(self) -> pd.DataFrame:
        """Each response's share in each hypothesis's ATS. A row sums to 1 unless the ATS is 0."""
        found = self._findings
        return estimates.shares(found.statements, found.moments, found.job.statistic)

    def region(self, hypothesis: str | int) -> Region:
        """The confidence ellipsoid of one hypothesis, by label or position.

        All of them together cover their true values with probability 1 - alpha. Under
        `error_rate="fdr"`, alpha is the expected share of misses among the rejected hypotheses.
        """
        return self._findings.region(hypothesis)

    def letters(self) -> pd.DataFrame:
        """The compact letter display of "pairs": groups that share a letter were not told apart.

        A pair that could not be tested shares no letter, although it was not found to differ.
        """
        import pandas as pd

        marks = self._findings.letters.swapaxes(0, 1)
        outline = self._findings.outline
        names = [join(a, b) or "letters" for a in outline.strata for b in outline.parts]
        index = pd.Index(self._findings.statements.levels, name="group")
        return pd.DataFrame(marks.reshape(len(index), -1).tolist(), index, names)

    def limit(self) -> limit.Limit:
        """The weights of each statistic's limiting distribution, and their correlation."""
        found = self._findings
        return limit.limit(found.statements, found.job.moments, found.job.statistic)

    def replicates(
        self, hypotheses: Sequence[str | int] | None = None, n_resamples: int | None = None
    ) -> Float[np.ndarray, "hypotheses replicates"]:
        """The test's own replicates, made again: all, or the first few of some hypotheses."""
        return self._findings.replicates(hypotheses, n_resamples)


def findings_of(result: Outcome | Findings) -> Findings:
    """The findings behind a `Result`, which is what users pass to tables and figures."""
    return result if isinstance(result, Findings) else result._findings
