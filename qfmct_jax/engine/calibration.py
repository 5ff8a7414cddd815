"""From observed statistics and their replicates to decisions."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..errors import InputError, flag, one_of, probability
from .arrays import Array, namespace, usual_promotion
from .rules import RULES, Calibration, Control, OnPools, Rule, Search, Tally, Tiered, Tiers

Source = Callable[[Int[Array, " hypotheses"] | slice], Iterable[Float[Array, "rows B"]]]
"""Gives the replicates some rows at a time: in the order that is asked for."""

Fold = Callable[[Rule, Array, Array, Array], tuple[Array, Tally]]
"""`Rule.fold`, or a faster way to its result."""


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
    the options must be static. A NaN there makes all p-values NaN, and nothing is rejected.

    Examples:
        >>> import numpy as np
        >>> replicates = np.random.default_rng(0).chisquare(1, (3, 9999))
        >>> calibrate([12.0, 4.0, 0.2], replicates).reject
        array([ True, False, False])
    """
    rule, observed, replicates = checked(observed, replicates, alpha, calibration, stepdown)
    found = decide(rule, observed, at_hand(replicates))
    if namespace(observed) is np:
        return found
    return found.unless(jnp.isnan(observed).any() | jnp.isnan(replicates).any())


@usual_promotion()
def decide(rule: Rule, observed: Array, source: Source, fold: Fold = Rule.fold) -> Calibration:
    """Fold the hypotheses into the family, and conclude."""
    xp, order = namespace(observed), slice(None)

    def folded(rule: Rule) -> tuple[Array, Tally]:
        extreme, tallies, waiting = rule.start(), list[Tally](), observed[order]
        for rows in source(order):
            extreme, tally = fold(rule, extreme, rows, waiting[: len(rows)])
            tallies, waiting = [*tallies, tally], waiting[len(rows) :]
        return xp.asarray(extreme), joined(tallies)

    if not rule.stepdown:
        return rule.conclude(observed, *folded(rule))
    evidence = observed
    if rule.uses_own_tails:  # Holm's rule only counts
        evidence = -folded(RULES["holm"](rule.alpha, rule.n_resamples))[1].exceed
    order = xp.argsort(evidence, stable=True)
    found = rule.conclude(observed[order], *folded(rule))
    return found.take(xp.argsort(order))


def adjusted(
    rule: Control, observed: Float[Array, " L"], replicates: Float[Array, "L B"], tiers: Tiers
) -> tuple[Float[Array, " L"], Float[Array, ""] | None]:
    """The adjusted p-values under any rule, and its local level if it has one. It can be traced."""
    if isinstance(rule, OnPools):
        return rule.pvalues(observed[None], replicates, tiers)[0], None
    if isinstance(rule, Tiered) and tiers.any():
        search = Search.of(rule, tiers, replicates)
        if rule.stepdown:
            return search.step_down(observed, replicates).pvalue, None
        return search.conclude(observed, (replicates >= observed[:, None]).sum(1)).pvalue, None
    assert isinstance(rule, Rule)
    found = decide(rule, observed, at_hand(replicates))
    return found.pvalue, found.local_level


def at_hand(replicates: Float[Array, "hypotheses B"]) -> Source:
    return lambda order: [replicates[order]]


def joined(tallies: list[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    if tallies[-1].tails is not None:  # critical values only move up as rows are added
        keep = tallies[-1].tails.shape[1]
        tallies = [tally._replace(tails=tally.tails[:, :keep]) for tally in tallies]  # type: ignore[index]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *tallies)


def checked(
    observed: Any, replicates: Any, alpha: float, calibration: str, stepdown: bool
) -> tuple[Rule, Array, Array]:
    """The rule that `calibrate` is asked for, and its arrays."""
    kind = RULES[one_of("calibration", calibration, RULES)]
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves([observed, replicates])):
        dtype = jnp.result_type(float, jnp.asarray(observed), jnp.asarray(replicates))
        observed, replicates = jnp.asarray(observed, dtype), jnp.asarray(replicates, dtype)
    else:
        observed, replicates = _finite("observed", observed), _finite("replicates", replicates)
    if observed.ndim != 1 or replicates.shape[:-1] != observed.shape or replicates.size == 0:
        raise InputError(
            f"observed must have shape (L,) and replicates (L, B), but they have {observed.shape} "
            f"and {replicates.shape}. Put one hypothesis in each row of replicates."
        )
    rule = kind(probability("alpha", alpha, 0.05), replicates.shape[1], flag("stepdown", stepdown))
    return rule, observed, replicates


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
