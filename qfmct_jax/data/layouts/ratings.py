"""Responses that are words on a scale, such as "never" to "always"."""

import dataclasses
import graphlib
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...errors import InputError, distinct, listing
from ..labels import as_list, folded, label_text
from ..numbers import plain_number
from ..roles import Roles
from .columns import Table


def with_scales(table: Table, roles: Roles) -> tuple[Table, Roles, dict[str, list[str]]]:
    """Make ordered categories of the responses that the option order gives a scale for."""
    if not (table.ordinal and isinstance(roles.order, Mapping)):
        return table, roles, {}
    factors = folded([*roles.labels, "occasion"])
    factors |= {"group"} if roles.groups_in_columns else set()
    given = {k: v for k, v in roles.order.items() if label_text(k).casefold() not in factors}
    columns, scales = {}, {}
    for place, levels in zip(table.find(list(given)), given.values(), strict=True):
        name, scale = table.names[place], [label_text(level) for level in as_list(levels)]
        distinct("step of the scale", (step.casefold() for step in scale))
        steps = {step.casefold(): code for code, step in enumerate(scale)}
        codes, texts = table.texts(place)
        if stray := [text for text in texts if text.casefold() not in steps]:
            raise InputError(
                f"order leaves out {listing(stray)} of {name!r}. List every answer, from lowest "
                "to highest, or mark it as missing."
            )
        codes = np.array([*(steps[text.casefold()] for text in texts), -1])[codes]
        columns[place] = pd.Categorical.from_codes(codes, pd.Index(scale), ordered=True)
        scales[name] = scale
    rest = {name: levels for name, levels in roles.order.items() if name not in given}
    return table.replaced(columns), dataclasses.replace(roles, order=rest or None), scales


def on_one_scale(table: Table, sets: Sequence[Sequence[int]]) -> Table:
    """Match the categories of columns that are compared by name, and not by their own codes."""
    columns = {}
    for places in sets if table.ordinal or "codes" in table.attrs else ():
        scales = [_steps(table, place) for place in places]
        agree = all(steps.get(x, v) == v for steps in scales for s in scales for x, v in s.items())
        coded = all(table.scale(p) or not steps for p, steps in zip(places, scales, strict=True))
        if all(steps == scales[0] for steps in scales) or (coded and agree):
            continue
        values = _shared_steps(scales)
        if values is None:
            raise InputError(
                f"The categories of {listing(table.names_at(places))} differ, so "
                "they cannot be put on one scale. Give them all the same ordered categories."
            )
        for place in itertools.compress(places, scales):
            codes, texts = table.texts(place)
            columns[place] = np.array([*(values[text.casefold()] for text in texts), np.nan])[codes]
    return table.replaced(columns) if columns else table


def _steps(table: Table, place: int) -> dict[str, float]:
    """A column's categories, with the numbers that stand for them."""
    if not (scale := table.scale(place)) and table.ordinal and table.is_ordered(place):
        scale = dict(enumerate(table.kinds[place].categories))
    return {label_text(scale[code]).casefold(): code for code in sorted(scale)}


def _shared_steps(scales: list[dict[str, float]]) -> Mapping[str, float] | None:
    """The categories' own values if they are rising numbers, else their one joint order."""
    numbers = {step: plain_number(step) for scale in scales for step in scale}
    values = {step: value for step, value in numbers.items() if value is not None}
    pairs = {pair for scale in scales for pair in itertools.pairwise(scale)}
    if len(values) == len(numbers) and all(values[low] < values[high] for low, high in pairs):
        return values
    below = {step: [low for low, high in pairs if high == step] for step in numbers}
    try:
        order = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError:
        return None
    settled = all(scales) and pairs.issuperset(itertools.pairwise(order))
    return {step: place for place, step in enumerate(order)} if settled else None
