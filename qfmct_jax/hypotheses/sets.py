"""Named sets of responses, as positions."""

from __future__ import annotations

import collections
import contextlib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ..data.labels import as_list, label_text, texts, told_apart
from ..data.numbers import MISSING
from ..errors import InputError, distinct, listing, locate

if TYPE_CHECKING:
    from ..data.formats.gene_sets import Line

_JUDGED = 500

Sets = dict[str, Int[np.ndarray, " _"]]


class Collected(NamedTuple):
    """Sets from a file. It was made for no particular data, so some members were not measured."""

    path: str
    lines: Sequence[Line]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Collected:
        from ..data.formats.gene_sets import read_sets

        return cls(str(path), read_sets(path))

    def members(self, measured: Collection[str], warnings: list[str]) -> dict[str, list[str]]:
        """Each set's members, given the names of the responses in lower case."""
        undescribed = self._lacks_descriptions(measured)
        if undescribed:
            warnings.append(
                "In a GMT file the second cell of each line is a description, but here it names a "
                "response, and is taken as a member. If it is none, put 'na' in its place."
            )
        distinct_lines = {}
        for name, description, members in self.lines:
            if undescribed and description.casefold() not in MISSING:
                members = list(dict.fromkeys([description, *members]))
            distinct_lines[name, frozenset(members)] = members
        names, repeated = told_apart([name for name, _ in distinct_lines])
        if repeated:
            warnings.append(
                f"Different sets have the name {listing(repeated)}, and are told apart as "
                f"{listing(next(iter(repeated.values())), 2)}. Rename them if that is not clear."
            )
        return dict(zip(names, distinct_lines.values(), strict=True))

    def _lacks_descriptions(self, measured: Collection[str]) -> bool:
        """Whether second cells are responses about as often as members are.

        One that repeats the set's name, or a member, describes it.
        """
        lines = self.lines[:: len(self.lines) // _JUDGED + 1]
        named = sum(
            description.casefold() in measured and description not in (name, *members)
            for name, description, members in lines
            if description.casefold() not in MISSING
        )
        found = [member.casefold() in measured for line in lines for member in line.members[:20]]
        return named > len(lines) * (np.mean(found) if found else 0) / 2


class Coverage(NamedTuple):
    """How many sets and different members a file has, and how many of each the data lack."""

    sets: int
    empty: int
    members: int
    unmeasured: int


def resolve(
    sets: Any,
    names: Sequence[str],
    others: Mapping[str, Sequence[str]],
    scarce: Collection[str],
    warnings: list[str],
) -> tuple[Sets, Coverage | None]:
    """Each set's members among `names`. `others` are names that stand for several of those.

    A `scarce` member is left out, unless the set has no other.
    """
    from_file = isinstance(sets, Collected)
    given = {} if from_file else _checked(sets)
    exact = {name: place for place, name in enumerate(names)}
    if not (others or scarce or from_file):
        with contextlib.suppress(KeyError):  # the usual case, at a fraction of the cost
            return {
                name: np.fromiter(map(exact.__getitem__, listed), int, len(listed))
                for name, listed in given.items()
            }, None
    places = {name: [place] for name, place in exact.items()}
    places |= {name: [exact[x] for x in listed if x in exact] for name, listed in others.items()}
    for part, joint in _parts(places).items():
        # A name that was typed means the response of that name, if there is one.
        if from_file or part not in places:
            places[part] = [*places.get(part, ()), *joint]
    if from_file:
        given = sets.members({name.casefold() for name in places}, warnings)
    members = dict.fromkeys(x for listed in given.values() for x in listed)
    unmatched = [member for member in members if member not in places]
    known, folded = list(places), collections.defaultdict(list)
    if unmatched:
        for name in known:
            folded[name.casefold()].append(name)
    for member in unmatched:
        if len(alike := folded[member.casefold()]) == 1:
            places[member] = places[alike[0]]
        elif not from_file:
            locate("response", member, known)  # says what is wrong
    found = {}
    for name, listed in given.items():
        if every := list(dict.fromkeys(place for x in listed for place in places.get(x, ()))):
            found[name] = np.array([p for p in every if names[p] not in scarce] or every)
    if not found:
        raise InputError(
            f"No member of any set is among the responses. The sets have {listing(members, 3)}, "
            f"and the data {listing(names, 3)}. Use the same kind of name in both. Where each row "
            "is a response, the option names_from chooses the column of names."
        )
    if not from_file:
        return found, None
    unmeasured = sum(not places.get(member) for member in members)
    return found, Coverage(len(given), len(given) - len(found), len(members), unmeasured)


def _parts(places: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """The responses that measure a gene along with others, as "HBA1;HBA2" and "A /// B" do."""
    found = collections.defaultdict[str, list[int]](list)
    for name, columns in places.items():
        if ";" in name or "///" in name:
            for part in filter(None, map(str.strip, re.split(";|///", name))):
                found[part] += columns
    return found


def _checked(sets: Any) -> dict[str, list[str]]:
    if not (isinstance(sets, Mapping) and sets and all(map(as_list, sets.values()))):
        raise InputError(
            "response_sets must map names to responses, as in {'size': ['mb', 'bh']}, or be the "
            "path of a GMT file."
        )
    distinct("response set", map(label_text, sets))
    given = {label_text(name): texts(members) for name, members in sets.items()}
    for members in given.values():
        distinct("response", members)
    return given
