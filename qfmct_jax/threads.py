"""Running independent pieces of work on the host's cores. XLA and NumPy release the GIL."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from jaxtyping import Float

Item = TypeVar("Item")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
WORKERS = min(_CORES or 1, 16)
_WORTH_THREADS = 100_000

_state = threading.local()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork keeps no threads."""
    return ThreadPoolExecutor(WORKERS, "qfmct", setattr, (_state, "busy", True))


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int = WORKERS
) -> list[Result]:
    """`map` over threads. An error or Ctrl-C drops the items that have not started."""
    threads = min(threads, len(items))
    if threads < 2 or getattr(_state, "busy", False):
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    waiting, lock, stop = enumerate(items), threading.Lock(), threading.Event()

    def serve() -> None:
        try:
            while not stop.is_set():
                with lock:
                    job = next(waiting, None)
                if job is None:
                    return
                results[job[0]] = work(job[1])
        finally:
            stop.set()

    # The caller works too, which spares a small job two wake-ups.
    helpers = [_pool(os.getpid()).submit(serve) for _ in range(threads - 1)]
    try:
        _state.busy = True
        serve()
    finally:
        _state.busy = False
    for helper in helpers:
        helper.cancel() or helper.result()
    return [results[place] for place in range(len(items))]


def each_array(work: Callable[[np.ndarray], Result], arrays: Sequence[np.ndarray]) -> list[Result]:
    """`in_parallel`, if they are large enough for that to pay."""
    large = sum(x.size for x in arrays) > 10 * _WORTH_THREADS
    return in_parallel(work, arrays, WORKERS if large else 1)


def most_threads(block: Float[np.ndarray, "rows columns"]) -> int:
    """As many as are worth starting, and few enough that their copies of rows stay small."""
    return int(
        min(WORKERS, len(block), 1 + block.size // _WORTH_THREADS, 1 + 2**24 // block.shape[1])
    )
