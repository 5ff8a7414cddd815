"""One measurement, printed as JSON. `run` starts a process for each."""

import functools
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import jax
import numpy as np
import threadpoolctl

import qfmct_jax as qf
from qfmct_jax.engine import random
from qfmct_jax.kernels.choice import KERNELS
from qfmct_jax.kernels.draws import draws_for
from qfmct_jax.kernels.variates import Streams
from qfmct_jax.runtime import devices
from qfmct_jax.threads import WORKERS, in_parallel

from . import baseline, baseline_parameters, cases, loops

HERE = Path(__file__).parent


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work, budget=3.0, least=2):
    """The shortest of as many runs as fit the budget of seconds."""
    times = [seconds(work) for _ in range(least)]
    while sum(times) < budget:
        times.append(seconds(work))
    return min(times)


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )


def call(case, compare=None):
    return functools.partial(compare or qf.compare, case.data(), **case.arguments())


def machine():
    blas = [f"{i['internal_api']} {i.get('architecture')}" for i in threadpoolctl.threadpool_info()]
    return f"JAX {jax.__version__} on {jax.devices()}, NumPy {np.__version__} with {blas[:1]}"


def speed(name):
    case = (cases.SPEED | cases.LARGE | cases.RESAMPLED)[name]
    plain = baseline_parameters if name in cases.RESAMPLED else baseline
    ours, theirs = call(case), call(case, plain.compare)
    cold, warm = seconds(ours), best(ours, 1)
    used, slow = peak(), math.inf
    for numbers in 2 * baseline.BATCH_NUMBERS:  # in turns, so that a busy spell meets both
        slow = min(slow, best(functools.partial(theirs, batch_numbers=numbers), 1, least=1))
        warm = min(warm, best(ours, 1))
    return {"cold": cold, "warm": warm, "peak": used, "baseline": slow}


def loop(name):
    function, case = cases.LOOPS[name]
    ours, data = call(case), case.data()
    theirs = functools.partial(getattr(loops, function), data, case.n_resamples)
    np.testing.assert_allclose(ours().pvalue, theirs().ravel(), atol=0.05)  # it is the same test
    turns = [(seconds(ours), seconds(theirs)) for _ in range(3)]
    return list(map(min, zip(*turns, strict=True)))


def printing():
    data = list(np.random.default_rng(0).normal(np.arange(1000)[:, None] / 300, size=(1000, 20)))
    results = []
    testing = seconds(lambda: results.append(qf.compare(data, progress=False)))
    return testing, seconds(lambda: str(results[0]))


def tables():
    """Seconds for the test of 20,000 hypotheses, for their estimates, and for their workbook."""
    data = cases.WIDE["40, 20,000, 5,000"].independent()
    test = functools.partial(qf.compare, data, per_response=True)
    with tempfile.TemporaryDirectory() as folder:
        work = lambda result: result.estimates(), lambda result: result.save(f"{folder}/r.xlsx")
        after = [min(seconds(functools.partial(one, test())) for _ in range(2)) for one in work]
    return best(test, 0), *after


def scale(name):
    return {
        "cold": seconds(call((cases.SCALE | cases.FIRST_CALLS | cases.SPEED)[name])),
        "peak": peak(),
    }


def pair(name):
    return [best(call(case), 2) for case in (cases.GROWTH | cases.COSTS)[name]]


def gain(name):
    """A kernel's job with it, and with whatever would take the job in its absence."""
    job, others = call(cases.GAINS[name]), "+".join(own for own in KERNELS if own != name)
    assert name in job().settings["kernel"].split("+")
    following = job(kernel=others).settings["kernel"]
    without = best(functools.partial(job, kernel=following), 1, least=1)
    return {"own": best(job, 1), "next": following, "without": without}


def wide(name):
    """MNE's is its one-sample test of the same matrix. Each peer has its best number of jobs."""
    import mne
    from nilearn.mass_univariate import permuted_ols

    case = cases.WIDE[name]
    data, count = case.independent(), case.n_resamples
    values = np.concatenate(data)
    group = np.repeat([0.0, 1.0], case.sizes)[:, None]
    ours = functools.partial(qf.compare, data, per_response=True, n_resamples=count)
    work = {(own, 0): functools.partial(ours, **options) for own, options in cases.ON_WIDE.items()}
    for jobs in (1, WORKERS):
        work["MNE", jobs] = functools.partial(
            mne.stats.permutation_t_test, values, count, n_jobs=jobs, verbose=False
        )
    work["nilearn", WORKERS] = functools.partial(
        permuted_ols, group, values, n_perm=count, n_jobs=WORKERS, verbose=0
    )
    found = {}
    for turn in range(5):  # in turns, so that a busy spell meets all. The first warms up.
        for (own, jobs), one in work.items():
            if turn < 2 or not (jobs == 1 < WORKERS or own == "nilearn"):
                found[own] = min(found.get(own, math.inf), seconds(one))
                time.sleep(0.3 * bool(jobs))  # a peer's threads spin on for a while
    return found


def million():
    options = {"per_response": True, "n_resamples": 1000}
    work = functools.partial(qf.compare, cases.Case((20,) * 5, 10**5, 0).independent(), **options)
    found = {"warm": best(work, 0, least=3), "peak": peak()}
    first = next(iter(cases.WIDE.values())).independent()
    return found | {"first": best(functools.partial(qf.compare, first, **options))}


def sets():
    """5,000 sets of 15 to 500 among 20,000 responses. The baseline is given their positions."""
    rng, data = np.random.default_rng(1), cases.Case((30, 30), 20_000, 0).independent()
    members = [rng.choice(20_000, size, False) for size in rng.integers(15, 501, 5000)]
    names = np.array([f"y{j + 1}" for j in range(20_000)], object)
    named = {f"set {i}": names[own].tolist() for i, own in enumerate(members)}
    ours = functools.partial(qf.compare, data, response_sets=named, n_resamples=1000)
    theirs = functools.partial(baseline.sets_in_span, data, members, 1000)
    found = {"cold": seconds(ours), "peak": peak()}
    np.testing.assert_allclose(theirs()[0], ours().statistic)
    turns = [(seconds(ours), seconds(theirs)) for _ in range(4)]
    return found | dict(zip(("warm", "baseline"), map(min, zip(*turns, strict=True)), strict=True))


def tukey():
    from scipy import stats

    data = [x[:, 0] for x in cases.Case((4,) * 24, 1, 0).data()]
    ours = functools.partial(qf.compare, data, variance="pooled")
    return best(ours), best(lambda: stats.tukey_hsd(*data).pvalue, 0, least=1)


def blocks():
    """The time for each hypothesis and replicate, where the draws are made again for each block."""
    work = [call(c) for c in (cases.SCALE["100 groups, B = 2e5"], cases.SPEED["many-groups"])]
    counts = [len(result.labels) * result.n_resamples for result in (own() for own in work)]
    return [best(own, 3, least=1) / count for own, count in zip(work, counts, strict=True)]


def writing():
    """A result with a million hypotheses: 100 groups, by each of 202 responses."""
    case = cases.Case((5,) * 100, 202, 19, {"per_response": True, "calibration": "max"})
    start = time.perf_counter()
    result = call(case)()
    spent = {"the analysis": time.perf_counter() - start}
    return spent | {
        name: seconds(getattr(result, name)) for name in ("to_frame", "to_csv", "to_json")
    }


def loading(kind):
    """60,000 genes in 200 samples, from the file and its sample sheet to checked samples."""
    import pandas as pd

    from qfmct_jax.data.load import load_samples
    from qfmct_jax.data.roles import Roles

    rng, names = np.random.default_rng(0), [f"S{i}" for i in range(200)]
    with tempfile.TemporaryDirectory() as folder:
        path, sheet = Path(folder) / "genes.tsv", Path(folder) / "samples.csv"
        pd.DataFrame({"sample": names, "class": ["a", "b"] * 100}).to_csv(sheet, index=False)
        with path.open("w") as stream:
            print("gene", *names, sep="\t", file=stream)
            for gene in range(60_000):
                row = rng.poisson(50, 200) if kind == "counts" else rng.normal(8, 2, 200)
                row = row.round(4) if kind == "four decimals" else row
                print(f"G{gene}", *row.tolist(), sep="\t", file=stream)
        load = functools.partial(load_samples, path, Roles("class", sample_sheet=sheet))
        load()
        found = {"peak": peak(), "megabytes": path.stat().st_size / 1e6}
        turns = [(seconds(load), seconds(lambda: pd.read_csv(path, sep="\t"))) for _ in range(7)]
    return found | dict(zip(("ours", "pandas"), map(min, zip(*turns, strict=True)), strict=True))


def host(address, count, own, test):
    """This process's part in `many-groups`: the replicates it makes, and the rows it ranks."""
    from qfmct_jax.kernels import ranks
    from qfmct_jax.kernels.sampler import Sampler

    devices.join_hosts(address, int(count), int(own))
    made, rows, run, fold = [], [], Sampler.run, ranks.fold
    case, stepdown = cases.SPEED["many-groups"], test == "step-down"

    def counted_run(sampler, start, batch, batches, needed):
        jax.debug.callback(lambda done: made.append(int(done)), needed * batch)
        return run(sampler, start, batch, batches, needed)

    def counted_fold(rule, extreme, block, observed):
        rows.append(len(block) * (rule.stepdown == stepdown))
        return fold(rule, extreme, block, observed)

    Sampler.run, ranks.fold = counted_run, counted_fold
    total = len(call(case)(stepdown=stepdown).labels)
    jax.effects_barrier()
    return {"made": sum(made), "ranked": sum(rows) / total}


def compilation(name):
    spent = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration, **_: spent.append(
            duration * event.endswith("backend_compile_duration")
        )
    )
    call(cases.COMPILE[name])()
    return {"compile": sum(spent)}


def drawing(draw, n_resamples, batch=256):
    """Work that makes a job's random numbers and nothing else."""
    batches = np.arange(32 * batch, dtype=np.uint32).reshape(32, batch)
    # Only the last batch is kept, but the compiler cannot know which one that is.
    kernel = devices.compiled(
        lambda index, count: jax.lax.fori_loop(
            1, count, lambda i, _: draw(index[i]), draw(index[0])
        )
    )
    step = min(batches.size, n_resamples // WORKERS)

    def chunk(start):
        count = np.array(math.ceil(min(step, n_resamples - start) / batch))
        with jax.enable_x64(True):
            jax.block_until_ready(kernel(batches + np.uint32(start), count))

    return lambda: in_parallel(chunk, range(0, n_resamples, step))


def own_draws(case):
    draws, rank = draws_for(qf.Parametric()), min(case.responses, max(case.sizes) - 1)
    keys, sizes = random.group_keys(random.seed_key(0), len(case.sizes)), np.float32(case.sizes)
    return drawing(
        lambda index: jax.vmap(lambda key, n: draws.draw(Streams(key, index), n, rank, rank))(
            keys, sizes
        ),
        case.n_resamples,
        256 if rank < 10 else 32,
    )


def samplers():
    """Each replicate of `large-b` needs 10 normals and 4 χ² variates for each of 4 groups."""
    case = cases.SPEED["large-b"]
    freedom = np.array(case.sizes, float)[:, None] - 1 - np.arange(4)

    def standard(index):
        first, second = jax.random.split(jax.random.key(index[0]))
        gamma = jax.random.chisquare(second, freedom[..., None].astype("f"), (4, 4, 256), "f")
        return jax.random.normal(first, (4, 10, 256), "f"), gamma

    def numpy():
        rng = np.random.Generator(np.random.SFC64(0))
        for _ in range(case.n_resamples // 1000):
            rng.standard_normal((40, 1000))
            rng.chisquare(freedom[..., None], (4, 4, 1000))

    work = {
        "the engine's": own_draws(case),
        "`jax.random`, float32": drawing(standard, case.n_resamples),
        "NumPy": numpy,
    }
    return {name: best(one) for name, one in work.items()}


def limit(name):
    """The draws alone, and the arithmetic at the rate of a large float32 product in BLAS."""
    case, square = (cases.SPEED | cases.LARGE)[name], np.ones((2000, 2000), "f")
    draws, rate = best(own_draws(case), 2), 2 * len(square) ** 3 / best(lambda: square @ square, 1)
    return {"draws": draws, "arithmetic": case.operations() / rate, "rate": rate}


def study():
    config = tomllib.loads((HERE.parent / "configs" / "paper" / "paper.toml").read_text())
    families, options = ["pairs", "components"], {"calibration": "paper", "n_resamples": 1000}
    config |= {
        "scenarios": config["scenarios"][1],
        "procedures": {"hypothesis": families, **options},
    }

    def ours(runs):
        return seconds(lambda: qf.simulate(config | {"runs": runs}))

    cold = ours(1)
    ours(1000)
    early, warm = peak(), ours(10_000)
    ours(20_000)
    data = cases.Case(config["scenarios"]["sizes"], 4, 1000).data()

    def one_run():
        for effect in config["effects"]:
            for family in families:
                baseline.compare([*data[:3], data[3] + effect], hypothesis=family, **options)

    return {
        "cold": cold,
        "warm": warm,
        "early": early,
        "peak": peak(),
        "baseline": 10_000 * best(one_run),
    }


def prepared():
    """Seconds for each data set, drawing included, on the paper's design with one family."""
    import jax

    sizes, runs = [20, 20, 10, 10], 2000
    options = {"resampling": "parametric", "calibration": "paper", "n_resamples": 1000}
    study = {"scenarios": {"sizes": sizes, "responses": 4}, "procedures": options, "runs": runs}
    with jax.enable_x64(True):
        test = qf.prepare(cases.Case(sizes, 4, 1000).data(), **options)

        def one(key):
            first, second = jax.random.split(key)
            values = jax.random.normal(second, (sum(sizes), 4))
            return test(first, jax.numpy.split(values, np.cumsum(sizes)[:-1])).reject

        mapped = jax.jit(jax.vmap(one))
        keys = jax.random.split(jax.random.key(0), (runs // 50, 50))
        ours = best(lambda: jax.block_until_ready(list(map(mapped, keys))))
    return {"prepared": ours / runs, "study": best(lambda: qf.simulate(study)) / runs}


def multcomp(groups):
    """One response and all pairs. B makes our error bound match the one that R reports."""
    rng = np.random.default_rng(0)
    data = [rng.normal(0.08 * i, 1 + i % 2, 20) for i in range(int(groups))]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "data.txt", np.column_stack(data))
        done = subprocess.run(
            ["Rscript", HERE / "multcomp.R", Path(folder) / "data.txt"],
            capture_output=True,
            check=True,
        )
    theirs, error, *pvalues = map(float, done.stdout.split())
    # mvtnorm's error is 3.5 standard errors, and ours is largest at p = 1/2.
    count = math.ceil((3.5 * 0.5 / error) ** 2)
    options = {
        "per_response": True,
        "resampling": "monte_carlo",
        "calibration": "max",
        "n_resamples": count,
    }
    ours = functools.partial(qf.compare, data, **options)
    gap = np.abs(ours().pvalue - pvalues).max()
    found = {"L": len(pvalues), "B": count, "theirs": theirs, "their_error": error, "gap": gap}
    return found | {"warm": best(ours), "error": 3.5 * 0.5 / math.sqrt(count)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
