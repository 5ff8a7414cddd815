"""The values against a predictor, with each group's fitted line."""

import numpy as np
from matplotlib.figure import Figure

from ..inference.findings import Findings
from . import tables, wording
from .panels import caption, panels, value_name
from .style import legend, literal, looks

_MOST_POINTS, _MOST_KEYS, _MOST_TESTS = 500, 14, 3


def lines(result: Findings, figure: Figure) -> None:
    """Each line has the tested slope, and goes through the middle of its group's points."""
    samples, slopes = result.samples, result.cells.mean
    predictors = np.split(samples.predictor, np.cumsum(samples.sizes)[:-1])
    axes = panels(figure, len(result.entries), 4, 3.2)
    for entry, ax in enumerate(axes):
        handles = []
        groups = zip(predictors, samples.arrays, slopes[:, entry], looks(), strict=False)
        for predictor, values, slope, (colour, marker) in groups:
            seen = ~np.isnan(values[:, entry])
            x, y = predictor[seen], values[seen, entry]
            step = max(len(x) // _MOST_POINTS, 1)
            handles += ax.plot(x[::step], y[::step], marker, color=colour, alpha=0.5, ms=4, mew=0)
            if len(x):
                ends = np.array([x.min(), x.max()])
                ax.plot(ends, y.mean() + slope * (ends - x.mean()), color=colour, lw=1.6)
        ax.set(
            xlabel=literal(samples.slope or "", 40),
            ylabel=value_name(result, result.entries[entry]),
        )
        if result.outline.by_response or len(axes) == 1:
            ax.set_title(_tests(result, entry), fontsize=8)
    if len(handles) > 1:
        keys = handles[:_MOST_KEYS], samples.labels[:_MOST_KEYS]
        legend(figure, *keys, loc="outside lower center", ncols=min(len(handles), 5))
    adjusted = wording.adjustment(result)
    note = f"The slopes are adjusted for {adjusted}, and the points are not" if adjusted else ""
    caption(figure, result, "Values, with the fitted lines", note)


def _tests(result: Findings, entry: int) -> str:
    """A line for each of a response's tests, the strongest evidence first."""
    outline = result.outline
    own = np.arange(entry, len(result.labels), len(outline.parts))
    shown = tables.by_evidence(result, own[result.testable[own]])[:_MOST_TESTS]
    pvalues, written = tables.adjusted_column(result, result.pvalue[shown]).cells, []
    for place, p in zip(shown, pvalues, strict=True):
        name = outline.comparisons[place // len(outline.parts)] or "all groups"
        star = " *" if result.reject[place] else ""
        written.append(literal(f"{name}: {wording.adjusted_p(result)} {p}{star}", 60))
    if len(own) > _MOST_TESTS:
        written.append(f"(the strongest of {len(own):,} tests)")
    return "\n".join(written)
