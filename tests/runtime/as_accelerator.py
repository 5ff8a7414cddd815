"""Jobs for `test_accelerator`. As a script, it runs them with all of an accelerator's branches."""

import json

import jax
import jax.numpy as jnp
from helpers import groups
from jax.custom_batching import sequential_vmap

import qfmct_jax as qf
from qfmct_jax.kernels import ranks
from qfmct_jax.runtime import budget, devices

FOUR, SINGULAR = groups((8, 9, 7, 6), shift=2), groups((4, 4, 3), 7, shift=3)
JOBS = [
    (FOUR, {"stepdown": True, "calibration": "balanced"}),
    (FOUR, {"per_response": True, "error_rate": "fdr", "resampling": "wild"}),
    (
        groups((3, 9, 20), shift=2),
        {"per_response": True, "calibration": "tiered", "stepdown": True},
    ),
    (SINGULAR, {"statistic": "wts", "resampling": "wild", "calibration": "max"}),
    (SINGULAR, {"statistic": "wts", "kernel": "plain", "calibration": "max"}),
]
STUDY = {
    "runs": 30,
    "effects": [0, 1, 2],
    "scenarios": {"sizes": [6, 5, 7], "responses": 2},
    "procedures": {"n_resamples": 199, "stepdown": [False, True], "resampling": "parametric"},
}


def numbers():
    usual = {"resampling": "parametric", "n_resamples": 1500}
    results = [qf.compare(data, **usual | options) for data, options in JOBS]
    found = [[own.pvalue.tolist(), own.pvalue_raw.tolist()] for own in results]
    return [*found, qf.simulate(STUDY).to_csv()]


if __name__ == "__main__":
    jax.lax.platform_dependent = lambda *given, cpu, default: default(*given)
    # A batch of matrices can hang LAPACK on the CPU, so the solvers alone stay as they are there.
    eigh, qr = jnp.linalg.eigh, jnp.linalg.qr
    jnp.linalg.eigh = sequential_vmap(lambda x: tuple(eigh(x)))
    jnp.linalg.qr = lambda x, mode="reduced": sequential_vmap(lambda x: qr(x, mode))(x)
    devices.on_accelerator, ranks.fold = lambda: True, None
    plan = budget.plan

    def in_several_blocks(workload, *given):
        rows = min(len(workload), 4)
        return plan(workload, *given)._replace(rows=rows, piece=2, batch=128)

    budget.plan = in_several_blocks
    print(json.dumps([jax.device_count(), numbers()]))
