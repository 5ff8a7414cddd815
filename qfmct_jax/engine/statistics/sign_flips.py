"""The centred ATS of subjects whose signs are flipped.

The statistic depends only on the inner products of different subjects. Centring lowers those within
a group by tr S/n on average, which swamps them in high dimensions. With that added back, flipping
signs is all but an exact randomisation test. Each replicate then takes a few products with vectors.
"""

import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, einsum, take
from .combination import Combination


def flipped_terms(local: Combination) -> tuple[Float[Array, " batch"], Float[Array, " batch"]]:
    """The centred form, and the estimate of tr G²."""
    table, coupling = local.table, einsum("ki,kj->ij", local.weights, local.weights)
    n = take(table.sizes, local.groups)[:, None]
    present = jnp.arange(table.rank) < n
    signs = take(table.signs, local.groups) * present[..., None]
    mean = take(table.mean, local.cells)
    subjects = take(table.scores, local.cells) * jnp.sqrt(n * (n - 1))[..., None]

    lengths = (subjects**2).sum(1)
    lost = lengths.sum(1, keepdims=True) / (n * (n - 1))
    diagonal = (lengths + lost) * present
    second = einsum("iqk,ipk->iqp", subjects, subjects)
    fixed = einsum("iqp,jqp->ij", second, second)
    along = einsum("iqk,jqb->ijkb", subjects, mean)
    means = (mean[:, None] * mean).sum(2)

    # Within each group: the sums of the inner products by row, in all, and of their squares.
    rows = n[..., None] * jnp.moveaxis(jnp.diagonal(along), -1, 0)
    rows = (rows + (lost * signs.sum(1))[:, None]) * signs - diagonal[..., None]
    whole = rows.sum(1)
    squares = jnp.diagonal(fixed)[:, None] - (diagonal**2).sum(1, keepdims=True)
    squares += (lost * n) ** 2 + 2 * lost * (subjects.sum(2) ** 2).sum(1, keepdims=True)
    own = squares - 2 / (n - 2) * (rows**2).sum(1) + whole**2 / ((n - 1) * (n - 2))
    own = jnp.maximum(own, 0) / (n * n * (n - 1) * (n - 3))

    pairs, spread = n * n.T, n.T[..., None] * (along**2).sum(2)
    across = fixed[..., None] - spread - spread.swapaxes(0, 1) + pairs[..., None] * means**2
    across /= (pairs * (n - 1) * (n.T - 1))[..., None]

    same = jnp.eye(len(n), dtype=bool)[..., None]
    form = (coupling[..., None] * jnp.where(same, whole / (n * (n - 1)), means)).sum((0, 1))
    found = (coupling[..., None] ** 2 * jnp.where(same, own, across)).sum((0, 1))
    plain = (coupling**2 * fixed / (pairs * (n - 1) * (n.T - 1))).sum()
    return form, jnp.where(found > 1e-10 * plain, found, plain)
