"""`qfmct bench`: this device's answers and times, beside those of the CPU."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ..analysis.compare import compare
from ..errors import InputError
from ..threads import WORKERS
from ..version import __version__
from .terminal import tell

_FOUR = (40, 40, 20, 20), 4
_BY_RESPONSE = {"per_response": True, "calibration": "max"}
# The groups' sizes, the responses, the replicates, and other options.
CASES: dict[str, tuple[tuple[int, ...], int, int, dict[str, Any]]] = {
    "3 groups, 6 responses": ((12, 27, 20), 6, 5000, {}),
    "4 groups, 4 responses": (*_FOUR, 10**6, {}),
    "the same, wild": (*_FOUR, 10**6, {"resampling": "wild"}),
    "the same, permutation": (*_FOUR, 10**6, {"resampling": "permutation"}),
    "30 groups, 5 responses": ((20,) * 30, 5, 10**5, {}),
    "a singular WTS": ((6,) * 4, 12, 10**4, {"statistic": "wts"}),
    "20,000 responses, wild": ((20, 20), 20_000, 5000, _BY_RESPONSE | {"resampling": "wild"}),
}
_HEADER = ["Case", "Replicates", "First call (s)", "Warm (s)", "CPU, warm (s)", "Times as fast"]
_HEADER += ["Largest gap in p", "Agrees"]


def measure() -> Iterator[dict[str, Any]]:
    """The statistics, p-values and times of each case, on JAX's default devices."""
    for sizes, responses, count, options in CASES.values():
        rng = np.random.default_rng(0)
        data = [rng.normal(i / 5, 1 + i % 2, (n, responses)) for i, n in enumerate(sizes)]
        options = {"resampling": "parametric", "calibration": "balanced"} | options
        times = []
        for _ in range(4):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                result = compare(data, n_resamples=count, progress=False, **options)
            times.append(time.perf_counter() - start)
        numbers = {name: getattr(result, name).tolist() for name in ("statistic", "pvalue")}
        yield numbers | {"error": result.pvalue_error.tolist(), "times": [times[0], min(times[1:])]}


def agrees(device: dict[str, Any], cpu: dict[str, Any], count: int) -> bool:
    """Whether two runs of a case agree. They make the same draws, so only rounding may differ."""
    gap = abs(np.subtract(device["pvalue"], cpu["pvalue"]))
    same = np.allclose(device["statistic"], cpu["statistic"], rtol=1e-8, atol=1e-12)
    return bool(same and (gap <= np.array(cpu["error"]) / 2 + 3 / count).all())


def bench() -> bool:
    """Prints a table in Markdown, and says whether all answers agree."""
    tell("Measuring on one CPU device, for reference ...")
    reference, devices = _on_the_cpu(), jax.devices()
    tell(f"Measuring on {devices[0].device_kind} ...")
    machine = f"{len(devices)} x {devices[0].device_kind}, against {WORKERS} CPU cores"
    print(f"qfmct-jax {__version__}, JAX {jax.__version__}: {machine}\n")
    print("|", " | ".join(_HEADER), "|\n" + "|---" * len(_HEADER) + "|")
    verdicts = []
    for name, device, cpu in zip(CASES, measure(), reference, strict=True):
        _, _, count, _ = CASES[name]
        verdicts.append(agrees(device, cpu, count))
        gap = abs(np.subtract(device["pvalue"], cpu["pvalue"])).max()
        figures = *device["times"], cpu["times"][1], cpu["times"][1] / device["times"][1], gap
        cells = name, f"{count:,}", *(f"{x:.3g}" for x in figures), "yes" if verdicts[-1] else "NO"
        print("|", " | ".join(cells), "|", flush=True)
    if jax.default_backend() == "cpu":
        tell("JAX found no GPU, so both sides ran on the CPU. For CUDA, install the extra [cuda].")
    if not all(verdicts):
        tell("Some answers differ. Set JAX_PLATFORMS=cpu for your analyses, and report this table.")
    return all(verdicts)


def _on_the_cpu() -> list[dict[str, Any]]:
    """The same measurements on one CPU, in a new process since JAX picks its devices once."""
    code = f"import json, {__name__} as bench; print(json.dumps(list(bench.measure())))"
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"}
    done = subprocess.run([sys.executable, "-P", "-c", code], env=environment, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()[-300:]
        raise InputError(f"The run on the CPU failed ({cause}). Check that `qfmct demo` works.")
    return json.loads(done.stdout.splitlines()[-1])
