"""What `compare` returns."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.labels import as_list, label_text
from ..data.samples import Samples
from ..engine.calibration.rules import Calibration, Rule
from ..engine.sampler import Observed
from ..hypotheses.terms import Statements
from ..inference import uncertainty
from ..inference.outcome import Outcome
from ..presentation import export, text
from ..runtime.job import Job

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """The outcome of `compare`. Print it for a summary. Arrays have one entry per hypothesis.

    Attributes:
        labels: The hypotheses. "B - A" is the later group minus the earlier.
        statistic: Q, the standardised quadratic form.
        quadratic_form: Its numerator, which MANOVA.RM reports as WTS and MATS.
        critical_value: Rejected means `statistic > critical_value`. None under "holm". In a
            step-down test it is that of the hypothesis's own step, and infinite if not reached.
        pvalue: Adjusted for the whole family.
        pvalue_raw: Not adjusted.
        pvalue_error: The Monte Carlo standard error of `pvalue`, approximately.
        reject: Whether `pvalue <= alpha`.
        testable: False where the data have no variance; such a hypothesis has p = 1.
        local_level: The level of each hypothesis in a single step; None under "max" and "holm".
        resolution: The smallest adjusted p-value that `n_resamples` can tell from zero.
        sizes: The number of subjects used, by group.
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

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: data, results, plots, methods and versions."""
        from ..presentation.output import check_extension, write_atomically
        from ..presentation.report import page

        check_extension(path, ("html", "htm"))
        write_atomically(path, page(self))

    def __repr__(self) -> str:
        return "\n".join([text.summary(self), *map(text.warning, self.warnings)])

    def _repr_html_(self) -> str:
        from ..presentation.report import fragment

        return fragment(self)


def assemble(
    samples: Samples,
    statements: Statements,
    job: Job,
    observed: Observed,
    rule: Rule,
    decisions: Calibration | None,
    seed: int,
    options: dict[str, Any],
    warnings: list[str],
) -> Result:
    """Put the untestable hypotheses back among the tested ones, and record the settings."""
    testable = observed.denominator > 0

    def spread(name: str, otherwise: Any) -> np.ndarray:
        values = np.full(len(testable), otherwise)
        if decisions is not None:
            values[testable] = getattr(decisions, name)
        return values

    pvalue, raw = spread("pvalue", 1.0), spread("pvalue_raw", 1.0)
    critical = threshold = None
    if rule.name != "holm":
        critical = spread("critical_value", np.inf)
        threshold = spread("single_step_critical_value", np.inf)
        threshold[testable] *= observed.denominator[testable]
    level = None if decisions is None else decisions.local_level
    return Result(
        labels=list(statements.labels),
        statistic=observed.statistic,
        quadratic_form=observed.quadratic_form,
        critical_value=critical,
        pvalue=pvalue,
        pvalue_raw=raw,
        pvalue_error=uncertainty.standard_error(pvalue, raw, rule) * testable,
        reject=spread("reject", False),
        testable=testable,
        local_level=None if level is None else float(level),
        resolution=0.0 if decisions is None else float(decisions.resolution),
        calibration=rule.name,
        n_resamples=rule.n_resamples,
        alpha=rule.alpha,
        sizes=dict(zip(samples.labels, samples.sizes, strict=True)),
        dropped=samples.dropped,
        settings=_settings(samples, statements, job, rule, seed, options),
        warnings=warnings,
        _samples=samples,
        _statements=statements,
        _job=job,
        _threshold=threshold,
    )


def _settings(
    samples: Samples,
    statements: Statements,
    job: Job,
    rule: Rule,
    seed: int,
    options: dict[str, Any],
) -> dict[str, Any]:
    def names(value: Any) -> list[str]:
        return [label_text(name) for name in as_list(value)]

    sets, control = options["response_sets"], options["control"]
    stacked = bool(options["groups_in_columns"])
    return {
        "groups": [factor.name for factor in samples.between]
        if samples.rows and not stacked
        else [],
        "responses": samples.labels if stacked else list(samples.responses),
        "groups_in_columns": stacked,
        "subject": next(iter(names(options["subject"])), None),
        "within": [factor.name for factor in samples.within],
        "order": {f.name: list(f.levels) for f in (*samples.between, *samples.within)},
        "hypothesis": statements.name,
        "per_response": bool(options["per_response"]),
        "response_sets": sets
        and {label_text(name): names(chosen) for name, chosen in sets.items()},
        "control": None if control is None else label_text(control),
        "factor": names(options["factor"]),
        "by": names(options["by"]),
        "statistic": job.statistic.name,
        "resampling": job.scheme.name,
        "calibration": rule.name,
        "stepdown": rule.stepdown,
        "alpha": rule.alpha,
        "n_resamples": rule.n_resamples,
        "seed": seed,
        "missing": options["missing"],
        "dtype": "float32" if job.float32 else "float64",
    }
