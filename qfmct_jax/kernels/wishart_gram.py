"""The ATS of one contrast on more responses than subjects, under the parametric bootstrap.

A group's part of V* is F W Fᵀ, with W its Wishart matrix. With K the inner products of the factors'
columns, tr G = tr WK and tr G² = tr WKWK. Those take one plain product, whatever the set's size.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..engine.arrays import Array
from ..engine.resample import Observed
from .arithmetic import einsum, kept, take
from .base import Batch, Bound, Need, Task
from .draws.parametric import ParametricDraws
from .gram import Gram, on_sets
from .sums import fraction_of


class WishartGram(Gram):
    name = "wishart_gram"

    def takes(self, task: Task) -> bool:
        wide = task.shape.is_wide(task.rank)
        return isinstance(task.draws, ParametricDraws) and wide and on_sets(task)

    def need(self, task: Task, count: int) -> Need:
        span = task.shape.support * task.rank
        each = 4 * task.groups * task.rank**2 + 3 * span**2 + 2 * count
        return Need(super().need(task, count).setup, each, passing=3 * (count - 1) * span**2)

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        normals, wisharts = map(kept, jax.vmap(batch.draws.whole)(batch.noise))  # type: ignore[attr-defined]

        def one(given: tuple[Array, Array]) -> Array:
            groups, k = given
            z = take(normals, groups).reshape(len(k), -1)
            length = (z * einsum("kl,lb->kb", k, z)).sum(0)
            found = fraction_of(bound.statistic, length, *traces(k, take(wisharts, groups)))
            return Observed.of(found).statistic

        return jax.lax.map(one, (jnp.sort(bound.layout, 1), bound.data))


def traces(
    k: Float[Array, "span span"], wisharts: Float[Array, "support rank rank batch"]
) -> tuple[Float[Array, " batch"], Float[Array, " batch"]]:
    """tr WK and tr WKWK, where W has these blocks on its diagonal."""
    by_group = k.reshape(*wisharts.shape[:2], len(k))
    diagonal = jnp.einsum("itir->itr", k.reshape(2 * wisharts.shape[:2])).ravel()
    product = einsum("itl,itrb->ilrb", by_group, wisharts)
    product = product.reshape(len(wisharts), len(wisharts), *wisharts.shape[1:])
    terms = kept((product * product.transpose(1, 0, 3, 2, 4)).reshape(k.size, -1))
    square = einsum("p,pb->b", jnp.ones(k.size, k.dtype), terms)  # quicker than XLA's own sum
    return einsum("p,pb->b", diagonal, wisharts.reshape(len(diagonal), -1)), square
