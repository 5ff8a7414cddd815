"""The method from data to result, one call a step."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.fitted import on_coefficients
from ..data.load import load_samples
from ..data.roles import Roles
from ..engine.rules import Calibration
from ..errors import one_of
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
from ..policy.problem import Problem
from ..policy.procedure import Procedure
from ..policy.settling import Settled, settle
from ..presentation.progress import progress_bar
from ..runtime.devices import check_hosts_agree
from ..runtime.job import Job, Progress
from .concluding import conclude, settings


def analyse(data: Any, options: Options) -> Findings:
    refuse_if_forked()
    with progress_bar("Resampling", options.machine.progress) as advance:
        return _analyse(data, options, advance)


def _analyse(data: Any, options: Options, advance: Progress) -> Findings:
    roles, question = Roles.of(options), Question(**options.question.values())
    procedure, parameter = Procedure.of(options.test, question), named(roles.parameter)
    job_for, seed = _within_limits(options.machine), int(options.test.seed)

    samples = load_samples(data, roles, parameter.is_ordinal)
    if samples.model and procedure.calibration == "auto":  # as multcomp has it
        procedure = dataclasses.replace(procedure, calibration="max")
    if samples.model and isinstance(question.hypothesis, str):
        samples = dataclasses.replace(samples, warnings=tuple(on_coefficients(samples)))
    problem = Problem.of(samples, parameter, question, roles.transform)
    procedure = procedure.on(problem.estimator)
    check_hosts_agree(samples.arrays, problem.estimator, problem.statements.terms)
    groups, entries = problem.fit.estimate.value.shape
    family = structure(problem.statements, groups, entries, procedure.statistic)
    problem.check_variances(family)

    settled = settle(procedure, problem, family, job_for)
    tested = procedure.count(settled.testable)
    notes = list(cautions(settled, problem, family, tested, roles.missing))
    job = _job(settled, job_for, options.machine.dtype, notes)
    decisions = None
    if settled.testable.any():
        advance(0)
        decisions = _decide(job, settled, seed, advance)
        notes += advice.on_arrangements(settled.plan, float(decisions.resolution))

    used = settings(problem, options, settled.plan, job)
    findings = conclude(problem, job, settled, decisions, used, notes)
    return Equivalence.of(findings) if question.equivalence else findings


def _within_limits(machine: MachineOptions) -> Callable[..., Job]:
    """`Job` with the kernels, the batch and the memory that the options allow."""
    batch = machine.batch_size and int(machine.batch_size)
    allowed = _kernels(machine.kernel)
    return functools.partial(Job, allowed=allowed, batch=batch, max_memory=machine.max_memory)


def _job(settled: Settled, job_for: Callable[..., Job], dtype: str, notes: list[str]) -> Job:
    """The job that makes a plan's replicates, in the precision that was asked for if it is safe."""
    plan = settled.plan
    job = job_for(settled.family, settled.moments, plan.statistic, settled.scheme)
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
    found = job.calibrate(settled.statistics, chosen, plan.rule, seed, advance, plan.tiers)
    if settled.tails is None:
        return found
    critical = {
        name: settled.tails.from_normal(value, chosen)
        for name in ("critical_value", "single_step_critical_value")
        if (value := getattr(found, name)) is not None
    }
    return dataclasses.replace(found, **critical)


def _kernels(option: Any) -> tuple[str, ...]:
    names = option.split("+") if isinstance(option, str) else [option]
    if names == ["auto"]:
        return tuple(KERNELS)
    return tuple(one_of("kernel", name, ("auto", *KERNELS)) for name in names)
