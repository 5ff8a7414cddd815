"""`RefittedWild`, where each group's line is fitted on its own subjects alone.

With the flipped values z, a line's two coefficients are c = Bᵀz, and its variance is
Σ h (z - Bc)² = Σ h z² - 2 cᵀBᵀ(h z) + cᵀBᵀdiag(h)Bc. No sign changes z², so a replicate needs
four sums that are linear in its signs, and no residual.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...engine.arrays import Array, pad
from ...engine.resampling.refitted_wild import RefittedWild
from ..arithmetic import einsum, inner
from ..variates import Streams
from .base import Draws, Loadings


class _Line(NamedTuple):
    """`basis` is B and `shares` h. The slope is `scale` times the second coefficient."""

    signs: Float[Array, "subjects batch"]
    basis: Float[Array, "2 subjects"]
    shares: Float[Array, " subjects"]
    scale: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class LineDraws(Draws):
    """Loadings are the values that the signs flip."""

    scheme: RefittedWild
    only = "line_sets", "sums_in_span", "overlaps", "sums"

    def footprint(self, views: int, rows: int, rank: int) -> int:
        return 6 * rank + views * rows * (6 + rows)

    def draw(self, streams: Streams, size: Array, rank: int, width: int) -> Array:
        return streams.signs(rank).astype(size.dtype)

    def draw_all(self, streams: Streams, sizes: Array, rank: int, width: int) -> _Line:
        design = jax.tree.map(jnp.asarray, self.scheme.estimator.design)

        def by_group(values: Float[Array, " subjects"]) -> Float[Array, "groups rank"]:
            return jnp.stack([pad(x, rank) for x in design.by_group(values)]).astype(sizes.dtype)

        of_slopes = design.weights[0].sum(0)
        weights, shares = by_group(of_slopes), by_group(design.scaled(of_slopes)[0] ** 2)
        scale = jnp.linalg.norm(weights, axis=1)
        constant = by_group(design.counts[0, design.group] ** -0.5)
        basis = jnp.stack([constant, weights / scale[:, None]], 1)
        return _Line(super().draw_all(streams, sizes, rank, width), basis, shares, scale)

    def mean(self, noise: _Line, loadings: Loadings) -> Float[Array, "views rows batch"]:
        return noise.scale * _sums(noise, loadings)[1]

    def root(self, noise: _Line, loadings: Loadings) -> Float[Array, "views rows subjects batch"]:
        fitted = einsum("tn,tvqb->vqnb", noise.basis, _sums(noise, loadings)[:2])
        return (loadings.matrix[..., None] * noise.signs - fitted) * noise.shares[:, None] ** 0.5

    def update(
        self, noise: _Line, loadings: Loadings
    ) -> tuple[Float[Array, "views rows rows"], Float[Array, "2 views rows batch"], Array]:
        """A, C and E, such that the covariance is A - CEᵀ - ECᵀ."""
        sums = _sums(noise, loadings)
        half = einsum("sn,tn->st", noise.basis * noise.shares, noise.basis) / 2
        fitted = half[:, 0, None, None, None] * sums[0] + half[:, 1, None, None, None] * sums[1]
        fixed = einsum("vpn,vqn->vpq", loadings.matrix * noise.shares, loadings.matrix)
        return fixed, sums[:2], sums[2:] - fitted

    def covariance(self, noise: _Line, loadings: Loadings) -> Array:
        fixed, c, e = self.update(noise, loadings)
        taken = inner(c[:, :, :, None], e[:, :, None])
        left = fixed[..., None] - taken - taken.swapaxes(1, 2)
        size = jnp.diagonal(fixed, 0, 1, 2)[..., None]
        varies = size - 2 * inner(c, e) > (64 + len(noise.shares)) * jnp.finfo(c.dtype).eps * size
        return jnp.where(varies[:, :, None] & varies[:, None], left, 0)


def _sums(noise: _Line, loadings: Loadings) -> Float[Array, "4 views rows batch"]:
    """Bᵀz and Bᵀ(h z)."""
    terms = jnp.concatenate([noise.basis, noise.basis * noise.shares])
    return einsum("tvqn,nb->tvqb", terms[:, None, None] * loadings.matrix, noise.signs)
