"""What `compare` returns."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ..errors import AnalysisWarning
from ..hypotheses.terms import join
from ..inference import estimates, limit
from ..inference.findings import Outcome, findings_of
from ..inference.regions import Region
from ..presentation import documents, export, ranks, readings, text
from ..presentation.output import TABLES, check_extension, extension, for_stdout, write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """The outcome of `compare`. Print it for a summary. Arrays have one entry per hypothesis.

    Attributes:
        labels: The hypotheses. "B - A" is the later group minus the earlier.
        statistic: Q, the standardised quadratic form.
        quadratic_form: Its numerator, which MANOVA.RM reports as WTS and MATS.
        critical_value: Rejected means `statistic > critical_value`. None under "holm". In a
            step-down test it is that of the hypothesis's own step, and infinite if not reached.
        pvalue: Adjusted for the whole family. Under `error_rate="fdr"`, it is a q-value.
        pvalue_raw: Not adjusted.
        pvalue_error: The Monte Carlo standard error of `pvalue`, approximately.
        reject: Whether `pvalue <= alpha`.
        testable: False where the data have no variance or too few values; p is then 1.
        local_level: The level of each hypothesis in a single step; None under "max" and "holm".
        resolution: The smallest adjusted p-value that `n_resamples` can tell from zero. In
            an exact permutation test, the smallest that is possible.
        sizes: The number of subjects used, by group; None for a `Fitted` model.
        dropped: The number left out for missing values, by group.
        settings: The options as they were used, as in the JSON.
        warnings: What needs care, and what to do about it.
    """

    def effect_sizes(self) -> Float[np.ndarray, " hypotheses"]:
        """The root mean square of each hypothesis's estimates, in standard deviations.

        For two groups and one response it is Cohen's d, from the average of the two variances.
        """
        return findings_of(self).overview["effect_size"].copy()

    def estimates(self) -> pd.DataFrame:
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        found = findings_of(self)
        table = found.estimates()
        for note in readings.on_intervals(found, table):
            warnings.warn(note, AnalysisWarning, stacklevel=2)
        return table

    def describe(self, factor: Any = None) -> pd.DataFrame:
        """Each group's estimate of each response, with its standard error and its subjects.

        With one `factor` or several, it gives the marginal estimates of their levels, which have
        equal weights on the other factors. Where all pairs of the rows were compared, it has
        `letters`: rows that share one were not told apart. Over 60 levels have the columns of
        `ranks` in their place.
        """
        return findings_of(self).describe(factor)

    def windows(self) -> pd.DataFrame:
        """A row for each run of neighbouring responses in which a contrast is rejected.

        A run ends where the sign turns, the axis has a hole, or the channel changes. `start`,
        `end` and `peak` are numbers where the responses' names hold a scale, such as "T_120", and
        else names. The estimate, its limits and the p-value are those of the peak, which has the
        strongest evidence. `first` and `last` are always names.

        More than 40 responses that are channels by time, such as "Fz_45" or "C3_120ms", also have
        the column `channel`, and their times as numbers.
        """
        import pandas as pd

        return pd.DataFrame(findings_of(self).windows)

    def shares(self) -> pd.DataFrame:
        """Each response's share in each hypothesis's ATS. A row sums to 1 unless the ATS is 0."""
        found = findings_of(self)
        return estimates.shares(found.statements, found.basis.moments, found.job.statistic)

    def region(self, hypothesis: str | int) -> Region:
        """The confidence ellipsoid of one hypothesis, by label or position.

        All of them together cover their true values with probability 1 - alpha. Under
        `error_rate="fdr"`, alpha is the expected share of misses among the rejected hypotheses.
        """
        return findings_of(self).region(hypothesis)

    def letters(self) -> pd.DataFrame:
        """The compact letter display of "pairs": groups that share a letter were not told apart.

        A pair that could not be tested shares no letter, although it was not found to differ.
        """
        import pandas as pd

        found = findings_of(self)
        marks, outline = found.letters.swapaxes(0, 1), found.outline
        names = [join(a, b) or "letters" for a in outline.strata for b in outline.parts]
        index = pd.Index(found.statements.levels, name="group")
        return pd.DataFrame(marks.reshape(len(index), -1).tolist(), index, names)

    def ranks(self) -> pd.DataFrame:
        """Each level's `estimate` and `rank`, and the `best_rank` and `worst_rank` it could have.

        It needs two-sided tests of all pairs, of one response at a time. Rank 1 is the highest,
        and equal estimates share the better rank. The best rank is 1 plus the number of levels
        found to be higher, and the worst is the number of levels less those found to be lower.
        A pair that could not be tested counts as not found.

        All ranges together cover the true ranks with probability 1 - alpha. After a step-down
        test, that also assumes that no true difference was found with the wrong sign. Under
        `error_rate="fdr"` they are not simultaneous, and a warning says so.

        Each stratum and each response is ranked on its own, and named in the columns `by` and
        `response`. Under `transform="log"` the estimates are of logarithms, as in `describe`, so
        the ranks of means are those of the geometric means.
        """
        found = findings_of(self)
        table = ranks.frame(found)
        if found.fdr:
            note = f"{ranks.guarantee(found)}. For ranges that hold at once, use error_rate='fwer'."
            warnings.warn(note, AnalysisWarning, stacklevel=2)
        return table

    def limit(self) -> limit.Limit:
        """The weights of each statistic's limiting distribution, and their correlation."""
        found = findings_of(self)
        return limit.limit(found.statements, found.job.moments, found.job.statistic)

    def replicates(
        self, hypotheses: Sequence[str | int] | None = None, n_resamples: int | None = None
    ) -> Float[np.ndarray, "hypotheses replicates"]:
        """The test's own replicates, made again: all, or the first few of some hypotheses."""
        return findings_of(self).replicates(hypotheses, n_resamples)

    def to_frame(self) -> pd.DataFrame:
        """One row per hypothesis."""
        import pandas as pd

        return pd.DataFrame(documents.hypotheses(findings_of(self)))

    def to_json(self) -> str:
        """Settings, data summary and hypotheses, as strict JSON with a `schema_version`."""
        return documents.as_json(findings_of(self))

    def to_csv(self) -> str:
        """`to_frame` as CSV, with labels that a spreadsheet cannot run as formulas."""
        return export.as_csv(documents.hypotheses(findings_of(self)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as the extension says: csv, json, txt, md, tex, xlsx, docx or html."""
        write_atomically(path, documents.render(findings_of(self), extension(path, TABLES)))

    def plot(self, path: str | os.PathLike[str] | None = None, *, kind: str = "auto") -> "Figure":
        """The figure that suits the design. With a `path` it is saved, as PNG, SVG or PDF.

        `kind` may be "data" for the values by group, "means" for ranked means with letters,
        "ranks" for the ranks that each level could have, "course" for estimates over occasions,
        "interaction" for several factors, "curve" for responses along an axis, "map" for channels
        by time, "forest" for the intervals, "volcano" and "manhattan" for many responses, or
        "ranked" for sets of them.
        """
        from ..presentation import figures, style

        if path is None:
            from matplotlib import pyplot

            new_figure = partial(pyplot.figure, FigureClass=figures.ShownOnce)
            return figures.draw(findings_of(self), kind, new_figure)
        return style.save(figures.draw(findings_of(self), kind), path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: data, results, plots, methods and versions."""
        from ..presentation.report import page

        check_extension(path, ("html", "htm"))
        write_atomically(path, page(findings_of(self)))

    def __repr__(self) -> str:
        return text.whole(findings_of(self))

    def __str__(self) -> str:
        return for_stdout(repr(self))

    def _repr_html_(self) -> str:
        from ..presentation.report import fragment

        return fragment(findings_of(self))
