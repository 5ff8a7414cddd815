"""How long a job will take: a bar on a terminal, and a few lines in a log or a notebook."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from ..threads import WORKERS

# In seconds: when a bar appears, when a line does, and when one must although nothing is done.
_BAR_AFTER, _LINE_AFTER, _SILENCE = 2.0, 4.0, 8.0
_SECOND_LINE, _WORTH_TELLING, _GLANCE = 60.0, 5.0, 0.25
_SLOW_STEP = 3.0


class _Mark(NamedTuple):
    time: float
    done: float


class Clock:
    """The share of a job that is done, and the time that the rest should take."""

    def __init__(self, done: float, now: Callable[[], float] = time.monotonic) -> None:
        self.done, self._now, self._lock = done, now, threading.Lock()
        self._created = now()
        self._start = self._first = self._latest = _Mark(self._created, done)
        self._steps = 0

    def advance(self, share: float) -> None:
        """Count a share as done. A share of 0 ends the preparations, which do not set the pace."""
        with self._lock:
            self.done += share
            self._latest = _Mark(self._now(), self.done)
            if not share:
                self._start = self._latest
                return
            self._steps += 1
            # Threads wait for one compiler, and so end their first steps together.
            if self._steps <= WORKERS:
                self._first = self._latest

    @property
    def elapsed(self) -> float:
        return self._now() - self._created

    def remaining(self) -> float | None:
        """The seconds that the rest should take, or None until the pace is known."""
        with self._lock:
            steps, first, latest = self._steps, self._first, self._latest
        if steps >= 2 * WORKERS and latest.time - first.time >= 1:
            since = first
        elif 0 < steps < 2 * WORKERS and self._now() - first.time >= _SLOW_STEP:
            since = self._start  # beside such slow steps, the compiling matters little
        else:
            return None
        return max(1 - latest.done, 0) * (latest.time - since.time) / (latest.done - since.done)


class Lines:
    """One line as soon as the pace is known, and then ever fewer."""

    def __init__(self, description: str, clock: Clock) -> None:
        self._description, self._clock = description, clock
        self._due, self._told = _LINE_AFTER, False

    def update(self) -> None:
        elapsed, remaining = self._clock.elapsed, self._clock.remaining()
        if elapsed < self._due:
            return
        if remaining is not None and remaining >= _WORTH_TELLING:
            self._say(f"{self._clock.done:.0%} done, about {duration(remaining)} to go.")
            self._due = max(_SECOND_LINE, 2 * elapsed)
        elif remaining is None and elapsed >= _SILENCE and not self._told:
            self._say("still preparing, or at the first step. An estimate of the time follows.")

    def close(self) -> None:
        pass

    def _say(self, words: str) -> None:
        self._told = True
        with contextlib.suppress(OSError, ValueError):  # a closed log must not end the job
            print(f"{self._description}: {words}", file=sys.stderr, flush=True)


class Bar:
    """A bar that goes when the job ends."""

    def __init__(self, description: str, clock: Clock) -> None:
        self._description, self._clock = description, clock
        self._bar: Any = None

    def update(self) -> None:
        if self._clock.elapsed < _BAR_AFTER:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            columns = (
                "{task.description}",
                BarColumn(),
                "{task.percentage:.0f}%",
                "{task.fields[rest]}",
            )
            console = Console(stderr=True)
            self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
            self._bar.add_task(self._description, total=1, rest="")
            self._bar.start()
        remaining = self._clock.remaining()
        rest = "" if remaining is None else f"about {duration(remaining)} to go"
        self._bar.update(self._bar.task_ids[0], completed=self._clock.done, rest=rest)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


@contextlib.contextmanager
def progress_bar(
    description: str, wanted: bool = True, done: float = 0.0
) -> Iterator[Callable[[float], None]]:
    """Yields a function, safe to call from threads, that is told each share of the job as it ends.

    A job that resumes has a share `done` already. Among hosts, only the first one speaks.
    """
    if not wanted or sys.stderr is None or jax.process_index() > 0:
        yield lambda share: None
        return
    clock, ended = Clock(done), threading.Event()
    display = (Bar if sys.stderr.isatty() else Lines)(description, clock)

    def watch() -> None:
        while not ended.wait(_GLANCE):
            display.update()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield clock.advance
    finally:
        ended.set()
        watcher.join()
        display.close()
