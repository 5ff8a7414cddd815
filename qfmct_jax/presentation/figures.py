"""Which whole figure suits a result."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..errors import one_of
from ..inference.findings import Findings
from . import by_group, courses, curves, lines, many_responses, maps, plots, rank_figure
from .layout import shows_letters
from .level_tables import MOST_LISTED
from .panels import MOST_PANELS
from .ranks import has_lists, shows_ranks
from .style import tidy

_MANY_RESPONSES, _MOST_LISTS = 40, 8


class Kind(NamedTuple):
    description: str
    draw: Callable[[Findings, Figure], None]


def _forest(result: Findings, figure: Figure) -> None:
    rows = sum(len(term.readable()[0]) for term in result.statements.terms[:40])
    figure.set_size_inches(7.5, 1.5 + 0.2 * min(rows, 40))
    plots.forest(result, ax=figure.subplots())


def _data(result: Findings, figure: Figure) -> None:
    (lines.lines if result.samples.slope else by_group.data)(result, figure)


def _profiles(result: Findings, figure: Figure) -> None:
    figure.set_size_inches(7.5, 4.5)
    plots.profiles(result, ax=figure.subplots())


KINDS = {
    "data": Kind("The values in each group", _data),
    "course": Kind("Each group's estimates over the occasions", courses.course),
    "means": Kind("The ranked estimates with their letters", by_group.means),
    "ranks": Kind("The ranks that each level could have", rank_figure.ranks),
    "interaction": Kind("The estimates in each cell of the design", courses.interaction),
    "curve": Kind("The curves, and their differences", curves.curve),
    "map": Kind("Each contrast by channel and time", maps.heat_map),
    "ranked": Kind("The hypotheses with the strongest evidence", many_responses.ranked),
    "forest": Kind("The estimates with their intervals", _forest),
    "profiles": Kind("Each group's estimates", _profiles),
    "volcano": Kind("Each estimate against its t", many_responses.volcano),
    "manhattan": Kind("The evidence in each response", many_responses.manhattan),
}


def suited(result: Findings) -> str:
    """The kind of figure for this design."""
    samples, outline, fits = result.samples, result.outline, by_group.fits(result)
    if result.has_channels:
        return "map"
    if result.is_curve:
        return "curve"
    if shows_ranks(result):
        return "ranks"
    if outline.of_sets and (len(result.entries) > MOST_PANELS or not fits):
        return "ranked"
    if len(result.entries) > _MANY_RESPONSES and not (samples.within and fits):
        return "volcano" if len(result.labels) > _MANY_RESPONSES and result.single else "manhattan"
    if fits and not result.claim.equivalence:  # only a forest shows margins
        return _of_levels(result) or ("course" if samples.within else "data")
    return "profiles" if result.threshold is None else "forest"


def _of_levels(result: Findings) -> str | None:
    design = result.design
    sizes = sorted(len(f.levels) for f in design.factors if f.levels[1:])
    if result.statements.name == "effects":
        few = math.prod(sizes[2:]) * len(design.responses) <= MOST_PANELS
        return "interaction" if len(sizes) > 1 and few else None
    if has_lists(result) and not result.letters_are_cheap:  # joint tests, which have no ranks
        return "profiles" if result.threshold is None else "forest"
    if result.graded or not shows_letters(result):
        return None
    many = result.paired or len(result.statements.levels) > MOST_LISTED
    return "means" if many and result.levels.estimate[:, 0].size <= _MOST_LISTS else None


class ShownOnce(Figure):
    """A notebook shows a cell's last value, and then each figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def check_kind(kind: str) -> str:
    return one_of("kind", kind, ("auto", *KINDS))


def draw(result: Findings, kind: str, new: Callable[..., Any] = Figure) -> Figure:
    """A figure made by `new`, which is pyplot's where it is to be shown."""
    kind = check_kind(kind)
    figure = new(layout="constrained")
    KINDS[suited(result) if kind == "auto" else kind].draw(result, figure)
    for ax in figure.axes:
        tidy(ax)
    return figure
