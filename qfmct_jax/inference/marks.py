"""What a figure needs to know of the tests: which of them bear on a response, and how."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.samples import Factor
from ..hypotheses.terms import Crossed, Term
from . import estimates
from .findings import Findings
from .means import arranged


class Bracket(NamedTuple):
    """Two groups, and the hypothesis about their difference."""

    first: int
    second: int
    place: int


class Marks(NamedTuple):
    """The tests of one entry. They are `joint` if they involve other entries too."""

    brackets: list[Bracket]
    others: list[int]
    letters: list[str]
    joint: bool

    @property
    def one_control(self) -> bool:
        return len({bracket.first for bracket in self.brackets}) == 1


def _entries(term: Term) -> Int[np.ndarray, " involved"]:
    if isinstance(term, Crossed):
        return term.within.support
    return np.flatnonzero(term.matrix.any((0, 1)))


def single_entries(result: Findings) -> Int[np.ndarray, " hypotheses"]:
    """The one entry that each hypothesis is about, or -1."""
    involved = map(_entries, result.statements.terms)
    return np.array([entries[0] if len(entries) == 1 else -1 for entries in involved])


def rejected_alone(result: Findings) -> Bool[np.ndarray, " entries"]:
    """The entries that have a rejected hypothesis of their own."""
    return np.isin(np.arange(len(result.entries)), single_entries(result)[result.reject])


def of_entry(result: Findings, entry: int) -> Marks:
    statements = result.statements
    count = len(result.sizes)
    brackets, others, joint = [], [], False
    for place, term in enumerate(statements.terms):
        if entry not in (involved := _entries(term)):
            continue
        joint |= len(involved) > 1
        if isinstance(term, Crossed) and len(term.groups) == 2 and term.weights[0].prod() < 0:
            first, second = term.groups[np.argsort(term.weights[-1])].tolist()
            brackets.append(Bracket(first, second, place))
        else:
            others.append(place)
    brackets = [bracket for bracket in brackets if not result.scarce[bracket.place]]
    complete = statements.pairs and not others and len(brackets) == count * (count - 1) // 2
    letters = []
    if complete and (table := result.letters_of(result.design.factors)) is not None:
        letters = list(table.reshape(count, -1)[:, entry])
    return Marks(brackets, others, letters, joint)


def own_limits(
    result: Findings, factors: Sequence[Factor] | None = None
) -> Float[np.ndarray, "2 levels responses"]:
    """Each estimate's own t interval, which allows for no other. Without `factors`, by group.

    An average has the degrees of freedom of its smallest cell.
    """
    from scipy import special

    design, model = result.design, result.samples.model
    mean, errors = result.cells if factors is None else result.means(factors)[:2]
    sizes = result.estimator.unit_counts(result.samples.arrays)
    sizes = sizes[:, :1] if result.counts is None else sizes
    if factors is not None:
        sizes = np.broadcast_to(sizes, result.cells.mean.shape)
        sizes = arranged(design, sizes, factors).min((2, 3))
    freedom = (model.freedom or np.inf) if model else sizes - 1
    half = errors * special.stdtrit(freedom, 1 - result.alpha / 2)
    return np.clip([mean - half, mean + half], *result.basis.bounds)


def by_response(result: Findings, place: int) -> Float[np.ndarray, " responses"]:
    """For each response of a hypothesis, the t of its most extreme row."""
    term = result.statements.terms[place]
    t = estimates.described(term, result.basis).t
    t = np.where(np.isfinite(t), t, np.nan)
    t = t.reshape(-1, len(set(term.responses)) if isinstance(term, Crossed) else len(t))
    return np.take_along_axis(t, np.nan_to_num(np.abs(t)).argmax(0)[None], 0)[0]
