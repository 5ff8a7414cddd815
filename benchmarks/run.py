"""The benchmarks. Each case runs in a fresh process, so cold time and peak memory are its own.

python -m benchmarks.run [SUITE ...]

The suites are speed, large, parameters, costs, gains, peers, study, prepared, limits, samplers,
jobs, loops, printing, multcomp, startup, first, compile, scale, growth, writing, loading and hosts.
"""

import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import cases
from . import jobs as real

HERE = Path(__file__).parent
ROOT = HERE.parent
DATA = ROOT.parent / "shared" / "data"
# These pin OpenBLAS to an older, slower kernel, which would flatter the ratios.
# An installed package has its bytecode, as R's have theirs.
UNSET = "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in UNSET}


IMPORTS = "-c", "import jax, equinox, pandas"
RATIOS = {}


def measure(*arguments):
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.measure", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=ENVIRONMENT, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def header(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def speed(names=cases.SPEED):
    header("Case", "Cold (s)", "Warm (s)", "NumPy (s)", "Ratio", "Peak (GiB)")
    for name in names:
        m = measure("speed", name)
        RATIOS[name] = m["baseline"] / m["warm"]
        row(
            name if " " in name else f"`{name}`",
            m["cold"],
            m["warm"],
            m["baseline"],
            f"{m['baseline'] / m['warm']:.1f}×",
            m["peak"],
        )


def large():
    speed(cases.LARGE)


def parameters():
    speed(cases.RESAMPLED)


def costs():
    header("Case", "Time (s)", "The plain case (s)", "Cost")
    for name in cases.COSTS:
        own, plain = measure("pair", name)
        row(name, own, plain, f"{own / plain:.1f}×")
    own, plain = measure("blocks")
    name = "100 groups, against `many-groups`, for each hypothesis and replicate"
    row(name, own, plain, f"{own / plain:.1f}×")


def gains():
    header("Kernel", "Time (s)", "Next in line", "Gain on that")
    for name in cases.GAINS:
        m = measure("gain", name)
        row(name, m["own"], m["next"], f"{m['without'] / m['own']:.1f}×")


def peers():
    header(
        "Subjects, responses, B", "Procedure", "Time (s)", "Times as fast as MNE", "Against `wild`"
    )
    for name in cases.WIDE:
        m = measure("wide", name)
        for own, spent in m.items():
            row(name, own, spent, m["MNE"] / spent, spent / m["`wild`"])
    m = measure("million")
    header("A million hypotheses", "For each, against the first shape", "Peak (GiB)")
    row(m["warm"], m["warm"] / 10 / m["first"], m["peak"])
    m = measure("sets")
    header("5,000 sets: first call (s)", "Warm (s)", "NumPy (s)", "Peak (GiB)")
    row(m["cold"], m["warm"], m["baseline"], m["peak"])
    header("Pairs of 24 groups", "SciPy's `tukey_hsd` (s)", "Times as fast")
    ours, theirs = measure("tukey")
    row(ours, theirs, theirs / ours)


def study():
    m = measure("study")
    RATIOS["study"] = m["baseline"] / m["warm"]
    header(
        "`study`, 10,000 runs",
        "Warm (s)",
        "NumPy, scaled (s)",
        "Ratio",
        "Peak after 1,000 and 20,000 runs (GiB)",
    )
    row(
        f"cold start {m['cold']:.2g} s",
        m["warm"],
        m["baseline"],
        f"{m['baseline'] / m['warm']:.0f}×",
        f"{m['early']:.2f}, {m['peak']:.2f}",
    )


def prepared():
    m = measure("prepared")
    header("The paper's design", "Under `vmap` (ms a data set)", "`simulate` (ms)", "Ratio")
    row("a prepared test", 1e3 * m["prepared"], 1e3 * m["study"], m["prepared"] / m["study"])


def limits():
    header("Case", "Draws alone (s)", "Arithmetic at the BLAS rate (s)", "That rate (GFLOP/s)")
    for name, case in (cases.SPEED | cases.LARGE).items():
        if case.arguments()["resampling"] == "parametric":
            m = measure("limit", name)
            row(name, m["draws"], m["arithmetic"], m["rate"] / 1e9)


def samplers():
    header("Sampler for `large-b`", "Time (s)")
    for name, spent in measure("samplers").items():
        row(name, spent)


def script(*command):
    """A fresh process's shortest time, its peak in GiB, and the last line that it prints."""
    times = []
    while len(times) < 3 and sum(times) < 6:
        start = time.perf_counter()
        with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as child:
            printed = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, command
        times.append(time.perf_counter() - start)
    return min(times), usage.ru_maxrss / 2**20, printed.splitlines()[-1]


def peer(name, folder):
    """The time of limma's script, or of a NumPy loop where that answers the same question."""
    file, group, responses, options = real.JOBS[name]
    if name == "airway" and has_r("edgeR"):
        return script(
            "Rscript", HERE / "airway.R", folder / file, folder / options["sample_sheet"]
        )[0]
    if set(options) <= {"per_response", "error_rate"} and name != "a million rows":
        return script(sys.executable, HERE / "loops.py", folder / file, group, *responses or ())[0]
    return ""


def jobs():
    """Whole scripts, from the files to the printout."""
    if not DATA.exists():
        print(f"\njobs: skipped, since {DATA} is missing.")
        return
    header("Job", "Route", "Time (s)", "Against the skulls", "Peer (s)", "Peak (GiB)")
    with tempfile.TemporaryDirectory() as made_up:
        subprocess.run([sys.executable, HERE / "jobs.py", "make up", made_up], check=True)
        times = {}
        for name in real.JOBS:
            folder = DATA if name in real.REAL else Path(made_up)
            command = sys.executable, "-W", "ignore", HERE / "jobs.py", name, folder
            times[name], peak, route = script(*command)
            row(name, route, times[name], times[name] / times["skulls"], peer(name, folder), peak)


def loops():
    header("Case", "Warm (s)", "The loop (s)", "Ratio")
    for name in cases.LOOPS:
        ours, theirs = measure("loop", name)
        row(name, ours, theirs, f"{theirs / ours:.1f}×")


def printing():
    header("All pairs of 1,000 groups", "Test (s)", "Print (s)")
    row("20 subjects each", *measure("printing"))
    header("20,000 hypotheses: test (s)", "`estimates()` (s)", "Workbook (s)")
    row(*measure("tables"))


def has_r(package):
    command = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def multcomp():
    if not has_r("multcomp"):
        print("\nmultcomp: skipped, since R or its package multcomp is not installed.")
        return
    header(
        "Groups (L)",
        "`glht` (s)",
        "Its error",
        "`compare` (s)",
        "Its error",
        "B",
        "Largest gap in p",
        "Ratio",
    )
    for groups in (10, 20):
        m = measure("multcomp", groups)
        row(
            f"{groups} ({m['L']})",
            m["theirs"],
            m["their_error"],
            m["warm"],
            m["error"],
            f"{m['B']:,}",
            m["gap"],
            f"{m['theirs'] / m['warm']:.0f}×",
        )


def python(*arguments, **variables):
    """The time that a whole process takes."""
    start, environment = time.perf_counter(), ENVIRONMENT | variables
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def startup():
    commands = {
        "importing jax, equinox and pandas": IMPORTS,
        "`qfmct demo`, first run": ("-m", "qfmct_jax", "demo"),
        "`qfmct demo`, later runs": ("-m", "qfmct_jax", "demo"),
        "`qfmct --help`": ("-m", "qfmct_jax", "--help"),
    }
    times = {name: [] for name in commands}
    for _ in range(7):
        with tempfile.TemporaryDirectory() as cache:
            for name, command in commands.items():
                times[name].append(python(*command, XDG_CACHE_HOME=cache))
    header("Start-up", "Time (s)", "Against the imports")
    for name, own in times.items():
        row(name, min(own), min(own) / min(next(iter(times.values()))))


def compile_time():
    header("Design", "Compile time (s)")
    for name in cases.COMPILE:
        row(name, measure("compilation", name)["compile"])


def first():
    header("First call", "Time (s)", "Against importing jax, equinox and pandas")
    for name in ("everyday", *cases.FIRST_CALLS):
        turns = [(python(*IMPORTS), measure("scale", name)["cold"]) for _ in range(3)]
        imports, cold = map(min, zip(*turns, strict=True))
        row(name, cold, cold / imports)


def writing():
    header("A million hypotheses", "Time (s)")
    for name, spent in measure("writing").items():
        row(name, spent)


def loading():
    header("60,000 × 200 values", "MB", "Load (s)", "`pandas.read_csv` (s)", "Ratio", "Peak (GiB)")
    for kind in ("counts", "four decimals", "all digits"):
        m = measure("loading", kind)
        ratio = f"{m['ours'] / m['pandas']:.1f}×"
        row(kind, round(m["megabytes"]), m["ours"], m["pandas"], ratio, m["peak"])


def hosts():
    header("Test", "Process", "Share of the replicates made", "Share of the rows ranked")
    for test in ("single-step", "step-down"):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        with ThreadPoolExecutor(2) as pool:
            started = [pool.submit(measure, "host", address, 2, own, test) for own in range(2)]
        found = [process.result() for process in started]
        for own, m in enumerate(found):
            row(test, own, m["made"] / sum(m["made"] for m in found), m["ranked"])


def scale():
    header("Job", "Time, cold (s)", "Peak (GiB)")
    for name in cases.SCALE:
        m = measure("scale", name)
        row(name, m["cold"], m["peak"])


def growth():
    header("Ten times", "Before (s)", "After (s)", "Growth")
    for name in cases.GROWTH:
        before, after = measure("pair", name)
        row(name, before, after, f"{after / before:.1f}×")


def chart(path):
    from matplotlib.figure import Figure

    from qfmct_jax.presentation.style import NEUTRAL, as_png, tidy

    ax = Figure(figsize=(7, 5), layout="constrained").subplots()
    names = sorted(RATIOS, key=RATIOS.get)
    bars = ax.barh(names, [RATIOS[name] - 1 for name in names], left=1, color=NEUTRAL)
    ax.bar_label(bars, [f"{RATIOS[name]:.1f}×" for name in names], padding=3, fontsize=9)
    ax.set(
        xscale="log", xlim=(1, 2 * max(RATIOS.values())), xlabel="Times as fast as batched NumPy"
    )
    ax.xaxis.set_major_formatter("{x:g}")
    tidy(ax)
    path.write_bytes(as_png(ax.figure))


SUITES = {
    f.__name__.split("_")[0]: f
    for f in (
        speed,
        large,
        parameters,
        costs,
        gains,
        peers,
        study,
        prepared,
        limits,
        samplers,
        jobs,
        loops,
        printing,
        multcomp,
        startup,
        first,
        compile_time,
        scale,
        growth,
        writing,
        loading,
        hosts,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SUITES):
        sys.exit(f"Unknown benchmark {min(unknown)}. Choose from {', '.join(SUITES)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, {measure('machine')}")
    for suite in sys.argv[1:] or SUITES:
        SUITES[suite]()
    if {*cases.SPEED, *cases.LARGE, *cases.RESAMPLED, "study"} <= set(RATIOS):
        chart(ROOT / "docs" / "figures" / "speed.png")
