"""What stands in for the checks of `compare` in a prepared test, which can raise no error."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family, Kronecker
from ..engine.value import built_in
from ..policy.permuting import reach_of
from ..policy.problem import Problem
from ..policy.procedure import Plan

# The ATS takes fourth powers, which float32 holds up to 1e38.
_RANGE = 1e7


class _Denominators(NamedTuple):
    """The terms of all ratios' denominators: whose each is, and its place among the estimates."""

    owners: Int[np.ndarray, " terms"]
    places: Int[np.ndarray, " terms"]
    weights: Float[np.ndarray, " terms"]


class Guard(NamedTuple):
    """`units` says what may be rescaled without changing the test: "each", "all" or nothing."""

    units: str
    denominators: _Denominators | None

    @classmethod
    def of(cls, problem: Problem, family: Family, plan: Plan) -> Guard:
        known = all(map(built_in, (problem.estimator.stated, plan.statistic, plan.scheme)))
        single = all(isinstance(p, Kronecker) and p.columns.shape[1] == 1 for p in family.parts)
        units = ""
        if known and not reach_of(family).margins:
            units = "each" if single and not problem.samples.within else "all"
        terms = []
        for owner, (_, bottom) in enumerate(problem.statements.ratios or ()):
            block = bottom.block()
            places = block.groups[:, None] * family.shape[1] + block.columns[:, 0]
            terms.append((np.full(places.size, owner), places.ravel(), block.matrix.ravel()))
        joined = map(np.concatenate, zip(*terms, strict=True))
        return cls(units, _Denominators(*joined) if terms else None)

    def in_range(self, samples: Groups) -> Groups:
        """In float32, the samples over a power of two near their spread, which is exact."""
        if samples[0].dtype != np.float32 or not self.units:
            return samples
        spreads = jax.lax.stop_gradient(_spreads(samples))
        exponents = jnp.frexp(spreads if self.units == "each" else spreads.max())[1]
        return [x * jnp.ldexp(np.float32(1), -exponents) for x in samples]

    def spoilt(self, samples: Groups, estimate: Estimate) -> Bool[Array, ""]:
        """Whether no number that came from these samples could be trusted."""
        faults = [~jnp.isfinite(x).all() for x in samples]
        if samples[0].dtype == np.float32:
            spreads = _spreads(samples)
            faults.append(((spreads > _RANGE) | ((spreads > 0) & (spreads < 1 / _RANGE))).any())
        if self.denominators is not None:
            owners, places, weights = self.denominators
            terms = weights * estimate.value.ravel()[places]
            faults.append((jax.ops.segment_sum(terms, owners, owners[-1] + 1) <= 0).any())
        return jnp.stack(faults).any()


def _spreads(samples: Groups) -> Float[Array, " columns"]:
    """The widest range within any group. It takes no square, and so cannot overflow."""
    return jnp.stack([jnp.ptp(x, 0) for x in samples]).max(0)
