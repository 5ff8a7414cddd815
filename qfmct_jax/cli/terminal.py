"""The process's manners: results on standard output, the rest on standard error, no tracebacks."""

from __future__ import annotations

import codecs
import contextlib
import functools
import io
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from ..errors import AnalysisWarning, InputError
from ..presentation.output import plainly, printable

option_names: set[str] = set()
"""The names of all flags as Python spells them. Each command adds its own."""
# Messages are written for Python. These patterns find the keywords in them, outside quoted labels.
_KEYWORD = re.compile(
    r"(?<!\w)(?P<quoted>'[^']*'|In the config, at \S+|key \w+)"
    r"|\b(?P<key>[a-z_]+)=(?:'(?P<value>[^']+)'|(?P<number>\d+(\.\d+)?)|True)"
    r"|(?<=\boption )(?!out\b)(?P<named>[a-z_]+)"
    r"|(?<![\w./\\-])(?P<joined>[a-z]+(?:_[a-z]+)+)(?![\w/\\]|\.\w)"
)


def as_flags(message: str) -> str:
    """Reword `missing='drop'` as `--missing drop`."""

    def reword(match: re.Match[str]) -> str:
        doubtful = match["joined"] or (match["number"] and match["key"])
        if match["quoted"] or (doubtful and doubtful not in option_names):
            return match[0]
        name = (match["key"] or match["named"] or match["joined"]).replace("_", "-")
        value = match["value"] or match["number"]
        return f"--{name} {shlex.quote(value)}" if value else f"--{name}"

    return _KEYWORD.sub(reword, message)


def tell(message: str) -> None:
    """One line on standard error."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


def _substitute(error: Any) -> tuple[str, int]:
    return plainly(error.object[error.start : error.end]), error.end


def _show_warning(shown: set[str], message: Warning | str, *details: Any, **more: Any) -> None:
    if str(message) not in shown:  # the reader's come at once, and again with the result
        shown.add(str(message))
        tell(f"Warning: {as_flags(str(message))}")


def _among_hosts() -> bool:
    return "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized()


def _leave(status: int, message: str | None = None) -> None:
    if message:
        tell(message)
    # Neither running kernels nor dead peers are worth waiting for.
    if status == 130 or _among_hosts():
        os._exit(status)
    sys.exit(status)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Exit with 2 for bad input, 1 for a failure of the machine, and 130 for Ctrl-C."""
    codecs.register_error("qfmct", _substitute)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qfmct")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AnalysisWarning)
            warnings.showwarning = functools.partial(_show_warning, set())
            yield
    except InputError as error:
        _leave(2, f"Error: {as_flags(str(error))}")
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", 130) != 130:
            raise
        _leave(130, "Stopped.")
    except MemoryError:
        _leave(
            1, "Error: out of memory. Lower --max-memory or --n-resamples, or use a smaller file."
        )
    except OSError as error:
        # Otherwise Python fails again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _leave(1, None if isinstance(error, BrokenPipeError) else f"Error: {error}.")
    except (RuntimeError, ValueError) as error:
        if not _among_hosts():
            raise
        _leave(1, f"Error: another process failed, or cannot be reached. ({str(error)[:200]})")
