"""What the library raises and warns with, and the checks that every room shares."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Sequence
from typing import Any


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class AnalysisWarning(UserWarning):
    """The analysis ran, but its result needs care. The message says what to do."""


def listing(items: Iterable[Any], most: int = 8) -> str:
    """A list for a message, cut short when it is long."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def number_of(count: int, noun: str) -> str:
    """A number with its noun: "1 response", "1,200 responses"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def unknown(kind: str, name: Any, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    folded = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from {listing(folded.values(), 12)}.")


def clash(first: str, second: str, which: str) -> InputError:
    """The error for two options that do not combine. `which` says why, of the second."""
    return InputError(
        f"{first} does not combine with {second}, which {which}. Leave one of them out."
    )


def one_of(kind: str, name: Any, known: Iterable[str]) -> str:
    """Check an option's value."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def locate(kind: str, name: Any, known: Sequence[str]) -> int:
    """The position of a column or group. Case is ignored where that leaves one match."""
    text = str(name).strip()
    for same in (
        lambda option: option == text,
        lambda option: option.casefold() == text.casefold(),
    ):
        found = [place for place, option in enumerate(known) if same(option)]
        if len(found) == 1:
            return found[0]
        if found:
            matches = listing(known[place] for place in found)
            raise InputError(f"The {kind} {text!r} matches {matches}. Spell it exactly.")
    raise unknown(kind, name, known)


def distinct(kind: str, names: Iterable[Any]) -> None:
    """Refuse a name that stands twice."""
    names, seen = list(names), set()
    for name in names if len(set(names)) < len(names) else ():
        if name in seen:
            raise InputError(f"The {kind} {name!r} appears more than once. Rename or remove one.")
        seen.add(name)


def whole_number(option: str, value: Any, least: int, most: int) -> int:
    """Check a count. A float such as 1e6 passes."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value <= most and value == int(value)):
        raise InputError(
            f"{option} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def probability(option: str, value: Any, example: float) -> float:
    """Check a level or a target power."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise InputError(
            f"{option} must lie strictly between 0 and 1, such as {example}, not {value!r}."
        )
    return float(value)


def flag(option: str, value: Any) -> bool:
    """Check a switch: the text "no" must not count as true."""
    if not isinstance(value, (bool, numbers.Integral)) and type(value).__name__ != "bool":
        raise InputError(f"{option} must be True or False, not {value!r}.")
    return bool(value)
