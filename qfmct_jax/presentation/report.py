"""A result as HTML: a fragment for notebooks, and a page that stands alone."""

import base64
import contextlib
import functools
import importlib.metadata
import platform
import re
from collections.abc import Iterator
from typing import Any

import jinja2
from markupsafe import Markup

from ..errors import InputError
from ..hypotheses.grid import of_each_shape
from ..inference.findings import Findings
from ..version import __version__
from . import facts, methods, readings, tables
from .layout import layout
from .output import printable
from .widths import column_widths, unbreakable

_MOST_ROWS = _MOST_ESTIMATES = 200


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or "", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"unbroken": _unbroken, "width": _width}
    return environment


def _unbroken(text: str) -> Markup:
    """The text, marked so that no line ends at a name's hyphen or slash, or before an arrow."""
    words = unbreakable(printable(text))
    kept = Markup('<span class="word">{}</span>').format
    return Markup(" ").join(kept(w) if re.search(r"\S[-/ ]\S", w) else w for w in words)


def _width(table: tables.ShownTable) -> str:
    """The table's least width in units of the font's size, with padding and some to spare."""
    return f"{(1.12 * column_widths(table).least + 1.1).sum():.0f}"


def _summary(result: Findings) -> dict[str, Any]:
    shown, places = layout(result, _MOST_ROWS)
    return {
        "facts": facts.facts(result),
        "tables": shown,
        "notes": readings.notes(result, places.tolist()),
        "conclusion": readings.conclusion(result),
        "warnings": result.warnings,
    }


def fragment(result: Findings) -> str:
    """The printed summary, as a table."""
    return _templates().get_template("fragment.html").render(_summary(result))


def page(
    result: Findings, command: str | None = None, sources: dict[str, str] | None = None
) -> str:
    """The whole report. `command` repeats the analysis; `sources` describes its input files."""
    versions = {"qfmct-jax": __version__, "Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    paragraph = methods.paragraph(result)
    template = _templates().get_template("page.html")
    return template.render(
        _summary(result),
        groups=tables.groups(result),
        estimates=_estimates(result),
        figures=list(_figures(result)),
        methods=paragraph,
        references=methods.references(paragraph),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
        seed=result.settings["seed"],
        command=command or methods.call(result),
        sources=sources or {},
    )


def _estimates(result: Findings) -> tables.ShownTable | None:
    """A table of the estimates of hypotheses about several numbers, if there are any."""
    widest = max(len(term.readable()[0]) for _, term in of_each_shape(result.statements.terms))
    if not 1 < widest <= _MOST_ESTIMATES:
        return None
    places = tables.smallest(result, _MOST_ESTIMATES // widest)
    table = tables.estimates(result, result.estimates(places))
    part = " Only the hypotheses with the smallest p-values are listed."
    return table._replace(note=table.note + part) if len(places) < len(result.labels) else table


def _figures(result: Findings) -> Iterator[tuple[str, str]]:
    """Each plot that suits this result, as a description and a PNG in base64."""
    from matplotlib.figure import Figure

    from . import figures, plots
    from .style import as_png

    def encoded(figure: Figure) -> str:
        return base64.b64encode(as_png(figure)).decode()

    count, levels = len(result.labels), len(result.statements.levels)
    for kind in dict.fromkeys([figures.suited(result), "forest"]):
        with contextlib.suppress(InputError):  # Holm's calibration has no intervals
            yield figures.KINDS[kind].description, encoded(figures.draw(result, kind))
    wanted: list[tuple[str, Any, float]] = [
        ("Confidence regions for two responses", plots.ellipses, 5),
        ("Adjusted p-values of all pairs", plots.pvalue_matrix, min(4 + 0.1 * levels, 9)),
        ("Each statistic against its replicates", plots.distributions, 1.4 + 0.38 * min(count, 12)),
    ]
    if levels <= 2:  # one pair needs no matrix
        del wanted[1]
    for description, plot, height in wanted:
        figure = Figure(figsize=(8, height), layout="constrained")
        with contextlib.suppress(InputError):  # the plot does not apply to this family
            plot(result, ax=figure.subplots())
            yield description, encoded(figure)
