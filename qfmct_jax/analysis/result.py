"""What `compare` returns."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from .. import limits
from ..data.labels import as_list, label_text
from ..data.samples import Samples
from ..engine.calibration.rules import Calibration, Rule
from ..engine.sampler import Observed
from ..errors import InputError, locate, whole_number
from ..hypotheses.terms import Statements
from ..inference import estimates, letters, limit, uncertainty
from ..inference.metrics import metric
from ..inference.regions import Region
from ..presentation import export, text
from ..runtime.job import Job

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    sizes: dict[str, int]
    dropped: dict[str, int]
    settings: dict[str, Any]
    warnings: list[str]
    _samples: Samples
    _statements: Statements
    _job: Job
    _threshold: Float[np.ndarray, " hypotheses"] | None

    @property
    def global_pvalue(self) -> float:
        """The p-value of all hypotheses together: the smallest adjusted one."""
        return float(self.pvalue.min())

    @property
    def borderline(self) -> Bool[np.ndarray, " hypotheses"]:
        """Where another seed could change the decision."""
        return uncertainty.borderline(self.pvalue, self.pvalue_error, self.alpha)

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

    def effect_sizes(self) -> Float[np.ndarray, " hypotheses"]:
        """The root mean square of each hypothesis's estimates, in standard deviations.

        For two groups and one response it is Cohen's d, from the average of the two variances.
        """
        return estimates.effect_sizes(self)

    def estimates(self) -> pd.DataFrame:
        """Each hypothesis's estimates in the data's units, with simultaneous intervals."""
        return estimates.table(self, range(len(self.labels)))

    def shares(self) -> pd.DataFrame:
        """Each response's share in each hypothesis's ATS. A row sums to 1 unless the ATS is 0."""
        return estimates.shares(self)

    def region(self, hypothesis: str | int) -> Region:
        """The confidence ellipsoid of one hypothesis, by label or position.

        All of them together cover their true values with probability 1 - alpha.
        """
        if self._threshold is None:
            raise InputError(
                "Holm's calibration has no confidence regions. Use 'auto', 'balanced' or 'max'."
            )
        place = self._place(hypothesis)
        term, moments = self._statements.terms[place], self._job.moments
        return Region(
            self.labels[place],
            term.row_labels(),
            estimates.estimate(term, moments),
            term.rhs,
            float(self._threshold[place]),
            metric(term, moments, self._job.statistic),
        )

    def letters(self) -> pd.DataFrame:
        """The compact letter display of "pairs": groups that share a letter were not told apart."""
        import pandas as pd

        return pd.DataFrame(letters.display(self)).rename_axis("group")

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
        return self._job.replicates(
            np.array(list(map(self._place, chosen))), count, self.settings["seed"]
        )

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

    def _place(self, hypothesis: str | int) -> int:
        if isinstance(hypothesis, str):
            return locate("hypothesis", hypothesis, self.labels)
        count = len(self.labels)
        return whole_number("A hypothesis's position", hypothesis, -count, count - 1) % count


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
