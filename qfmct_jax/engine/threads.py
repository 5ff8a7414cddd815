"""Running independent pieces of work on the host's cores. XLA and NumPy release the GIL."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
WORKERS = min(_CORES or 1, 16)

_state = threading.local()


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map` over threads. An error or Ctrl-C drops the items that have not started."""
    if len(items) < 2 or WORKERS < 2 or getattr(_state, "busy", False):
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(WORKERS, initializer=setattr, initargs=(_state, "busy", True))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
