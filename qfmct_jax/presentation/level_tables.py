"""Tables that show the compared levels' own estimates: with letters or ranks, or side by side."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int, Shaped

from ..data.labels import joint_name
from ..data.samples import UNNAMED, cell_labels
from ..inference.findings import Findings
from ..inference.means import Means
from . import ranks, tables, wording
from .numbers import number, steps
from .tables import Column, ShownTable

MOST_BESIDE, _MOST_CONTRASTS = 4, 6
MOST_LISTED = 6
"""Beyond so many levels, letters take the place of the list of pairs."""


def mean_cells(result: Findings, means: Means) -> list[list[str]]:
    """The subjects, the estimates and their standard errors. Logarithms are turned back."""
    value, error, subjects = (np.ravel(x) for x in means)
    if result.logged:
        value, error = np.exp(value), np.exp(value) * error
    step = steps(error)
    return [
        ["" if result.samples.model else f"{n:,}" for n in subjects.tolist()],
        list(map(number, value, step)),
        list(map(number, error, step)),
    ]


def mean_columns(result: Findings, own: Means, responses: Sequence[str]) -> list[Column]:
    """The columns for these means. Several responses stand side by side, if they are few."""
    beside = range(min(len(responses), MOST_BESIDE))
    each = [mean_cells(result, Means(*(x[:, j] for x in own))) for j in beside]
    if len(responses) == 1:
        names = "n", wording.capital(wording.noun(result)), "Standard error"
        return list(map(Column, names, each[0]))
    sizes = ["" if result.samples.model else f"{n:,}" for n in own.subjects.max(1).tolist()]
    if len(responses) > MOST_BESIDE:
        return [Column("n", sizes)]
    both = [list(map("{} ({})".format, *cells[1:])) for cells in each]
    return [Column("n", sizes), *map(Column, responses, both)]


def titled(result: Findings, responses: Sequence[str]) -> str:
    """What the estimates are, for a caption: "Adjusted means of yield"."""
    named = len(responses) == 1 and responses[0] != UNNAMED and not result.samples.model
    return f"{wording.capital(wording.noun(result))}s" + (f" of {responses[0]}" if named else "")


def on_means(result: Findings, responses: Sequence[str], averaged: Sequence[str]) -> str:
    """The note on the columns of `mean_columns`, with a space at its end."""
    note = ""
    if 1 < len(responses) <= MOST_BESIDE:
        note = f"Each response has its {wording.noun(result)}, and the standard error in brackets. "
    if averaged:
        note += f"Each is averaged with equal weights over {', '.join(averaged)}. "
    return note


def lettered(result: Findings, most: int) -> ShownTable:
    """A row for each level, in each stratum and for each response that has tests of its own."""
    joint = result.levels.estimate.shape[2] > len(result.outline.parts)
    key = f"{wording.letters(result, 'Rows', ' on all responses together' if joint else '')}. "
    if result.letters[:, 0].size > 1:
        key += "Each list has letters of its own. "
    order = np.broadcast_to(result.ranking, result.letters.shape)
    return _listed(result, "Letters", order, {"Letters": result.letters}, key, most)


def ranked(result: Findings, most: int) -> ShownTable:
    """The same rows, with each level's rank and the range of those that it could have."""
    found = result.ranks
    rank = np.where(np.isnan(found.rank), "", np.nan_to_num(found.rank).astype(int).astype(str))
    marks = {"Rank": rank, "Best rank": found.best, "Worst rank": found.worst}
    key = f"Rank 1 is the highest. {ranks.guarantee(result)}. "
    if not result.testable.all():
        key += "A pair that could not be tested narrows no range. "
    if rank[:, 0].size > 1:
        key += "Each list has ranks of its own. "
    return _listed(result, "Ranks", found.order, marks, key, most)


def _listed(
    result: Findings,
    title: str,
    order: Int[np.ndarray, "strata levels parts"],
    marks: dict[str, Shaped[np.ndarray, "strata levels parts"]],
    key: str,
    most: int,
) -> ShownTable:
    """The levels in this `order`, with columns of `marks` that the `key` explains."""
    outline, means = result.outline, result.levels
    strata, count, parts = order.shape
    responses = result.entries if outline.kept else result.design.responses
    where, part, _ = np.indices((strata, parts, count)).reshape(3, -1)[:, :most]
    level = order.swapaxes(1, 2).ravel()[:most]
    at = (where, level, part, None) if outline.by_response else (where, level)
    chosen = Means(*(x[at] for x in means))
    responses = responses[:1] if outline.by_response else responses
    name, levels = joint_name(outline.compared), result.statements.levels
    columns = [
        Column("Within", [outline.strata[i] for i in where], "words"),
        Column("Response", [outline.parts[j] if parts > 1 else "" for j in part], "words"),
        Column(name, [levels[i] for i in level], "words"),
        *_by_part(result, chosen, part, responses),
    ]
    for heading, values in marks.items():
        cells = list(map(str, values[where, level, part]))
        columns.append(Column(heading, cells, "words" if heading == "Letters" else "number"))
    note = key + on_means(result, responses, result.statements.averaged)
    if result.paired:
        note += "The tests are paired, so they can be sharper than these standard errors suggest. "
    note += wording.cut(len(level), order.size, "first")
    if count > MOST_LISTED:
        note += (
            f" The {len(result.labels):,} comparisons themselves are in the CSV, and in to_frame()."
        )
    by_size = ", the largest first" if (np.diff(order, axis=1) < 0).any() else ""
    caption = f"{titled(result, responses if parts == 1 else [])} by {name}{by_size}"
    if len(responses) > MOST_BESIDE:  # the table has no means then
        caption = f"{title} by {name}"
    return ShownTable.of(title, caption, columns, " ".join(note.split()))


def _by_part(
    result: Findings, means: Means, part: np.ndarray, responses: Sequence[str]
) -> list[Column]:
    """`mean_columns`, with decimals of its own for each response."""
    places = [np.flatnonzero(part == j) for j in np.unique(part)]
    each = [mean_columns(result, Means(*(x[rows] for x in means)), responses) for rows in places]
    back = np.argsort(np.concatenate(places))
    return [
        pieces[0]._replace(cells=np.concatenate([c.cells for c in pieces])[back].tolist())
        for pieces in zip(*each, strict=True)
    ]


def are_visits(result: Findings) -> bool:
    """Whether a few pairs of groups are compared at each occasion."""
    outline, within = result.outline, result.design.within
    occasions = any(factor in within for factor in (*outline.by, *outline.kept))
    pairs = all(topic.pair for topic in outline.topics) and len(outline.topics) <= _MOST_CONTRASTS
    return occasions and pairs and result.single and not (result.paired or outline.of_sets)


def visits(result: Findings) -> list[ShownTable]:
    """For each pair of groups, a row for each occasion with both groups and their difference."""
    outline, responses = result.outline, result.design.responses
    levels, noun = result.statements.levels, wording.noun(result).removeprefix("adjusted ")
    factors = (*outline.by, *outline.kept)
    places = np.arange(len(result.labels)).reshape(outline.shape)
    occasions, found = cell_labels(factors), []
    for row, topic in enumerate(outline.topics):
        assert topic.pair
        pair = topic.pair[::-1]
        both = [x[:, pair].swapaxes(0, 1).reshape(-1, len(responses)) for x in result.levels]
        for j, response in enumerate(responses):
            at = places[:, row].reshape(-1, len(responses))[:, j]
            columns = [Column(joint_name(factors), occasions, "words")]
            arms = Means(*(x[:, j] for x in both))
            sizes, values, _ = (np.reshape(x, (2, -1)).tolist() for x in mean_cells(result, arms))
            for level, n, cells in zip(pair, sizes, values, strict=True):
                columns.append(Column(f"{levels[level]} n", n))
                columns.append(Column(f"{levels[level]} {noun}", cells))
            columns += tables.estimate_columns(result, result.lines(at), "Difference")
            columns += tables.test_columns(result, at)
            note = (
                "n counts the subjects who have a value. "
                + on_means(result, [response], result.statements.averaged)
                + tables.on_estimates(result, "Each comparison")
            )
            caption = f"{titled(result, [response])} by {columns[0].name}: {topic.label}"
            found.append(ShownTable.of("Occasions", caption, columns, note, result.reject[at]))
    return [table._replace(note="") for table in found[:-1]] + found[-1:]
