"""The engine mapped over data sets. One set of replicates serves every shift of the means."""

from __future__ import annotations

import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from ..engine.arrays import Array, namespace
from ..engine.calibration.family import calibrate_whole
from ..engine.calibration.rules import Rule, holm_counts
from ..engine.family import Bound
from ..engine.sampler import Sampler, observe
from . import devices
from .host_ranks import top_ranks
from .ranking import calibrate_in_place, fold_on_host


@devices.compiled
def resample_many(
    sampler: Sampler, batch: int, batches: int, together: int
) -> tuple[list[Float[Array, "runs _ shifts"]], tuple[Float[Array, "runs _ replicates"], ...]]:
    """Each part's observed statistics and replicates, `together` data sets under one `vmap`."""

    def one(data: tuple[Array, list[Any]]) -> tuple[list[Array], tuple[Array, ...]]:
        keys, own = data
        parts = tuple(
            Bound(p.statistic, p.layout, *d) for p, d in zip(sampler.parts, own, strict=True)
        )
        single = Sampler(sampler.scheme, keys, sampler.sizes, parts)
        return [observe(part).statistic for part in parts], single.run(
            np.uint32(0), batch, batches, batches
        )

    data = sampler.keys, [(part.projection, part.mean) for part in sampler.parts]
    return jax.lax.map(one, data, batch_size=together)


def decide_many(
    rule: Rule,
    observed: Float[Array, "runs hypotheses shifts"],
    replicates: Float[Array, "runs hypotheses replicates"],
) -> Bool[np.ndarray, "runs hypotheses shifts"]:
    """Which hypotheses are rejected. The ranking happens where the replicates are."""
    if namespace(replicates) is not np:
        return np.asarray(_decide_on_device(rule, observed, replicates))
    return np.stack([_decide_on_host(rule, *run) for run in zip(observed, replicates, strict=True)])


@eqx.filter_jit
def _decide_on_device(rule: Rule, observed: Array, replicates: Array) -> Array:
    each_shift = jax.vmap(functools.partial(calibrate_whole, rule), in_axes=(1, None))
    return jax.vmap(each_shift)(observed, replicates).reject.swapaxes(1, 2)


def _decide_on_host(rule: Rule, observed: Array, replicates: Array) -> Array:
    if rule.stepdown:
        return np.stack(
            [calibrate_in_place(rule, q, replicates).reject for q in observed.T], axis=1
        )
    if rule.name == "holm":
        exceed = np.count_nonzero(replicates >= observed.T[..., None], axis=-1)
        return rule.allowed >= holm_counts(exceed, rule).T
    # One critical value serves every shift, and it needs only the top of each row.
    found = top_ranks(rule, replicates) if rule.by_rank else None
    if found is None:
        extreme, tally = fold_on_host(rule, rule.start(), replicates, observed[:, 0])
        found = extreme, tally.tails
    return observed > np.reshape(rule.critical(*found), (-1, 1))
