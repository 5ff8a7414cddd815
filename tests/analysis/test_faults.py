"""Limits of the machine, and numbers that are easy to get wrong."""

import html
import re
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import Ridge, frame, groups, python

import qfmct_jax as qf
from qfmct_jax.runtime.memory import available_memory
from qfmct_jax.studies.config import DataModel
from qfmct_jax.studies.population import Population

linux = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="needs fork and ulimit")


@pytest.mark.parametrize("statistic", ["ats", "ats_trace", "wts", "mats", Ridge()])
def test_an_interval_of_rank_one_agrees_with_its_test(statistic):
    result = qf.compare(groups((9, 12)), hypothesis="components", statistic=statistic)
    table = result.estimates()
    # The test rejects from the estimate at which its statistic reaches the critical value.
    edge = table.estimate.abs() * np.sqrt(result.critical_value / result.statistic)
    np.testing.assert_allclose(table.upper - table.estimate, edge)


def test_effects_of_a_two_by_three_design():
    table = frame(groups((6,) * 6, 1)).assign(a=np.repeat([*"AB"], 18), b=[*"uvw"] * 12)
    found = qf.compare(table, ["a", "b"], hypothesis="effects", n_resamples=99).estimates()
    means = table.pivot_table("y1", "a", "b").to_numpy()
    gap, level = means[1] - means[0], means.mean(0)
    expected = [gap.mean(), *(level - level.mean()), *(gap - gap.mean())]
    np.testing.assert_allclose(found.estimate, expected)
    assert found.contrast.tolist()[::2] == [
        "B - A",
        "v - mean",
        "(B - A):(u - mean)",
        "(B - A):(w - mean)",
    ]


def test_the_wts_names_a_constant_difference_between_responses():
    data = [
        np.column_stack([x, x + shift]) for x, shift in zip(groups(d=1), (0, 0, 5), strict=True)
    ]
    assert "without any variance" in qf.compare(data, statistic="wts", n_resamples=99).warnings[0]


def test_an_effect_counts_from_the_hypothesised_value():
    plan = {"pilot": [np.array([9.0, 10, 11, 12, 13, 11])], "runs": 1000, "n_resamples": 999}
    null = qf.Hypotheses.from_matrices([[[1]]], rhs=[[10]])
    table = qf.power(20, effect=[0, 0.5], hypothesis=null, **plan).query("measure == 'global'")
    expected = np.array([0.05, 0.324])  # the t test's, at n = 20 and d = 0.5 / √2
    assert (abs(table.rate - expected) < 4 * np.sqrt(expected * (1 - expected) / 1000)).all()


@pytest.mark.parametrize("kind", ["arrays", "frames", "columns"])
def test_the_reports_call_repeats_the_analysis(tmp_path, kind):
    names, data = ["pain", "sleep", "mood"], groups()
    options = {"response_sets": {"night": ["sleep"]}, "responses": names}
    if kind == "frames":
        data = [pd.DataFrame(x, columns=names) for x in data]
    elif kind == "columns":
        data, options = pd.DataFrame(data[0], columns=names), {"groups_in_columns": True}
    result = qf.compare(data, n_resamples=99, **options)
    result.report(tmp_path / "r.html")
    call = html.unescape(re.search("<pre>(.*)</pre>", (tmp_path / "r.html").read_text())[1])
    assert eval(call, {"qf": qf, "data": data}).estimates().equals(result.estimates())


@pytest.mark.parametrize("rho", [0.6, 1.0])
def test_the_root_of_a_covariance_in_mixed_units(rho):
    variances = [1e8, 1.0, 1e-8, 1e4]
    model = DataModel(
        responses=4, covariance={"kind": "autoregressive", "rho": rho, "variances": variances}
    )
    (root,) = Population.stated(model, [5]).roots
    expected = rho ** np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(root.T @ root / np.sqrt(np.outer(variances, variances)), expected)
    np.testing.assert_allclose(root, root.T, atol=1e-9)


@pytest.mark.parametrize("statistic", [qf.engine.MATS(), Ridge()], ids=["mats", "own"])
def test_float32_products_ask_for_full_precision(statistic):
    data = [x.astype("f") for x in groups()]
    stated = qf.Hypotheses.from_matrices([np.eye(2, 9) - np.eye(2, 9, 4)])
    family = qf.build_family(stated, [9, 12, 7], 3, statistic=statistic)

    def work(data):
        options = {"n_resamples": 8, "statistic": statistic, "resampling": qf.Wild()}
        return qf.engine.replicates(jax.random.key(0), data, family, **options)

    program = jax.jit(work).trace(data).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize(
    ("entry", "folder", "name"),
    [("0::", "", "memory.max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes")],
)
def test_a_limit_on_a_parent_cgroup(tmp_path, entry, folder, name):
    job = tmp_path / "sys/fs/cgroup" / folder / "slurm/job"
    (job / "step").mkdir(parents=True)
    (job / "step" / name).write_text("max\n")
    (job / name).write_text(f"{2**28}\n")
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{entry}/slurm/job/step\n")
    (tmp_path / "proc/self/status").write_text("VmRSS:\t  1024 kB\n")
    assert available_memory(tmp_path) == 2**28 - 2**20


@linux
@pytest.mark.slow
def test_a_fork_and_a_limit_on_address_space():
    code = """if True:
        import multiprocessing, resource, numpy as np, pandas as pd, qfmct_jax as qf
        from qfmct_jax.runtime.memory import available_memory
        data = list(np.random.default_rng(0).normal(size=(2, 9, 1)))
        qf.compare(data, n_resamples=99)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                pool.apply_async(qf.compare, (data,)).get(60)
            except qf.InputError as error:
                print(error)
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + 2**30, resource.RLIM_INFINITY))
        assert 2**29 < available_memory() <= 2**30
        long = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 20_000)))
        long = long.assign(id=np.repeat(range(6), 2), time=[0, 1] * 6)
        for each in (False, True):
            options = {"subject": "id", "within": "time", "per_response": each, "n_resamples": 99}
            print(len(qf.compare(long, **options).labels))
        try:
            qf.compare(data, n_resamples=10**8)
        except qf.InputError as error:
            print(error)
    """
    done = python("-c", code)
    assert done.returncode == 0, done.stderr
    assert "spawn" in done.stdout and "\n1\n20000\n" in done.stdout
    assert "GiB is available" in done.stdout


@pytest.mark.slow
def test_a_truncated_kernel_is_replaced(tmp_path):
    def demo():
        done = python("-m", "qfmct_jax", "demo", env={"XDG_CACHE_HOME": str(tmp_path)})
        assert done.returncode == 0 and "Warning" not in done.stderr
        return done.stdout

    first = demo()
    entry = max((tmp_path / "qfmct-jax").iterdir(), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert demo() == first and entry.stat().st_size > 100
