"""The natural order of labels, and how sure it is."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from .numbers import is_number, parse_number
from .samples import Factor

_DIGITS = re.compile(r"(\d{1,100}(?:\.\d{1,100})?)")
# A sign or a leading point belongs to the number unless it follows a letter: "T-1", "No.2".
_NUMBER = re.compile(
    r"((?:(?<![\w.)])[-+\u2212\u2013])?(?:(?<!\w)[.,])?\d{1,100}"
    r"(?:[.,]\d{1,100}|[ '\u202f\u2009]\d{3}(?!\d)){0,9}(?:[eE][-+]?\d{1,3}(?!\d))?)"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.+-]+)?")
_BACKWARDS = re.compile(
    r"(?<![a-z])(b\.? ?c\.?(e\.?)?|ybp|cal bp|[km]ya|ago|before|prior|v\. ?chr|av\. ?j|a\. ?c\.)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_FORWARDS = re.compile(
    r"(\W|dose|day|week|month|year|hour|visit|time|group|level|stage|grade|[mµuk]?[glm]|min|h|s)*",
    re.IGNORECASE,
)


def natural_factor(name: str, labels: Iterable[str]) -> Factor:
    """Levels by value if they differ only in a number, else as text in which 2 comes before 10.

    Give the labels in the order in which they first appear.
    """
    labels = list(dict.fromkeys(labels))
    if numbered := _by_number(labels):
        return Factor(name, numbered[0], guessed=numbered[1])

    def key(label: str) -> tuple[list[Any], str]:
        pieces = _DIGITS.split(label.casefold())
        return [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label

    return Factor(name, tuple(sorted(labels, key=key)), all(map(is_date, labels)))


def is_date(label: str) -> bool:
    """Whether it is written as in ISO 8601, which has only one reading."""
    return _ISO_DATE.fullmatch(label) is not None


def _by_number(labels: Sequence[str]) -> tuple[tuple[str, ...], bool] | None:
    """The labels in the order of their numbers and whether that is a guess, or None."""
    numbers, before, after = list(labels), "", ""
    if not all(map(is_number, labels)):
        pieces = [_NUMBER.split(label) for label in labels]
        if len({tuple(piece[::2]) for piece in pieces}) > 1 or len(pieces[0]) != 3:
            return None
        numbers, before, after = [piece[1] for piece in pieces], *pieces[0][::2]
    # A number without a sign counts backwards in "200 BC" and "3 days before".
    backwards = _BACKWARDS.search(after) and all(number[0].isdigit() for number in numbers)
    orders = {}
    for mark in ".,":
        values: list[Any] = [parse_number(number, mark) for number in numbers]
        if None not in values:
            pairs = sorted(zip(values, labels, strict=True), reverse=bool(backwards))
            orders[mark] = tuple(label for _, label in pairs)
    if not orders:
        return None
    if len(set(orders.values())) > 1:  # "1,000" or "1.125": nobody pads a label with zeros
        padded = any(re.search(r"\.\d\d0$", number) for number in numbers)
        return orders["," if padded else "."], padded or any("," in x for x in numbers)
    order = next(iter(orders.values()))
    # Rows that run the other way hint at words that count backwards, or at "D-14" for day -14.
    familiar = backwards or (_FORWARDS.fullmatch(before + after) and not before.endswith("-"))
    return order, not familiar and len(order) > 2 and order[::-1] == tuple(labels)
