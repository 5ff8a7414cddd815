"""The engine mapped over data sets. One set of replicates serves every shift of the means."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array
from ..engine.block import Block
from ..engine.calibration import adjusted, at_hand, decide
from ..engine.moments import Moments
from ..engine.resample import observe
from ..engine.rules import Control, LocalLevel, OnPools, Rule, Search, Tiered, Tiers
from ..kernels import ranks
from ..kernels.ranks.data_sets import critical_values
from ..kernels.sampler import Sampler
from . import devices


def resample_many(
    sampler: Sampler,
    blocks: list[Block],
    moments: Moments,
    shifts: Float[Array, "groups responses shifts"],
    wanted: Bool[Array, " runs"],
    batch: int,
    batches: int,
    together: int,
) -> tuple[list[Float[Array, "runs _ shifts"]], tuple[Float[Array, "runs _ replicates"], ...]]:
    """Each part's observed statistics and replicates, `together` data sets under one `vmap`.

    A statistic without variance is NaN. The replicates of a data set that is not `wanted` may be
    blank.
    """

    def one(run: tuple[Any, ...]) -> tuple[list[Array], tuple[Array, ...]]:
        keys, tables, data, estimates, sizes, wanted = run
        parts = tuple(part._replace(data=x) for part, x in zip(sampler.parts, data, strict=True))

        def shifted(shift: Array) -> list[Array]:
            moved = dataclasses.replace(estimates, sizes=sizes, mean=estimates.mean + shift)
            pairs = zip(parts, blocks, strict=True)
            found = (observe(part.statistic, moved, block) for part, block in pairs)
            return [jnp.where(each.denominator > 0, each.statistic, jnp.nan) for each in found]

        single = sampler._replace(keys=keys, sizes=sizes, parts=parts, tables=tables)
        replicates = single.run(np.uint32(0), batch, batches, batches * wanted)
        return jax.vmap(shifted, -1, -1)(shifts), replicates

    data, estimates = (
        [part.data for part in sampler.parts],
        dataclasses.replace(moments, sizes=None),
    )
    sizes = jnp.broadcast_to(sampler.sizes, sampler.keys.shape[:2])
    runs = sampler.keys, sampler.tables, data, estimates, sizes, wanted
    return jax.lax.map(one, runs, batch_size=together if together > 1 else None)


def decide_many(
    rule: Control,
    observed: Float[Array, "runs hypotheses shifts"],
    replicates: Float[Array, "runs hypotheses replicates"],
    chosen: Int[np.ndarray, " chosen"],
    tiers: Sequence[Tiers] = (),
) -> Bool[np.ndarray, "chosen hypotheses shifts"]:
    """What is rejected in the chosen runs, each of which has its `tiers` if the rule needs them.

    Without tiers, the ranking happens where the replicates are.
    """
    if isinstance(rule, OnPools) or any(map(np.any, tiers)):
        observed, replicates = np.asarray(observed), np.asarray(replicates)
        runs = zip(chosen, tiers, strict=True)
        return np.stack([_in_tiers(rule, observed[run].T, replicates[run], x).T for run, x in runs])
    assert isinstance(rule, Rule)
    if devices.on_accelerator():
        return np.asarray(devices.compiled(_decide_on_device)(rule, observed, replicates))[chosen]
    if isinstance(rule, LocalLevel) and not rule.stepdown:
        wanted = replicates if len(chosen) == len(replicates) else replicates[chosen]
        if (critical := critical_values(rule, wanted)) is not None:  # they serve every shift
            return observed[chosen] > critical[..., None]
    return np.stack([_decide_on_host(rule, observed[run], replicates[run]) for run in chosen])


def pvalues_of_many(
    rule: Control,
    observed: Float[Array, "runs hypotheses shifts"],
    replicates: Float[Array, "runs hypotheses replicates"],
    chosen: Int[np.ndarray, " chosen"],
    tiers: Sequence[Tiers] = (),
) -> Float[np.ndarray, "chosen hypotheses shifts"]:
    """The adjusted p-values behind `decide_many`, which takes less time."""
    observed, replicates = np.asarray(observed), np.asarray(replicates)
    tiers = tiers or [np.zeros(observed.shape[1], int)] * len(chosen)
    return np.stack(
        [
            np.column_stack([adjusted(rule, q, replicates[run], x)[0] for q in observed[run].T])
            for run, x in zip(chosen, tiers, strict=True)
        ]
    )


def _in_tiers(rule: Control, observed: Array, replicates: Array, tiers: Tiers) -> np.ndarray:
    if isinstance(rule, OnPools):
        return rule.pvalues(observed, replicates, tiers) <= rule.alpha
    assert isinstance(rule, Tiered)
    if not tiers.any():
        return _decide_on_host(rule, observed.T, replicates).T
    search = Search.of(rule, tiers, replicates)
    if rule.stepdown:
        return np.stack([search.step_down(row, replicates).reject for row in observed])
    return observed > search.critical


def _decide_on_device(rule: Rule, observed: Array, replicates: Array) -> Array:
    def of_shift(values: Array) -> Array:
        return jax.vmap(lambda q, drawn: decide(rule, q, at_hand(drawn)).reject)(values, replicates)

    if not rule.stepdown:  # one ranking serves all shifts
        return jax.vmap(of_shift, -1, -1)(observed)
    # Each shift puts the replicates in an order of its own, which `vmap` would hold all at once.
    return jnp.moveaxis(jax.lax.map(of_shift, jnp.moveaxis(observed, -1, 0)), 0, -1)


def _decide_on_host(rule: Rule, observed: Array, replicates: Array) -> Array:
    if rule.stepdown:
        found = (decide(rule, q, at_hand(replicates), ranks.fold).reject for q in observed.T)
        return np.stack(list(found), axis=1)
    extreme, tally = ranks.fold(rule, rule.start(), replicates, observed[:, 0])
    if (critical := rule.critical(extreme, tally.tails)) is not None:
        return observed > np.reshape(critical, (-1, 1))
    exceed = np.count_nonzero(replicates >= observed.T[..., None], axis=-1)
    return rule.allowed >= rule.hits(extreme, observed.T, exceed).T
