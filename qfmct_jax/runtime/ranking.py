"""Ranking replicates where they are: on the host's cores, across hosts, or across devices."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Float

from ..engine import calibration as plain
from ..engine.arrays import Array, namespace
from ..engine.rules import Calibration, LocalLevel, Rule
from ..kernels import ranks
from ..kernels.ranks.base import Folded, needed
from . import devices


@functools.wraps(plain.calibrate, ("__doc__",))
def calibrate(
    observed: Float[Array, " hypotheses"],
    replicates: Float[Array, "hypotheses replicates"],
    alpha: float = 0.05,
    calibration: str = "balanced",
    stepdown: bool = False,
) -> Calibration:
    rule, observed, replicates = plain.checked(observed, replicates, alpha, calibration, stepdown)
    if namespace(observed) is not np:
        return plain.calibrate(observed, replicates, alpha, calibration, stepdown)
    fold = functools.partial(ranks.fold, whole=True)
    return plain.decide(rule, observed, plain.at_hand(replicates), fold)


def fold_for(whole: bool) -> plain.Fold:
    """The fold for this machine. `whole` says that the family comes in one piece."""
    if devices.on_accelerator():
        return fold_across_devices
    on_host = functools.partial(ranks.fold, whole=whole)
    return fold_across_hosts if jax.process_count() > 1 else on_host


def fold_across_devices(rule: Rule, extreme: Array, block: Array, observed: Array) -> Folded:
    """Rank on the devices, and bring back only counts and the top of each row."""
    extreme, tally = devices.compiled(_fold_sharded)(rule, extreme, block, observed)
    extreme = np.asarray(extreme)
    if isinstance(rule, LocalLevel):
        keep = needed(rule, extreme)
        # A power of two, so that few widths are ever compiled.
        top = devices.compiled(_tops)(tally.tails, 1 << keep.bit_length())
        tally = tally._replace(tails=np.asarray(top)[:, :keep])
    return extreme, jax.tree.map(np.asarray, tally)


def _fold_sharded(rule: Rule, extreme: Array, block: Array, observed: Array) -> Folded:
    return devices.replicated(rule.fold(extreme, devices.replicated(block, devices.AXIS), observed))


def _tops(tails: Array, count: int) -> Array:
    return tails[:, :count]


def fold_across_hosts(rule: Rule, extreme: Array, block: Array, observed: Array) -> Folded:
    """Each host ranks its share of the rows. They exchange extremes, and what is kept of each row.

    In a step-down test, later hosts go through their share again, from the extremes before it.
    """
    host, hosts = jax.process_index(), jax.process_count()
    if len(block) < hosts:
        return ranks.fold(rule, extreme, block, observed)
    share = slice(len(block) * host // hosts, len(block) * (host + 1) // hosts)
    single = dataclasses.replace(rule, stepdown=False) if host else rule
    found, tally = ranks.fold(single, extreme, block[share], observed[share])
    worst = np.minimum if isinstance(rule, LocalLevel) else np.maximum
    running = worst.accumulate(devices.gather(found))
    if rule.stepdown and host:
        _, tally = ranks.fold(rule, running[host - 1], block[share], observed[share])
    if isinstance(rule, LocalLevel):
        tally = tally._replace(tails=tally.tails[:, : needed(rule, running[-1])])  # type: ignore[index]

    def join(values: Array) -> Array:
        whole = np.zeros((len(block), *values.shape[1:]), values.dtype)
        whole[share] = values
        return devices.sum_over_hosts(whole)

    return running[-1], jax.tree.map(join, tally)
