"""Which of the data's names is which of a sample sheet's, by the strongest evidence first."""

from __future__ import annotations

import collections
import enum
import re
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

_SIGN = re.compile(r"[\W_]")
_KEPT_BY_R = re.compile(r"[\w.]+")
_EDGE = re.compile(r"(?<![^\W_])|(?![^\W_])")
_EXTENSIONS = re.compile(
    r"(_?(Aligned|ReadsPerGene)\.[\w.]*|(\.(bam|sam|cram|fastq|fq|sorted|cel|idat|raw|d|wiff2?|"
    r"mzml|mzxml|dia|fcs|counts?|txt|csv|tsv|tab|gz|bz2|zip)){1,4})$",
    re.IGNORECASE,
)
_MOST_EDGES = 40


class Evidence(enum.IntEnum):
    """Why two names are taken for one. The least is the strongest."""

    EXACT = 0
    CASE = 1
    R = 2
    PATH = 3
    INSIDE = 4


class Match(NamedTuple):
    """Names of the data, each with the sheet's name for it.

    Attributes:
        evidence: That on which most of the pairs rest.
        unclear: Names of the sheet and of the data that fit each other, but not one to one.
    """

    pairs: dict[str, str]
    evidence: Evidence
    unclear: list[tuple[list[str], list[str]]]

    @property
    def size(self) -> int:
        """How many of the sheet's names fit, clearly or not."""
        return len({*self.pairs.values(), *(name for names, _ in self.unclear for name in names)})


def match_each(columns: Sequence[Sequence[str]], measured: Sequence[str]) -> list[Match]:
    """Pair each of a sheet's columns with the names that the data have `measured`."""
    measured = _distinct(measured)
    lists = [_distinct(column) for column in columns]
    keyed = {evidence: _grouped(measured, key) for evidence, key in _KEYS.items()}
    found = [_whole(listed, keyed) for listed in lists]
    most = min(max(map(len, lists), default=0), len(measured))
    if any(2 * len(match.pairs) > most and not match.unclear for match in found):
        return found
    # Folders may differ from sample to sample, and R may have changed the signs.
    for view in (str, _without_folder, _dotted):
        wanted = {view(name) for listed in lists for name in listed}
        holding = [name for name in measured if any(_pieces(view(name), wanted))]
        for place, listed in enumerate(lists):
            inside = _inside(listed, holding, view)
            if (inside.size, len(inside.pairs)) > (found[place].size, len(found[place].pairs)):
                found[place] = inside
    return found


def _distinct(names: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name]


def _dotted(name: str) -> str:
    return _SIGN.sub(".", name.casefold())


def _as_in_r(name: str) -> str:
    """The name as R's `make.names` gives it: dots for signs, and an X if no letter leads."""
    return _dotted(name if name[:1].isalpha() else f"X{name}")


def _without_folder(name: str) -> str:
    return re.split(r"[/\\]", name.rstrip("/\\"))[-1]


def _file_stem(name: str) -> str:
    return _EXTENSIONS.sub("", _without_folder(name))


_KEYS: dict[Evidence, Callable[[str], str]] = {
    Evidence.EXACT: str,
    Evidence.CASE: str.casefold,
    Evidence.R: _as_in_r,
    Evidence.PATH: lambda name: _as_in_r(_file_stem(name)),
}


def _grouped(names: Sequence[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = collections.defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return groups


def _whole(listed: list[str], measured: dict[Evidence, dict[str, list[str]]]) -> Match:
    """Match whole names. Each kind of evidence pairs those that the stronger kinds left over."""
    pairs: dict[str, str] = {}
    grounds, unclear = [], []
    for evidence, key in _KEYS.items():
        ours, left = _grouped(listed, key), []
        for text, names in ours.items():
            candidates = [x for x in measured[evidence].get(text, ()) if x not in pairs]
            if not any(_may_be_one(a, b, evidence) for a in names[:9] for b in candidates[:9]):
                left += names
                continue
            # R tells two names that it made alike apart by a number after the second.
            if evidence == Evidence.R and f"{text}.1" not in ours:
                candidates += [x for x in measured[evidence].get(f"{text}.1", ()) if x not in pairs]
            if len(names) == len(candidates) == 1:
                pairs[candidates[0]] = names[0]
                grounds.append(evidence)
            else:
                unclear.append((names, candidates))
        listed = left
    usual = grounds[len(grounds) // 2] if grounds else Evidence.PATH
    return Match(pairs, usual, unclear)


def _may_be_one(first: str, second: str, evidence: Evidence) -> bool:
    """Whether two names with one key can be the same. R never turns "CD4+" into "CD4-"."""
    if evidence == Evidence.PATH:
        both_in_folders = all(name != _without_folder(name) for name in (first, second))
        if both_in_folders and not (_EXTENSIONS.search(first) or _EXTENSIONS.search(second)):
            return False  # as with the genotypes in "+/- 1" and "-/- 1"
        first, second = _file_stem(first), _file_stem(second)
    changed = _KEPT_BY_R.fullmatch(first) or _KEPT_BY_R.fullmatch(second)
    return bool(changed) or first.casefold() == second.casefold()


def _inside(listed: list[str], measured: list[str], view: Callable[[str], str]) -> Match:
    """The most pairs under one text that stands around all names, as in "LFQ intensity S1"."""
    ours = _grouped(listed, view)
    if len(ours) < 2:
        return Match({}, Evidence.INSIDE, [])
    ways = collections.defaultdict[tuple[str, str], dict[str, list[str]]](dict)
    for name in measured:
        for before, text, after in _pieces(view(name), ours):
            if view is not _dotted or any(_stands_in(short, name) for short in ours[text]):
                ways[before, after].setdefault(text, []).append(name)
    most = max(map(len, ways.values()), default=0)
    candidates = collections.defaultdict[str, list[str]](list)
    for way in ways.values():
        for text, names in way.items() if len(way) == most else ():
            candidates[text] += names
    pairs, unclear = {}, []
    for text, names in candidates.items():
        if len(ours[text]) == len(names) == 1 and names[0] not in pairs:
            pairs[names[0]] = ours[text][0]
        else:
            unclear.append((ours[text], names))
    return Match(pairs, Evidence.INSIDE, unclear)


def _stands_in(name: str, longer: str) -> bool:
    """Whether their signs agree too, unless R has changed those of the longer one."""
    return bool(_KEPT_BY_R.fullmatch(longer)) or name.casefold() in longer.casefold()


def _pieces(name: str, wanted: Container[str]) -> Iterator[tuple[str, str, str]]:
    """Each wanted text that stands in a name as whole words, with what is before and after it."""
    edges = [edge.start() for edge in _EDGE.finditer(name)][-_MOST_EDGES:]
    for place, start in enumerate(edges):
        for stop in edges[place + 1 :]:
            if name[start:stop] in wanted:
                yield name[:start], name[start:stop], name[stop:]
