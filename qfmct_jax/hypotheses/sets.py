"""Named sets of responses, as positions."""

from __future__ import annotations

import collections
import contextlib
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ..data.labels import as_list, label_text, texts
from ..errors import InputError, distinct, listing, locate

Sets = dict[str, Int[np.ndarray, " _"]]


class Collected(NamedTuple):
    """Sets from a file. It was made for no particular data, so some members were not measured."""

    path: str
    members: dict[str, list[str]]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Collected:
        from ..data.formats.gene_sets import read_sets

        return cls(str(path), read_sets(path))


class Coverage(NamedTuple):
    """Of a file's sets and their different members: how many there are, and how many are absent."""

    sets: int
    empty: int
    members: int
    unmeasured: int


def resolve(
    sets: Any, names: Sequence[str], others: Mapping[str, Sequence[str]], scarce: Collection[str]
) -> tuple[Sets, Coverage | None]:
    """Each set's members among `names`. `others` are names that stand for several of those.

    A `scarce` member is left out, unless the set has no other.
    """
    given = sets.members if isinstance(sets, Collected) else _checked(sets)
    exact = {name: place for place, name in enumerate(names)}
    if not (others or scarce or isinstance(sets, Collected)):
        with contextlib.suppress(KeyError):  # the usual case, at a fraction of the cost
            return {
                name: np.fromiter(map(exact.__getitem__, own), int, len(own))
                for name, own in given.items()
            }, None
    places = {name: [place] for name, place in exact.items()}
    places |= {name: [exact[x] for x in own if x in exact] for name, own in others.items()}
    members, known = dict.fromkeys(x for own in given.values() for x in own), list(places)
    folded = collections.defaultdict(list)
    for name in known if members.keys() - places.keys() else ():
        folded[name.casefold()].append(name)
    for member in [member for member in members if member not in places]:
        if len(alike := folded[member.casefold()]) == 1:
            places[member] = places[alike[0]]
        elif not isinstance(sets, Collected):
            locate("response", member, known)  # says what is wrong
    found = {}
    for name, own in given.items():
        if every := list(dict.fromkeys(place for x in own for place in places.get(x, ()))):
            found[name] = np.array([p for p in every if names[p] not in scarce] or every)
    if not found:
        raise InputError(
            f"No member of any set is among the responses. The sets have {listing(members, 3)}, "
            f"and the data {listing(names, 3)}. Use the same kind of name in both. Where each row "
            "is a response, the option names_from chooses the column of names."
        )
    if not isinstance(sets, Collected):
        return found, None
    unmeasured = sum(not places.get(member) for member in members)
    return found, Coverage(len(given), len(given) - len(found), len(members), unmeasured)


def _checked(sets: Any) -> dict[str, list[str]]:
    if not (isinstance(sets, Mapping) and sets and all(map(as_list, sets.values()))):
        raise InputError(
            "response_sets must map names to responses, as in {'size': ['mb', 'bh']}, or be the "
            "path of a GMT file."
        )
    distinct("response set", map(label_text, sets))
    given = {label_text(name): texts(own) for name, own in sets.items()}
    for members in given.values():
        distinct("response", members)
    return given
