"""The test as pure functions of the samples, for use inside `jit` and `vmap`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..errors import InputError
from .arrays import Array, full_precision, varying_like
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

    It computes in the samples' precision, and checks only their shapes. NaN gives NaN.
    `parameter` is an `Estimator`, by default the mean.
    """
    moments = _moments(samples, family, parameter, statistic, MonteCarlo())
    found = []
    for blocks in (part.blocks() for part in family.parts):
        # A pseudo-inverse would take a NaN for no variance.
        spoilt = jnp.isnan(blocks.magnitude(moments.mean[..., None])).any((1, 2))
        found.append(jnp.where(spoilt, jnp.nan, observe(statistic, moments, blocks).statistic))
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
    if not isinstance(resampling, Resampling):
        raise InputError(
            f"resampling must be an object such as qf.Wild(), not {resampling!r}. For schemes by "
            "name, and for permutations, use prepare."
        )
    scheme = resampling
    if isinstance(parameter, Evaluating):
        scheme = parameter.adapt_scheme(resampling, samples)
    if statistic.needs_subjects:
        scheme = scheme.with_subjects(max(map(len, samples)))
    moments = _moments(samples, family, parameter, statistic, scheme)
    return resampled(key, family, statistic, scheme, moments, n_resamples, batch_size)


def resampled(
    key: Array,
    family: Family,
    statistic: Statistic,
    scheme: Resampling,
    moments: Moments,
    n_resamples: int,
    batch: int,
) -> Float[Array, "hypotheses n_resamples"]:
    """`replicates`, from the moments with which the scheme starts."""
    words = varying_like(jax.random.key_data(key)[-2:], moments.mean)
    keys, batches = group_keys(words, len(moments.mean)), -(-n_resamples // batch)
    found = family._resample(statistic, scheme, moments, keys, batches, batch)
    return family.in_order(found)[:, :n_resamples]


def _moments(
    samples: Sequence[Array],
    family: Family,
    parameter: Any,
    statistic: Statistic,
    scheme: Resampling,
) -> Moments:
    shapes = [jnp.shape(sample) for sample in samples]
    if any(len(shape) != 2 or shape[0] < 2 or shape[1] != shapes[0][1] for shape in shapes):
        raise InputError(
            f"The samples have the shapes {shapes[:6]}. Give each group as an array of (subjects, "
            "responses), with two subjects or more and the same responses."
        )
    samples = [jnp.asarray(sample, jnp.result_type(float, *samples)) for sample in samples]
    if isinstance(parameter, Evaluating):
        estimate = parameter.evaluate(samples)
    else:
        estimate = means(samples) if parameter is None else evaluated(parameter, samples)
    if estimate.value.shape != family.shape:
        raise InputError(
            "The family was built for {} groups and {} responses, but the samples give {} and {}. "
            "Build it for these samples.".format(*family.shape, *estimate.value.shape)
        )
    return jax.tree.map(jnp.asarray, scheme.start(estimate, samples, statistic.needs_subjects))
