"""How to read a result's tables, and the sentence that sums them up."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import number_of
from ..inference.findings import Findings
from . import ranks, stretches, wording
from .numbers import percent, point

if TYPE_CHECKING:
    import pandas as pd

_MOST_WINDOWS, _USELESS_REACH, _MANY_FINDINGS = 12, 10, 10


def notes(
    result: Findings, shown: Sequence[int], reword: Callable[[str], str] = str, advice: bool = True
) -> list[str]:
    """How to read tables with these hypotheses. `reword` is for the options in any `advice`."""
    count, counted = len(result.labels), int(result.testable.sum())
    held = "chance of any false finding"
    held = "expected share of false ones among the findings" if result.fdr else held
    unproven = "a difference" if result.claim.equivalence else "equality"
    adjusted = (
        f"P-values are adjusted for {wording.hypotheses(counted)}, to hold the {held} at "
        f"{percent(result.alpha)}. "
    )
    lines = [f'{adjusted if counted != 1 else ""}"No evidence" is no proof of {unproven}.']
    if result.local_level is not None and counted > 1:
        first = " in the first step" if result.settings["stepdown"] else ""
        lines.append(
            f"Local level: to keep that chance at {percent(result.alpha)}, each hypothesis is "
            f"tested at {percent(result.local_level)}{first}."
        )
    lines += filter(None, [wording.exactness(result)])
    if 0 < counted < count:
        untested = wording.some(wording.labels_where(result, ~result.testable))
        lines.append(f"Untestable, and not counted ({count - counted:,}): {untested}.")
    if (
        advice
        and counted
        and not (result.reject.any() or result.claim.worded or result.samples.moderated)
    ):
        alike = "To show that groups are alike, use alternative='equivalent' with a margin."
        lines.append(reword(alike))
    if advice and (more := _would_step_down(result)):
        lines.append(reword(f"With so many findings, stepdown=True could add about {more:,}."))
    if doubtful := int(result.borderline.sum()):
        which = "(?) Another seed could change this decision."
        if not result.borderline[shown].any():
            which = f"Another seed could change {doubtful:,} of the decisions."
        lines.append(reword(f"{which} {_to_settle(result)}") if advice else which)
    elif result.settings.get("max_resamples") and result.pvalue_error.any():
        lines.append(
            f"Resampling stopped at {result.n_resamples:,} replicates, since no decision was in "
            "doubt."
        )
    return lines


def _to_settle(result: Findings) -> str:
    count, most = result.n_resamples, result.settings.get("max_resamples")
    if not most:
        return f"For more replicates, set max_resamples={min(100 * count, limits.RESAMPLES)}."
    why = "the limit; raise max_resamples to go on" if count >= most else "for want of memory"
    return f"Resampling stopped at {count:,} replicates, {why}."


def _would_step_down(result: Findings) -> int:
    """Where most hypotheses are rejected: those that a test of the others alone might reject."""
    left = result.testable & ~result.reject
    share = left.sum() / max(result.testable.sum(), 1)
    stepped = result.fdr or result.settings["stepdown"] or result.calibration == "holm"
    if share > 0.5 or stepped or result.reject.sum() < _MANY_FINDINGS:
        return 0
    return int((left & (result.pvalue < 0.5) & (result.pvalue * share <= result.alpha)).sum())


def on_intervals(result: Findings, estimates: "pd.DataFrame") -> Iterator[str]:
    """Warn where a joint test gives responses in small units uselessly wide intervals."""
    if "upper" not in estimates or not result.job.statistic.keeps_units:
        return
    mixed = estimates.groupby("hypothesis")["response"].transform("nunique") > 1
    rows = estimates[mixed & (estimates["standard_error"] > 0) & np.isfinite(estimates["upper"])]
    reach = (rows["upper"] - rows["estimate"]) / rows["standard_error"]
    if len(rows) and reach.max() > _USELESS_REACH:
        call = "per_response=True"
        if result.settings["hypothesis"] == "matrices":
            call = "statistic='mats'"
        elif result.settings["response_sets"]:
            call += " in place of response_sets"
        yield (
            f"The interval for {rows['response'][reach.idxmax()]!r} reaches {reach.max():,.0f} "
            "standard errors each way, because a joint test gives all responses intervals of one "
            f"width, whatever their units. For useful intervals, repeat the call with {call}."
        )


def conclusion(result: Findings) -> str:
    """The result in one sentence, and among many levels which could be the extremes."""
    if ranks.shows_ranks(result) and result.testable.any():
        return f"{_in_one_sentence(result)} {ranks.extremes(result)}"
    return _in_one_sentence(result)


def _in_one_sentence(result: Findings) -> str:
    found, count = wording.labels_where(result, result.reject), len(result.labels)
    level = percent(result.alpha)
    level = f"a {wording.RATES['fdr']} of {level}" if result.fdr else f"the {level} level"
    if not result.testable.any():
        return "Nothing could be tested, because the data do not vary within the groups."
    claim, margins = wording.finding(result), set(result.claim.margins or ())
    allowed = all(map(result.claim.allows, range(count)))
    at = f"margin {abs(min(margins)):g}" if len(margins) == 1 else "the margins"
    untested = count - int(result.testable.sum())
    if not found:
        others = f" where they can be tested; {untested:,} of {count:,} cannot" if untested else ""
        claim = f"non-inferiority at {at}," if allowed else claim
        return f"The data give no evidence of {claim} at {level}{others}."
    if result.has_channels:
        return f"At {level}, {stretches.by_channel(result)}."
    if result.is_curve and len(result.windows["end"]) <= _MOST_WINDOWS:
        return f"At {level}, {_stretches(result)}."
    names = f": {'; '.join(found)}" if sum(map(len, found)) < 60 else ""
    share = f"{len(found):,} of {number_of(count, 'comparison')}"
    if untested:
        share += f" ({untested:,} could not be tested)"
    if allowed:
        return f"At {level}, {share} came out non-inferior at {at} ({claim}){names}."
    return f"The data show {claim} in {share} at {level}{names}."


def _stretches(result: Findings) -> str:
    """Where each contrast is rejected along a curve."""
    table, found = result.windows, dict[str, list[str]]()
    unit = f" {result.curve.scale.after}".rstrip()
    x, names, directions = result.curve.x, table["contrast"], table["direction"]
    # Stretches that touch need their directions, which are why they are two.
    touch = np.searchsorted(x, table["end"][:-1]) + 1 == np.searchsorted(x, table["start"][1:])
    turns = (touch & (names[:-1] == names[1:]) & (directions[:-1] != directions[1:])).any()
    for name, start, end, way in zip(names, table["start"], table["end"], directions, strict=True):
        span = f"at {point(end)}" if start == end else f"from {point(start)} to {point(end)}"
        name = name.replace("all groups", "at least one group", 1)
        found.setdefault(name, []).append(span + unit + (f" ({way})" if turns else ""))
    verb = wording.verb(result)
    return "; ".join(f"{name} {verb} {' and '.join(spans)}" for name, spans in found.items())
