"""The bootstrap from all subjects together, with one spread for each group. It is our own.

Many responses tell the groups' ratios of spread precisely. Once those are divided out, all subjects
show a response's tails, and its replicates neither lose them nor hang on one outlier.
"""

from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, namespace, reciprocal
from ..estimate import Estimate, Groups, centre
from ..moments import Moments
from ..random import Stream
from .rearranging import Rearranging, in_every_group, two_valued

_MOST_RESPONSES, _MOST_LAGS = 1000, 32


@final
class RescaledBootstrap(Rearranging):
    """Each group draws from all subjects' deviations from the common mean, at its own spread.

    A response with two values, or whose variance is all but one subject's, is drawn as it is.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)

    name: ClassVar[str] = "rescaled_bootstrap"
    description: ClassVar[str] = "bootstrap from all subjects, rescaled to each group's spread"
    assumption = "the groups share a shape, and their spreads differ alike in all responses"

    def count(self) -> float:
        return np.inf

    def pool(self, estimate: Estimate, samples: Groups) -> tuple[Array, ...]:
        xp = namespace(*samples)
        values = centre(xp.concatenate(samples, -2))[1]
        whole = two_valued(values)
        whole |= (values**2).max(-2, keepdims=True) > 0.99 * (values**2).sum(-2, keepdims=True)
        scales = xp.where(whole, 1, spreads(samples)[..., None])
        return centre(values / xp.repeat(scales, np.array(self.sizes), -2))[1], scales

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        values, scales = moments.samples or ()
        counts = stream.counts(moments.sizes, len(values), len(values)).astype(np.int32)
        samples = [
            jnp.repeat(values, times, 0, total_repeat_length=n) * scale
            for times, n, scale in zip(counts, self.sizes, scales, strict=True)
        ]
        return self._estimated(samples, moments)

    def scores(self, moments: Moments) -> Float[Array, "*runs groups responses subjects"]:
        return in_every_group(moments)


def spreads(samples: Groups) -> Float[np.ndarray, "*runs groups"]:
    """Each group's spread against that of all, averaged over the responses. NaN is no value.

    It rests on the mean of √|x - y| over a group's pairs, which an outlier hardly moves, and whose
    expectation does not depend on the group's size.
    """
    xp, step = namespace(*samples), -(-samples[0].shape[-1] // _MOST_RESPONSES)
    samples, n = [x[..., ::step] for x in samples], np.array([x.shape[-2] for x in samples])
    gaps = xp.stack([_mean_gap(x) for x in samples], -2)
    used = ~two_valued(xp.concatenate(samples, -2)) & gaps.any(-2, keepdims=True)
    ratios = gaps * reciprocal((gaps * n[:, None]).sum(-2, keepdims=True) / n.sum())
    # One more response with equal spreads keeps them all above zero.
    return (((ratios * used).sum(-1) + 1) / (used.sum(-1) + 1)) ** 2


def _mean_gap(x: Float[np.ndarray, "*runs n responses"]) -> Float[np.ndarray, "*runs responses"]:
    xp, n = namespace(x), x.shape[-2]
    x = x[..., np.random.default_rng(0).permutation(n), :]  # the rows may be sorted
    total = count = np.zeros(())
    for lag in range(1, min(n - 1, _MOST_LAGS) + 1):
        gaps = xp.sqrt(abs(x - xp.roll(x, lag, -2)))
        total, count = total + xp.nansum(gaps, -2), count + (gaps == gaps).sum(-2)
    return total / xp.maximum(count, 1)
