"""Which hypotheses are false in a population, and what is counted of the rejections."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import pad
from ..engine.moments import Moments
from ..errors import InputError
from ..hypotheses.terms import Statements
from ..inference.metrics import loadings
from ..models.base import Model
from ..runtime.budget import check_fits
from .effects import Moved
from .population import Population

MEASURES = ("global", "any", "all", "fwer", "share", "fdr")
EVENTS, COUNTS, UNIT = 4, 8, 2**24
"""The first measures count events. The others are shares, summed in this unit with their squares,
so that sums do not depend on their order."""
_LARGE_SAMPLE = 50_000
_MOST_NUMBERS = 2 * 10**7


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """A family on the population: which hypotheses can be tested, and which are false."""

    statements: Statements
    testable: Bool[np.ndarray, " hypotheses"]
    false: Bool[np.ndarray, "hypotheses effects"]
    aimed_at: Bool[np.ndarray, "hypotheses effects"]

    def defined(self) -> Bool[np.ndarray, "effects measures"]:
        """Which measures exist: power needs a hypothesis aimed at, and an error rate a true one."""
        aimed, true = self.aimed_at.any(0), ~self.false.all(0)
        return np.column_stack([np.ones_like(aimed), aimed, aimed, true, aimed, true])

    def count(
        self, reject: Bool[np.ndarray, "runs hypotheses effects"]
    ) -> Int[np.ndarray, "effects counts"]:
        found, wrong = (reject & self.aimed_at).sum(1), (reject & ~self.false).sum(1)
        aimed = self.aimed_at.sum(0)
        events = reject.any(1), found > 0, found == aimed, wrong > 0
        shares = found / np.maximum(aimed, 1), wrong / np.maximum(reject.sum(1), 1)
        sums = (np.rint(UNIT * x**power).astype(np.int64) for power in (1, 2) for x in shares)
        return np.column_stack([by_run.sum(0) for by_run in (*events, *sums)])


def rate(counts: Int[np.ndarray, " counts"], measure: int, runs: int) -> tuple[float, float]:
    """A measure's mean over the runs, and its standard error."""
    mean = square = counts[measure] / runs
    if measure >= EVENTS:
        mean, square = counts[measure::2] / (UNIT * runs)
    return mean, np.sqrt(max(square - mean**2, 0) / runs)


def of_means(
    statements: Statements,
    population: Population,
    means: Float[np.ndarray, "groups responses _"],
    side: int,
) -> Target:
    """Which hypotheses are false, given the `means` at each effect and then at effect 1."""
    false = []
    for term in statements.terms:
        gap = term.block().times(means) - term.rhs[:, None]
        size = term.block().magnitude(means)
        false.append(((side * gap if side else np.abs(gap)) > 1e-12 * size).any(0))
    # What has no variance in the population has none in any data set.
    rng = np.random.default_rng(0)
    count = means.shape[1]
    factors = []
    for root in population.roots:
        root = root if isinstance(root, np.ndarray) else np.ones(count)
        if root.ndim == 1:
            factors.append(root[:, None] * rng.standard_normal((count, 2)))
        else:
            factors.append(root.T[:count])
    factor = np.stack([pad(f, max(f.shape[1] for f in factors)) for f in factors])
    truth = Moments(np.ones(len(factor)), means[..., 0], factor, np.zeros(factor.shape[:2]))
    return _target(statements, [loadings(term, truth).any() for term in statements.terms], false)


def of_parameter(
    statements: Statements, moved: Sequence[Moved], estimator: Model, side: int
) -> Target:
    """Judged on one very large sample: a hypothesis is false if it is five standard errors off.

    `moved` is the population at each effect, and then at one that shows what the shift aims at.
    """
    population = moved[0][0]
    groups, responses = population.pattern.shape
    entries = len(estimator.entries(population.design.columns))
    size = int(np.clip(_MOST_NUMBERS // (groups**2 * max(entries, responses)), 500, _LARGE_SAMPLE))
    check_fits(32.0 * groups**2 * size * max(entries, responses), None, "plan for fewer responses")
    false = []
    for at_effect, means in moved:
        samples = list(map(np.add, at_effect.with_sizes([size] * groups).draw([0]).samples, means))
        moments = estimator.evaluate(samples).moments(by_subject=entries > 50)
        errors = [np.linalg.norm(loadings(term, moments), axis=(1, 2)) for term in statements.terms]
        gaps = (term.block().estimate(moments) - term.rhs for term in statements.terms)
        pairs = zip(gaps, errors, strict=True)
        false.append([((side * gap if side else np.abs(gap)) > 5 * e).any() for gap, e in pairs])
    return _target(statements, [error.any() for error in errors], np.transpose(false))


def _target(statements: Statements, testable: list[Any], false: Any) -> Target:
    if not any(testable):
        raise InputError(
            "No hypothesis can be tested, because nothing varies. Check the covariance."
        )
    if statements.sides:  # groups are equivalent if both margins are ruled out
        false = np.tile(np.all(np.split(np.array(false), 2), 0), (2, 1))
    now, shifted = np.array(false)[:, :-1], np.array(false)[:, -1:]
    return Target(statements, np.array(testable), now, np.where(now.any(0), now, shifted))
