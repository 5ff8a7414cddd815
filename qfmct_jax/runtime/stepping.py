"""A step-down `max` test of very many hypotheses, most of which it never gets near.

Where the largest replicate always reaches a hypothesis, that and all less significant ones have
p = 1. Their replicates need only be summed up, which is far quicker than stepping through them.
"""

import jax
import numpy as np
from jaxtyping import Float, Int

from ..engine.calibration import Fold, joined
from ..engine.rules import Calibration, Rule, Tally
from .chunks import BlockMaker

FIRST_TIER = 1024


def step_down(
    rule: Rule,
    observed: Float[np.ndarray, " tested"],
    chosen: Int[np.ndarray, " tested"],
    maker: BlockMaker,
    fold: Fold,
) -> Calibration:
    order, extreme, tallies, far = np.argsort(observed, kind="stable"), rule.start(), [], True
    cuts = len(order) - FIRST_TIER * 4 ** np.arange(12)[::-1]
    for tier in np.split(order, cuts[cuts > 0]):
        waiting = observed[tier]
        if far:
            exceed = maker.summary(chosen[tier], waiting, after := extreme.copy())
            if far := bool(after.min() >= waiting[-1]):
                extreme, ones = after, np.ones(len(tier), int)
                tallies.append(
                    Tally(exceed, None, rule.total * ones, rule.critical(after, None) * ones)
                )
                continue
        for rows in maker.blocks(chosen[tier]):
            extreme, tally = fold(rule, extreme, rows, waiting[: len(rows)])
            tallies, waiting = [*tallies, tally], waiting[len(rows) :]
    found = rule.conclude(observed[order], np.asarray(extreme), joined(tallies))
    return jax.tree.map(lambda x: x[np.argsort(order)] if np.ndim(x) else x, found)
