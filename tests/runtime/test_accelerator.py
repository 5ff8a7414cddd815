"""What runs on a GPU, forced onto CPU devices."""

import json
from types import SimpleNamespace

import as_accelerator
import jax
import numpy as np
import pytest
from helpers import ROOT, groups, python

import qfmct_jax as qf
from benchmarks.gpu_programs import tally
from qfmct_jax.cli import bench
from qfmct_jax.runtime import budget, devices

GIB = budget.GIB


@pytest.mark.slow
def test_four_accelerators_give_the_cpus_pvalues_and_counts():
    environment = {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": str(ROOT / "tests")}
    done = python(as_accelerator.__file__, env=environment)
    assert json.loads(done.stdout) == [4, as_accelerator.numbers()]


@pytest.fixture
def cards(monkeypatch):
    def plug_in(count, limit, in_use=0):
        stats = {"bytes_limit": limit * GIB, "bytes_in_use": in_use * GIB}
        card = SimpleNamespace(memory_stats=lambda: stats)
        monkeypatch.setattr(jax, "local_devices", lambda: [card] * count)
        monkeypatch.setattr(jax, "device_count", lambda: count)
        monkeypatch.setattr(devices, "on_accelerator", lambda: True)

    return plug_in


@pytest.fixture(scope="module")
def job():
    return qf.compare(groups((8, 9, 7, 6)), n_resamples=10)._findings.job


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("wanted", [1000, 10_000, 300_000])
def test_every_card_has_work_and_little_is_made_in_vain(job, cards, count, wanted):
    cards(count, 60)
    plan = job.plan(wanted)
    step = plan.batch * plan.batches * count
    assert step - step // count < wanted and -(-wanted // step) * step < 1.03 * wanted


def test_batches_and_blocks_follow_the_memory_that_is_left(job, cards):
    plans = []
    for limit, in_use in [(60, 0), (60, 59.5), (0.5, 0)]:
        cards(1, limit, in_use)
        plans.append(job.plan(2 * 10**6))
    assert plans[1] == plans[2] and np.greater(plans[0], plans[1])[[0, 1, 3]].all()


def test_a_full_card_refuses_its_own_work_and_not_the_hosts(job, cards):
    cards(1, 60, 59.9)
    budget.check_fits(GIB / 2, None, "do less")
    with pytest.raises(qf.InputError, match="0.1 GiB is available on the device.*n_resamples"):
        job.plan(10**7)


@pytest.mark.parametrize("resampling", ["wild", "bootstrap"])
def test_long_jobs_that_weight_subjects_take_float32_unless_values_tie(resampling, monkeypatch):
    monkeypatch.setattr("qfmct_jax.runtime.job._LONG_JOB", 1)
    data, options = groups((20, 25, 18)), {"resampling": resampling, "n_resamples": 200}
    narrow, wide = (qf.compare(data, dtype=dtype, **options) for dtype in ("auto", "float64"))
    assert narrow.settings["dtype"] == "float32"
    np.testing.assert_allclose(narrow.replicates(), wide.replicates(), rtol=1e-3, atol=1e-5)
    data[2][:, 1] = data[2][:, 1] > 1
    assert qf.compare(data, **options).settings["dtype"] == "float64"


@pytest.mark.parametrize(
    ("shape", "solver", "turns", "serial"),
    [("9,4,4", "syevd", 5, 0), ("4,4", "syevd", 5, 5), ("9,4,4", "orgqr", 1, 9)],
)
def test_the_gpu_check_sees_a_solver_that_goes_matrix_by_matrix(shape, solver, turns, serial):
    text = f"""%body (x: f64[]) -> f64[] {{
  %a = (f64[{shape}]{{0}}, s32[]) custom-call(%x), custom_call_target="cusolver_{solver}_ffi"
}}
ENTRY %main (x: f64[]) -> f64[] {{
  %b = f64[] while(%x), body=%body, backend_config={{"known_trip_count":{{"n":"{turns}"}}}}
}}"""
    found = tally(text)
    assert (found.kernels, found.waits, found.serial_solves) == (turns, 0, serial)


@pytest.mark.parametrize(("error", "status", "word"), [(0, 0, "yes"), (0.02, 1, "NO")])
def test_the_bench_prints_a_table_and_fails_on_other_answers(
    qfmct, monkeypatch, error, status, word
):
    monkeypatch.setattr(bench, "CASES", {"small": ((8, 9, 7), 3, 10_000, {})})
    (cpu,) = bench.measure()
    cpu["pvalue"][0] += error
    monkeypatch.setattr(bench, "_on_the_cpu", lambda: [cpu])
    code, output, _ = qfmct("bench")
    assert code == status and output.endswith(f"| {error} | {word} |\n")
