"""The defaults on designs that nobody chose: error, coverage, and power beside t-tests with Holm.

python -m benchmarks.audit SEED [--designs 150] [--seconds 30] [--only 3 17] [--with NAME=VALUE]
"""

import argparse
import collections
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed

import numpy as np
import pandas as pd

import qfmct_jax as qf
from qfmct_jax.threads import WORKERS

from . import rival
from .audit_designs import FAR, Design

LIMIT, SHARE_OF_RIVAL, CLEAR = 0.075, 2 / 3, 2.5
STEP, FIRST_RUNS, MOST_RUNS = 10, 200, 2000
# Beyond so many differences, so many replicates stand in for the default number.
MANY, RESAMPLES = 100, 999


def one_run(design, run, chosen):
    data, options, pvalues = design.data(run)
    if len(design.pairs[0]) * (sum(design.sets) or design.responses) > MANY:
        options["n_resamples"] = RESAMPLES
    result = qf.compare(data, **options | chosen, seed=run, progress=False)
    means, (first, second) = design.means(run), design.pairs
    truth, theirs = means[second] - means[first], rival.rejects(pvalues)
    found = {"route": f"{result.resampling}, {result.calibration}"}
    found["warned"] = any("too often" in note for note in result.warnings)
    if design.sets:  # the rival finds a set by any of its members
        truth, theirs = (
            np.column_stack([abs(x[:, members]).max(1) for members in design.members])
            for x in (truth, theirs)
        )
    else:
        table = result.to_frame()
        in_units = (truth * design.units).ravel()
        found["misses"] = ((in_units < table.lower) | (in_units > table.upper)).any()
    small = (
        (truth != 0) & ~np.isclose(abs(truth), FAR) & (second < len(means) - design.far)[:, None]
    )
    if len(means) == 2:
        small = (truth != 0) & (truth != FAR)
    for name, reject in (("", result.reject.reshape(truth.shape)), ("rival ", theirs)):
        if (truth == 0).any():
            found[f"{name}error"] = reject[truth == 0].any()
        if small.any():
            found[f"{name}power"] = reject[small].mean()
    return found


def margins(runs):
    """How far each demand is missed, in standard errors."""
    found = {}
    for name in {"error", "misses"} & set(runs):
        values = runs[name].dropna().astype(float)
        found[name] = (values.mean() - LIMIT) / np.sqrt(LIMIT * (1 - LIMIT) / len(values))
    if "power" in runs and np.mean(runs.get("rival error", 0)) <= LIMIT:
        gaps = (SHARE_OF_RIVAL * runs["rival power"] - runs["power"]).dropna().astype(float)
        found["power"] = gaps.mean() / max(gaps.sem(), 0.1 / len(gaps) ** 0.5)
    return found


def audited(design, chosen, seconds):
    """Runs are added while any figure is past its limit, but not clearly.

    A slow design gets only so many `seconds`, or four times as long if it is in doubt.
    """
    warnings.simplefilter("ignore")
    rows, start = [], time.perf_counter()
    while True:
        try:
            rows += [one_run(design, len(rows) + run, chosen) for run in range(STEP)]
        except Exception as error:  # one design's fault must not cost the others' figures
            return {"number": design.number, "design": str(design), "verdict": repr(error)}
        runs = pd.DataFrame(rows)
        missed = margins(runs)
        in_doubt = 0 < max(missed.values(), default=0) < CLEAR + 1
        late = time.perf_counter() - start > seconds * (4 if in_doubt else 1)
        if late or len(rows) >= (MOST_RUNS if in_doubt else FIRST_RUNS):
            break
    failed = ", ".join(name for name, errors in missed.items() if errors > CLEAR)
    if failed and min(design.sizes) < 5 and runs["warned"].all():
        failed = f"({failed}: a group below five)"
    routes = collections.Counter(runs.pop("route")).most_common(2)
    return {
        "number": design.number,
        "design": str(design),
        "route": "; ".join(f"{name} {count / len(runs):.0%}" for name, count in routes),
        "runs": len(runs),
        **(100 * runs.astype(float).mean()).round(1),
        "seconds": time.perf_counter() - start,
        "verdict": failed,
    }


def line(row):
    figures = (row.get(name, np.nan) for name in ("error", "misses", "power"))
    theirs = (row.get(f"rival {name}", np.nan) for name in ("error", "power"))
    return (
        "{:3} | {:4.1f} {:4.1f} {:3.0f} | {:4.1f} {:3.0f} | ".format(
            row["number"], *figures, *theirs
        )
        + f"{row.get('runs', 0):3} in {row.get('seconds', 0):3.0f} s | {row['design']} | "
        + f"{row.get('route')} | warned {row.get('warned', 0):.0f}% | {row['verdict']}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--designs", type=int, default=150)
    parser.add_argument("--only", type=int, nargs="+")
    parser.add_argument("--with", dest="options", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seconds", type=float, default=30)
    given = parser.parse_args()
    chosen = dict(option.split("=") for option in given.options)
    work = [Design.draw(given.seed, k) for k in given.only or range(given.designs)]
    print("  # | error, misses, power (%) | the rival's error and power | runs | design | route")
    rows = []
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(audited, design, chosen, given.seconds) for design in work]
        for done in as_completed(jobs):
            rows.append(done.result())
            print(line(rows[-1]), flush=True)
    table = pd.DataFrame(rows)
    failed = [row for row in rows if row["verdict"]]
    print(f"\nMedians\n{table.drop(columns='number').median(numeric_only=True).to_string()}")
    print(f"\n{len(failed)} of {len(rows)} designs miss a demand", *map(line, failed), sep="\n")
    raise SystemExit(any(not row["verdict"].startswith("(") for row in failed))


if __name__ == "__main__":
    main()
