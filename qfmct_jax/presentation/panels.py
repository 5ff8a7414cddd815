"""What the whole figures share: their panels, the names of their axes, and their captions."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..inference.findings import Findings
from . import claims, numbers, wording
from .style import literal

MOST_PANELS = 16


def panels(figure: Figure, count: int, width: float, height: float, across: int = 0) -> list[Axes]:
    if count > MOST_PANELS:
        raise InputError(f"{count:,} panels are too many for this plot. Use kind='manhattan'.")
    if not 0 < across <= 3:
        across = min(count, max(int(9 // width), 1), math.ceil(count**0.5))
    down = math.ceil(count / across)
    figure.set_size_inches(max(width * across, 6), max(height * down, 3.4) + 0.6)
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def value_name(result: Findings, name: str) -> str:
    opening = {"log": "ln ", "log_cpm": "log₂ CPM of "}.get(result.settings["transform"], "")
    return literal(opening + name, 40)


def what_is_drawn(result: Findings, values: bool = False, estimates: bool = True) -> str:
    """The caption's line on whether the subjects' `values` are drawn, the `estimates`, or both."""
    noun, level = result.estimator.noun, numbers.percent(1 - result.alpha)
    if not estimates:
        return f"{'Values' if values else ''}; the tests compare {noun}s"
    intervals = f"{noun}s with their own {level} intervals"
    return f"Values, and {intervals}" if values else wording.capital(intervals)


def caption(figure: Figure, result: Findings, *parts: str) -> None:
    convention = result.estimator.convention(result.samples.sizes)
    defined = f"{wording.capital(result.estimator.noun)}s: {convention}" if convention else ""
    lines = filter(None, (*parts, defined, claims.sentence(result.claim)))
    figure.suptitle("\n".join(literal(line, 200) for line in lines), fontsize=9, wrap=True)
