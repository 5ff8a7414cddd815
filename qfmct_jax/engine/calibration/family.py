"""Calibrating a family from its replicates, whole or as a stream of blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from ..arrays import Array, namespace
from .fold import count_exceeding, fold_by_sorting
from .rules import Calibration, Rule, Tally, check_rule, conclude

Source = Callable[[Int[Array, " hypotheses"]], Iterable[Float[Array, "rows replicates"]]]
"""Gives the replicates of the listed hypotheses, in that order, one block of rows at a time."""

Fold = Callable[[Rule, Array, Array, Array], tuple[Array, Tally]]


def calibrate(
    observed: Float[Array, " hypotheses"],
    replicates: Float[Array, "hypotheses replicates"],
    alpha: float = 0.05,
    calibration: str = "balanced",
    stepdown: bool = False,
) -> Calibration:
    """Hold the family-wise error of any statistics whose large values speak against the null.

    Column b of `replicates` must come from one draw for all hypotheses. `calibration` is
    "balanced", "paper", "max" or "holm". It also works inside your own `jit` and `vmap`, where
    the options must be static and the values cannot be checked.

    Examples:
        >>> import numpy as np
        >>> replicates = np.random.default_rng(0).chisquare(1, (3, 9999))
        >>> calibrate([12.0, 4.0, 0.2], replicates).reject
        array([ True, False, False])
    """
    return calibrate_whole(*checked(observed, replicates, alpha, calibration, stepdown))


def checked(
    observed: Any, replicates: Any, alpha: float, calibration: str, stepdown: bool
) -> tuple[Rule, Array, Array]:
    """The arguments of `calibrate` as a rule and two arrays."""
    check_rule(calibration, alpha, stepdown)
    traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves([observed, replicates]))
    if traced:
        dtype = jnp.result_type(float, jnp.asarray(observed), jnp.asarray(replicates))
        observed, replicates = jnp.asarray(observed, dtype), jnp.asarray(replicates, dtype)
    else:
        observed, replicates = _finite("observed", observed), _finite("replicates", replicates)
    if observed.ndim != 1 or replicates.shape[:-1] != observed.shape or replicates.size == 0:
        raise InputError(
            f"observed must have shape (L,) and replicates (L, B), but they have {observed.shape} "
            f"and {replicates.shape}. Put one hypothesis in each row of replicates."
        )
    rule = Rule(calibration, float(alpha), replicates.shape[1], bool(stepdown))
    return rule, observed, replicates


def calibrate_whole(
    rule: Rule, observed: Array, replicates: Array, fold: Fold = fold_by_sorting
) -> Calibration:
    """Calibrate from replicates that are all at hand."""
    return calibrate_blocks(
        rule, observed, lambda rows: [replicates[rows] if rule.stepdown else replicates], fold
    )


def calibrate_blocks(
    rule: Rule, observed: Float[Array, " hypotheses"], source: Source, fold: Fold
) -> Calibration:
    """Calibrate with one block of replicates in memory at a time."""
    xp = namespace(observed)

    def with_observed(order: Array) -> Iterable[tuple[Array, Array]]:
        start = 0
        for block in source(order):
            yield block, observed[order[start : start + len(block)]]
            start += len(block)

    order = xp.arange(len(observed))
    if rule.stepdown and rule.by_rank:  # the order needs a pass of its own
        exceed = [xp.asarray(count_exceeding(*pair)) for pair in with_observed(order)]
        order = xp.argsort(-xp.concatenate(exceed), stable=True)
    elif rule.stepdown:
        order = xp.argsort(observed, stable=True)

    extreme, tallies = rule.start(), []
    for block, values in with_observed(order):
        extreme, tally = fold(rule, extreme, block, values)
        tallies.append(tally)
    result = conclude(rule, observed[order], xp.asarray(extreme), _join(tallies))
    if not rule.stepdown:
        return result
    return jax.tree.map(lambda x: x[xp.argsort(order)] if np.ndim(x) else x, result)


def _join(tallies: list[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    if tallies[-1].tails is not None:  # the last block's depth is the final one
        keep = tallies[-1].tails.shape[1]
        tallies = [tally._replace(tails=tally.tails[:, :keep]) for tally in tallies]  # type: ignore[index]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *tallies)


def _finite(name: str, values: Any) -> Float[np.ndarray, "..."]:
    try:
        array = np.asarray(values).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers.") from None
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(
            f"{name} holds {array[place]} at index {place}. Make your statistic finite everywhere."
        )
    return array
