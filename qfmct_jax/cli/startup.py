"""Setting JAX up for the command. The library itself leaves JAX's settings alone."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from ..errors import InputError
from ..runtime.devices import join_hosts

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")


def start(options: dict[str, Any]) -> None:
    """Turn on the compilation cache and join other hosts. Takes its flags out of `options`."""
    _use_cache()
    detect = options.pop("distributed", False)
    given = [options.pop(key, None) for key in ("coordinator", "num_processes", "process_id")]
    address, count, process = given
    if not detect and given == [None, None, None]:
        return
    if not detect and (None in given or not 0 <= process < count):
        raise InputError(
            "Give --coordinator HOST:PORT, --num-processes N and --process-id from 0 to N - 1; "
            "or, under Slurm or Open MPI, just --distributed."
        )
    if address is not None and not address.rpartition(":")[2].isdecimal():
        raise InputError(f"--coordinator must be HOST:PORT, not {address!r}.")
    _reserve_stdout()
    try:
        join_hosts(address, count, process)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot join the other processes ({str(error)[:200]}). Outside Slurm or Open MPI, "
            "give --coordinator, --num-processes and --process-id."
        ) from None


def _reserve_stdout() -> None:
    """Keep standard output for the result. Gloo would announce its connections there."""
    sys.stdout.flush()
    duplicate = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(duplicate, "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)


def _use_cache() -> None:
    """Turn on the cache, but only if nobody else can write to it: it holds code that is run."""
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    with contextlib.suppress(OSError, RuntimeError):
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(base or Path.home() / ".cache") / "qfmct-jax"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            return
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        warnings.showwarning = functools.partial(_repair, folder, warnings.showwarning)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _repair(folder: Path, show: Callable[..., None], message: Any, *rest: Any, **more: Any) -> None:
    """Delete a damaged entry that JAX warns of, and never replaces. Show any other warning."""
    found = _UNREADABLE.match(str(message))
    if found is None:
        show(message, *rest, **more)
        return
    entries = list(folder.glob(f"{found[1]}-*"))  # the warning names the program, not the entry
    for entry in [entry for entry in entries if _is_truncated(entry)] or entries:
        with contextlib.suppress(OSError):
            entry.unlink()


def _is_truncated(entry: Path) -> bool:
    try:
        from jax._src.compilation_cache import decompress_executable

        return not decompress_executable(entry.read_bytes())
    except Exception:  # each compressor has its own
        return True
