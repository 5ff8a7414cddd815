"""Null values other than zero, for differences and for ratios."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ..data.labels import as_list, in_order
from ..errors import InputError
from .design import Design
from .grid import of_each_shape
from .terms import Crossed, Side, Statements


def check_single_rows(statements: Statements, option: str) -> None:
    """Refuse a block that has no one direction."""
    for place, term in of_each_shape(statements.terms):
        if len(term.rhs) > 1:
            label = statements.labels[place]
            raise InputError(
                f"The option {option} needs hypotheses about one difference each, but {label!r} "
                f"has {len(term.rhs):,} rows. Use per_response=True, with a family of contrasts "
                "such as 'pairs' or 'control'."
            )


def with_margins(statements: Statements, design: Design, margin: Any, ratio: bool) -> Statements:
    """Test against `margin`. A `ratio` of values that are logarithms is tested as a difference."""
    if margin is None and not ratio:
        return statements
    option = "scale" if ratio else "margin"
    if statements.name == "matrices" or (ratio and statements.name == "grand_mean"):
        raise InputError(
            f"The option {option} does not combine with hypothesis {statements.name!r}. Use a "
            "family such as 'pairs' or 'control', or state the null value with rhs."
        )
    by_column = _by_column(design, float(ratio) if margin is None else margin)
    if statements.name != "zero" or np.ptp(by_column):  # one margin can serve all rows at once
        check_single_rows(statements, option)
    if ratio and (by_column <= 0).any():
        raise InputError("The margin of a ratio must be positive, such as 0.8 or 1.25.")
    terms: list[Any] = list(statements.terms)
    if any(np.ptp(by_column[term.within.support]) > 0 for term in terms):
        raise InputError("Occasions that are compared or averaged need one margin for them all.")
    margins = [float(by_column[term.within.support[0]]) for term in terms]
    claim = statements.claim
    with np.errstate(over="ignore"):
        shown = np.exp(margins).tolist() if claim.geometric and not ratio else margins
    named = {term.responses[0]: value for term, value in zip(terms, shown, strict=True)}
    claim = dataclasses.replace(claim, margins=shown, by_response=named if np.ptp(margins) else {})
    if not ratio or claim.geometric:
        nulls = np.log(margins) if ratio else margins
        terms = [term._replace(null=float(null)) for term, null in zip(terms, nulls, strict=True)]
        return dataclasses.replace(statements, terms=terms, claim=claim)
    known: dict[tuple[int, float, float], Side] = {}

    def weighted(term: Crossed, plus: float, minus: float) -> Crossed:
        name = "between" if (term.weights < 0).any() else "within"
        side = getattr(term, name)
        if (id(side), plus, minus) not in known:  # shared sides share cells
            matrix = side.matrix * np.where(side.matrix > 0, plus, minus)
            known[id(side), plus, minus] = side._replace(matrix=matrix)
        return term._replace(**{name: known[id(side), plus, minus]})  # type: ignore[arg-type]

    return dataclasses.replace(
        statements,
        terms=[weighted(term, 1, m) for term, m in zip(terms, margins, strict=True)],
        ratios=[(weighted(term, 1, 0), weighted(term, 0, -1)) for term in terms],
        claim=claim,
    )


def both_ends(design: Design, margin: Any, ratio: bool) -> tuple[list[float], list[float]]:
    """Each column's lower and upper margin of equivalence."""
    given = np.zeros(1) if margin is None else _by_column(design, margin)
    if (given <= 0).any() or (ratio and (given == 1).any()):
        raise InputError(
            "alternative='equivalent' needs a positive margin: the largest difference that does "
            "not matter, either way. For ratios of 0.8 to 1.25, use scale='ratio' and margin=1.25."
        )
    upper = np.maximum(given, 1 / given) if ratio else given
    return (1 / upper if ratio else -upper).tolist(), upper.tolist()


def both_sides(lower: Statements, upper: Statements) -> Statements:
    """One family of tests for "greater", in which those of the upper margin have changed sign."""
    terms: list[Any] = list(upper.terms)
    sides = {id(term.between): term.between for term in terms}
    sides = {key: side._replace(matrix=-side.matrix) for key, side in sides.items()}
    terms = [term._replace(between=sides[id(term.between)], null=-term.null) for term in terms]
    return dataclasses.replace(
        upper,
        labels=2 * upper.labels,
        terms=[*lower.terms, *terms],
        claim=dataclasses.replace(upper.claim, alternative="equivalent"),
        sides=(lower, upper),
    )


def _by_column(design: Design, margin: Any) -> Float[np.ndarray, " columns"]:
    values = list(margin.values()) if isinstance(margin, Mapping) else as_list(margin)
    if not all(isinstance(x, numbers.Real) and np.isfinite(float(x)) for x in values):
        raise InputError(f"margin must hold finite numbers, not {margin!r}.")
    names = design.columns if len(values) == len(design.columns) else design.responses
    if len(values) != len(names) and (len(values) != 1 or isinstance(margin, Mapping)):
        raise InputError(
            f"margin has {len(values)} entries. Give one number, or one for each of the "
            f"{len(design.responses)} responses."
        )
    if isinstance(margin, Mapping):
        values = in_order("response", margin, names)
    return np.resize(np.array(values, float), len(design.columns))
