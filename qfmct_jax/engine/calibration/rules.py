"""The calibration rules: from counts and ranks to levels, critical values and p-values.

With B replicates, `exceed` is e, the number that reach the observed statistic. `extreme` holds
one value per replicate: its best rank m over all hypotheses, or its largest statistic under `max`.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ...errors import InputError, flag, one_of, probability
from ..arrays import Array, namespace
from ..value import Value

RULES = ("paper", "balanced", "max", "holm")


class Calibration(Value):
    """Decisions on a family. Always `reject == (pvalue <= alpha) == (observed > critical_value)`.

    Attributes:
        pvalue: Adjusted for the whole family.
        pvalue_raw: Of each hypothesis alone.
        critical_value: None under Holm's rule. In a step-down test, that of the hypothesis's own
            step, and infinite once testing has stopped.
        single_step_critical_value: What confidence regions use.
        local_level: The single step's level for each hypothesis; None under `max` and `holm`.
        resolution: The smallest adjusted p-value that this many replicates can tell from zero.
    """

    pvalue: Float[Array, " hypotheses"]
    pvalue_raw: Float[Array, " hypotheses"]
    reject: Bool[Array, " hypotheses"]
    critical_value: Float[Array, " hypotheses"] | None
    single_step_critical_value: Float[Array, " hypotheses"] | None
    local_level: Float[Array, ""] | None
    resolution: Float[Array, ""]


class Tally(NamedTuple):
    """What is kept of a block of hypotheses once its replicates are gone.

    `tails` holds each row's largest replicates, in descending order. In a step-down test, `hits`
    and `critical` are those of the family made of this row and all that were folded before it.
    """

    exceed: Int[Array, " rows"]
    tails: Float[Array, "rows kept"] | None = None
    hits: Int[Array, " rows"] | None = None
    critical: Float[Array, " rows"] | None = None


def check_rule(name: str, alpha: float, stepdown: bool, known: tuple[str, ...] = RULES) -> None:
    """Refuse options that no rule has."""
    one_of("calibration", name, known)
    probability("alpha", alpha, 0.05)
    if flag("stepdown", stepdown) and name == "holm":
        raise InputError(
            "Holm's calibration is a step-down test already. Leave out stepdown, "
            "or use it with 'balanced', 'paper' or 'max'."
        )


@dataclasses.dataclass(frozen=True)
class Rule:
    """A calibration at one level and one number of replicates."""

    name: str
    alpha: float
    n_resamples: int
    stepdown: bool = False

    @property
    def by_rank(self) -> bool:
        """Whether it searches for a local level."""
        return self.name in ("paper", "balanced")

    @property
    def by_row(self) -> bool:
        """Whether it needs all replicates of a hypothesis at once, to order them."""
        return self.by_rank or self.stepdown

    @property
    def extra(self) -> int:
        """1 where the observed value counts as one more replicate."""
        return int(self.name != "paper")

    @property
    def total(self) -> int:
        """The denominator of every p-value."""
        return self.n_resamples + self.extra

    @functools.cached_property
    def allowed(self) -> int:
        """The largest count whose p-value is at most alpha: 29 for 0.29 of 100."""
        guess = math.floor(self.alpha * self.total)
        return max(n for n in (guess - 1, guess, guess + 1) if n / self.total <= self.alpha)

    def start(self) -> np.ndarray:
        """`extreme` before any hypothesis has been seen."""
        return np.full(self.n_resamples, np.int32(self.n_resamples) if self.by_rank else -np.inf)

    def depth(self, extreme: Int[Array, " replicates"]) -> Int[Array, ""]:
        """Which of its row's replicates, from the top, is a critical value; 0 for none."""
        if self.allowed >= self.n_resamples:
            return namespace(extreme).asarray(self.allowed)
        return self.depth_at(_order_statistic(extreme, self.allowed))

    def needed(self, extreme: Int[np.ndarray, " replicates"]) -> int:
        """How much of each row's top a critical value may still need."""
        return max(int(self.depth(extreme)), 1)

    def depth_at(self, first_excess: Int[Array, "*runs"]) -> Int[Array, "*runs"]:
        """`depth`, from the first rank that more than the allowed replicates reach."""
        xp = namespace(first_excess)
        return first_excess if self.name == "paper" else xp.minimum(first_excess - 1, self.allowed)

    def critical(self, extreme: Array, tails: Float[Array, "*rows kept"] | None) -> Array:
        """The critical value of each row, or the one that all share."""
        xp = namespace(extreme)
        if tails is not None:
            return from_top(tails, self.depth(extreme))
        if self.allowed == 0:
            return xp.asarray(np.inf, extreme.dtype)
        return _order_statistic(extreme, self.n_resamples - self.allowed)

    def hits(
        self, extreme: Array, observed: Array, exceed: Int[Array, "*rows"]
    ) -> Int[Array, "*rows"]:
        """How many replicates hold something as extreme as each observed statistic."""
        xp = namespace(extreme, observed)
        if np.ndim(observed) == 0:
            beats = extreme <= exceed + self.extra if self.by_rank else extreme >= observed
            return xp.count_nonzero(beats)
        if self.by_rank:
            return xp.searchsorted(xp.sort(extreme), exceed + self.extra, side="right")
        return self.n_resamples - xp.searchsorted(xp.sort(extreme), observed)


def from_top(tails: Float[Array, "*rows kept"], depth: Int[Array, ""]) -> Float[Array, "*rows"]:
    """The `depth`-th largest value of each row, and infinity at depth 0."""
    xp = namespace(tails, depth)
    return xp.where(depth > 0, tails[..., xp.maximum(depth - 1, 0)], np.inf)


def holm_counts(
    exceed: Int[Array, "*runs hypotheses"], rule: Rule
) -> Int[Array, "*runs hypotheses"]:
    """Holm's adjusted p-values, times B + 1."""
    xp = namespace(exceed)
    order = xp.argsort(exceed, axis=-1)
    left = xp.arange(exceed.shape[-1], 0, -1)
    # Capped first, so that the product cannot overflow 32 bits.
    counts = xp.minimum(xp.take_along_axis(exceed, order, -1) + 1, rule.total // left + 1) * left
    counts = running_maximum(xp.minimum(counts, rule.total))
    return xp.take_along_axis(counts, xp.argsort(order, axis=-1), -1)


def conclude(
    rule: Rule, observed: Float[Array, " hypotheses"], extreme: Array, tally: Tally
) -> Calibration:
    """Apply the rule. For a step-down test the hypotheses come least significant first."""
    xp = namespace(observed, extreme)
    exceed, single, level = tally.exceed, None, None
    total = observed.dtype.type(rule.total)
    if rule.name == "holm":
        counts, resolution = holm_counts(exceed, rule), min(len(observed), rule.total)
    else:
        hits = rule.hits(extreme, observed, exceed) if tally.hits is None else tally.hits
        counts = {"paper": hits, "balanced": xp.maximum(hits, exceed + 1), "max": hits + 1}[
            rule.name
        ]
        single = rule.critical(extreme, tally.tails) + xp.zeros_like(observed)
        resolution = xp.maximum(xp.count_nonzero(extreme <= 1), 1) if rule.by_rank else 1
    if rule.by_rank:
        level = (rule.depth(extreme) - 1 + rule.extra) / total
    critical = single
    if rule.stepdown:
        counts = running_maximum(counts[::-1])[::-1]
        reached = xp.concatenate([counts[1:] <= rule.allowed, xp.ones(1, bool)])
        critical = xp.where(reached, tally.critical, np.inf).astype(observed.dtype)
    reject, pvalue = counts <= rule.allowed, counts / total
    # Compiled division can be off by one unit in the last place, which matters at p = alpha.
    above = np.nextafter(pvalue.dtype.type(rule.alpha), pvalue.dtype.type(1))
    pvalue = xp.where(reject, xp.minimum(pvalue, rule.alpha), xp.maximum(pvalue, above))
    raw = (exceed + rule.extra) / total
    return Calibration(pvalue, raw, reject, critical, single, level, resolution / total)


def _order_statistic(values: Array, place: int) -> Array:
    xp = namespace(values)
    return (np.partition(values, place) if xp is np else xp.sort(values))[place]


def running_maximum(values: Array, axis: int = -1) -> Array:
    if namespace(values) is np:
        return np.maximum.accumulate(values, axis)
    return jax.lax.cummax(values, axis % values.ndim)
