"""The method from data to result, one call a step."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.fitted import on_coefficients
from ..data.load import load_samples
from ..data.roles import Roles
from ..engine.family import Family
from ..engine.rules import Calibration
from ..errors import number_of, one_of
from ..forks import refuse_if_forked
from ..hypotheses.question import Question
from ..hypotheses.structure import structure
from ..inference.equivalence import Equivalence
from ..inference.findings import Findings
from ..kernels.choice import KERNELS
from ..models.choice import named
from ..options import MachineOptions, Options
from ..policy import advice
from ..policy.cautions import cautions
from ..policy.permuting import for_intervals
from ..policy.problem import Problem
from ..policy.procedure import Procedure
from ..policy.scaling import InDataUnits, as_tested
from ..policy.settling import Settled, settle
from ..presentation.progress import progress_bar
from ..runtime.budget import TooLarge
from ..runtime.devices import check_hosts_agree
from ..runtime.job import Job, Progress
from .concluding import conclude, settings

# The replicates beyond a critical value that check it, and its miss rate over alpha that passes.
_BEYOND, _TOLERATED = 100, 1.25
# Effects in a smaller share of the hypotheses hardly move the critical value.
_WIDESPREAD = 0.2


def analyse(data: Any, options: Options) -> Findings:
    refuse_if_forked()
    with progress_bar("Resampling", options.machine.progress) as advance:
        problem, procedure = stated(data, options)
        findings = _analyse(problem, procedure, options, advance)
    while options.test.max_resamples and (in_doubt := int(findings.borderline.sum())):
        count, most = findings.n_resamples, int(procedure.max_resamples)
        if count >= most:
            break
        # All rounds before the last then add up to no more than the last one.
        count = most if 4 * count > most else 2 * count
        more = dataclasses.replace(procedure, n_resamples=count)
        doing = f"Resampling {count:,} times, with {number_of(in_doubt, 'decision')} in doubt"
        with progress_bar(doing, options.machine.progress) as advance:
            try:
                findings = _analyse(problem, more, options, advance)
            except TooLarge as error:
                findings.warnings.append(f"{count:,} replicates could not be run. {error}")
                break
    return findings


def stated(data: Any, options: Options) -> tuple[Problem, Procedure]:
    """What is to be tested on these data, and how."""
    roles, question = Roles.of(options), Question(**options.question.values())
    procedure, parameter = Procedure.of(options.test, question), named(roles.parameter)
    _within_limits(options.machine)  # refuses an unknown kernel before the data are read

    samples = load_samples(data, roles, parameter.is_ordinal)
    if samples.model and procedure.calibration == "auto":  # as multcomp has it
        procedure = dataclasses.replace(procedure, calibration="max")
    if samples.model and isinstance(question.hypothesis, str):
        samples = dataclasses.replace(samples, warnings=tuple(on_coefficients(samples)))
    return Problem.of(samples, parameter, question, roles.transform), procedure


def _analyse(
    problem: Problem, procedure: Procedure, options: Options, advance: Progress
) -> Findings:
    tested, procedure, spreads = as_tested(problem, procedure)
    job, settled, decisions, notes = _test(tested, procedure, options, advance)
    if spreads is not None:
        job = InDataUnits.of(job, problem.fit.estimate.moments(), spreads)

    used = settings(problem, options, settled.plan, job)
    findings = conclude(problem, job, settled, decisions, used, notes)
    return Equivalence.of(findings) if problem.question.equivalence else findings


def settle_with_warnings(
    problem: Problem, procedure: Procedure, options: Options
) -> tuple[Family, Settled, list[str]]:
    procedure = procedure.on(problem.estimator)
    groups, entries = problem.fit.estimate.value.shape
    family = structure(problem.statements, groups, entries, procedure.statistic)
    problem.check_variances(family)
    settled = settle(procedure, problem, family, _within_limits(options.machine))
    tested = procedure.count(settled.testable)
    return family, settled, list(cautions(settled, problem, family, tested, options))


def _test(
    problem: Problem, procedure: Procedure, options: Options, advance: Progress
) -> tuple[Job, Settled, Calibration | None, list[str]]:
    """Settle the plan and run it. There are no decisions if nothing can be tested."""
    job_for, seed = _within_limits(options.machine), int(options.test.seed)
    check_hosts_agree(problem.samples.arrays, problem.estimator, problem.statements.terms)
    _, settled, notes = settle_with_warnings(problem, procedure, options)
    job = _job(settled, job_for, options.machine.dtype, notes)
    if not settled.testable.any():
        return job, settled, None, notes
    advance(0)
    decisions = _decide(job, settled, seed, advance)
    decisions = _with_safe_intervals(decisions, job, settled, problem, seed)
    notes += advice.on_arrangements(settled.plan, float(decisions.resolution))
    return job, settled, decisions, notes


def _within_limits(machine: MachineOptions) -> Callable[..., Job]:
    """`Job` with the kernels, the batch and the memory that the options allow."""
    batch = machine.batch_size and int(machine.batch_size)
    allowed = _kernels(machine.kernel)
    return functools.partial(Job, allowed=allowed, batch=batch, max_memory=machine.max_memory)


def _job(settled: Settled, job_for: Callable[..., Job], dtype: str, notes: list[str]) -> Job:
    """The job that makes a plan's replicates, in the precision that was asked for if it is safe."""
    plan = settled.plan
    job = job_for(settled.family, settled.moments, plan.statistic, settled.scheme)
    if settled.laws:
        return job
    if plan.arrangements:
        job = job.enumerating(settled.observed.statistic)
    if dtype == "auto":
        job = job.narrowed(plan.rule.n_resamples)
    elif dtype == "float32":
        if obstacle := job.obstacle():
            notes.append(f"float32 would lose accuracy, since {obstacle}; float64 was used.")
        else:
            job = dataclasses.replace(job, float32=True)
    return job.rounded(plan.rule.n_resamples)


def _decide(job: Job, settled: Settled, seed: int, advance: Progress) -> Calibration:
    chosen = np.flatnonzero(settled.testable)
    plan = settled.plan
    if settled.laws:
        return settled.laws.decide(plan.rule, settled.statistics, chosen)  # type: ignore[arg-type]
    found = job.calibrate(settled.statistics, chosen, plan.rule, seed, advance, plan.tiers)
    raw, adjusted = settled.least_pvalues
    found = found.at_least(raw, adjusted, plan.rule.alpha)
    if settled.tails is None:
        return found
    critical = {
        name: settled.tails.from_normal(value, chosen)
        for name in ("critical_value", "single_step_critical_value")
        if (value := getattr(found, name)) is not None
    }
    return dataclasses.replace(found, **critical)


def _with_safe_intervals(
    found: Calibration, job: Job, settled: Settled, problem: Problem, seed: int
) -> Calibration:
    """An exact test deals out real effects too. That is sound for p-values, but not for intervals.

    So the residuals are dealt as well. Where the test's critical value would clearly miss too
    often among those, the intervals take theirs.
    """
    plan, critical = settled.plan, found.single_step_critical_value
    widespread = (found.pvalue_raw <= 0.05).mean() > _WIDESPREAD
    if (
        critical is None
        or plan.rule.error_rate != "fwer"
        or not (widespread and found.reject.any())
    ):
        return found
    estimate, samples = problem.fit.estimate, problem.samples.arrays
    if (scheme := for_intervals(plan.scheme, estimate, samples)) is None:
        return found
    rule = dataclasses.replace(plan.rule, stepdown=False)
    if not plan.arrangements:
        enough = math.ceil(_BEYOND * (len(critical) if rule.uses_own_tails else 1) / rule.alpha)
        rule = dataclasses.replace(rule, n_resamples=min(rule.n_resamples, enough))
    moments = scheme.start(estimate, samples, plan.statistic.needs_subjects)
    job = dataclasses.replace(job, scheme=scheme, moments=moments)
    chosen, edges = np.flatnonzero(settled.testable), np.zeros(len(settled.testable))
    edges[chosen] = critical
    check = job.calibrate(edges, chosen, rule, seed, tiers=plan.tiers)
    too_low = check.pvalue > _TOLERATED * rule.alpha
    safe = np.where(too_low, check.single_step_critical_value, critical)  # type: ignore[arg-type]
    return dataclasses.replace(found, single_step_critical_value=safe)


def _kernels(option: Any) -> tuple[str, ...]:
    names = option.split("+") if isinstance(option, str) else [option]
    if names == ["auto"]:
        return tuple(KERNELS)
    return tuple(one_of("kernel", name, ("auto", *KERNELS)) for name in names)
