"""A test procedure from its options: statistic, resampling and calibration."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from .. import limits
from ..engine.calibration.rules import RULES, Rule, check_rule
from ..engine.family import Family
from ..engine.resampling import MonteCarlo, Parametric, Resampling, Wild
from ..engine.statistics import ATS, MATS, WTS, QuadraticForm, Statistic, TraceATS
from ..errors import InputError, one_of, whole_number

STATISTICS = {statistic.name: statistic for statistic in (ATS(), WTS(), MATS(), TraceATS())}
SCHEMES = {s.name: s for s in (Parametric(), Wild(), Wild("normal"), Wild("mammen"), MonteCarlo())}

_LEAST_RESAMPLES, _MOST_RESAMPLES = 10_000, 10**6
_MOST_BALANCED = 500


def resamples_needed(calibration: str, hypotheses: int, alpha: float) -> int:
    """Enough for 20 replicates beyond each critical value."""
    return math.ceil(round(20 * (1 if calibration == "max" else hypotheses) / alpha, 6))


@dataclasses.dataclass(frozen=True)
class Procedure:
    """Checked options. `auto` and the number of replicates are settled once the family is known."""

    statistic: Statistic
    scheme: Resampling
    calibration: str
    stepdown: bool
    alpha: float
    n_resamples: int | None

    @classmethod
    def of(
        cls,
        statistic: Any,
        resampling: Any,
        calibration: str,
        stepdown: bool,
        alpha: float,
        n_resamples: Any,
    ) -> Procedure:
        if isinstance(statistic, type) and issubclass(statistic, QuadraticForm):
            raise InputError(
                f"Pass an instance as statistic: {statistic.__name__}(), with brackets."
            )
        if not isinstance(statistic, Statistic):
            statistic = STATISTICS[one_of("statistic", statistic, STATISTICS)]
        if not isinstance(resampling, Resampling):
            resampling = SCHEMES[one_of("resampling", resampling, SCHEMES)]
        check_rule(calibration, alpha, stepdown, ("auto", *RULES))
        if n_resamples is not None:
            n_resamples = whole_number("n_resamples", n_resamples, 1, limits.RESAMPLES)
        return cls(statistic, resampling, calibration, bool(stepdown), float(alpha), n_resamples)

    def is_robust(self, family: Family) -> bool:
        """Whether it is the parametric ATS on several responses at once, the safest on the map."""
        plain = self.statistic.middle == "identity" and self.scheme.smallest_group <= 2
        return plain and all(part.rows >= 3 for part in family.parts)

    def bears_local_level(self, family: Family, hypotheses: int, sizes: Sequence[int]) -> bool:
        """Whether the bootstrap's far tail can be trusted, by the map in docs/choosing.md."""
        return self.is_robust(family) or hypotheses <= 6 * (min(sizes) - 4)

    def rule(self, family: Family, hypotheses: int, sizes: Sequence[int]) -> Rule:
        """The calibration for this many testable hypotheses on groups of these sizes."""
        name = self.calibration
        if name == "auto":
            local = hypotheses <= _MOST_BALANCED and self.bears_local_level(
                family, hypotheses, sizes
            )
            name = "balanced" if local else "max"
        needed = resamples_needed(name, hypotheses, self.alpha)
        count = self.n_resamples or min(max(needed, _LEAST_RESAMPLES), _MOST_RESAMPLES)
        return Rule(name, self.alpha, count, self.stepdown)
