"""Group labels: their text, their order, and near-duplicates among them."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, distinct, listing, locate
from .numbers import MISSING, is_fault, is_number, parse_number, plain_number
from .samples import Factor

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
# Dashes, quotation marks, and Cyrillic letters that look like Latin ones.
_LOOKALIKES = str.maketrans(
    "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\u2018\u2019`\u201c\u201dавсенкмортх",
    "-------'''\"\"abcehkmoptx",
)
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


def trim(text: str) -> str:
    """Text without padding, and with one spelling for each accented letter."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).replace("\xa0", " ")).strip()


def label_text(value: Any) -> str:
    """How a group code is shown: 2.0 as "2", and midnight as the date alone."""
    if type(value) is str:
        return trim(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, (float, np.floating)) and math.isfinite(value) and value == int(value):
        return str(int(value))
    if isinstance(value, float) and abs(value) < 2**24 and len(str(value)) > 13:
        # A four-byte code, widened: 0.10000000149011612 was written as 0.1.
        return str(np.float32(value) if float(np.float32(value)) == value else value)
    if isinstance(value, tuple):
        return ":".join(map(label_text, value))
    return trim(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def as_list(names: Any) -> list[Any]:
    """One name, or several, as a list."""
    if names is None:
        return []
    single = isinstance(names, (str, bytes, numbers.Number)) or not isinstance(names, Iterable)
    return [names] if single else list(names)


def folded(names: Iterable[Any]) -> set[str]:
    """The names as text without their case, to look another one up in."""
    return {label_text(name).casefold() for name in names}


def joint_name(factors: Iterable[Factor]) -> str:
    """As in "sex:dose"."""
    return ":".join(factor.name for factor in factors)


def texts(names: Any) -> list[str]:
    """One name or several as a list of text. Plain words, which may be millions, pass quickly."""
    names = as_list(names)
    with contextlib.suppress(TypeError):
        joined = "".join(names)
        if joined.isascii() and joined.split() == [joined] and type(names[0]) is str:
            return names
    return list(map(label_text, names))


def told_apart(names: list[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The names with a number after each repeat, as in "TP53 (2)", and those that repeat."""
    taken, seen, repeated = set(names), set(), dict[str, list[str]]()
    if len(taken) == len(names):
        return names, repeated
    names = list(names)
    for place, name in enumerate(names):
        if name in seen:
            count = len(repeated.setdefault(name, [name])) + 1
            while (new := f"{name} ({count})") in taken:
                count += 1
            taken.add(new)
            repeated[name].append(new)
            names[place] = new
        seen.add(name)
    return names, repeated


def by_name(values: Any) -> Any:
    """A Series as a dict, unless its index only counts. Anything else as it is."""
    if not hasattr(values, "iloc") or values.ndim != 1:
        return values
    index = values.index
    if type(index).__name__ == "RangeIndex" and index.name is None and index.start == 0:
        return values.tolist()
    distinct("name", map(label_text, values.index))
    return dict(zip(values.index, values.tolist(), strict=True))


def in_order(kind: str, values: Mapping[Any, Any], known: Sequence[str]) -> list[Any]:
    """A mapping's values in the order of the `known` names, which it must all have."""
    by_place = dict(zip(find(kind, list(values), known), values.values(), strict=True))
    if absent := [name for place, name in enumerate(known) if place not in by_place]:
        raise InputError(f"No value is given for the {kind} {listing(absent)}. Give one for each.")
    return [by_place[place] for place in range(len(known))]


def check_names(columns: Sequence[str]) -> None:
    """Refuse a table in which two columns have one name."""
    try:
        distinct("column", columns)
    except InputError as error:
        raise InputError(
            f"{error} If such columns are replicates of a group, use groups_in_columns=True with "
            "repeats='mean'; if they are its subjects, use subjects_in_columns=True."
        ) from None


def find(
    kind: str, names: Any, known: Sequence[str], exact: Mapping[str, int] | None = None
) -> list[int]:
    """The positions of one name or several, none of them twice. `exact` is an index of `known`."""
    exact = exact or {name: place for place, name in enumerate(known)}
    texts = [label_text(name) for name in as_list(names)]
    places = [exact[text] if text in exact else locate(kind, text, known) for text in texts]
    distinct(kind, (known[place] for place in places))
    return places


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


def apply_order(factors: Sequence[Factor], order: Any) -> list[Factor]:
    """Put levels in the user's order: a list for one factor, or a dict of lists by factor."""
    factors = list(factors)
    if order is None:
        return factors
    if not factors:
        raise InputError("order needs groups to put in order. Name them with groups.")
    if isinstance(order, Mapping):
        places = find("factor", list(order), [factor.name for factor in factors])
        orders = dict(zip(places, order.values(), strict=True))
    else:
        given = folded(as_list(order))
        overlap = [len(given & {level.casefold() for level in f.levels}) for f in factors]
        if max(overlap) and overlap.count(max(overlap)) > 1:
            raise InputError("order fits several factors. Give it by name: {'dose': [...]}.")
        orders = {overlap.index(max(overlap)): order}
    for place, levels in orders.items():
        factor = factors[place]
        if isinstance(levels, (set, frozenset)):
            raise InputError("order must be a list: a set has no order.")
        chosen = tuple(factor.levels[i] for i in find("group", levels, factor.levels))
        if left_out := [level for level in factor.levels if level not in chosen]:
            raise InputError(
                f"order leaves out {listing(left_out)} of {factor.name!r}. "
                "List every group, or remove those rows from the data."
            )
        factors[place] = dataclasses.replace(factor, levels=chosen, ordered=True, guessed=False)
    return factors


def _essence(label: str) -> str | float:
    """What is left of a label without its case, spacing and typography."""
    text = unicodedata.normalize("NFKC", label).casefold().translate(_LOOKALIKES)
    value = plain_number(text)
    if value is not None:
        return value
    return re.sub(r"\s|(?<=[^\W\d])[.,;]$|(?<=[^\W\d])[-_](?=[^\W\d])", "", text)


def marks_missing(label: str) -> bool:
    """Whether a label is a word for a missing value. "None" is a common category."""
    return label.casefold() in MISSING and label.casefold() != "none"


def on_lone_labels(kind: str, labels: Sequence[str], codes: np.ndarray) -> Iterator[str]:
    """Warn of labels that stand once, as a mistyped one does. Where most do, that is the design."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    names = np.array(labels, object)
    lone, usual = list(names[counts == 1]), list(names[counts > 1])
    if len(lone) > len(usual):
        lone = [x for x in lone if difflib.get_close_matches(x, usual, 1, 0.85)]
    if lone:
        near = [] if lone[0].isdigit() else difflib.get_close_matches(lone[0], usual, 1)
        example = f", as {lone[0]!r} may be for {near[0]!r}" if near else ""
        subject = f"The {kind} {listing(lone)} has"
        if len(lone) > 1:
            subject = f"Each {kind} among {listing(lone)} has"
        yield (
            f"{subject} only one subject, while others have several. If a label is "
            f"mistyped{example}, correct it."
        )


def doubts(factor: Factor, kind: str = "groups") -> list[str]:
    """Warnings about labels that may not be what they seem."""
    alike: dict[Any, list[str]] = {}
    for level in factor.levels:
        alike.setdefault(_essence(level), []).append(level)
    warnings = [
        f"The labels {listing(levels)} of {factor.name!r} differ only in case or spelling, and are "
        f"treated as different {kind}. If they are one, spell them alike."
        for levels in alike.values()
        if len(levels) > 1
    ]
    if marks := [x for x in factor.levels if marks_missing(x) or is_fault(x)]:
        warnings.append(
            f"The label {listing(marks)} of {factor.name!r} counts as one of the {kind}. If it "
            "marks missing values, empty those cells, or name it with the option na of the reader."
        )
    return warnings
