"""From the decisions on the tested hypotheses to the findings on all, and their settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.labels import label_text, texts
from ..engine.rules import Calibration, Rule
from ..hypotheses.sets import Collected
from ..inference.findings import Findings
from ..options import Options
from ..policy.problem import Problem
from ..policy.procedure import Plan
from ..policy.settling import Settled
from ..runtime.job import Job


def conclude(
    problem: Problem,
    job: Job,
    settled: Settled,
    decisions: Calibration | None,
    settings: dict[str, Any],
    notes: list[str],
) -> Findings:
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
        varies = observed.denominator > 0
        threshold[varies] *= observed.denominator[varies]
        threshold[~varies] = np.inf
        threshold = np.maximum(threshold + observed.offset, -np.inf if job.statistic.side else 0)
    if isinstance(rule, Rule) and (decisions is None or decisions.pvalue_error is None):
        error = rule.pvalue_error(pvalue, raw) * testable
    else:
        error = spread("pvalue_error", 0.0)
    level = None if decisions is None else decisions.local_level
    return Findings(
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
        samples=samples,
        statements=statements,
        job=job,
        rule=rule,
        tiers=1 if plan.tiers is None else int(plan.tiers.max(initial=0)) + 1,
        arrangements=plan.arrangements,
        tails=settled.tails,
        own_cells=problem.fit.cells,
        scarce=problem.scarce,
        estimator=problem.estimator,
        design=problem.design,
        reason=settled.choice.reason,
        hypothesis=problem.question.hypothesis,
        denominator=observed.denominator,
        threshold=threshold,
    )


def settings(problem: Problem, options: Options, plan: Plan, job: Job) -> dict[str, Any]:
    """The options as they were used, in JSON's types."""
    samples, question = problem.samples, problem.question
    sets, margin = question.response_sets, question.margin
    if isinstance(sets, Collected):
        sets = sets.path
    elif sets is not None:
        sets = {label_text(name): texts(members) for name, members in sets.items()}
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
        "slope": None,
        "blocks": [],
        "cluster": None,
        **samples.given,
        "variance": options.model.variance,
        "transform": options.model.transform,
        "parameter": "mean" if samples.slope else problem.estimator.name,
        "hypothesis": problem.statements.name,
        "per_response": bool(question.per_response),
        "response_sets": sets,
        "control": None if question.control is None else label_text(question.control),
        "factor": texts(question.factor),
        "by": texts(question.by),
        "alternative": question.alternative,
        "margin": margin,
        "scale": question.scale or "difference",
        "statistic": "ats" if question.side else job.statistic.name,
        "resampling": plan.scheme.name,
        "calibration": plan.rule.name,
        "stepdown": plan.rule.stepdown,
        "error_rate": plan.rule.error_rate,
        "alpha": plan.rule.alpha,
        "n_resamples": plan.rule.n_resamples or None,
        "max_resamples": options.test.max_resamples and int(options.test.max_resamples),
        "seed": int(options.test.seed),
        "missing": options.model.missing,
        "dtype": "float32" if job.float32 else "float64",
        "kernel": job.kernel,
    }
    # Any other option needs no resolving, and is recorded as it was given.
    given = {name: value for group in options[:-1] for name, value in group.values().items()}
    return resolved | {name: value for name, value in given.items() if name not in resolved}
