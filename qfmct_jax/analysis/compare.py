"""`compare`: the signature and the description of every option."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..engine.estimator import Estimator
from ..engine.resampling import Resampling
from ..engine.statistics import Statistic
from ..errors import AnalysisWarning
from ..hypotheses.custom import Hypotheses
from ..options import Options
from .result import Result
from .steps import analyse


def compare(
    data: Any,
    groups: Any = None,
    responses: Any = None,
    *,
    subject: Any = None,
    within: Any = None,
    order: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    groups_in_columns: bool = False,
    sample_sheet: Any = None,
    subjects_in_columns: bool = False,
    names_from: Any = None,
    repeats: str | None = None,
    occasions: Any = None,
    baseline: Any = None,
    covariates: Any = None,
    slope: Any = None,
    blocks: Any = None,
    cluster: Any = None,
    variance: str = "separate",
    transform: str | None = None,
    parameter: str | Estimator = "mean",
    hypothesis: str | Hypotheses = "pairs",
    per_response: bool = False,
    response_sets: Mapping[str, Sequence[str]] | str | os.PathLike[str] | None = None,
    control: Any = None,
    factor: Any = None,
    by: Any = None,
    alternative: str = "two-sided",
    margin: Any = None,
    scale: str | None = None,
    statistic: str | Statistic = "ats",
    resampling: str | Resampling = "auto",
    calibration: str = "auto",
    stepdown: bool = False,
    error_rate: str = "fwer",
    alpha: float = 0.05,
    n_resamples: int | None = None,
    max_resamples: int | None = None,
    seed: int = 0,
    missing: str = "raise",
    dtype: str = "auto",
    kernel: str = "auto",
    batch_size: int | None = None,
    max_memory: float | None = None,
    progress: bool = True,
) -> Result:
    """Find which groups or responses differ, with the family-wise error held at `alpha`.

    Groups may differ in size and covariance, and no distribution is assumed. The options describe,
    in turn, the table (up to `repeats`), the model (up to `parameter`), the question (up to
    `scale`), the test (up to `seed`) and the machine.

    Args:
        data: A data frame, AnnData, the path of a file, or a list or dict with one frame,
            (subjects, responses) array, or `Summary` per group.
            Or a model's estimates, as `Fitted`.
        groups: The grouping column, or several for a factorial design.
        responses: The response columns; by default the other numeric ones. With arrays, names for
            their columns.
        subject: For several rows of one subject, the column of ids.
        within: For repeated measures, the columns that say which measurement a row holds.
        order: The order of the groups, or a dict of orders by column. By default a categorical's
            own, else natural sort.
        groups_in_columns: Each column holds one group's values; `responses` chooses the columns.
        sample_sheet: A frame or file with a row for each subject: its name, its group and other
            labels. The data have a column, or else a row, of each name.
        subjects_in_columns: The data have a row for each response and a column for each subject,
            with the groups in one of the rows.
        names_from: The column that says which response a row holds, such as an analyte.
        occasions: For repeated measures in wide form, the columns in time order; for several
            responses, a dict of such lists.
        repeats: "mean" averages the rows of one subject and occasion, which are otherwise refused.
            "sum" adds up their counts, as for the cells of one donor.
        baseline: The occasion, or the column, that each response is adjusted for.
        covariates: Columns, numeric or categorical, for which the means are adjusted.
        slope: A numeric column, such as age or dose. Each group's slope on it is then tested in
            place of its mean. Without `groups`, the slopes are tested against 0.
        blocks: Columns of categories to adjust for, whatever their type. Each counts equally.
            "replicate:block" joins two columns. The period of a crossover is a block too.
        cluster: The column of a litter, school or cage: rows that share a label are not
            independent. Groups may be given to whole clusters, or within them.
        variance: "separate" gives each group its own covariance. "pooled" assumes one for all, as
            Tukey's test does, and finds far more among groups of three or four. "moderated" also
            draws each variance towards those of like responses, as limma does, and needs 30.
        missing: "raise", "drop" to leave out subjects with a missing value, "available" to use
            for each response all who have it, or "model" for the mixed model for repeated
            measures, under which dropout may depend on earlier values.
        transform: "log" analyses logarithms, and also gives ratios of geometric means. "log_cpm"
            takes read counts to log₂ counts per million, and leaves out rare responses.
        parameter: "mean", "relative_effect", "median", "covariance", "correlation", `Quantiles`,
            or an `Estimator` of your own.
        hypothesis: "pairs" (or "tukey"), "control" (or "dunnett"), "sequential", "average",
            "changepoint", "williams", "grand_mean", "components", "global", "effects", "zero"
            for each group's own parameter against 0 or `margin`, or a `Hypotheses` of your own.
        per_response: Split each hypothesis into one per response.
        response_sets: Split each hypothesis into named sets of responses: a dict, or a GMT file.
        control: The control group of "control" and "williams".
        factor: The factor whose levels are compared, averaged over the others.
        by: Factors within each of whose levels the comparison is made. Under "effects", these
            are the simple effects of the other factors.
        alternative: "two-sided", "greater" or "less", for hypotheses about one difference each.
            "equivalent" shows that each lies within ±margin, or a ratio within 1/margin to margin.
        margin: The null value: one number, or one for each response. By default 0, or 1 for ratios.
        scale: "difference", which is the default, or "ratio". Beside `transform`, a positive
            margin needs it.
        statistic: "ats", "mats", "wts", "ats_trace", "scaled_ats" for sets free of units,
            "centred_ats" for far more responses than subjects, or a `QuadraticForm` or
            `engine.Statistic` of your own.
        resampling: "auto" chooses among "parametric", "rotation", "wild", "bootstrap",
            "permutation", "rescaled_permutation" and "rescaled_bootstrap", by the data. Others are
            "wild_normal", "wild_mammen", "monte_carlo", and an `engine.Resampling` of your own.
        calibration: "auto", "balanced" for a level for each hypothesis, "tiered" for one for each
            tier of like hypotheses, "max" for one critical value for all, "bonferroni" for many
            responses in few subjects, "paper" or "holm".
        stepdown: Test again among the hypotheses not yet rejected, which gains power.
        error_rate: "fwer" limits the chance of any false finding. "fdr" limits the expected share
            of false ones among the findings, and finds more among thousands of responses.
        alpha: The level at which that rate is held.
        n_resamples: The number of replicates; by default enough for the family's size.
        max_resamples: Double the replicates until another seed could change no decision, or up to
            this number. The result is that of naming the final number as `n_resamples`.
        seed: Fixes the result, whatever the batch size or the number of devices.
        dtype: The replicates' precision: "float64", "float32", or "auto", which takes float32 for
            a long job where that is safe.
        kernel: "auto" takes the fastest route to the replicates, and the settings name it. "plain"
            runs the formulas as they are written, which gives the same numbers more slowly.
        batch_size: Replicates computed at once; by default chosen for the device. A long job
            that takes float32 of its own accord always chooses.
        max_memory: The GiB that the resampling may use.
        progress: Say on standard error how long a long job will take.

    Raises:
        InputError: If the data or an option cannot be used, or the job cannot fit in memory.

    References:
        Sattler, Pauly and Munko, Quadratic Form based Multiple Contrast Tests for Comparison of
        Group Means. arXiv 2411.10121, 2024.

    Examples:
        >>> import qfmct_jax as qf
        >>> result = qf.compare(qf.skulls(), groups="epoch", hypothesis="components")
        >>> [label for label, differs in zip(result.labels, result.reject) if differs]
        ['mb', 'bl']
    """
    keywords = {name: value for name, value in locals().items() if name != "data"}
    result = Result.of(analyse(data, Options.of(keywords)))
    for note in result.warnings:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    return result
