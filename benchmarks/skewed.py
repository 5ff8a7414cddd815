"""The defaults where the audit does not go: skewed errors whose spreads or directions differ.

python -m benchmarks.skewed [WORD ...]

Words choose the rows that have them. The figures are in %.
"""

import functools
import multiprocessing
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import qfmct_jax as qf
from qfmct_jax.studies.config import Scenario
from qfmct_jax.studies.population import Population
from qfmct_jax.studies.schema import validate
from qfmct_jax.threads import WORKERS

from . import rival
from .run import header, row
from .scenarios import LAWS, four_groups

RUNS, POWER_RUNS, RESAMPLES, SEED = 1000, 100, 999, 2027
EACH = {"per_response": True}
PROCEDURES = {"": EACH, "one-sided": EACH | {"alternative": "less"}, "jointly": {}}


def two_groups(law, n, responses=1, spread=2, share=1):
    """The smaller group has the `spread` in a `share` of the responses."""
    wider = np.arange(responses) >= round((1 - share) * responses)
    covariance = [{}, {"variances": np.where(wider, spread**2, 1.0).tolist()}]
    shape = {"sizes": [2 * n, n], "responses": responses, "covariance": covariance}
    return {"errors": LAWS[law], **shape}


def one_sample(law, responses):
    return {"errors": LAWS[law], "sizes": [20], "responses": responses}


def cells():
    """Each row's name, scenario and procedures."""
    for law in ("χ²₃", "log-normal", "zero-inflated", "log-normal, opposed"):
        for n in (5, 10, 20):
            yield f"4 groups, 4 responses: {law}, n = {n}", four_groups(law, n), PROCEDURES
    leaving = four_groups("log-normal", 20, dropout=[0, 0.2, 0.35, 0.5])
    yield "4 groups, 4 responses: log-normal, n = 20, half drop out", leaving, ["", "one-sided"]
    for law in ("χ²₃", "log-normal"):
        for n in (10, 20, 50):
            yield f"2 groups, 1 response: {law}, n = {n}", two_groups(law, n), ["", "one-sided"]
    for law, responses, spread, share in (
        ("log-normal", 6, 1.4, 1),
        ("log-normal", 20, 2, 1),
        ("log-normal", 300, 1.3, 1),
        ("log-normal", 300, 2, 1),
        ("log-normal", 300, 2, 0.1),
        ("χ²₃", 300, 2, 1),
        ("χ²₃", 300, 3, 0.1),
    ):
        name = f"20 and 10, {responses} responses: {law}, spread {spread}"
        scenario = two_groups(law, 10, responses, spread, share)
        yield name + (" in a tenth" if share < 1 else ""), scenario, [""]
    for law, responses in (("log-normal", 1), ("χ²₃", 4), ("χ²₃", 100)):
        yield (
            f"one sample or pairs, n = 20, d = {responses}: {law}",
            one_sample(law, responses),
            ["", "one-sided"],
        )


def one_run(population, options, effect, run):
    """Whether anything is found, is doubted by a warning, stands, and is found by the rival."""
    groups, seed, *_ = population.draw([SEED, run])
    groups[-1][:, 0] += effect
    options = options | {"hypothesis": "pairs" if groups[1:] else "zero", "missing": "available"}
    result = qf.compare(groups, **options, n_resamples=RESAMPLES, seed=seed, progress=False)
    limit = re.search(r"p-values up to ([\d.]+\d)", " ".join(result.warnings))
    stands = result.pvalue <= float(limit[1]) if limit else result.reject
    theirs = rival.rejects(rival.welch(groups, -("alternative" in options)))
    return result.reject.any(), bool(limit), stands.any(), theirs.any()


def cell(scenario, procedure):
    warnings.simplefilter("ignore", qf.AnalysisWarning)
    model = validate(Scenario, scenario)
    run = functools.partial(one_run, Population.stated(model, model.sizes), PROCEDURES[procedure])
    effect = -(5.5 + np.log(model.responses)) / min(model.sizes) ** 0.5
    errors = 100 * np.mean([run(0, k) for k in range(RUNS)], 0)
    powers = 100 * np.mean([run(effect, RUNS + k) for k in range(POWER_RUNS)], 0)
    both = [f"{error:.1f} / {power:.0f}" for error, power in zip(errors, powers, strict=True)]
    return both[0], f"{errors[1]:.0f}", both[2], both[3]


if __name__ == "__main__":
    work = [
        (", ".join(filter(None, [name, procedure])), scenario, procedure)
        for name, scenario, procedures in cells()
        for procedure in procedures
    ]
    work = [one for one in work if all(word in one[0] for word in sys.argv[1:])]
    names, *arguments = zip(*work, strict=True)
    header("Design", "Error / power", "Warned", "As advised", "Welch with Holm")
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        for name, figures in zip(names, pool.map(cell, *arguments), strict=True):
            row(name, *figures)
