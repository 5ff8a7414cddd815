"""Error and power by response, where the responses have very different numbers of values.

python -m benchmarks.gaps [RUNS]

Two groups have independent normal responses, a tenth of them shifted by 7/√n. Each response loses
its values at a rate of its own, drawn from a beta law: one rate for both groups, or one for each.
"""

import itertools
import sys
import warnings

import numpy as np

import qfmct_jax as qf

from . import rival
from .run import header, row

CELLS = [(6, 500, (0.5, 1.5)), (12, 500, (0.5, 1.5)), (12, 20, (0.5, 1.5)), (12, 500, (2, 18))]


def welch_with_holm(data):
    """On the responses that have two values in each group."""
    tested, reject = ((data == data).sum(1) > 1).all(0), np.zeros(data.shape[-1], bool)
    reject[tested] = rival.rejects(rival.welch(data[..., tested]))[0]
    return reject


def cell(n, responses, law, by_group, runs):
    rng, shifted, found = np.random.default_rng([n, responses, by_group]), responses // 10, []
    for run in range(runs):
        data = rng.normal(size=(2, n, responses))
        data[1, :, :shifted] += 7 / n**0.5
        data[rng.random(data.shape) < rng.beta(*law, (1 + by_group, 1, responses))] = np.nan
        options = {"per_response": True, "missing": "available", "calibration": "max"}
        ours = qf.compare(list(data), n_resamples=999, seed=run, **options).reject
        found.append(
            [[x[shifted:].any(), x[:shifted].mean()] for x in (ours, welch_with_holm(data))]
        )
    return [f"{error:.1f} / {power:.0f}" for error, power in 100 * np.mean(found, axis=0)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("n", "Responses", "Mean share missing", "Rates", "Default", "Welch with Holm")
    for (n, responses, law), by_group in itertools.product(CELLS, (0, 1)):
        rates = cell(n, responses, law, by_group, int((*sys.argv[1:], 1000)[0]))
        row(n, responses, f"{law[0] / sum(law):.0%}", ("shared", "by group")[by_group], *rates)
