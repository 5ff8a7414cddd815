"""Labels that start again in each replicate, and so name a unit only together with it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..labels import label_text
from .columns import Codes, Table, combined, count_levels

_LEAST_GROUPS, _MOST_COLUMNS = 4, 50


def with_joined(table: Table, names: list[Any]) -> Table:
    """The table with a column for each name such as "replicate:block". It notes their `parts`."""
    known = set(map(str.casefold, table.names))
    added, used = {}, list(table.attrs.get("parts", ()))
    for name in map(label_text, names):
        parts = [part.strip() for part in name.split(":")]
        if name.casefold() in known or not known.issuperset(map(str.casefold, parts)):
            continue
        places = table.find(parts)
        rows = zip(*map(table.cells, places), strict=True)
        added[name] = [":".join(cells) if all(cells) else None for cells in rows]
        used += table.names_at(places)
    if not added:
        return table
    frame = table.frame.iloc[:, : table.width].set_axis(table.names[: table.width], axis=1)
    frame = pd.concat([frame, pd.DataFrame(added, frame.index, dtype=object)], axis=1)
    return Table(frame, table.ordinal, table.attrs | {"parts": used})


def on_blocks_afresh(
    table: Table, blocks: list[int], free: list[int], group: Codes
) -> Iterator[str]:
    """Warn of incomplete blocks whose labels recur in each complete replicate."""
    if group.max() + 1 < _LEAST_GROUPS:
        return
    codes = {place: table.codes(place) for place in blocks + free[:_MOST_COLUMNS]}
    for block in blocks:
        if count_levels(codes[block], group) == count_levels(codes[block]) * count_levels(group):
            continue  # every block is complete
        others = [place for place in blocks if place != block]
        for outer in [others, *([place] for place in codes if place != block)]:
            if outer and _starts_again(codes[block], combined([codes[p] for p in outer]), group):
                name, replicate = table.names[block], ":".join(table.names_at(outer))
                joined = f"{replicate}:{name}"
                yield (
                    f"The labels of {name!r} recur in each replicate ({replicate!r}), and plots "
                    "with one label count as one block wherever they lie. If blocks are numbered "
                    f"afresh in each replicate, join the two columns with blocks={joined!r}."
                )
                break


def _starts_again(block: Codes, replicate: Codes, group: Codes) -> bool:
    rows, groups, replicates = len(group), count_levels(group), count_levels(replicate)
    complete = count_levels(replicate, group) >= 0.8 * replicates * groups
    units = count_levels(replicate, block)
    recurs = units > max(count_levels(block), replicates)
    # Such a block holds a few groups, once each.
    incomplete = 2 * units <= rows <= 0.7 * groups * units
    return complete and recurs and incomplete and count_levels(replicate, block, group) > 0.9 * rows
