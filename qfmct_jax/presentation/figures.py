"""Which whole figure suits a result."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..errors import one_of
from ..inference.outcome import Outcome
from . import by_group, many_responses, plots

_MANY_RESPONSES = 40


class Kind(NamedTuple):
    description: str
    draw: Callable[[Outcome, Figure], None]


def _forest(result: Outcome, figure: Figure) -> None:
    rows = sum(len(term.readable()[0]) for term in result._statements.terms[:40])
    figure.set_size_inches(7.5, 1.5 + 0.2 * min(rows, 40))
    plots.forest(result, ax=figure.subplots())


def _profiles(result: Outcome, figure: Figure) -> None:
    figure.set_size_inches(7.5, 4.5)
    plots.profiles(result, ax=figure.subplots())


KINDS = {
    "data": Kind("The values in each group", by_group.data),
    "course": Kind("Each group's estimates over the occasions", by_group.course),
    "forest": Kind("The estimates with their intervals", _forest),
    "profiles": Kind("Each group's estimates", _profiles),
    "volcano": Kind("Each estimate against its t", many_responses.volcano),
    "manhattan": Kind("The evidence in each response", many_responses.manhattan),
}


def suited(result: Outcome) -> str:
    """The kind of figure for this design."""
    samples, terms = result._samples, result._statements.terms
    if len(result._entries) > _MANY_RESPONSES and not (samples.within and by_group.fits(result)):
        single = len(terms) > _MANY_RESPONSES and len(terms[0].readable()[0]) == 1
        return "volcano" if single else "manhattan"
    if by_group.fits(result) and not result._claim.equivalence:  # only a forest shows margins
        return "course" if samples.within else "data"
    return "profiles" if result._threshold is None else "forest"


def draw(result: Outcome, kind: str, new: Callable[..., Any] = Figure) -> Figure:
    """A figure made by `new`, which is pyplot's where it is to be shown."""
    kind = one_of("kind", kind, ("auto", *KINDS))
    figure = new(layout="constrained")
    KINDS[suited(result) if kind == "auto" else kind].draw(result, figure)
    return figure
