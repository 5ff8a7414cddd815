"""`variance="moderated"` where its assumptions fail, on 1,000 responses. The figures are in %.

python -m benchmarks.moderation
"""

import warnings

import numpy as np

import qfmct_jax as qf

from .run import header, row

RUNS, RESPONSES, CHANGED, SEED = 400, 1000, 100, 2027
# Each has the errors of a group, and the first group's spread.
ERRORS = {
    "normal": (lambda rng, shape: rng.normal(size=shape), 1),
    "t₄": (lambda rng, shape: rng.standard_t(4, shape), 1),
    "log-normal, σ = 0.5": (lambda rng, shape: rng.lognormal(0, 0.5, shape), 1),
    "half are zero": (lambda rng, shape: np.maximum(rng.normal(size=shape), 0), 1),
    "normal, first spread 1.2": (lambda rng, shape: rng.normal(size=shape), 1.2),
    "normal, first spread 2": (lambda rng, shape: rng.normal(size=shape), 2),
}


def one_run(law, spread, sizes, run):
    """Any false finding, a warning, and with real changes the false share and the power."""
    rng = np.random.default_rng([SEED, run])
    units = np.sqrt(6 / rng.chisquare(6, RESPONSES))
    groups = [law(rng, (n, RESPONSES)) * units for n in sizes]
    groups[0] *= spread
    options = {"per_response": True, "variance": "moderated"}
    result = qf.compare(groups, **options)
    groups[1][:, :CHANGED] += 3 * (groups[1] / units).std() * units[:CHANGED]
    found = qf.compare(groups, **options, error_rate="fdr").reject
    false = found[CHANGED:].sum() / max(found.sum(), 1)
    return result.reject.any(), false, found[:CHANGED].mean(), bool(result.warnings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qf.AnalysisWarning)
    header("Errors", "Groups", "Family-wise error", "False discovery rate", "Its power", "Warned")
    for name, (law, spread) in ERRORS.items():
        for sizes in ((3, 3), (2, 6)):
            rates = 100 * np.mean([one_run(law, spread, sizes, run) for run in range(RUNS)], 0)
            figures = [f"{x:.1f}" for x in rates[:2]] + [f"{x:.0f}" for x in rates[2:]]
            row(name, "{} and {}".format(*sizes), *figures)
