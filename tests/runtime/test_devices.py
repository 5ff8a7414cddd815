"""Real devices and real processes, on loopback."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from unittest import mock

import jax
import pandas as pd
import pytest
from helpers import ROOT, frame, groups, python

import qfmct_jax as qf
from qfmct_jax.runtime import devices as runtime_devices

SKULLS = ROOT / "qfmct_jax" / "data" / "skulls.csv"
COMPARE = [
    "-m",
    "qfmct_jax",
    "compare",
    SKULLS,
    "--groups",
    "epoch",
    "--stepdown",
    "--format",
    "json",
]
SINGLE_STEP = [word for word in COMPARE if word != "--stepdown"]
FOUR = {"JAX_NUM_CPU_DEVICES": "4"}
STUDY = """
runs = 430
effects = [0, 1]
scenarios = { sizes = [6, 5, 7], responses = 2 }
procedures = { n_resamples = 199 }
"""


# Most of these runs have a plan of their own, which a host must follow without the others.
UNEVEN = f"""
runs = 70
scenarios = {{ sizes = [15, 15], responses = 18, dropout = {[0] * 9 + [0.8] * 9} }}
procedures = {{ n_resamples = 99, per_response = true }}
"""


def pvalues(output):
    return [(row["pvalue"], row["pvalue_raw"]) for row in json.loads(output)["hypotheses"]]


@pytest.fixture(scope="module")
def alone():
    return pvalues(python(*COMPARE).stdout)


@pytest.fixture
def hosts():
    started = []

    def start(*commands, slurm=False, devices=1):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        for own, command in enumerate(commands):
            joining = [
                "--coordinator",
                address,
                "--num-processes",
                len(commands),
                "--process-id",
                own,
            ]
            environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
            if slurm:  # the address is still given, to keep the coordinator on loopback
                joining = ["--distributed", "--coordinator", address]
                names = ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID")
                values = (1, "localhost", len(commands), own, own)
                environment |= {f"SLURM_{k}": str(v) for k, v in zip(names, values, strict=True)}
            arguments = [sys.executable, *map(str, command + joining)]
            started.append(
                subprocess.Popen(
                    arguments,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    text=True,
                    env=environment,
                )
            )
        return started

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_four_devices_give_the_same_pvalues(alone):
    assert pvalues(python(*COMPARE, env=FOUR).stdout) == alone


@pytest.mark.slow
def test_chunks_are_summed_up_alike_on_devices_and_hosts(hosts, tmp_path):
    wide = tmp_path / "wide.csv"
    frame(groups((4, 9, 12), 100)).rename(columns={"group": "epoch"}).to_csv(wide, index=False)
    command = [wide if word == SKULLS else word for word in SINGLE_STEP]
    command += ["--per-response", "--calibration", "tiered", "--n-resamples", 2000]
    shared = hosts(command, command, devices=2)[0].communicate(timeout=200)[0]
    result = qf.compare(wide, "epoch", per_response=True, calibration="tiered", n_resamples=2000)
    assert result._findings.tiers == 2
    assert pvalues(shared) == pvalues(result.to_json())


@pytest.mark.slow
def test_two_processes_give_the_same_pvalues(alone, hosts):
    first, second = (process.communicate(timeout=200) for process in hosts(COMPARE, COMPARE))
    assert pvalues(first[0]) == alone
    assert second[0] == ""


@pytest.mark.slow
def test_two_processes_share_the_ranking(hosts):
    command = [*SINGLE_STEP, "--per-response"]
    ours = json.loads(hosts(command, command)[0].communicate(timeout=200)[0])["hypotheses"]
    alone = json.loads(qf.compare(SKULLS, "epoch", per_response=True).to_json())["hypotheses"]
    assert ours == alone


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"resampling": "rescaled_permutation", "error_rate": "fdr"},
        pytest.param({"resampling": "permutation"}, marks=pytest.mark.exhaustive),
        pytest.param({"resampling": "rescaled_bootstrap"}, marks=pytest.mark.exhaustive),
    ],
)
def test_devices_and_hosts_agree_where_groups_share_their_subjects(hosts, options):
    command = [*SINGLE_STEP, "--per-response"]
    command += [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    shared = hosts(command, command, devices=2)[0].communicate(timeout=200)[0]
    result = qf.compare(SKULLS, "epoch", per_response=True, **options)
    assert pvalues(shared) == pvalues(result.to_json())


@pytest.mark.slow
def test_processes_find_their_numbers_under_slurm(alone, hosts):
    assert pvalues(hosts(COMPARE, COMPARE, slurm=True)[0].communicate(timeout=200)[0]) == alone


@pytest.mark.slow
def test_processes_with_different_jobs_are_refused(hosts):
    processes = hosts(COMPARE, [*COMPARE, "--seed", 1])
    errors = [process.communicate(timeout=200)[1] for process in processes]
    assert any("different data or options" in error for error in errors)
    assert all(process.returncode for process in processes)


@pytest.mark.skipif(
    not sys.platform.startswith("linux"), reason="reads /proc to see that work has begun"
)
@pytest.mark.parametrize("victim", [0, 1])
@pytest.mark.slow
def test_a_process_that_dies_gives_the_other_an_error(hosts, victim):
    long = [*COMPARE, "--per-response", "--n-resamples", 5 * 10**6]
    processes = hosts(long, long)

    def busy_seconds():
        with open(f"/proc/{processes[victim].pid}/stat") as stat:  # noqa: PTH123
            return int(stat.read().split()[13]) / os.sysconf("SC_CLK_TCK")

    deadline = time.monotonic() + 200
    while busy_seconds() < 6:
        assert processes[victim].poll() is None and time.monotonic() < deadline
        time.sleep(0.1)
    processes[victim].kill()
    output, error = processes[1 - victim].communicate(timeout=120)
    assert processes[1 - victim].returncode != 0
    assert output == "" and error and "Traceback" not in error


@pytest.mark.slow
@pytest.mark.parametrize(("study", "runs"), [(STUDY, 430), (UNEVEN, 70)], ids=["together", "alone"])
def test_a_study_gives_the_same_counts_on_devices_and_hosts(tmp_path, hosts, study, runs):
    (tmp_path / "study.toml").write_text(study)
    command = ["-m", "qfmct_jax", "simulate", tmp_path / "study.toml", "--out"]
    for process in hosts(*[[*command, tmp_path / "hosts"]] * 2):
        process.communicate(timeout=200)
    python(*command, tmp_path / "one")
    python(*command, tmp_path / "four", env=FOUR)
    tables = {(tmp_path / name / "results.csv").read_text() for name in ("one", "four", "hosts")}
    assert len(tables) == 1 and set(pd.read_csv(tmp_path / "one" / "results.csv").runs) == {runs}


@pytest.mark.parametrize(
    ("address", "local"),
    [("[::1]:9", True), ("LocalHost:9", True), ("127.0.0.2:9", True), ("127.example:9", False)],
)
def test_a_coordinator_on_loopback_binds_nothing_else(monkeypatch, address, local):
    """Nothing is started: both calls are mocks."""
    start, keep = mock.Mock(), mock.Mock()
    monkeypatch.setattr(jax.distributed, "initialize", start)
    monkeypatch.setattr(runtime_devices, "_keep_collectives_on_loopback", keep)
    runtime_devices.join_hosts(address, 2, 0)
    assert start.call_args.kwargs["coordinator_bind_address"] == (address if local else None)
    assert keep.called == local


def test_the_manuals_call_keeps_the_coordinator_on_loopback(monkeypatch):
    """Nothing is started: both calls are mocks."""
    start, keep = mock.Mock(), mock.Mock()
    monkeypatch.setattr(jax.distributed, "initialize", start)
    monkeypatch.setattr(runtime_devices, "_keep_collectives_on_loopback", keep)
    manual = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    exec(re.search(r'`(qf\.join_hosts\("127.*?)`', manual)[1], {"qf": qf})
    assert start.call_args.args == ("127.0.0.1:8476", 2, 0) and keep.called
    assert start.call_args.kwargs["coordinator_bind_address"] == "127.0.0.1:8476"


def test_hosts_compare_all_that_decides_the_replicates(monkeypatch):
    """The other host is a mock, which stops the job at the last check before resampling."""

    class Checked(Exception):
        pass

    def digests(data=None, **options):
        found = []

        def gather(digest):
            found.append(digest.tobytes())
            if len(found) == 2:
                raise Checked
            return digest[None]

        monkeypatch.setattr(runtime_devices, "gather", gather)
        fixed = {"hypothesis": "control", "control": 1, "per_response": True}
        with pytest.raises(Checked):
            qf.compare(data or groups(), resampling="parametric", **fixed | options)
        return tuple(found)

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    spread = [2 * x - x.mean(0) for x in groups()]
    jobs = [{}, {"statistic": "wts"}, {"control": 2}, {"margin": 1}, {"data": spread}]
    jobs += [{"alternative": "less"}, {"alternative": "greater"}]
    assert len({digests(**job) for job in jobs}) == len(jobs) and digests() == digests()
