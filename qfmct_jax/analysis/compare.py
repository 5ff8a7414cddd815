"""`compare`: the method from data to result, one call a step."""

from __future__ import annotations

import dataclasses
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..data.load import load_samples
from ..data.roles import Roles
from ..engine import precision
from ..engine.moments import summarise
from ..engine.resampling import Resampling
from ..engine.statistics import QuadraticForm
from ..errors import AnalysisWarning, InputError, flag, one_of, whole_number
from ..forks import refuse_if_forked
from ..hypotheses.custom import Hypotheses
from ..hypotheses.design import Design, state
from ..hypotheses.structure import structure
from ..inference.metrics import check_own_statistic
from ..presentation.progress import progress_bar
from ..runtime.job import Job
from . import advice
from .procedure import Procedure
from .result import Result, assemble


def compare(
    data: Any,
    groups: Any = None,
    responses: Any = None,
    *,
    subject: Any = None,
    within: Any = None,
    order: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    groups_in_columns: bool = False,
    hypothesis: str | Hypotheses = "pairs",
    per_response: bool = False,
    response_sets: Mapping[str, Sequence[str]] | None = None,
    control: Any = None,
    factor: Any = None,
    by: Any = None,
    statistic: str | QuadraticForm = "ats",
    resampling: str | Resampling = "parametric",
    calibration: str = "auto",
    stepdown: bool = False,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    seed: int = 0,
    missing: str = "raise",
    dtype: str = "float64",
    batch_size: int | None = None,
    max_memory: float | None = None,
    progress: bool = True,
) -> Result:
    """Find which groups or responses differ, with the family-wise error held at `alpha`.

    Groups may differ in size and covariance, and no distribution is assumed.

    Args:
        data: A data frame, the path of a file, or a list or dict with one (subjects, responses)
            array per group.
        groups: The frame's grouping column, or several for a factorial design.
        responses: The frame's response columns; by default its other numeric ones. With arrays,
            names for their columns.
        subject: For repeated measures in long form, the column of subject ids.
        within: For repeated measures, the columns that say which measurement a row holds.
        order: The order of the groups, or a dict of orders by column. By default a categorical's
            own, else natural sort.
        groups_in_columns: Each column holds one group's values; `responses` chooses the columns.
        hypothesis: "pairs" (or "tukey"), "control" (or "dunnett"), "sequential", "average",
            "changepoint", "williams", "grand_mean", "components", "global", "effects", or a
            `Hypotheses` of your own.
        per_response: Split each hypothesis into one per response.
        response_sets: Split each hypothesis into named sets of responses.
        control: The control group of "control" and "williams".
        factor: The factor whose levels are compared, averaged over the others.
        by: Factors within each of whose levels the comparison is made.
        statistic: "ats", "mats", "wts", "ats_trace", or a `QuadraticForm` of your own.
        resampling: "parametric", "wild", "wild_normal", "wild_mammen", "monte_carlo", or an
            object such as `Wild(weights="mammen")`.
        calibration: "auto", "balanced", "max", "paper" or "holm".
        stepdown: Test again among the hypotheses not yet rejected, which gains power.
        alpha: The family-wise level.
        n_resamples: The number of replicates; by default enough for the family's size.
        seed: Fixes the result, whatever the batch size or the number of devices.
        missing: "raise", or "drop" to leave out subjects with a missing value.
        dtype: "float32" makes replicates faster on cards with slow float64.
        batch_size: Replicates computed at once; by default chosen for the device.
        max_memory: The GiB that the resampling may use.
        progress: Show a bar for a long job, if standard error is a terminal.

    Raises:
        InputError: If the data or an option cannot be used, or the job cannot fit in memory.

    References:
        Sattler, Pauly and Munko, Quadratic Form based Multiple Contrast Tests for Comparison of
        Group Means.

    >>> import qfmct_jax as qf
    >>> result = qf.compare(qf.skulls(), groups="epoch", hypothesis="components")
    >>> [label for label, differs in zip(result.labels, result.reject) if differs]
    ['mb', 'bl']
    """
    refuse_if_forked()
    procedure = Procedure.of(statistic, resampling, calibration, stepdown, alpha, n_resamples)
    seed = whole_number("seed", seed, 0, limits.SEED)
    _check_resources(dtype, batch_size, max_memory, progress)
    roles = Roles(groups, responses, subject, within, order, missing, groups_in_columns)
    samples = load_samples(data, roles)
    options = {
        "per_response": per_response,
        "response_sets": response_sets,
        "control": control,
        "factor": factor,
        "by": by,
    }
    statements = state(Design.of(samples), hypothesis, **options, max_memory=max_memory)  # type: ignore[arg-type]
    family = structure(statements, len(samples.arrays), len(samples.columns), procedure.statistic)
    moments = summarise(samples.arrays, procedure.scheme.factorise)

    job = Job(
        family,
        moments,
        procedure.statistic,
        procedure.scheme,
        batch=batch_size and int(batch_size),
        max_memory=max_memory,
    )
    job.plan(procedure.n_resamples or 1, False)  # refuses before any work
    check_own_statistic(procedure.statistic, statements, moments)
    observed = job.observe()
    testable = observed.denominator > 0
    rule = procedure.rule(family, max(int(testable.sum()), 1), samples.sizes)

    notes = [
        *samples.warnings,
        *statements.warnings,
        *advice.on_level(rule.alpha),
        *advice.on_untestable(statements.labels, testable),
        *advice.on_unseen(procedure.statistic, statements, moments, testable),
        *advice.on_resamples(rule, int(testable.sum())),
        *advice.on_units(procedure, family, moments, samples),
        *advice.on_sizes(procedure, rule, family, int(testable.sum()), samples.sizes),
        *advice.on_skewness(procedure, family, samples),
    ]
    if dtype == "float32":
        if obstacle := precision.obstacle(moments, family, procedure.statistic):
            notes.append(f"float32 would lose accuracy, since {obstacle}; float64 was used.")
        job = dataclasses.replace(job, float32=obstacle is None)

    decisions = None
    if testable.any():
        with progress_bar("Resampling", progress) as advance:
            decisions = job.calibrate(
                observed.statistic, np.flatnonzero(testable), rule, seed, advance
            )
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    options |= {"subject": subject, "missing": missing, "groups_in_columns": groups_in_columns}
    return assemble(samples, statements, job, observed, rule, decisions, seed, options, notes)


def _check_resources(dtype: str, batch_size: Any, max_memory: Any, progress: Any) -> None:
    one_of("dtype", dtype, ("float64", "float32"))
    flag("progress", progress)
    if batch_size is not None:
        whole_number("batch_size", batch_size, 1, 2**24)
    if max_memory is not None and not (
        isinstance(max_memory, numbers.Real) and float(max_memory) > 0
    ):
        raise InputError(f"max_memory must be a positive number of GiB, not {max_memory!r}.")
