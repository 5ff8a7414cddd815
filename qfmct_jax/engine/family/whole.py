"""A family: parts, and the order of their hypotheses."""

from __future__ import annotations

from jaxtyping import Int

from ..arrays import Array
from ..moments import Moments
from ..value import Record
from .base import Part
from .pooled import Pooled


class Family(Record):
    """A family of hypotheses. `places[p][i]` is where hypothesis i of part p stands in it."""

    parts: tuple[Part, ...]
    places: tuple[Int[Array, " _"], ...]

    def __len__(self) -> int:
        return sum(len(part) for part in self.parts)

    def on(self, moments: Moments) -> Family:
        """The family as the kernels need it for this structure of V."""
        if not moments.dense:
            return self
        return Family(tuple(map(Pooled, self.parts)), self.places)  # type: ignore[arg-type]
