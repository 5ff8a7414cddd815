"""Ranks in tables and sentences. They take the place of letters among many levels."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

from ..hypotheses.terms import join
from ..inference.findings import Findings
from . import wording
from .numbers import percent

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTS, _MOST_SPELT_LISTS, _MOST_NAMED = 16, 4, 10
_ALWAYS_LETTERED, _LONGEST_WORD = 30, 6


def has_lists(result: Findings) -> bool:
    """Whether all pairs were tested, for few enough responses to give each a list of levels."""
    strata, pairs, parts = result.outline.shape
    few = strata * parts <= _MOST_LISTS and not result.outline.of_sets
    return result.statements.pairs and pairs > 1 and few


def shows_ranks(result: Findings) -> bool:
    """Whether there are ranks, and letters would be too many to work out or to read."""
    if len(result.statements.levels) <= _ALWAYS_LETTERED:
        return False
    if not (has_lists(result) and result.has_ranks):
        return False
    return not result.letters_are_cheap or max(map(len, result.letters.flat)) > _LONGEST_WORD


def list_name(result: Findings, stratum: int, part: int) -> str:
    """What tells one list of levels from the others."""
    outline = result.outline
    return join(outline.strata[stratum], outline.parts[part] if outline.parts[1:] else "")


def frame(result: Findings) -> "pd.DataFrame":
    """The table of `Result.ranks`: list by list, with the levels in their own order."""
    import pandas as pd

    outline, levels = result.outline, result.statements.levels
    arrays = {"estimate": result.levels.estimate, **result.ranks.columns()}
    strata, count, parts = result.ranks.rank.shape
    stratum, part, level = np.indices((strata, parts, count)).reshape(3, -1)
    columns = {name: values[stratum, level, part] for name, values in arrays.items()}
    if outline.by:
        columns["by"] = np.array(outline.strata, object)[stratum]
    if parts > 1:
        columns["response"] = np.array(outline.parts, object)[part]
    table = pd.DataFrame(columns, pd.Index([levels[i] for i in level], name="group"))
    return table.astype({"rank": "Int64"}) if table["rank"].hasnans else table


def pair_columns(result: Findings) -> dict[str, Int[np.ndarray, " hypotheses"]]:
    """For each hypothesis "B - A", the ranges of B, which is its first level, and of A."""
    ranks = result.ranks
    second, first = np.triu_indices(ranks.rank.shape[1], 1)
    return {
        f"{side}_{end}_rank": values[:, levels].ravel()
        for side, levels in (("first", first), ("second", second))
        for end, values in (("best", ranks.best), ("worst", ranks.worst))
    }


def guarantee(result: Findings) -> str:
    """What can be said of all the ranges together, without the full stop."""
    if result.fdr:
        return (
            "The ranges of ranks are not simultaneous: they rest on pairs that were found at a "
            f"false discovery rate of {percent(result.alpha)}, so some may miss the true rank"
        )
    holds = (
        f"The ranges of ranks hold for all levels at once, with {percent(result.coverage)} "
        "confidence"
    )
    # A step-down test bounds the chance of a false finding, but not always that of a false sign.
    if result.settings["stepdown"] or result.calibration == "holm":
        return f"{holds}, provided that the step-down test gives no true difference the wrong sign"
    return holds


def extremes(result: Findings) -> str:
    """The sentences on which levels could be the highest, and which the lowest."""
    ranks = result.ranks
    strata, count, parts = ranks.rank.shape
    if strata * parts > _MOST_SPELT_LISTS:
        return (
            f"In each list, a level could be the highest if its best rank is 1, and the lowest if "
            f"its worst rank is {count:,}."
        )
    sentences = []
    for i, j in np.ndindex(strata, parts):
        order = ranks.order[i, :, j]
        highest = _candidates(result, order, ranks.best[i, :, j] == 1)
        lowest = _candidates(result, order[::-1], ranks.worst[i, :, j] == count)
        where = list_name(result, i, j)
        start = f"For {where}, the" if where else "The"
        sentences.append(f"{start} highest {highest}; the lowest {lowest}.")
    if result.fdr:
        sentences.append("Under a false discovery rate, these lists may miss the true one.")
    return " ".join(sentences)


def _candidates(
    result: Findings, order: Int[np.ndarray, " levels"], possible: Bool[np.ndarray, " levels"]
) -> str:
    levels = result.statements.levels
    names = [levels[i] for i in order[possible[order]].tolist()]
    if len(names) == 1:
        return f"is {names[0]}"
    if len(names) == len(levels):
        return f"could be any of the {len(levels):,} levels"
    return f"could be any of {len(names):,} levels ({wording.some(names, _MOST_NAMED)})"
