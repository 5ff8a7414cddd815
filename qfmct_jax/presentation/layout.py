"""Which tables suit a result. Every format shows the same ones, and cuts them to its own length."""

from typing import NamedTuple

import numpy as np

from ..inference.findings import Findings
from . import effect_tables, finding_tables, level_tables, ranks, tables, wording
from .tables import Column, Places, ShownTable

_FEW, _LETTERED_ROWS, _FEW_RESPONSES = 60, 200, 4


class TableSet(NamedTuple):
    """Tables, and the hypotheses that have a row in them."""

    tables: list[ShownTable]
    places: Places


def layout(result: Findings, most: int) -> TableSet:
    """The tables that suit a result, in about `most` rows."""
    outline, every = result.outline, np.arange(len(result.labels))
    levels, few = len(result.statements.levels), len(every) <= min(most, _FEW)
    if shows_stretches(result):
        return TableSet([finding_tables.windows(result, most)], every[:0])
    lists = max(max(most, _LETTERED_ROWS) // max(levels, 1), 1)
    if ranks.shows_ranks(result):
        return TableSet([level_tables.ranked(result, lists * levels)], every[:0])
    if shows_letters(result) and levels > level_tables.MOST_LISTED:
        return TableSet([level_tables.lettered(result, lists * levels)], every[:0])
    whole = len(every) <= most and (few or len(result.design.responses) <= _FEW_RESPONSES)
    effects = result.statements.name == "effects" and not result.claim.directed
    if whole and effects and not outline.of_sets:
        return TableSet(effect_tables.effects(result, most), every)
    if whole and level_tables.are_visits(result):
        return TableSet(level_tables.visits(result), every)
    if not few:
        return TableSet(*finding_tables.findings(result, most))
    labels = Column("Hypothesis", result.labels, "words")
    shown = tables.hypotheses(result, every, labels, wording.title(result))
    if shows_letters(result) and outline.shape[::2] == (1, 1):
        shown.append(level_tables.lettered(result, most))
    return TableSet(shown, every)


def shows_stretches(result: Findings) -> bool:
    return (result.is_curve or result.has_channels) and bool(result.reject.any())


def shows_letters(result: Findings) -> bool:
    """Whether letters sum up the pairs, for few enough responses to give each a list."""
    return ranks.has_lists(result) and result.letters_are_cheap and not ranks.shows_ranks(result)
