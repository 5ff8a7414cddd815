"""The options that say what is tested."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..data.labels import by_name
from ..errors import InputError
from ..options import QuestionOptions
from .claim import SIDES, Claim
from .custom import kind_of
from .design import Design, state
from .margins import both_ends, both_sides, check_single_rows, with_margins
from .sets import Collected
from .terms import Statements

# Few would accept less than half as a ratio, or as much as that as a difference of logarithms.
_LEAST_RATIO = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Question(QuestionOptions):
    """The options that state the hypotheses, and the statements that they make of a design."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in ("margin", "response_sets"):
            object.__setattr__(self, option, by_name(getattr(self, option)))
        if isinstance(self.response_sets, (str, os.PathLike)):
            object.__setattr__(self, "response_sets", Collected.read(self.response_sets))

    @property
    def side(self) -> int:
        """The statistic's side: 1 or -1, or 0 for both. Equivalence is tested as 1."""
        return SIDES[self.alternative] or int(self.equivalence)

    @property
    def equivalence(self) -> bool:
        return self.alternative == "equivalent"

    @property
    def splits(self) -> bool:
        """Whether responses, or sets of them, have hypotheses of their own."""
        named = kind_of(self.hypothesis) == "components"
        return bool(named or self.per_response or self.response_sets is not None)

    def state(
        self, design: Design, transform: str | None = None, location: bool = True
    ) -> Statements:
        """The local hypotheses on this design.

        If the parameter is a `location`, a difference of logarithms stands for a ratio.
        """
        ratio = self.scale == "ratio"
        if ratio and transform == "log_cpm":
            raise InputError(
                "scale='ratio' does not combine with transform='log_cpm', whose differences are "
                "log₂ fold changes. Leave scale out, and for more than a doubling give margin=1 "
                "with alternative='greater'."
            )
        if self.equivalence:
            ends = zip(("greater", "less"), both_ends(design, self.margin, ratio), strict=True)
            sides = (dataclasses.replace(self, alternative=a, margin=m) for a, m in ends)
            return both_sides(*(side.state(design, transform, location) for side in sides))
        statements = state(design, self)
        if self.side:
            check_single_rows(statements, "alternative")
        if self.side or self.margin is not None or ratio:  # letters stand for plain equality
            statements = dataclasses.replace(statements, pairs=False)
        stated = statements.name == "matrices" and any(term.rhs.any() for term in statements.terms)
        geometric = transform == "log" and location and not stated
        noun = design.noun if statements.name == "zero" else ""
        if noun and ratio and not geometric:
            raise InputError(
                "scale='ratio' does not combine with hypothesis='zero', which divides by nothing. "
                "Give the null value as margin, or add transform='log' for a geometric mean."
            )
        claim = Claim(self.alternative, transform, ratio or geometric, stated=stated, noun=noun)
        statements = dataclasses.replace(statements, claim=claim)
        statements = with_margins(statements, design, self.margin, ratio)
        if geometric and self.scale is None and self.margin is not None:
            notes = [*statements.warnings, *_on_logarithms(statements.terms)]
            statements = dataclasses.replace(statements, warnings=notes)
        return statements


def _on_logarithms(terms: Sequence[Any]) -> Iterator[str]:
    """A positive margin could be a ratio, or a difference of logarithms."""
    if (margin := max(term.null for term in terms)) <= 0:
        return
    readings = (
        f"With transform='log', the margin {margin:g} can be read in two ways. For a ratio of "
        f"{margin:g}, add scale='ratio'. For a difference of logarithms, which makes the ratio "
        f"{np.exp(min(margin, 700)):.3g}, add scale='difference'."
    )
    if margin >= _LEAST_RATIO:
        raise InputError(readings)
    yield f"{readings} It is taken for the latter."
