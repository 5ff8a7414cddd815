"""What `compare` returns."""

from __future__ import annotations

import dataclasses
import os
import warnings
from functools import partial
from typing import TYPE_CHECKING

from ..errors import AnalysisWarning
from ..inference.outcome import Outcome, findings_of
from ..presentation import export, readings, text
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

    def to_frame(self) -> pd.DataFrame:
        """One row per hypothesis."""
        import pandas as pd

        return pd.DataFrame(export.columns(findings_of(self)))

    def to_json(self) -> str:
        """Settings, data summary and hypotheses, as strict JSON with a `schema_version`."""
        return export.as_json(findings_of(self))

    def to_csv(self) -> str:
        """`to_frame` as CSV, with labels that a spreadsheet cannot run as formulas."""
        return export.as_csv(export.columns(findings_of(self)))

    def estimates(self) -> "pd.DataFrame":
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        table = super().estimates()
        for note in readings.on_intervals(findings_of(self), table):
            warnings.warn(note, AnalysisWarning, stacklevel=2)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as the extension says: csv, json, txt, md, tex, xlsx, docx or html."""
        from ..presentation.documents import render

        write_atomically(path, render(findings_of(self), extension(path, TABLES)))

    def plot(self, path: str | os.PathLike[str] | None = None, *, kind: str = "auto") -> "Figure":
        """The figure that suits the design. With a `path` it is saved, as PNG, SVG or PDF.

        `kind` may be "data" for the values by group, "means" for ranked means with letters,
        "course" for estimates over occasions, "interaction" for several factors, "curve" for
        responses along an axis, "forest" for the intervals, "volcano" and "manhattan" for many
        responses, or "ranked" for sets of them.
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
