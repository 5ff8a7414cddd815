"""Level and power in the cells of `designs`, for the defaults, the rival and the named schemes."""

import collections
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import qfmct_jax as qf
from qfmct_jax.threads import WORKERS

from . import designs, rival

SCHEMES = ("wild", "bootstrap", "permutation", "rescaled_permutation", "rescaled_bootstrap")
POWER_RUNS, RESAMPLES = 200, 399
FOR_MANY = {"n_resamples": RESAMPLES}


def _compare(data, options, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return qf.compare(data, **options, **more)


def _found(design, reject):
    """The share of the false hypotheses that is found, and the share of false findings."""
    reject = reject.reshape(-1, design.responses)
    last = np.triu_indices(len(design.sizes), 1)[1] == len(design.sizes) - 1
    false = np.outer(last if len(last) else [True], design.shifted)
    return reject[false].mean(), reject[~false].sum() / max(reject.sum(), 1)


def cell(work):
    """In %: the error without any difference, the power, and both under the FDR."""
    design, resampling, runs, seed = work
    found, chosen = collections.defaultdict(list), collections.Counter()
    many = design.responses >= 20
    own = {"resampling": resampling} | (FOR_MANY if many else {"n_resamples": 1999})
    for run in range(runs):
        data, options, groups = design.data([seed, 0, run], 0)
        result = _compare(data, options, **own)
        chosen[result.resampling] += 1
        found["error"].append(result.reject.any())
        found["warned"].append(any("too often" in w for w in result.warnings))
        found["Welch error"].append(rival.rejects(rival.welch(groups)).any())
    for run in range(POWER_RUNS):
        data, options, groups = design.data([seed, 1, run], 1)
        pvalues = rival.welch(groups)
        found["power"].append(_found(design, _compare(data, options, **own).reject)[0])
        found["Welch power"].append(_found(design, rival.rejects(pvalues))[0])
        if many and resampling == "auto":
            ours = _compare(data, options, error_rate="fdr", n_resamples=RESAMPLES).reject
            for name, reject in (("", ours), ("Welch ", rival.rejects(pvalues, "fdr"))):
                power, rate = _found(design, reject)
                found[f"{name}FDR"].append(rate)
                found[f"{name}FDR power"].append(power)
    return {key: 100 * np.mean(own) for key, own in found.items()} | {
        "chosen": ", ".join(f"{name} {n / runs:.0%}" for name, n in chosen.most_common(2))
    }


def table(cells, schemes=("auto",), runs=1000, seed=2026):
    keys = [(name, scheme) for name in cells for scheme in schemes]
    work = [(cells[name], scheme, runs, seed) for name, scheme in keys]
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame(list(pool.map(cell, work)), pd.MultiIndex.from_tuples(keys))


def tables():
    yield "many", lambda: table(designs.MANY)
    yield "few", lambda: table(designs.FEW)
    yield "schemes", lambda: table(designs.COMPARED, SCHEMES, 400)
