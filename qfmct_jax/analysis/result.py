"""What `compare` returns."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.labels import label_text, texts
from ..engine.rules import Calibration, Rule
from ..errors import AnalysisWarning
from ..hypotheses.sets import Collected
from ..inference import uncertainty
from ..inference.outcome import Outcome
from ..options import Options
from ..policy.problem import Problem
from ..policy.procedure import Plan
from ..policy.settling import Settled
from ..presentation import export, readings, text
from ..presentation.output import TABLES, check_extension, extension, for_stdout, write_atomically
from ..runtime.job import Job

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

        return pd.DataFrame(export.columns(self))

    def to_json(self) -> str:
        """Settings, data summary and hypotheses, as strict JSON with a `schema_version`."""
        return export.as_json(self)

    def to_csv(self) -> str:
        """`to_frame` as CSV, with labels that a spreadsheet cannot run as formulas."""
        return export.as_csv(export.columns(self))

    def estimates(self) -> "pd.DataFrame":
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        table = super().estimates()
        for note in readings.on_intervals(self, table):
            warnings.warn(note, AnalysisWarning, stacklevel=2)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as the extension says: csv, json, txt, md, tex, xlsx, docx or html."""
        from ..presentation.documents import render

        write_atomically(path, render(self, extension(path, TABLES)))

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

            return figures.draw(self, kind, partial(pyplot.figure, FigureClass=figures.ShownOnce))
        return style.save(figures.draw(self, kind), path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: data, results, plots, methods and versions."""
        from ..presentation.report import page

        check_extension(path, ("html", "htm"))
        write_atomically(path, page(self))

    def __repr__(self) -> str:
        return "\n".join([text.summary(self), *map(text.warning, self.warnings)])

    def __str__(self) -> str:
        return for_stdout(repr(self))

    def _repr_html_(self) -> str:
        from ..presentation.report import fragment

        return fragment(self)


def assemble(
    problem: Problem,
    job: Job,
    settled: Settled,
    decisions: Calibration | None,
    settings: dict[str, Any],
    notes: list[str],
) -> Result:
    """Put the untestable hypotheses back among the tested ones."""
    samples, statements = problem.samples, problem.statements
    plan, observed, testable = settled.plan, settled.observed, settled.testable
    rule = plan.rule

    def spread(name: str, otherwise: Any) -> np.ndarray:
        values = np.full(len(testable), otherwise)
        if decisions is not None:
            values[testable] = getattr(decisions, name)
        return values

    pvalue, raw = spread("pvalue", 1.0), spread("pvalue_raw", 1.0)
    critical = threshold = None
    if rule.has_critical_values:
        critical = spread("critical_value", np.inf)
    if (rule.has_critical_values or rule.keeps_tails) and job.statistic.has_regions:
        threshold = spread("single_step_critical_value", np.inf)
        threshold[testable] *= observed.denominator[testable]
        threshold = np.maximum(threshold + observed.offset, -np.inf if job.statistic.side else 0)
    if isinstance(rule, Rule):
        error = uncertainty.standard_error(pvalue, raw, rule) * testable
    else:
        error = spread("pvalue_error", 0.0)
    level = None if decisions is None else decisions.local_level
    return Result(
        labels=list(statements.labels),
        statistic=observed.statistic,
        quadratic_form=observed.quadratic_form,
        critical_value=critical,
        pvalue=pvalue,
        pvalue_raw=raw,
        pvalue_error=error * (plan.arrangements is None),
        reject=spread("reject", False),
        testable=testable,
        local_level=None if level is None else float(level),
        resolution=0.0 if decisions is None else float(decisions.resolution),
        calibration=rule.name,
        n_resamples=rule.n_resamples,
        alpha=rule.alpha,
        sizes=dict.fromkeys(samples.labels)
        if samples.model
        else dict(zip(samples.labels, samples.used, strict=True)),
        dropped=samples.left_out,
        settings=settings,
        warnings=notes,
        _samples=samples,
        _statements=statements,
        _job=job,
        _rule=rule,
        _arrangements=plan.arrangements,
        _tails=settled.tails,
        _own_cells=problem.cells,
        _scarce=problem.scarce,
        _estimator=problem.estimator,
        _design=problem.design,
        _reason=settled.choice.reason,
        _hypothesis=problem.question.hypothesis,
        _denominator=observed.denominator,
        _threshold=threshold,
    )


def settings(problem: Problem, options: Options, plan: Plan, job: Job) -> dict[str, Any]:
    """The options as they were used, in JSON's types."""
    samples, question = problem.samples, problem.question
    sets, margin = question.response_sets, question.margin
    if isinstance(sets, Collected):
        sets = sets.path
    elif sets is not None:
        sets = {label_text(name): texts(own) for name, own in sets.items()}
    if isinstance(margin, Mapping):
        margin = {label_text(name): float(value) for name, value in margin.items()}
    elif margin is not None:
        margin = np.array(margin, float).tolist()
    resolved = {
        "groups": [],
        "responses": list(samples.responses),
        "groups_in_columns": False,
        "sample_sheet": None,
        "subjects_in_columns": False,
        "subject": None,
        "within": [],
        "names_from": None,
        "repeats": None,
        "order": {factor.name: list(factor.levels) for factor in samples.between},
        "occasions": None,
        "baseline": None,
        "covariates": [],
        "blocks": [],
        "cluster": None,
        **samples.given,
        "variance": options.model.variance,
        "transform": options.model.transform,
        "parameter": problem.estimator.name,
        "hypothesis": problem.statements.name,
        "per_response": bool(question.per_response),
        "response_sets": sets,
        "control": None if question.control is None else label_text(question.control),
        "factor": texts(question.factor),
        "by": texts(question.by),
        "alternative": question.alternative,
        "margin": margin,
        "scale": question.scale or "difference",
        "statistic": "ats" if question.side else plan.statistic.name,
        "resampling": plan.scheme.name,
        "calibration": plan.rule.name,
        "stepdown": plan.rule.stepdown,
        "error_rate": plan.rule.error_rate,
        "alpha": plan.rule.alpha,
        "n_resamples": plan.rule.n_resamples,
        "seed": int(options.test.seed),
        "missing": options.model.missing,
        "dtype": "float32" if job.float32 else "float64",
        "kernel": job.kernel,
    }
    # Any other option needs no resolving, and is recorded as it was given.
    given = {name: value for group in options[:-1] for name, value in group.values().items()}
    return resolved | {name: value for name, value in given.items() if name not in resolved}
