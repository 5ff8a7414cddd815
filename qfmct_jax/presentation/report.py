"""A result as HTML: a fragment for notebooks, and a page that stands alone."""

from __future__ import annotations

import base64
import functools
import importlib.metadata
import platform
from collections.abc import Callable, Iterator
from typing import Any

import jinja2
import numpy as np

from ..errors import InputError
from ..inference.outcome import Outcome
from ..version import __version__
from . import text
from .output import printable

_MOST_ESTIMATES = 200
_CALIBRATIONS = {
    "paper": "Testing all hypotheses at the largest admissible local level",
    "balanced": "Testing all hypotheses at the largest admissible local level, with the observed "
    "statistic counted as one more replicate,",
    "max": "Comparing each statistic with the distribution of the largest one",
    "holm": "Holm's adjustment",
}


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or "", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


def _summary(result: Outcome) -> dict[str, Any]:
    places = text.smallest(result)
    return {
        "facts": text.facts(result),
        "table": text.table(result, places),
        "rejected": result.reject[places].tolist(),
        "notes": text.notes(result, len(places)),
        "conclusion": text.conclusion(result),
        "warnings": result.warnings,
    }


def fragment(result: Outcome) -> str:
    """The printed summary, as a table."""
    return _templates().get_template("fragment.html").render(_summary(result))


def page(result: Outcome, command: str | None = None, sources: dict[str, str] | None = None) -> str:
    """The whole report. `command` repeats the analysis; `sources` describes its input files."""
    versions = {"qfmct-jax": __version__, "Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return (
        _templates()
        .get_template("page.html")
        .render(
            _summary(result),
            data=_data(result),
            estimates=_estimates(result),
            figures=list(_figures(result)),
            methods=methods(result),
            versions=", ".join(f"{name} {version}" for name, version in versions.items()),
            seed=result.settings["seed"],
            command=command or _call(result),
            sources=sources or {},
        )
    )


def methods(result: Outcome) -> str:
    """A paragraph for a paper's methods section."""
    settings, (statistic, scheme) = result.settings, text.method(result)
    steps = " A step-down procedure (Westfall and Young) was applied." * settings["stepdown"]
    lost = sum(result.dropped.values())
    dropped = f" Subjects with missing values ({lost:,}) were left out." * bool(lost)
    return (
        "Means were compared by a quadratic-form multiple contrast test (Sattler, Pauly and "
        "Munko), which assumes neither normality nor equal covariance matrices. The family held "
        f"{text.hypotheses(len(result.labels))} ({text.family(result)}). Each was tested with the "
        f"{statistic}, and the joint distribution was estimated by the {scheme} from "
        f"{result.n_resamples:,} replicates. {_CALIBRATIONS[result.calibration]} controlled the "
        f"family-wise error rate asymptotically at {text.percent(result.alpha)}.{steps}{dropped} "
        f"The analysis used qfmct-jax {__version__} with seed {settings['seed']}."
    )


def _call(result: Outcome) -> str:
    settings = {
        name: value for name, value in result.settings.items() if value not in (None, [], {})
    }
    options = {name: repr(value) for name, value in settings.items()}
    if settings["hypothesis"] in ("matrices", "contrasts", "chosen pairs"):
        options["hypothesis"] = "your_hypotheses"
    if result._job.statistic.middle == "own":
        options["statistic"] = "your_statistic"
    if not settings["groups_in_columns"]:
        del options["groups_in_columns"]
    return f"qf.compare(data, {', '.join(f'{name}={value}' for name, value in options.items())})"


def _data(result: Outcome) -> list[list[str]]:
    samples, most = result._samples, 8
    more = ["…"] * (len(samples.columns) > most)
    rows = [["Group", "n", *samples.columns[:most], *more]]
    means = np.array([array[:, :most].mean(0) for array in samples.arrays])
    spreads = np.array([(x[:, :most] - x[0, :most]).std(0, ddof=1) for x in samples.arrays])
    for label, array, mean, spread in zip(
        samples.labels, samples.arrays, means, spreads, strict=True
    ):
        cells = map(
            text.mean_and_spread, mean, spread, np.where(spread > 0, spread, spreads.max(0))
        )
        rows.append([label, f"{len(array):,}", *cells, *more])
    return rows


def _estimates(result: Outcome) -> dict[str, Any] | None:
    widest = max(len(term.rhs) for term in result._statements.terms)
    if widest > _MOST_ESTIMATES:
        return None
    places = text.smallest(result, _MOST_ESTIMATES // widest)
    rows = text.estimate_table(result._estimates(places))
    return {
        "rows": rows,
        "left": rows[0].index("Estimate"),
        "all": len(places) == len(result.labels),
    }


def _figures(result: Outcome) -> Iterator[tuple[str, str]]:
    """Each plot that suits this result, as a description and a PNG in base64."""
    from matplotlib.figure import Figure

    from . import plots
    from .style import as_png

    count, moments = len(result.labels), result._job.moments
    rows = sum(len(term.rhs) for term in result._statements.terms)
    # Responses at very different heights would hide the differences between groups.
    centred = (
        np.ptp(moments.mean.mean(0)) > 4 * np.ptp(moments.mean, axis=0).max()
        and len(moments.mean) > 1
    )
    side = min(4 + 0.1 * len(result._statements.levels), 9)
    wanted: list[tuple[str, Callable[..., Any], float]] = [
        ("Group means", functools.partial(plots.profiles, centred=bool(centred)), 4),
        ("Simultaneous intervals", plots.forest, 1.5 + 0.2 * min(rows, 40)),
        ("Confidence regions for two responses", plots.ellipses, 5),
        ("Adjusted p-values of all pairs", plots.pvalue_matrix, side),
        ("Each statistic against its replicates", plots.distributions, 1.4 + 0.38 * min(count, 12)),
    ]
    for description, plot, height in wanted:
        figure = Figure(figsize=(8, height), layout="constrained")
        try:
            plot(result, ax=figure.subplots())
        except InputError:  # the plot does not apply to this family or calibration
            continue
        yield description, base64.b64encode(as_png(figure)).decode()
