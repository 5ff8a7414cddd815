"""What all rules share: counting replicates, and stepping down (Westfall and Young, 1993).

Of B replicates, `exceed` reach a hypothesis's observed statistic. `extreme` has one value for each
replicate, which says how far out it lies in the family as a whole.
"""

import abc
import dataclasses
import functools
import math
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, each_row, namespace, running_maximum
from ..value import Value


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
        pvalue_error: The Monte Carlo error of `pvalue`, where it was measured.
    """

    pvalue: Float[Array, " hypotheses"]
    pvalue_raw: Float[Array, " hypotheses"]
    reject: Bool[Array, " hypotheses"]
    critical_value: Float[Array, " hypotheses"] | None
    single_step_critical_value: Float[Array, " hypotheses"] | None
    local_level: Float[Array, ""] | None
    resolution: Float[Array, ""]
    pvalue_error: Float[Array, " hypotheses"] | None = None

    def at_least(self, raw: Array, adjusted: Array, alpha: float) -> "Calibration":
        """With no p-value below these bounds, and no finding where they exceed alpha."""
        changes = {
            name: np.where(adjusted > alpha, np.inf, critical)
            for name in ("critical_value", "single_step_critical_value")
            if (critical := getattr(self, name)) is not None
        }
        changes["pvalue"] = np.maximum(self.pvalue, adjusted)
        changes["pvalue_raw"] = np.maximum(self.pvalue_raw, raw)
        return dataclasses.replace(self, reject=self.reject & (adjusted <= alpha), **changes)

    def unless(self, spoilt: Bool[Array, ""]) -> "Calibration":
        """If `spoilt`, with NaN for every number, and no finding."""
        xp = namespace(spoilt, self.pvalue)
        numbers = jax.tree.map(lambda x: xp.where(spoilt, np.nan, x), self)
        return dataclasses.replace(numbers, reject=self.reject & ~spoilt)

    def take(self, order: Int[Array, " hypotheses"]) -> "Calibration":
        return jax.tree.map(lambda x: x[order] if np.ndim(x) else x, self)


class Tally(NamedTuple):
    """What is kept of some hypotheses once their replicates are gone.

    `tails` holds each row's largest replicates, in descending order. In a step-down test, `hits`
    and `critical` are those of the family made of this row and all before it.
    """

    exceed: Int[Array, " rows"]
    tails: Float[Array, "rows kept"] | None = None
    hits: Int[Array, " rows"] | None = None
    critical: Float[Array, " rows"] | None = None


@dataclasses.dataclass(frozen=True)
class Control:
    """A way to hold an error rate, at one level and one number of replicates."""

    alpha: float
    n_resamples: int
    stepdown: bool = False
    exact: bool = False
    """Whether the replicates are all arrangements of the data, the observed one among them."""

    name: ClassVar[str]
    description: ClassVar[str]
    error_rate: ClassVar[str] = "fwer"
    counts_observed: ClassVar[bool] = True
    has_critical_values: ClassVar[bool] = True
    has_tiers: ClassVar[bool] = False
    """Whether it judges each hypothesis among those that are like it."""
    keeps_tails: ClassVar[bool] = False
    """Whether it needs some of each hypothesis's replicates, and not only counts."""
    uses_own_tails: ClassVar[bool] = True
    """Whether it rests on the far tail of each hypothesis's own replicates."""

    @property
    def extra(self) -> int:
        """1 if the observed value counts as one more replicate."""
        return int(self.counts_observed and not self.exact)

    @property
    def total(self) -> int:
        """The denominator of every p-value."""
        return self.n_resamples + self.extra


class Rule(Control, abc.ABC):
    """A way to hold the family-wise error."""

    @abc.abstractmethod
    def extremes(self, before: Array, rows: Float[Array, "rows B"]) -> tuple[Array, Array | None]:
        """`extreme` with these rows added, and their tails. For a step-down, after each row."""

    @abc.abstractmethod
    def hits(self, extreme: Array, observed: Array, exceed: Array) -> Int[Array, "*rows"]:
        """The adjusted p-values, times `total`."""

    @abc.abstractmethod
    def critical(self, extreme: Array, tails: Array | None) -> Float[Array, "*#rows"] | None: ...

    @abc.abstractmethod
    def standard_error(self, adjusted: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The Monte Carlo error of adjusted p-values, by the delta method."""

    def pvalue_error(self, adjusted: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The same at 0 and 1 too. A p-value that Holm's rule caps at 1 has none."""
        least = 1 / (self.n_resamples + 2)
        error = self.standard_error(*(np.clip(p, least, 1 - least) for p in (adjusted, raw)))
        return error * (self.has_critical_values | (adjusted < 1))

    def start(self) -> np.ndarray:
        """`extreme` before any hypothesis has been seen."""
        return np.full(self.n_resamples, -np.inf)

    def level(self, extreme: Array) -> Array | None:
        """The local level, times `total`."""
        return None

    def resolution(self, extreme: Array, hypotheses: int) -> Array:
        """The fewest hits that can be told from none."""
        return 1

    @functools.cached_property
    def allowed(self) -> int:
        """The largest count whose p-value is at most alpha: 29 for 0.29 of 100."""
        guess = math.floor(self.alpha * self.total)
        return max(n for n in (guess - 1, guess, guess + 1) if n / self.total <= self.alpha)

    def fold(self, before: Array, rows: Array, observed: Array) -> tuple[Array, Tally]:
        """Add hypotheses to the family. For a step-down, the least significant come first."""
        exceed = (rows >= observed[:, None]).sum(1)
        extremes, tails = self.extremes(before, rows)
        if not self.stepdown:
            return extremes, Tally(exceed, tails)
        hits = each_row(self.hits, extremes, observed, exceed)
        return extremes[-1], Tally(exceed, tails, hits, each_row(self.critical, extremes, tails))

    def conclude(self, observed: Array, extreme: Array, tally: Tally) -> Calibration:
        """The decisions, once all hypotheses have been folded."""
        xp, total = namespace(observed, extreme), observed.dtype.type(self.total)
        critical = single = self.critical(extreme, tally.tails)
        if single is not None:
            critical = single = single + xp.zeros_like(observed)
        if self.stepdown:
            hits = running_maximum(tally.hits[::-1])[::-1]  # type: ignore[index]
            reached = xp.concatenate([hits[1:] <= self.allowed, xp.ones(1, bool)])
            critical = xp.where(reached, tally.critical, np.inf).astype(observed.dtype)
        else:
            hits = self.hits(extreme, observed, tally.exceed)
        reject, pvalue, level = hits <= self.allowed, hits / total, self.level(extreme)
        # Compiled division can be off by one unit in the last place, which matters at p = alpha.
        above = np.nextafter(pvalue.dtype.type(self.alpha), pvalue.dtype.type(1))
        return Calibration(
            xp.where(reject, xp.minimum(pvalue, self.alpha), xp.maximum(pvalue, above)),
            (tally.exceed + self.extra) / total,
            reject,
            critical,
            single,
            None if level is None else level / total,
            self.resolution(extreme, len(observed)) / total,
        )
