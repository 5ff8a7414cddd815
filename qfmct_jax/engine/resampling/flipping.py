"""The permutation test for occasions and for one sample: each subject's values change sign."""

from typing import Any, ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from ..arrays import Array, namespace, pad
from ..estimate import Estimate, Groups
from ..moments import Moments
from ..random import Stream
from .rearranging import Rearranging


@final
class Flipping(Rearranging):
    """A subject's differences flip with its values. It is exact if they are symmetric."""

    sizes: tuple[int, ...] = eqx.field(static=True)
    asked_as: str = eqx.field(static=True)

    description: ClassVar[str] = "sign-flip permutation of each subject's differences"
    assumption = "differences without an effect are symmetric about their null value"

    @property
    def name(self) -> str:
        return self.asked_as

    def count(self) -> float:
        return 2 ** sum(self.sizes) if sum(self.sizes) < 32 else np.inf

    def pool(self, estimate: Estimate, samples: Groups) -> tuple[Array, ...]:
        return tuple(samples)

    def dealt(self, moments: Moments) -> Groups:
        return moments.samples or ()

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        signs = stream.signs(max(self.sizes))
        signs = signs if self.arrangements is None else self.in_order(stream._number)
        pairs = zip(moments.samples or (), signs, strict=True)
        return self._estimated([x * row[: len(x), None] for x, row in pairs], moments)

    def in_order(self, number: UInt32[Array, "*batch"]) -> Float[Any, "groups subjects *batch"]:
        """Each subject has one bit of the replicate's number."""
        bits = np.add.outer(np.cumsum([0, *self.sizes[:-1]]), np.arange(max(self.sizes)))
        bits = np.minimum(bits, 31).astype(np.uint32).reshape(*bits.shape, *[1] * np.ndim(number))
        return jnp.where((number >> bits) & 1, -1, 1)

    def scores(self, moments: Moments) -> Float[Array, "*runs groups responses subjects"]:
        return namespace(moments.mean).stack(
            [pad(x.mT, max(self.sizes)) for x in moments.samples or ()], -3
        )
