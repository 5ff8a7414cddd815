"""A progress bar that appears only on a terminal, and only once a job has proved long."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE_SECONDS = 2.0


@contextlib.contextmanager
def progress_bar(description: str, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function, safe to call from threads, that advances the bar by a share of the job."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda share: None
        return
    lock, started = threading.Lock(), time.monotonic()
    done, closed = 0.0, False
    bar: Any = None

    def advance(share: float) -> None:
        nonlocal done, bar
        with lock:
            done += share
            if closed or time.monotonic() - started < _PATIENCE_SECONDS:
                return
            if bar is None:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bar.add_task(description, total=1, completed=done)
                bar.start()
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        with lock:
            closed = True
            if bar is not None:
                bar.stop()
