"""The defaults' cost on the audit's random designs, by the route that they take.

python -m benchmarks.cliffs SEED [DESIGNS]

A cost is the warm CPU time over (subjects × responses + hypotheses) × B, in nanoseconds.
"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import qfmct_jax as qf
from qfmct_jax.threads import WORKERS

from .audit_designs import Design

# Large designs get fewer replicates than the default, so that each is about this much work.
WORK, FEWEST, MOST = 5e7, 999, 10_000
STEEP, NOTICED = 10, 0.5


def timed(design):
    warnings.simplefilter("ignore")
    data, options, _ = design.data(0)
    hypotheses = len(design.pairs[0]) * (len(design.sets) or design.responses)
    each = sum(design.sizes) * design.responses + hypotheses
    count = int(min(max(WORK / each, FEWEST), MOST))
    for _ in range(2):
        start = time.process_time()
        result = qf.compare(data, **options, n_resamples=count, progress=False)
        spent = time.process_time() - start
    route = f"{result.resampling}, {result.calibration}, {result.settings['kernel']}"
    figures = {"seconds": spent, "cost": 1e9 * spent / (each * count)}
    return {"number": design.number, "design": str(design), "route": route, **figures}


if __name__ == "__main__":
    seed, count = map(int, [*sys.argv[1:], 150][:2])
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(timed, [Design.draw(seed, k) for k in range(count)]))
    table["times the median"] = table.cost / table.cost.median()
    print(f"The median cost is {table.cost.median():.2g}.\n")
    print(table.groupby("route").cost.agg(["size", "median", "max"]).round(1).to_string())
    steep = table[table["times the median"] > STEEP].sort_values("seconds", ascending=False)
    print(f"\n{len(steep)} designs cost over {STEEP} times that. Those over {NOTICED} s:")
    print(steep[steep.seconds > NOTICED].round(1).to_string(index=False))
