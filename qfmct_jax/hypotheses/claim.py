"""What a rejection claims: on which side of which value, and on what scale."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

SIDES = {"two-sided": 0, "greater": 1, "less": -1, "equivalent": 0}
TRANSFORMED = {"log": "natural logarithms", "log_cpm": "log₂ counts per million"}


@dataclasses.dataclass(frozen=True)
class Claim:
    """The alternative and its null values, as every table, figure and sentence states them.

    Attributes:
        ratio: Whether it is about ratios. So is one about differences of logarithms.
        margins: Each hypothesis's null value on that scale, where one was given or is a ratio's.
        by_response: The same by the names of responses, where they differ.
        stated: Whether the null values are the right-hand sides of matrices, and not all zero.
        noun: What it is about if that is each group's own parameter, and no difference.
    """

    alternative: str = "two-sided"
    transform: str | None = None
    ratio: bool = False
    margins: Sequence[float] | None = None
    by_response: Mapping[str, float] = dataclasses.field(default_factory=dict)
    stated: bool = False
    noun: str = ""

    @property
    def side(self) -> int:
        return SIDES[self.alternative]

    @property
    def equivalence(self) -> bool:
        """Whether it puts the truth between two `ends`. `margins` are then the upper ones."""
        return self.alternative == "equivalent"

    def ends(self, margin: float) -> tuple[float, float]:
        return 1 / margin if self.ratio else -margin, margin

    @property
    def scale(self) -> str:
        return "ratio" if self.ratio else "difference"

    @property
    def geometric(self) -> bool:
        """Whether estimates are differences of logarithms, which stand for ratios."""
        return self.ratio and self.transform is not None

    @property
    def of_values(self) -> str:
        """What follows "means" to say that they are of transformed values, with its space."""
        return f" of {TRANSFORMED[self.transform]}" if self.transform else ""

    @property
    def directed(self) -> bool:
        """Whether it says more than that groups differ."""
        return bool(self.side or self.margins is not None or self.stated)

    @property
    def worded(self) -> bool:
        """Whether the output must say what a finding is."""
        return self.directed or bool(self.noun)

    @property
    def plain(self) -> bool:
        return not (self.directed or self.transform)

    def margin(self, place: int) -> float:
        return float(self.ratio) if self.margins is None else self.margins[place]

    def allows(self, place: int) -> bool:
        """Whether the margin lies on the side of "no difference" that the test looks away from."""
        return self.side * (self.margin(place) - self.ratio) < 0

    def columns(self, places: Sequence[int]) -> dict[str, Any]:
        """The columns that state it in a table of these hypotheses. A plain claim needs none."""
        if self.plain:
            return {}
        margins = np.array([np.nan if self.stated else self.margin(place) for place in places])
        words = {"alternative": self.alternative, "scale": self.scale, "transform": self.transform}
        repeated = {name: [word] * len(margins) for name, word in words.items() if word}
        return repeated | {"margin": margins}
