"""A family of hypotheses as arrays, in parts whose blocks have one shape."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from .arrays import Array, namespace
from .block import Block, crossed
from .value import Value


class Part(Value):
    """Hypotheses of one shape, which are evaluated together."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @property
    @abc.abstractmethod
    def rows(self) -> int:
        """How many responses, or combinations of them, a hypothesis takes at once."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """A block's rows for each piece, its groups, and its pieces."""

    @property
    def entries(self) -> int:
        """How many differences a hypothesis is about."""
        rows, _, pieces = self.shape
        return rows * pieces

    @abc.abstractmethod
    def take(self, rows: Int[np.ndarray, " chosen"], views: int | None = None) -> "Part":
        """Some of the hypotheses, which are known to have at most so many `views`.

        The arrays' shapes depend on those two numbers alone.
        """

    @abc.abstractmethod
    def blocks(self) -> Block:
        """All of them, along a leading axis."""


@final
class Kronecker(Part):
    """Blocks K ⊗ R, held as index pairs into a table of each factor.

    K lives on `groups`, and `weights` is None where it is the centring matrix. R picks `columns`;
    with `mixing`, those are occasions times responses, and R is `mixing` ⊗ I on them.
    """

    groups: Int[Array, "betweens support"]
    weights: Float[Array, "betweens contrasts support"] | None
    columns: Int[Array, "views picked"]
    mixing: Float[Array, "views combinations occasions"] | None
    between: Int[Array, " hypotheses"]
    view: Int[Array, " hypotheses"]
    contrasts_only: bool = eqx.field(static=True)
    null: Float[Array, " hypotheses"] | None = None

    def __len__(self) -> int:
        return len(self.view)

    @property
    def rows(self) -> int:
        combinations, occasions = (1, 1) if self.mixing is None else self.mixing.shape[1:]
        return int(self.columns.shape[1] // occasions * combinations)

    @property
    def shape(self) -> tuple[int, int, int]:
        support = self.groups.shape[1]
        combinations = 1 if self.mixing is None else self.mixing.shape[1]
        contrasts = support - 1 if self.weights is None else self.weights.shape[1]
        return contrasts * combinations, support, self.rows // combinations

    def take(self, rows: Int[np.ndarray, " chosen"], views: int | None = None) -> "Kronecker":
        if len(rows) == len(self) and (rows == np.arange(len(rows))).all():
            return self
        used, view = np.unique(self.view[rows], return_inverse=True)
        used = np.resize(used, min(views or len(rows), len(rows), len(self.columns)))
        return dataclasses.replace(
            self,
            columns=self.columns[used],
            mixing=None if self.mixing is None else self.mixing[used],
            between=self.between[rows],
            view=view,
            null=None if self.null is None else self.null[rows],
        )

    def matrices(self) -> Float[Array, "betweens contrasts support"]:
        """Each K, with a centring matrix as its orthonormal contrasts."""
        if self.weights is not None:
            return self.weights
        rows = namespace(self.groups).asarray(helmert(self.groups.shape[1]))
        return namespace(rows).broadcast_to(rows, (len(self.groups), *rows.shape))

    def blocks(self) -> Block:
        return crossed(
            self.groups[self.between],
            self.matrices()[self.between],
            self.columns[self.view],
            None if self.mixing is None else self.mixing[self.view],
            None if self.null is None else self.null[:, None],
            self.contrasts_only,
        )


@final
class Listed(Part):
    """Any blocks, each written out on the groups that it involves."""

    stack: Block

    def __len__(self) -> int:
        return len(self.stack.matrix)

    @property
    def rows(self) -> int:
        return int(self.stack.matrix.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.rows, self.stack.groups.shape[1], 1

    def take(self, rows: Int[np.ndarray, " chosen"], views: int | None = None) -> "Listed":
        return Listed(jax.tree.map(lambda x: x[rows], self.stack))

    def blocks(self) -> Block:
        return self.stack


class Family(Value):
    """A family of hypotheses. `places[p][i]` is where hypothesis i of part p stands in it.

    `shape` is that of the estimates that it is about: groups by entries.
    """

    parts: tuple[Part, ...]
    places: tuple[Int[Array, " _"], ...]
    shape: tuple[int, int] = eqx.field(static=True)

    def __len__(self) -> int:
        return sum(len(part) for part in self.parts)

    def in_order(self, values: Sequence[Array], axis: int = 0) -> Array:
        """Join the parts' values in the order of the family."""
        if len(values) == 1:
            return values[0]
        xp = namespace(*values, *self.places)
        return xp.take(xp.concatenate(values, axis), xp.argsort(xp.concatenate(self.places)), axis)

    @abc.abstractmethod
    def _resample(self, *job: Any) -> Sequence[Float[Array, "_ replicates"]]:
        """Each part's replicates, for `pure`. `kernels` supplies it, to choose the route."""


def helmert(count: int) -> Float[np.ndarray, "count-1 count"]:
    """Orthonormal contrasts, which are a factor of the centring matrix."""
    row, column = np.arange(1, count)[:, None], np.arange(count)
    return ((column < row) - row * (column == row)) / np.sqrt(row * (row + 1))
