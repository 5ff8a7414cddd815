"""The ATS of sets, under schemes that hand one pool of values out to the subjects.

All of a set that matters is then K, the inner products of the pool's rows, which no replicate
changes. A replicate moves the design onto the pool, and multiplies K by that.
"""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..engine.arrays import Array, reciprocal
from ..engine.family import Kronecker
from ..engine.random import Stream
from ..engine.resample import Observed, settle_ties
from ..engine.resampling import Permutation
from ..engine.resampling.pooled import ResidualBootstrap
from ..engine.statistics import ATS, TraceATS
from .arithmetic import SHORT, einsum, take
from .base import Batch, Bound, Kernel, Need, Task
from .draws import RefitDraws, TotalDraws
from .draws.rearranged import DealtDraws
from .sums import beyond_rounding, fraction_of

# tr G² is a difference, which loses twice as many digits as the effects have over the errors.
_MOST_EFFECT, _LARGEST_POOL = 1e3, 1024
_FEW_GROUPS = 3


class _Forms(NamedTuple):
    """Each hypothesis's weights on some `places` of each view's small matrices."""

    places: Int[Array, "hypotheses terms"]
    weights: Float[Array, "hypotheses terms"]

    def of(self, matrices: Float[Array, "views batch *entries"]) -> Array:
        flat = jnp.moveaxis(matrices, 1, -1).reshape(-1, matrices.shape[1])
        return (self.weights[..., None] * take(flat, self.places)).sum(1)


class _OnPool(Kernel):
    from_samples = needs_values = True

    @abc.abstractmethod
    def suits(self, task: Task) -> bool:
        """Whether it knows the scheme."""

    @abc.abstractmethod
    def basis(self, task: Task) -> Float[np.ndarray, "subjects columns"]:
        """An orthonormal one of what is fitted to the values."""

    def values(self, task: Task) -> Float[np.ndarray, "responses pool"]:
        return (task.moments.samples or ())[0].T

    def takes(self, task: Task) -> bool:
        part = task.part
        picks = isinstance(part, Kronecker) and part.mixing is None and part.rows > 1
        if not (picks and self.suits(task)):
            return False
        pays = _pool(task) <= min(4 * part.rows**2, _LARGEST_POOL)
        return pays and isinstance(task.statistic, (ATS, TraceATS)) and self._accurate(task)

    def _accurate(self, task: Task) -> bool:
        scheme: Any = task.scheme
        if not scheme.rearranges:  # residuals have no effects
            return True
        values = self.values(task)[:, np.argsort(scheme.order)]
        whole = np.einsum("jp,jp->j", values, values)
        left = whole - np.square(values @ self.basis(task)).sum(1)
        columns = task.part.columns  # type: ignore[attr-defined]
        return bool((whole[columns].sum(1) <= _MOST_EFFECT * left[columns].sum(1)).all())

    def inner_products(self, task: Task) -> Float[np.ndarray, "views pool pool"]:
        """Each with a trace of 1, so that float32 bears any units."""
        values = self.values(task)
        live, found = np.count_nonzero(values, 1) > 0, []
        for columns in task.part.columns:  # type: ignore[attr-defined]
            rows = values[columns[live[columns]]]  # sets are filled up with a zero response
            rows *= reciprocal(np.linalg.norm(rows))
            found.append(rows.T @ rows)
        return np.stack(found)

    def _need(self, task: Task, count: int, columns: int, terms: int) -> Need:
        views, pool = min(len(task.part.columns), count), _pool(task)  # type: ignore[attr-defined]
        in_a_view = 3 * pool * columns
        each = 2 * in_a_view + 4 * views * columns**2 + count * (3 + terms)
        return Need((2 * views + 2) * pool**2 + 4 * count * terms, each, pool**2, views * in_a_view)


class DealtGram(_OnPool):
    """With d the indicator of a group, its part of V* is F (diag(d) - ddᵀ/n) Fᵀ / (n(n - 1))."""

    name = "dealt_gram"

    def suits(self, task: Task) -> bool:
        plain = type(task.scheme) is Permutation and type(task.draws) is DealtDraws
        return plain and task.part.rows > SHORT

    def basis(self, task: Task) -> Float[np.ndarray, "subjects groups"]:
        sizes = task.moments.sizes
        return np.repeat(np.diag(sizes**-0.5), sizes.astype(int), 0)

    def need(self, task: Task, count: int) -> Need:
        return self._need(task, count, task.groups, task.shape.support**2)

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        groups, weights = part.groups[part.between], part.matrices()[part.between]
        coupling = (weights.mT @ weights).reshape(len(part), -1)
        cells = part.view[:, None] * task.groups + groups
        pairs = (cells[:, :, None] * task.groups + groups[:, None]).reshape(len(part), -1)
        layout = _Forms(pairs, coupling), _Forms(cells, (weights**2).sum(1))
        return Bound(self, task.statistic, len(part), layout, self.inner_products(task))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (pairs, cells), n = bound.layout, batch.sizes
        members = batch.noise.values.swapaxes(0, 1)

        def by_group(values: Float[Array, "pool groups batch"]) -> Array:
            if len(n) > _FEW_GROUPS:  # with fewer, the plain sum beats tiny matrix products
                return einsum("pib,pjb->bij", members, values)
            return jnp.moveaxis((members[:, :, None] * values[:, None]).sum(0), -1, 0)

        def of_view(k: Float[Array, "pool pool"]) -> tuple[Array, ...]:
            moved = einsum("pq,qjb->pjb", k, members)
            first = by_group(einsum("pq,qjb->pjb", k * k, members))
            trace = einsum("p,pib->ib", jnp.diagonal(k), members).T
            return by_group(moved), first, by_group(moved**2) / n, trace

        inner, first, second, trace = jax.lax.map(of_view, bound.data)
        sizes, freedom = n[:, None] * n, n * (n - 1)
        own = trace - jnp.diagonal(inner, 0, 2, 3) / n
        overlaps = first - second - second.mT + inner**2 / sizes
        squared, scale = pairs._replace(weights=pairs.weights**2), freedom[:, None] * freedom
        sums = pairs.of(inner / sizes), cells.of(own / freedom), squared.of(overlaps / scale)
        return _statistics(bound, *sums, squared.of(first / scale))


class RefittedGram(_OnPool):
    """With B a basis of the design, the residuals' inner products are (I - BBᵀ) K (I - BBᵀ).

    An estimate is a combination of B's columns, and a pooled G a fixed matrix ⊗ S*.
    """

    name = "refitted_gram"
    bears_float32 = False

    def suits(self, task: Task) -> bool:
        drawn = isinstance(task.draws, RefitDraws) and isinstance(task.scheme, ResidualBootstrap)
        return drawn or isinstance(task.draws, TotalDraws)

    def basis(self, task: Task) -> Float[np.ndarray, "subjects columns"]:
        """Dealt values are without blocks, so the groups' differences then suffice."""
        design = task.draws.scheme.estimator.design
        if not task.scheme.rearranges:
            return design.linear()[1][0]
        weights = design.weights[0]
        return np.linalg.qr((weights[1:] - weights[:1]).T)[0]

    def values(self, task: Task) -> Float[np.ndarray, "responses pool"]:
        """No deal changes the blocks' sums, so those are taken out once."""
        scheme: Any = task.scheme
        values = super().values(task)
        if not scheme.rearranges:
            return values
        return scheme.estimator.without_blocks(values[:, np.argsort(scheme.order)])[:, scheme.order]

    def need(self, task: Task, count: int) -> Need:
        subjects, columns = self.basis(task).shape
        need = self._need(task, count, columns + 1, 0)
        views = min(len(task.part.columns), count)  # type: ignore[attr-defined]
        lengths = views * len(task.part.groups)  # type: ignore[attr-defined]
        return need._replace(each=need.each + lengths + subjects * (_pool(task) + task.groups))

    def bind(self, task: Task) -> Bound:
        part: Any = task.part
        estimator, basis = task.draws.scheme.estimator, self.basis(task)
        in_basis = part.matrices() @ (estimator.design.weights[0] @ basis)[part.groups]
        forms = in_basis.mT @ in_basis
        shares = np.einsum("ckk->c", forms), (forms**2).sum((1, 2))
        trace = shares[0][part.between, None] / estimator.freedom
        square = shares[1][part.between, None] / estimator.freedom**2
        places = (part.view * len(forms) + part.between)[:, None]
        views = part.view[:, None]
        each = _Forms(places, np.ones_like(trace)), _Forms(views, trace), _Forms(views, square)
        layout = basis, forms, *each
        return Bound(self, task.statistic, len(part), layout, self.inner_products(task))

    def run(self, bound: Bound, batch: Batch) -> Float[Array, "hypotheses batch"]:
        (basis, forms, lengths, traces, squares), pool = bound.layout, bound.data.shape[1]
        scheme: Any = batch.scheme
        keys, numbers, _ = batch.streams
        picks = jax.vmap(lambda b: scheme.picks(Stream(keys, b), pool))(numbers)
        taken = (picks[:, None] == jnp.arange(pool)[:, None]).astype(basis.dtype)
        counts, on_pool = taken.sum(-1), einsum("bpn,nk->bkp", taken, basis)

        def of_view(k: Float[Array, "pool pool"]) -> tuple[Array, ...]:
            moved = einsum("bkq,qp->bkp", on_pool, k)
            fitted = einsum("bkp,blp->bkl", moved, on_pool)
            first = (einsum("bq,qp->bp", counts, k * k) * counts).sum(1)
            second = einsum("bkp,bp->bk", moved**2, counts).sum(1)
            trace = einsum("bp,p->b", counts, jnp.diagonal(k)) - jnp.trace(fitted, 0, 1, 2)
            square = first - 2 * second + (fitted**2).sum((1, 2))
            return einsum("bkl,ckl->bc", fitted, forms), trace, square, first

        length, trace, square, first = jax.lax.map(of_view, bound.data)
        sums = lengths.of(length), traces.of(trace), squares.of(square)
        return _statistics(bound, *sums, squares.of(first))


def _pool(task: Task) -> int:
    return len((task.moments.samples or ())[0])


def _statistics(bound: Bound, length: Array, trace: Array, square: Array, size: Array) -> Array:
    """`size` is the tr G² that the values would give if nothing were fitted."""
    varies = beyond_rounding(square, size)
    found = fraction_of(bound.statistic, length, trace * varies, square * varies)
    return settle_ties(Observed.of(found).statistic)
