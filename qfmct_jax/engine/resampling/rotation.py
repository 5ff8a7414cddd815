"""Random rotations of the residuals, after Langsrud (2005)."""

import dataclasses
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, namespace, pad, reciprocal
from ..block import Block
from ..estimate import Estimate, Groups
from ..linalg import eigenvectors
from ..moments import Moments
from ..random import Stream
from .base import Resampling

_ENOUGH_ROWS = 10_000


@final
class Rotation(Resampling):
    """Use it for many responses in few subjects, with one difference in each hypothesis.

    It needs a variance that comes from one sample of ν residuals: that of paired differences, or a
    pooled one. A hypothesis is then a direction z in ν + 1 dimensions, made of its t and its
    residuals. A replicate is a random direction u, and the cosine r of the two gives
    t* = r √(ν / (1 - r²)). That has Student's law, however few the subjects.

    The blocks that it is given hold, as their `null`, the t that goes into z.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)

    name: ClassVar[str] = "rotation"
    description: ClassVar[str] = "random rotation of the residuals"
    assumption = "the errors behind each variance are normal, with one covariance matrix"
    discrete: ClassVar[bool] = False
    by_subject = False

    def start(self, estimate: Estimate, samples: Groups, with_subjects: bool) -> Moments:
        """With a column of the factor for each degree of freedom."""
        moments = estimate.moments()
        factor, freedom = moments.factor, int(moments.sizes.max()) - 1
        factor = _narrowed(factor, freedom) if factor.shape[-1] > freedom else pad(factor, freedom)
        return dataclasses.replace(moments, factor=factor)

    def draw(self, stream: Stream, moments: Moments) -> Moments:
        normals = stream.normal(moments.factor.shape[-1] + 1).astype(moments.factor.dtype)
        return dataclasses.replace(moments, samples=(normals,))

    def seen_by(self, block: Block, drawn: Moments) -> tuple[Block, Moments]:
        (normals,), freedom = drawn.samples or (), drawn.sizes[block.groups[0]] - 1
        u = turn(self.weights(block), normals[block.groups][..., None], freedom)[:, 0]
        y, variance = of_cosine(self.direction(block, drawn) @ u, freedom)
        one, first = jnp.ones((1, 1, 1), y.dtype), np.zeros((1, 1), int)
        cell = Moments(freedom[None] + 1, y * one[0], variance**0.5 * one, 0 * one[0])
        return Block(first[0], one, first), cell

    def weights(self, block: Block) -> Float[Array, "*many support"]:
        """How each group's normals enter u, so that contrasts are correlated as in the data.

        They do not depend on the occasions that are combined, nor on the contrast's sign.
        """
        xp, matrix = namespace(block.matrix), block.matrix[..., 0, :, :]
        occasion = abs(matrix).sum(-2, keepdims=True).argmax(-1, keepdims=True)
        weights = xp.take_along_axis(matrix, occasion, -1)[..., 0]
        first = xp.take_along_axis(weights, (weights != 0).argmax(-1, keepdims=True), -1)
        return weights / first / xp.asarray(self.sizes, matrix.dtype)[block.groups] ** 0.5

    def direction(self, block: Block, moments: Moments) -> Float[Array, "*many columns+1"]:
        """z. Each group's part of the variance is a multiple of the same residuals."""
        weights, roots = self.weights(block), block.roots(moments)[..., 0, :]
        xp = namespace(roots)
        if moments.dense:
            sources = block.groups[..., None] == xp.arange(len(self.sizes))
            weights = (weights[..., None] * sources).sum(-2)
        return direction_of(xp.einsum("...s,...sk->...k", weights, roots), block, moments)


def direction_of(residuals: Float[Array, "*many k"], block: Block, moments: Moments) -> Array:
    """z, from any positive multiple of a hypothesis's residuals."""
    xp, freedom = namespace(residuals), moments.sizes[..., block.groups[..., :1]] - 1
    length = _length(residuals)[..., None]
    t = xp.zeros_like(length) + (0 if block.null is None else block.null) / freedom**0.5
    scale = reciprocal((t**2 + (length > 0)) ** 0.5)
    return xp.concatenate([t * scale, residuals * (scale * reciprocal(length))], -1)


def turn(
    weights: Float[Array, " support"], normals: Float[Array, "support k batch"], freedom: Array
) -> Float[Array, "k batch"]:
    """u, for one contrast."""
    used = jnp.arange(normals.shape[1])[:, None] <= freedom
    u = (weights[:, None, None] * normals).sum(0) * used
    return u / jnp.sqrt((u * u).sum(0))


def of_cosine(r: Array, freedom: Array) -> tuple[Array, Array]:
    """A difference and its variance whose t is the replicate's."""
    return r, jnp.maximum(1 - r * r, jnp.finfo(r.dtype).eps) / freedom


def _unit(x: Float[Array, "*many k"]) -> Float[Array, "*many k"]:
    return x * reciprocal(_length(x))[..., None]


def _length(x: Float[Array, "*many k"]) -> Float[Array, "*many"]:
    return namespace(x).einsum("...k,...k->...", x, x) ** 0.5


def _narrowed(factor: Float[Array, "*runs groups width k"], freedom: int) -> Array:
    """A pooled factor in the coordinates of the space that its residuals span."""
    xp = namespace(factor)
    rows = _unit(factor[..., :1, :: max(factor.shape[-2] // _ENOUGH_ROWS, 1), :])
    basis = eigenvectors(rows.mT @ rows)[..., -freedom:]
    # LAPACK's signs are arbitrary, and the draws must not depend on them.
    basis *= xp.sign(np.arange(1, basis.shape[-2] + 1) @ basis**3)[..., None, :]
    narrow = factor @ basis
    # A response with a baseline of its own spans a little more, and must keep its variance.
    narrow *= (_length(factor) * reciprocal(_length(narrow)))[..., None]
    return narrow
