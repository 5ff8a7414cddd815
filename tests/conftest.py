import gc
import io
import os
import sys
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest

from qfmct_jax.cli import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# Commands under test must not touch the developer's own cache.
_cache = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = os.environ.setdefault("QFMCT_TEST_CACHE", _cache.name)
# Most of the suite's time is compilation, and workers and commands need many of the same kernels.
_kernels = Path(os.environ["XDG_CACHE_HOME"], "qfmct-jax")
_kernels.mkdir(0o700, exist_ok=True)
jax.config.update("jax_compilation_cache_dir", str(_kernels))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
# JAX's caches grow to millions of objects, which every full collection would walk.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture
def qfmct(capsys, monkeypatch):
    """Runs the command in this process, and gives its status, output and errors."""

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["qfmct", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            main.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
