import functools
import gc
import io
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import equinox as eqx
import hypothesis
import jax
import pytest

from qfmct_jax.cli import main
from qfmct_jax.runtime import devices
from qfmct_jax.runtime.chunks import _chunk, _summed
from qfmct_jax.runtime.data_sets import resample_many

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# Commands under test must not touch the developer's own cache.
_cache = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = os.environ.setdefault("QFMCT_TEST_CACHE", _cache.name)
# Most of the suite's time is compilation, and workers and commands need many of the same kernels.
_kernels = Path(os.environ["XDG_CACHE_HOME"], "qfmct-jax")
_kernels.mkdir(0o700, parents=True, exist_ok=True)
jax.config.update("jax_compilation_cache_dir", str(_kernels))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.config.update("jax_traceback_in_locations_limit", 0)
# For the same reason LLVM leaves short jobs unoptimised, except in tests that ask for `optimised`.
os.environ["XLA_FLAGS"] = (
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1 "
    + os.environ.get("XLA_FLAGS", "")
)
_compiled = devices.compiled
devices._program = functools.cache(devices._program.__wrapped__)  # tests come back to old shapes


def pytest_collection_finish():
    """Tracing makes many objects that live on, and the collector would walk them all too often."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 50)


@functools.cache
def _as_shipped(function):
    options = devices._OPTIONS | {"xla_backend_optimization_level": 3}
    return eqx.filter_jit(function, compiler_options=options)


@pytest.fixture(autouse=True)
def optimise_long_work(request, monkeypatch):
    slow = any(map(request.node.get_closest_marker, ("slow", "simulation")))

    def by_length(function):
        def call(*given):
            long = (
                slow
                if function is resample_many
                else function in (_chunk, _summed) and given[-1][1] > 30_000
            )
            return (_as_shipped if long else _compiled)(function)(*given)

        return call

    by_length.__wrapped__ = _compiled.__wrapped__
    monkeypatch.setattr(devices, "compiled", by_length)


@pytest.fixture
def optimised():
    """A context in which every job is compiled as it is for users."""
    return lambda: mock.patch.object(devices, "compiled", _as_shipped)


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
