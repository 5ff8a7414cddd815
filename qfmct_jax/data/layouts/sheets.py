"""A sample sheet: which of its columns names the samples, and where those stand in the data."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ...errors import InputError, listing
from ..labels import folded, label_text
from ..roles import Roles
from ..samples import SheetMatch
from .columns import Table
from .matching import Evidence, Match, match_each

# What R, pandas and people write over row numbers.
_NO_HEADING = re.compile(
    r"|x|v1|\.\.\.1|unnamed:? \d+|index|level_0|line|#|n[or]?\.?|row\W?(names?|num(ber)?)?", re.I
)
_UNNAMED = re.compile(r"unnamed:? \d+", re.IGNORECASE)
_SAMPLE_HEADING = re.compile(
    r"(?i:.*sample[\W_]?(id|name|label|code|n[or]|number|title)?s?\.?|(.*[\W_])?id|names?)"
    r"|.*[a-z]I[Dd]"
)
_HOW = {
    Evidence.EXACT: "",
    Evidence.CASE: "apart from letter case",
    Evidence.R: "apart from the signs that R changes",
    Evidence.PATH: "apart from folders and extensions",
    Evidence.INSIDE: "inside longer names",
}
_MOST_ID_COLUMNS = 5


class NameList(NamedTuple):
    """A column that may name samples, or the data's header. `place` is None for no column."""

    place: int | None
    heading: str
    cells: list[str]

    @property
    def says_sample(self) -> bool:
        """Whether its heading is one that people give the samples' names."""
        return bool(_SAMPLE_HEADING.fullmatch(self.heading))

    @property
    def is_unique(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it holds 1, 2, 3, … in any order, as a position or a run order does."""
        first = 0 if "0" in self.cells else 1
        return set(self.cells) == set(map(str, range(first, first + len(self.cells))))

    def are_row_numbers(self, others: Sequence[str]) -> bool:
        """Whole numbers without a heading, as sorting or filtering may have left them.

        Numbers that start higher up are names after all if they are just the `others`' numbers.
        """
        if not (_NO_HEADING.fullmatch(self.heading) and all(map(_is_count, self.cells))):
            return False
        numbers = set(self.cells)
        return bool(numbers & {"0", "1"}) or numbers != set(filter(_is_count, others))


@dataclasses.dataclass(frozen=True)
class Link:
    """The sheet's `key`, matched to the data's `names`."""

    sheet: Table
    key: NameList
    names: NameList
    found: Match

    @property
    def in_columns(self) -> bool:
        """Whether the samples are the data's columns, and not its rows."""
        return self.names.heading == "" and self.names.place is None

    @property
    def share(self) -> float:
        """Of all names on either side, those that the other side has too."""
        count = self.found.size
        return count / (len(set(self.key.cells)) + len(set(self.names.cells)) - count)

    @property
    def places(self) -> list[int]:
        """The data's columns, or its rows, that the sheet describes."""
        return [place for place, name in enumerate(self.names.cells) if name in self.found.pairs]

    @property
    def sheet_rows(self) -> list[int]:
        """The sheet's row for each of `places`."""
        row_of = {name: row for row, name in enumerate(self.key.cells)}
        return [row_of[self.found.pairs[self.names.cells[place]]] for place in self.places]

    def described(self, roles: Roles) -> pd.DataFrame:
        """The sheet's matched rows under the data's names, less a key that has no role."""
        rows = self.sheet.frame.iloc[self.sheet_rows]
        if self.key.heading.casefold() not in folded(roles.subject_columns):
            rows = rows.iloc[:, [p for p in range(rows.shape[1]) if p != self.key.place]]
        rows = rows.set_axis([self.names.cells[place] for place in self.places])
        rows.attrs = self.sheet.attrs
        return rows

    @property
    def warnings(self) -> list[str]:
        used = set(self.found.pairs.values())
        absent = [name or "(no name)" for name in self.key.cells if name not in used]
        if not absent:
            return []
        return [
            f"The data have no {'column' if self.in_columns else 'row'} for {len(absent):,} of the "
            f"sample sheet's samples: {listing(absent)}. If they should count, spell their names "
            "alike in both."
        ]

    @property
    def summary(self) -> SheetMatch:
        pairs = self.found.pairs
        example = next((name for name in pairs if pairs[name] != name), None)
        how = _HOW[self.found.evidence]
        if example is not None:
            how += f" ({pairs[example]} is {example})"
        return SheetMatch(self.key.heading or "index", self.in_columns, how.strip())


def link(data: Table, roles: Roles) -> Link:
    """Find the sheet's samples among the data's columns, or else among its rows."""
    sheet = _as_table(roles.sample_sheet)
    header = NameList(None, "", data.names[: data.width])
    links = _links(sheet, header, roles)
    share = links[0].share if links else 0
    by_row = [] if roles.subjects_in_columns else _links_by_row(data, sheet, roles, share)
    links = by_row or links
    key = links[0].key if links else None
    if not (key and key.says_sample and not key.counts_rows):
        _check_not_shifted(sheet, "the sample sheet")
    if not links:
        raise _no_match(sheet, header, roles)
    if links[0].in_columns and 0 in links[0].places:
        _check_not_shifted(data, "the data")
    _check_clear(*links)
    return links[0]


def id_columns(header: list[str], roles: Roles) -> list[str]:
    """The columns of a file that could name its rows for the sheet, and so must stay text."""
    sheet = _as_table(roles.sample_sheet)
    shared = [name for name in header if name.casefold() in folded(sheet.names)]
    if shared or _links(sheet, NameList(None, "", header), roles):
        return shared
    return [name for name in header if _SAMPLE_HEADING.fullmatch(name)][:1] or header[:1]


def _as_table(sheet: Any) -> Table:
    frame = sheet.to_frame() if isinstance(sheet, pd.Series) else sheet
    if not hasattr(type(frame), "columns"):
        raise InputError("sample_sheet must be a data frame or a path, with a row for each sample.")
    return Table(frame)


def _is_count(text: str) -> bool:
    return text.isdecimal() and (text == "0" or text[0] != "0")


def _columns(table: Table, places: Sequence[int]) -> list[NameList]:
    """These columns as lists of names, and an index of whole numbers, which `Table` omits."""
    found = [NameList(place, table.names[place], table.cells(place)) for place in places]
    index = table.frame.index
    if len(table.names) == table.width and index.name != "line":
        found.append(NameList(None, "index", list(map(label_text, index))))
    return found


def _keys(sheet: Table, roles: Roles) -> list[NameList]:
    """The sheet's columns that could name the samples. Those with another role cannot."""
    taken = folded(roles.subject_columns) - folded([roles.subject or ""])
    places = [place for place, name in enumerate(sheet.names) if name.casefold() not in taken]
    return _columns(sheet, places)


def _links_by_row(data: Table, sheet: Table, roles: Roles, share: float) -> list[Link]:
    """The links to the data's column that best names its rows, if they beat this `share`."""
    listed = [cell for place in range(len(sheet.names)) for cell in sheet.cells(place)]
    shared = folded(sheet.names) - folded(roles.subject_columns) | folded([roles.subject])
    found = []
    for names in _columns(data, _id_places(data, shared)):
        count = len(set(names.cells))
        if len(sheet.frame) <= share * count or names.are_row_numbers(listed):
            continue
        links = _links(sheet, names, roles)
        heading = names.heading.casefold()
        namesakes = [link for link in links if link.key.heading.casefold() == heading]
        links = namesakes or links
        if not links or links[0].share <= share:
            continue
        # Under another heading, a few numbers among the ids of genes may fit by chance.
        if namesakes or names.says_sample or 2 * links[0].found.size > count:
            found.append(((names.says_sample, bool(namesakes), links[0].share), links))
    if not found:
        return []
    best_score, best = max(found, key=lambda candidate: candidate[0])
    for score, (rival, *_) in found:
        if score == best_score and rival.sheet_rows != best[0].sheet_rows:
            raise InputError(
                f"The data's columns {listing([best[0].names.heading, rival.names.heading])} could "
                "both hold the samples' names. Head only the right one 'sample', here and in the "
                "sample sheet."
            )
    return best


def _id_places(data: Table, headings: set[str]) -> list[int]:
    """The data's columns that could name samples in its rows, the likeliest first."""
    shared = [p for p, name in enumerate(data.names) if name.casefold() in headings]
    named = [p for p, name in enumerate(data.names[:50]) if _SAMPLE_HEADING.fullmatch(name)]
    index = range(data.width, len(data.names))
    first = data.column(0)
    leading = [0] if first.is_unique and not (first.dtype.kind == "f" and (first % 1).any()) else []
    places = dict.fromkeys([*shared, *index, *named, *leading, *data.label_columns()])
    return list(places)[:_MOST_ID_COLUMNS]


def _links(sheet: Table, names: NameList, roles: Roles) -> list[Link]:
    """The sheet's columns that fit about as often as any, by the strongest evidence first."""
    keys = [key for key in _keys(sheet, roles) if not key.are_row_numbers(names.cells)]
    matches = match_each([key.cells for key in keys], names.cells)
    links = [Link(sheet, key, names, match) for key, match in zip(keys, matches, strict=True)]
    links = [link for link in links if link.found.size > 1 and not _by_chance(link, keys)]
    most = max((link.found.size for link in links), default=0)
    links = [link for link in links if 2 * link.found.size > most]
    return sorted(
        links, key=lambda link: (link.found.evidence, -link.found.size, not link.key.is_unique)
    )


def _by_chance(candidate: Link, keys: list[NameList]) -> bool:
    """Whether a column of 1, 2, 3, … stands in for the true names, as it fits any numbered data."""
    key = candidate.key
    if key.says_sample or not key.counts_rows:
        return False
    others = [other for other in keys if other.is_unique and not other.counts_rows]
    if candidate.found.evidence == Evidence.EXACT:
        return any(other.says_sample for other in others)
    return bool(others)


def _is_contender(rival: Link, chosen: Link) -> bool:
    """Whether a column that fits too could be the right one."""
    if 4 * len(set(rival.key.cells)) < 3 * len(rival.key.cells):
        return False  # labels of subjects or replicates, which cannot tell the samples apart
    if rival.found.evidence == chosen.found.evidence:
        return True
    whole_words = rival.found.evidence != Evidence.INSIDE and not rival.key.counts_rows
    return not chosen.key.says_sample and (rival.key.says_sample or whole_words)


def _check_clear(chosen: Link, *rivals: Link) -> None:
    """Refuse a match that could be another."""
    key, found = chosen.key, chosen.found
    used = set(found.pairs.values())
    twice = [name for name, count in collections.Counter(key.cells).items() if name and count > 1]
    if twice and used:
        raise InputError(
            f"The sample {listing(twice)} has several rows in the sample sheet, in its column "
            f"{key.heading!r}. Keep one for each."
        )
    for listed, measured in found.unclear[:1]:
        raise InputError(
            f"The sample {listing(listed)} of the sheet's column {key.heading!r} could be any of "
            f"{listing(measured)} in the data. Write the data's whole names in the sample sheet."
        )
    rows = _rows_by_name(chosen)
    for rival in rivals:
        if not _is_contender(rival, chosen):
            continue
        others = _rows_by_name(rival)
        shared = rows.keys() & others.keys()
        if not shared or any(not rows[name] & others[name] for name in shared):
            raise InputError(
                f"The sample sheet's columns {listing([key.heading, rival.key.heading])} could all "
                "hold the samples' names, and they disagree. Remove the wrong one from the sheet."
            )


def _check_not_shifted(table: Table, which: str) -> None:
    """Refuse a header that stands one column too far left, as R's row names can cause."""
    last = table.width - 1
    unnamed = [_UNNAMED.fullmatch(table.names[place]) for place in (0, last)]
    if unnamed[1] and not unnamed[0] and all(table.cells(last)) and table.column(0).is_unique:
        raise InputError(
            f"The last column of {which} has no heading. If R wrote the file, all headings stand "
            "one column too far left: insert an empty cell before them. Otherwise, give it one."
        )


def _rows_by_name(link: Link) -> dict[str, set[int]]:
    """For each of the data's names, the sheet's rows that it matches."""
    rows = collections.defaultdict(set)
    for row, name in enumerate(link.key.cells):
        rows[name].add(row)
    return {name: rows[listed] for name, listed in link.found.pairs.items()}


def _no_match(sheet: Table, header: NameList, roles: Roles) -> InputError:
    sheet.find(roles.groups)  # a sheet that was misread is the likelier cause
    keys = _keys(sheet, roles)
    counting = [key for key in keys if key.counts_rows and not key.says_sample]
    numbered = [key for key in keys if key in counting or key.are_row_numbers(header.cells)]
    message = (
        "No column of the sample sheet holds the names of the data's columns, such as "
        f"{listing(header.cells, 4)}, or of its rows."
    )
    if others := [key for key in keys if key not in numbered]:
        key = max(others, key=lambda key: (len(set(key.cells)), key.says_sample))
        message += f" Its column {key.heading!r} has {listing(key.cells, 3)}."
    message += " Give it a column of the names as the data have them, with a row for each sample."
    if any(match.size > 1 for match in match_each([key.cells for key in numbered], header.cells)):
        message += (
            " Row numbers never match. If those numbers are the samples' names, head their column "
            "'sample'."
        )
    return InputError(message)
