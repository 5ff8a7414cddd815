"""Many hypotheses with few replicates. One call sorts all rows, and only their tops are ranked."""

import numpy as np
from jaxtyping import Int

from ...engine.arrays import Array
from ...engine.rules import LocalLevel, Tally
from ...threads import in_parallel, most_threads
from .base import Folded, Rows, count_exceeding, needed, ranks_by_bisection


def fold(rule: LocalLevel, best: Int[Array, " B"], rows: Rows, observed: Array) -> Folded:
    """Most replicates are near the top of some row, so only the others are sought further down."""
    ordered = np.concatenate(in_parallel(np.sort, np.array_split(rows, most_threads(rows))))
    count, pending = len(best), np.arange(len(best))
    depth, flat = 1 + 2 * count // len(rows), ordered.ravel()
    while len(pending):
        open_rows, depth = (
            rows if len(pending) == count else rows[:, pending],
            min(depth, count - 1),
        )
        row, column = np.divmod(
            np.flatnonzero(open_rows > ordered[:, -depth - 1, None]), len(pending)
        )
        ranks = ranks_by_bisection(flat, (row + 1) * count, open_rows[row, column], depth)
        np.minimum.at(best, pending[column], ranks)
        pending, depth = pending[(best[pending] > depth) & (depth < count - 1)], 4 * depth
    tails = ordered[:, ::-1][:, : needed(rule, best)].copy()
    return best, Tally(count_exceeding(rows, observed), tails)
