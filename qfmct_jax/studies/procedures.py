"""A procedure on one population: its plans, and how the output describes it."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..engine.family import Family
from ..engine.resampling import Rotation
from ..hypotheses.custom import kind_of
from ..hypotheses.question import Question
from ..models.base import Model
from ..policy.choosing import Chooser
from ..policy.procedure import Plan, Procedure
from ..policy.settling import takes_tails
from .fitting import Fitting
from .rivals import Rival
from .truth import Target


@dataclasses.dataclass(frozen=True, eq=False)
class Test:
    """A procedure on one population. Among several plans, `auto` chooses in each run.

    Runs with one plan are resampled together, unless it is among the `personal` ones, which
    depend on more of a data set than its shape.
    """

    procedure: Procedure
    question: Question
    fitting: Fitting
    plans: tuple[Plan, ...]
    target: Target
    family: Family
    chooser: Chooser
    personal: Collection[int] = ()
    least_pvalues: Sequence[Any] = ()
    """For each plan, the smallest that its distinct replicates allow each hypothesis."""
    name: str | None = None
    rival: Rival | None = None
    """What gives the p-values in place of the plans."""
    replicate_bytes: dict[str, int] = dataclasses.field(default_factory=dict)
    """For the runs that are settled alone: the memory of one replicate, by scheme."""

    @property
    def estimator(self) -> Model:
        return self.fitting.parameter

    def settings(self) -> dict[str, Any]:
        """The columns that describe it in a table of results."""
        plan, rules = self.plans[0], {plan.rule.name for plan in self.plans}
        settings = {
            "hypothesis": kind_of(self.question.hypothesis),
            "per_response": self.question.per_response,
            "statistic": plan.statistic.name,
            "resampling": plan.scheme.name if len(self.plans) == 1 else "auto",
            "calibration": plan.rule.name if len(rules) == 1 else "auto",
            "stepdown": plan.rule.stepdown,
            "n_resamples": plan.rule.n_resamples,
            "hypotheses": len(self.family) // (1 + self.question.equivalence),
            "parameter": self.estimator.name,
            "alternative": self.question.alternative,
            **({} if self.fwer else {"error_rate": plan.rule.error_rate}),
            **({"variance": "pooled"} if self.fitting.pooled else {}),
            **({"missing": "model"} if self.fitting.missing == "model" else {}),
        } | self._claim()
        if self.rival:
            settings |= dict.fromkeys(("statistic", "resampling", "calibration"), "")
            settings["n_resamples"] = 0
        return settings

    @property
    def label(self) -> str:
        return self.name or _description(self.settings())

    @property
    def fwer(self) -> bool:
        return self.plans[0].rule.error_rate == "fwer"

    def _claim(self) -> dict[str, Any]:
        claim = self.target.statements.claim
        if claim.margins is None and not claim.transform:
            return {}
        margin = list(claim.by_response.values()) or claim.margin(0)
        return {"scale": claim.scale, "margin": str(margin) if claim.by_response else margin} | (
            {"transform": claim.transform} if claim.transform else {}
        )


def personal_plans(test: Test) -> list[int]:
    """The plans that give each hypothesis its own tail, or that hold something of one data set."""
    fitting, statements = test.fitting, test.target.statements
    uneven = False
    if fitting.population.has_gaps:
        estimate = fitting.estimate(fitting.first)
        problem = fitting.problem(fitting.first, estimate, test.question, statements)
        alpha, testable = test.procedure.alpha, test.target.testable
        uneven = problem.uneven_freedom(estimate.moments(), testable, alpha) is not None
    return [
        number
        for number, plan in enumerate(test.plans)
        if isinstance(plan.scheme, Rotation)
        or (plan.arrangements and plan.scheme.clears)  # type: ignore[attr-defined]
        or (uneven and takes_tails(plan, test.family))
        or (fitting.varies and jax.tree.leaves(plan.scheme))
    ]


def least_pvalues(test: Test) -> list[Float[np.ndarray, " hypotheses"]]:
    moments = test.fitting.estimate(test.fitting.first).moments(by_subject=True)
    tested = test.target.testable.sum()
    return [plan.least_pvalues(test.family, moments, tested)[1] for plan in test.plans]


def _description(settings: dict[str, Any]) -> str:
    words = [settings["hypothesis"] + (" by response" if settings["per_response"] else "")]
    usual = {"parameter": "mean", "alternative": "two-sided", "variance": "separate"}
    usual["missing"] = "available"
    words += [settings[key] for key, value in usual.items() if settings.get(key, value) != value]
    words += [f"{settings['scale']} {settings['margin']}"] if "scale" in settings else []
    rule = settings["calibration"] + (" step-down" if settings["stepdown"] else "")
    return ", ".join([*words, settings["statistic"], settings["resampling"], rule])
