"""The test as pure functions of the samples, for use inside `jit` and `vmap`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from .arrays import Array, full_precision
from .estimate import means
from .estimator import Evaluating, evaluated
from .family import Family
from .moments import Moments
from .random import group_keys
from .resample import observe
from .resampling import MonteCarlo, Parametric, Resampling
from .statistics import ATS, Statistic


@eqx.filter_jit
@full_precision()
def observed(
    samples: Sequence[Float[Array, "_ responses"]],
    family: Family,
    *,
    statistic: Statistic = ATS(),
    parameter: Any = None,
) -> Float[Array, " hypotheses"]:
    """The statistic of each hypothesis. Pure: it works inside your own `jit` and `vmap`.

    It computes in the samples' precision and checks nothing; `compare` does the checking.
    `parameter` is an `Estimator`, by default the mean.
    """
    moments = _moments(samples, parameter, statistic, MonteCarlo())
    found = [observe(statistic, moments, part.blocks()).statistic for part in family.parts]
    return family.in_order(found).astype(moments.mean.dtype)


@eqx.filter_jit
@full_precision()
def replicates(
    key: Array,
    samples: Sequence[Float[Array, "_ responses"]],
    family: Family,
    *,
    n_resamples: int,
    statistic: Statistic = ATS(),
    resampling: Resampling = Parametric(),
    parameter: Any = None,
    batch_size: int = 256,
) -> Float[Array, "hypotheses n_resamples"]:
    """Joint replicates of all statistics. Pure: it works inside your own `jit` and `vmap`.

    In float64, `jax.random.key(seed)` gives the replicates that `compare` uses with that seed.
    """
    scheme = resampling
    if isinstance(parameter, Evaluating):
        scheme = parameter.adapt_scheme(resampling, samples)
    if statistic.needs_subjects:
        scheme = scheme.with_subjects(max(map(len, samples)))
    moments = _moments(samples, parameter, statistic, scheme)
    keys = group_keys(jax.random.key_data(key)[-2:], len(samples))
    batches = -(-n_resamples // batch_size)
    found = family._resample(statistic, scheme, moments, keys, batches, batch_size)
    return family.in_order(found)[:, :n_resamples]


def _moments(
    samples: Sequence[Array], parameter: Any, statistic: Statistic, scheme: Resampling
) -> Moments:
    samples = [jnp.asarray(sample, jnp.result_type(float, *samples)) for sample in samples]
    if isinstance(parameter, Evaluating):
        estimate = parameter.evaluate(samples)
    else:
        estimate = means(samples) if parameter is None else evaluated(parameter, samples)
    return jax.tree.map(jnp.asarray, scheme.start(estimate, samples, statistic.needs_subjects))
