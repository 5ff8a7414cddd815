"""Real effects, kept out of the values that a scheme deals.

Large differences would be dealt with the values. All responses then move together in the
replicates, and the critical value falls, also for the hypotheses that are true.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from ..arrays import Array, namespace, reciprocal
from ..estimate import Estimate

_CLEAR = 0.01


def clear_effects(
    estimate: Estimate, sizes: tuple[int, ...], shift: np.ndarray | float
) -> Bool[np.ndarray, "*runs 1 responses"]:
    """The responses in which the groups' means clearly differ, once `shift` is taken off.

    That is the F-test's finding at a false discovery rate of 1%. So data without any effect are
    seldom touched, and effects in many responses are seen even in tiny groups.
    """
    n, values = np.array(sizes)[:, None], estimate.value - shift
    variances = n * estimate.moments(by_subject=True).errors ** 2
    within = (n * variances).sum(-2) / n.sum()
    middle = (n * values).sum(-2, keepdims=True) / n.sum()
    between = (n * (values - middle) ** 2).sum(-2) / (len(n) - 1)
    tail = _f_tail(len(n) - 1, max(n.sum() - len(n), 1), between * reciprocal(within))
    return _discoveries(tail)[..., None, :]


def _f_tail(first: int, second: int, f: Array) -> Array:
    if namespace(f) is np:
        return special.fdtrc(first, second, f)
    # JAX's own fails under `shard_map`. Rounded up to the next step, a tail decides the same.
    steps = _steps(f.shape[-1])
    critical = special.fdtri(first, second, 1 - steps)
    return jnp.append(steps, 1)[jnp.searchsorted(-critical, -f)]


def _steps(count: int) -> Float[np.ndarray, " count"]:
    return _CLEAR * np.arange(1, count + 1) / count


def _discoveries(p: Float[np.ndarray, "*runs responses"]) -> Bool[np.ndarray, "*runs responses"]:
    xp = namespace(p)
    ordered = xp.sort(p)
    passed = ordered <= _steps(p.shape[-1])
    return p <= xp.where(passed, ordered, -1).max(-1, keepdims=True)
