"""One local hypothesis Cθ = β, and what it makes of an estimate: y = Cθ̂ - β and G = CVCᵀ."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from .arrays import Array, namespace
from .moments import Moments, cancel, row_error, significant
from .value import Value


class Block(Value):
    """C = `matrix` ⊗ I, on some groups and columns of θ. It is never built densely.

    The same matrix acts on each of several pieces of the columns, as a rule the responses. For a
    pair of groups it is (-1, 1), and there is one occasion. Leading axes run over hypotheses.
    `null` is β, and a `contrast` is blind to what all groups share.
    """

    groups: Int[Array, "*many support"]
    matrix: Float[Array, "*many rows support occasions"]
    columns: Int[Array, "*many occasions pieces"]
    null: Float[Array, "*many #entries"] | None = None
    contrast: bool = eqx.field(default=False, static=True)

    def estimate(self, moments: Moments) -> Float[Array, "*many entries"]:
        """y, with an exact zero where it cancels to rounding."""
        mean = moments.mean[..., None]
        if self.contrast:  # a common offset cancels exactly here, and only roughly later
            mean = mean - mean[..., :1, :, :]
        y, size = self.times(mean), self.magnitude(mean)
        return cancel(y[..., 0] if self.null is None else y[..., 0] - self.null, size[..., 0])

    def times(self, values: Float[Array, "groups responses m"]) -> Float[Array, "*many entries m"]:
        """C times each of m sets of parameters."""
        return _times(self.matrix, self.pick(values))

    def magnitude(self, values: Float[Array, "groups responses m"]) -> Array:
        """`times` without any cancelling: the sum of its terms' sizes."""
        return _times(abs(self.matrix), abs(self.pick(values)))

    def root(self, moments: Moments) -> Float[Array, "*many entries _"]:
        """A factor R of G = R Rᵀ."""
        return side_by_side(self.roots(moments))

    def roots(self, moments: Moments) -> Float[Array, "*many sources entries columns"]:
        """Each group's part of R, with an exact zero in a row that cancels to rounding."""
        roots = self._each_source(self.matrix, self._own(moments.factor, moments), moments)
        return moments.finished(significant(roots, self.errors(moments)), self.sources(moments))

    def errors(self, moments: Moments) -> Float[Array, "*many sources entries 1"]:
        """How large a row of `roots` could be from rounding alone."""
        rounding = self._own(moments.rounding[..., None], moments)[..., 0]
        error = row_error(self._own(moments.factor, moments), rounding)[..., None]
        return self._each_source(abs(self.matrix), error, moments)

    def sources(self, moments: Moments) -> Int[Array, "*#many sources"]:
        """The groups whose subjects bear on it."""
        return np.arange(len(moments.sizes)) if moments.dense else self.groups

    def dense(self, moments: Moments) -> Float[Array, "entries stacked"]:
        """C itself, for the estimates stacked group by group."""
        unit = namespace(self.matrix).eye(moments.mean.size, dtype=self.matrix.dtype)
        return self.times(unit.reshape(*moments.mean.shape, -1))

    def pick(self, values: Float[Array, "*runs groups responses m"]) -> Array:
        """The values that it involves, by group, occasion and piece."""
        return values[..., self.groups[..., None, None], self.columns[..., None, :, :], :]

    def _own(self, rows: Float[Array, "*runs sources width m"], moments: Moments) -> Array:
        shape = moments.mean.shape[-2:]
        return self.pick(rows.reshape(*rows.shape[:-2], *shape, -1) if moments.dense else rows)

    def _each_source(self, matrix: Array, picked: Array, moments: Moments) -> Array:
        if moments.dense:
            product = _times(matrix, picked)
            return namespace(product).moveaxis(product, -2 - self.groups.ndim, -3)
        product = matrix.swapaxes(-3, -2) @ picked.reshape(*picked.shape[:-2], -1)
        return product.reshape(*product.shape[:-2], -1, picked.shape[-1])


def crossed(groups: Array, weights: Array, columns: Array, mixing: Array, *rest: Any) -> Block:
    """`weights` over the groups ⊗ `mixing` over the occasions, if there is one, ⊗ I."""
    matrix, many = weights[..., None], groups.shape[:-1]
    if mixing is not None:
        matrix = matrix[..., None, :, :] * mixing[..., None, :, None, :]
        matrix = matrix.reshape(*matrix.shape[:-4], -1, *matrix.shape[-2:])
    return Block(groups, matrix, columns.reshape(*many, matrix.shape[-1], -1), *rest)


def _times(matrix: Array, picked: Array) -> Float[Array, "*many entries m"]:
    flat = matrix.reshape(*matrix.shape[:-2], -1)
    product = flat @ picked.reshape(*picked.shape[:-4], flat.shape[-1], -1)
    return product.reshape(*product.shape[:-2], -1, picked.shape[-1])


def side_by_side(
    roots: Float[Array, "*many sources entries columns"],
) -> Float[Array, "*many entries _"]:
    by_entry = roots.swapaxes(-3, -2)
    return by_entry.reshape(*by_entry.shape[:-2], -1)
