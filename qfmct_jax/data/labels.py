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
from .numbers import MISSING, is_fault, plain_number
from .samples import Factor

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
# Dashes, quotation marks, and Cyrillic letters that look like Latin ones.
_LOOKALIKES = str.maketrans(
    "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\u2018\u2019`\u201c\u201dавсенкмортх",
    "-------'''\"\"abcehkmoptx",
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
        near = difflib.get_close_matches(lone[0], usual, 1)
        example = f", as {lone[0]!r} may be for {near[0]!r}" if near else ""
        yield (
            f"The {kind} {listing(lone)} has only one subject, while others have several. If a "
            f"label is mistyped{example}, correct it."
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
