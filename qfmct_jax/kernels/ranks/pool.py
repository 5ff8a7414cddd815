"""The pool of the false discovery rate for millions of replicates, counted many at a time.

Each count costs time for every edge, so values wait until there are many. Those that were rounded
for their ties in float32 have so few bits that they are tallied, and need no sorting.
"""

import threading
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...engine.arrays import rounded_up
from ...engine.rules.pooling import Pool, count_above
from ...threads import in_parallel

_ENOUGH, _SPARE_BITS = 2**21, 8
_LEAST = np.float32(2**-34)


def waiting(hypotheses: int) -> int:
    """How many values each tenth of the replicates holds before they are counted."""
    return min(128 * hypotheses, _ENOUGH)


class LargePool(Pool):
    """`tallied` says that the values are in float32, not negative, and from `settle_ties`."""

    def __init__(
        self, observed: Float[np.ndarray, " hypotheses"], n_resamples: int, tallied: bool
    ) -> None:
        super().__init__(observed, n_resamples)
        self._waiting: list[list[np.ndarray]] = [[] for _ in self.above]
        self._lock = threading.Lock()
        self._tallied, self._enough = tallied, waiting(len(observed))
        self._keys = _key(np.maximum(-rounded_up(-self.edges, np.float32), _LEAST))

    def count(self, fold: int, values: Float[np.ndarray, "rows some"]) -> None:
        with self._lock:
            self._waiting[fold].append(values)
            full = sum(piece.size for piece in self._waiting[fold]) >= self._enough
        if full:
            self._flush(fold)

    def finish(self) -> None:
        in_parallel(self._flush, range(len(self.above)))

    def _flush(self, fold: int) -> None:
        with self._lock:
            pieces, self._waiting[fold] = self._waiting[fold], []
        if pieces:
            found = self._above(pieces)
            with self._lock:
                self.above[fold] += found

    def _above(self, pieces: list[Float[np.ndarray, "_ _"]]) -> Int[np.ndarray, " edges"]:
        count = sum(piece.size for piece in pieces)
        if not self._tallied or count < _ENOUGH / 8:
            return count_above(np.concatenate(pieces, axis=None), self.edges)
        keys, start = np.empty(count, np.intp), 0
        for piece in pieces:
            _key(piece, keys[start : start + piece.size].reshape(piece.shape))
            start += piece.size
        least = _key(_LEAST)
        below = np.bincount(keys)[least:].cumsum()
        return count - below[np.minimum(self._keys - least, len(below) - 1)]


def _key(values: Any, out: np.ndarray | None = None) -> Int[np.ndarray, "*shape"]:
    """Positive floats are in the order of their bits. No rounded one is as small as `_LEAST`."""
    return np.right_shift(values.view(np.int32), _SPARE_BITS, out=out)
