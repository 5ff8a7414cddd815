"""JAX's threads do not survive a fork, and a child that waits for them hangs for ever."""

from __future__ import annotations

import os
import sys

from .errors import InputError

_inherited = False


def _note_fork() -> None:
    global _inherited
    _inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_if_forked() -> None:
    """Fail at once in a process that was forked after its parent had started JAX."""
    if _inherited:
        raise InputError(
            "This process was forked from one that had used JAX, and would hang. Start workers "
            "with the spawn method: multiprocessing.get_context('spawn').Pool(), or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
