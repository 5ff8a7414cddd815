"""A result in words and columns, for a reader who is no statistician."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..inference import letters
from ..inference.outcome import Outcome
from .output import printable

if TYPE_CHECKING:
    import pandas as pd


_WIDTH, _MOST_ROWS, _MOST_LETTERED = 96, 200, 30

_BY_DEFAULT = " (the numeric columns; the option responses chooses others)"

FAMILIES = {
    "pairs": "all pairs",
    "control": "each group against the control",
    "sequential": "each group against the one before",
    "average": "each group against the mean of the others",
    "changepoint": "later against earlier groups, at each cut",
    "williams": "Williams's trend contrasts",
    "grand_mean": "each group against the grand mean",
    "components": "equality of all groups, response by response",
    "global": "equality of all groups",
    "effects": "all main effects and interactions",
    "matrices": "the stated linear hypotheses",
    "contrasts": "the stated contrasts",
    "chosen pairs": "chosen pairs",
}


def some(items: Sequence[str], most: int = 12) -> str:
    """A list in a sentence, cut short when it is long."""
    return ", ".join(items[:most]) + (
        f" and {len(items) - most:,} more" if len(items) > most else ""
    )


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def pvalue(value: float, resolution: float) -> str:
    """A p-value, or its bound where the replicates cannot resolve it."""
    digits = max(4, -math.floor(math.log10(max(value, resolution))))
    if value > resolution or resolution >= 1:
        return f"{value:.{digits}f}"
    return f"≤ {math.ceil(round(resolution * 10**digits, 6)) / 10**digits:.{digits}f}"


def number(value: float) -> str:
    """Three decimals, unless that would hide or clutter the value."""
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0 or 0.01 <= abs(value) < 1e6:
        return f"{value:.3f}"
    return f"{value:.1f}" if 1e6 <= abs(value) < 1e15 else f"{value:.3g}"


def mean_and_spread(mean: float, spread: float, step: float) -> str:
    """ "10008.1 (3.2)": at least four digits, and enough to show differences of `step`."""
    size = math.floor(math.log10(abs(mean))) if mean else 0
    digits = max(4, min(size + 2 - math.floor(math.log10(step)), 16)) if step > 0 else 16
    shown = f"{mean:.{digits}g}" if not 3 < size < 15 else f"{mean:.{max(digits - size - 1, 0)}f}"
    return f"{shown} ({spread:.3g})" if not 999 < spread < 1e15 else f"{shown} ({spread:.0f})"


def facts(result: Outcome) -> list[tuple[str, str]]:
    """What was analysed, and how."""
    settings, samples = result.settings, result._samples
    column = f"{', '.join(settings['groups'])}: " if settings["groups"] else ""
    lines = [
        (
            "Groups",
            column + some([f"{label} (n = {n:,})" for label, n in result.sizes.items()], 30),
        ),
        ("Responses", some(samples.responses) + _BY_DEFAULT * samples.responses_by_default),
    ]
    if samples.within:
        lines.append(("Within", "; ".join(f"{f.name}: {some(f.levels)}" for f in samples.within)))
    if samples.rows is not None:
        unused = f"; columns not used: {some(samples.unused)}" if samples.unused else ""
        lines.append(("Data", f"{samples.rows:,} rows used{unused}"))
    if result.dropped:
        counts = some([f"{n:,} from {label}" for label, n in result.dropped.items()], 30)
        lines.append(("Dropped", f"{counts}, for missing values"))
    steps = f"{result.calibration} calibration" + ", step-down" * settings["stepdown"]
    how = [*method(result), f"{result.n_resamples:,} replicates", steps, f"seed {settings['seed']}"]
    return [*lines, ("Tested", family(result)), ("Method", ", ".join(how))]


def method(result: Outcome) -> tuple[str, str]:
    """The statistic and the resampling scheme, in words."""
    return result._job.statistic.description, result._job.scheme.description


def hypotheses(count: int) -> str:
    return f"{count:,} hypothes{'is' if count == 1 else 'es'}"


def family(result: Outcome) -> str:
    """The family of hypotheses, in words."""
    settings = result.settings
    words = FAMILIES[settings["hypothesis"]]
    if settings["response_sets"]:
        words = words.removesuffix(", response by response") + ", for each set of responses"
    elif settings["per_response"] and settings["hypothesis"] != "components":
        words += ", for each response"
    if settings["factor"]:
        words += f"; levels of {', '.join(settings['factor'])}"
    if averaged := result._statements.averaged:
        words += f", averaged over {', '.join(averaged)}"
    return words + (f"; within each level of {', '.join(settings['by'])}" if settings["by"] else "")


def smallest(result: Outcome, most: int = _MOST_ROWS) -> np.ndarray:
    """The hypotheses to show where only so many fit: those with the smallest p-values, in order."""
    return np.sort(np.lexsort((-result.statistic, result.pvalue))[:most])


def estimate_table(estimates: pd.DataFrame) -> list[list[str]]:
    """A header, and a row for each estimate."""
    names = [name for name in estimates.columns if name != "contrast" or estimates[name].any()]
    rows = estimates[names].to_numpy().tolist()
    header = [name.replace("_", " ").capitalize() for name in names]
    return [
        header,
        *([cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows),
    ]


def table(result: Outcome, places: np.ndarray) -> list[list[str]]:
    """A header, and a row for each hypothesis."""
    critical, borderline = result.critical_value, result.borderline
    rows = [
        [
            "Hypothesis",
            "Statistic",
            *["Critical value"] * (critical is not None),
            "Adjusted p",
            "Decision",
        ]
    ]
    for i in places:
        decision = (
            "differs" if result.reject[i] else "no evidence" if result.testable[i] else "untestable"
        )
        rows.append(
            [
                result.labels[i],
                number(result.statistic[i]),
                *([] if critical is None else [number(critical[i])]),
                pvalue(result.pvalue[i], result.resolution),
                decision + " (?)" * bool(borderline[i]),
            ]
        )
    return rows


def notes(result: Outcome, listed: int) -> list[str]:
    """How to read the table."""
    count = len(result.labels)
    lines = [
        f"P-values are adjusted for {hypotheses(count)}, to hold the chance of any false "
        f'finding at {percent(result.alpha)}. "No evidence" is no proof of equality.'
    ]
    if result.local_level is not None:
        first = " in the first step" * result.settings["stepdown"]
        lines.append(
            f"Local level: each hypothesis is tested at {percent(result.local_level)}{first}."
        )
    if listed < count:
        lines.append(f"Only the {listed} smallest p-values are listed; CSV and JSON hold all.")
    if result.borderline.any():
        lines.append("(?) Another seed could change this decision. Raise n_resamples to settle it.")
    if result._statements.pairs and 2 < len(result._statements.levels) <= _MOST_LETTERED:
        strata = letters.display(result._statements, result.reject)
        if len(strata) == 1:
            marked = ", ".join(
                f"{group} ({own})" for group, own in next(iter(strata.values())).items()
            )
            lines.append(f"Groups that share a letter were not told apart: {marked}.")
    return lines


def conclusion(result: Outcome) -> str:
    """One line."""
    found = [result.labels[i] for i in np.flatnonzero(result.reject)]
    level, count = percent(result.alpha), len(result.labels)
    if not result.testable.any():
        return "Nothing could be tested, because the data do not vary within the groups."
    if not found:
        untested = count - int(result.testable.sum())
        others = f" where they can be tested; {untested:,} of {count:,} cannot" * bool(untested)
        return f"The data give no evidence of a difference at the {level} level{others}."
    names = f": {'; '.join(found)}" if sum(map(len, found)) < 40 else ""
    share = f"{len(found):,} of {count:,} comparison{'s' * (count > 1)}"
    return f"The data show a difference in {share} at the {level} level{names}."


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Rows as lines, with a rule under the header. Columns not in `left` align right."""
    from rich.cells import cell_len

    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            c + g if i in left else g + c for i, (c, g) in enumerate(zip(row, gaps, strict=True))
        )
        return "  ".join(cells).rstrip()

    return [line(rows[0]), line(["-" * width for width in widths]), *map(line, rows[1:])]


def _wrap(text: str, first: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def warning(message: str) -> str:
    return f"Warning: {printable(message)}"


def summary(result: Outcome, reword: Callable[[str], str] = str) -> str:
    """All but the warnings. `reword` may put the names of options as another interface has them."""
    rows = table(result, smallest(result))
    return "\n".join(
        [
            "Quadratic-form multiple contrast test",
            "",
            *(
                _wrap(value.replace(_BY_DEFAULT, reword(_BY_DEFAULT)), f"{name + ':':<11}")
                for name, value in facts(result)
            ),
            "",
            *aligned(rows, left=(0, len(rows[0]) - 1)),
            "",
            *(
                _wrap(reword(note) if "n_resamples" in note else note)
                for note in notes(result, len(rows) - 1)
            ),
            "",
            f"Conclusion: {printable(conclusion(result))}",
        ]
    )
