import contextlib
import inspect
import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, frame, groups, python

import qfmct_jax as qf
from qfmct_jax.cli import main, startup
from qfmct_jax.cli.config import Analysis

SKULLS = ROOT / "qfmct_jax" / "data" / "skulls.csv"
QFMCT = [sys.executable, "-m", "qfmct_jax"]


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_demo(qfmct):
    status, output, _ = qfmct("demo")
    assert status == 0
    for part in (
        "c4000BC (n = 30)",
        "parametric bootstrap",
        "Adjusted p",
        "≤ 0.00",
        "Local level",
        "Conclusion:",
    ):
        assert part in output
    assert output.count(" - ") == 10


def test_formats_agree_with_python(qfmct):
    flags = [
        "--groups",
        "EPOCH",
        "--responses",
        "mb,bl",
        "--where",
        "epoch=c4000BC,c200BC,cAD150",
        "--n_resamples",
        "1e3",
        "--seed",
        5,
    ]
    table = pd.read_csv(SKULLS).query("epoch in ['c4000BC', 'c200BC', 'cAD150']")
    expected = qf.compare(table, "epoch", ["mb", "bl"], n_resamples=1000, seed=5)
    document = strict(qfmct("compare", SKULLS, *flags, "--format", "json")[1])
    assert [row["pvalue"] for row in document["hypotheses"]] == expected.pvalue.tolist()
    _, output, errors = qfmct("compare", "-", *flags, "--format", "csv", stdin=SKULLS.read_bytes())
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(output)), expected.to_frame())
    assert "90 rows used" in errors


def test_infinity_is_null_and_warnings_go_to_standard_error(qfmct):
    _, output, errors = qfmct(
        "compare",
        SKULLS,
        "--groups",
        "epoch",
        "--n-resamples",
        20,
        "--calibration",
        "balanced",
        "--format",
        "json",
        "--estimates",
    )
    document = strict(output)
    assert (
        document["hypotheses"][0]["critical_value"] is None
        and document["estimates"][0]["lower"] is None
    )
    assert "Set --n-resamples to 4000 or more, or use --calibration tiered" in errors


def test_every_keyword_is_a_flag_and_a_config_key():
    keywords = set(inspect.signature(qf.compare).parameters) - {"data"}
    assert keywords <= set(main.DATA | main.METHOD | main.ENGINE | main.JOB)
    assert keywords - {"progress"} <= set(Analysis.model_fields)


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        (["--pairs", "g3,g1", "--pairs", "g1,g2"], ["g3 - g1", "g1 - g2"]),
        (["--contrasts", "rest: g1=-1, g2=1/2, g3=0.5"], ["rest"]),
        (
            ["--hypothesis", "components", "--response-sets", "a=y1", "--response-sets", "b=y2,y3"],
            ["a", "b"],
        ),
        (["--hypothesis", "sequential", "--order", "g2,g3,g1"], ["g3 - g2", "g1 - g3"]),
        (["--hypothesis", "sequential", "--order", "group=g2,g3,g1"], ["g3 - g2", "g1 - g3"]),
    ],
)
def test_hypotheses_by_flag(qfmct, flags, labels):
    content = frame(groups()).to_csv(index=False).encode()
    output = qfmct("compare", "-", "--groups", "group", "--format", "json", *flags, stdin=content)[
        1
    ]
    assert [row["label"] for row in strict(output)["hypotheses"]] == labels


def test_names_with_commas_and_labels_that_look_like_numbers(qfmct):
    table = frame(groups(), ["1.1", "1.10", "NA"]).set_axis(
        ["arm, coded", "a, kg", "b", "c"], axis=1
    )
    flags = ["--groups", "arm, coded", "--responses", '"a, kg",b', "--format", "json"]
    document = strict(qfmct("compare", "-", *flags, stdin=table.to_csv(index=False).encode())[1])
    assert document["data"]["sizes"] == {"1.1": 9, "1.10": 12, "NA": 7}
    assert document["settings"]["responses"] == ["a, kg", "b"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--groups", "epok"], "Did you mean 'epoch'"),
        ([], "--groups epoch"),
        (["--groups", "epoch", "--where", "epoch"], "NAME=VALUE"),
        (["--groups", "epoch", "--where", "epoch=c1BC"], "Unknown value of epoch"),
        (["--groups", "epoch", "--hypothesis", "williams"], "option --order"),
        (["--groups", "epoch", "--format", "xml"], "Unknown format"),
        (["--groups", "epoch", "--output", "/no/such/folder/x"], "folder that exists"),
        (["--groups", "epoch", "--num-processes", "2"], "--coordinator"),
        (["--groups", "epoch", "--alpha", "5"], "between 0 and 1"),
    ],
)
def test_bad_input_exits_with_2(qfmct, flags, message):
    status, output, errors = qfmct("compare", SKULLS, *flags)
    assert (status, output) == (2, "") and message in errors


def test_output_never_replaces_the_input(qfmct, tmp_path):
    source = tmp_path / "data.csv"
    source.write_bytes(SKULLS.read_bytes())
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for flag, name in (("--output", "data.csv"), ("--report", "soft"), ("--output", "hard")):
        assert qfmct("compare", source, "--groups", "epoch", flag, tmp_path / name)[0] == 2
    assert source.read_bytes() == SKULLS.read_bytes()


def test_a_failed_write_leaves_the_old_file(qfmct, tmp_path, monkeypatch):
    target = tmp_path / "out.json"
    assert qfmct("demo", "--output", target)[:2] == (0, "")
    before = strict(target.read_text())

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in qfmct("demo", "--output", target, "--format", "csv")[2]
    assert strict(target.read_text()) == before and list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(
    "config", sorted((ROOT / "configs").glob("skulls-*.toml")), ids=lambda path: path.stem
)
def test_the_example_configs_run(qfmct, config):
    status, output, _ = qfmct("run", config, "--format", "json")
    assert status == 0 and any(row["reject"] for row in strict(output)["hypotheses"])


def test_a_wrong_config_key_is_named(qfmct, tmp_path):
    (tmp_path / "a.toml").write_text('file = "x.csv"\ngrups = "g"\n')
    assert "Unknown key 'grups'. Did you mean 'groups'" in qfmct("run", tmp_path / "a.toml")[2]


@pytest.mark.slow
def test_power_and_sample_size(qfmct):
    shared = ["--runs", 100, "--n-resamples", 400, "--format", "json"]
    scenario = ROOT / "configs" / "scenario.toml"
    rows = strict(qfmct("power", scenario, "--sizes", "20,20,20", *shared)[1])["rows"]
    expected = qf.power([20] * 3, scenario=scenario, runs=100, n_resamples=400)
    np.testing.assert_array_equal([row["rate"] for row in rows], expected.rate)
    found = strict(
        qfmct("sample-size", SKULLS, "--groups", "epoch", "--pairs", "cAD150,c4000BC", *shared)[1]
    )
    assert found["power"] >= 0.8 and len(found["sizes"]) == 5


def test_help_does_not_import_jax():
    done = python("-X", "importtime", "-m", "qfmct_jax", "compare", "--help")
    assert "--groups" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {
        "jax",
        "numpy",
        "pandas",
    }


@pytest.mark.slow
def test_a_terminal_without_utf8_and_a_closed_pipe(tmp_path):
    environment = {"PYTHONIOENCODING": "ascii", "XDG_CACHE_HOME": str(tmp_path)}
    assert "<= 0.00" in python("-m", "qfmct_jax", "demo", env=environment).stdout
    cache = tmp_path / "qfmct-jax"
    assert cache.stat().st_mode & 0o077 == 0 and any(cache.iterdir())
    with subprocess.Popen(
        [*QFMCT, "demo"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
    ) as process:
        process.stdout.close()
        assert process.stderr.read().count(b"\n") == 1  # only the credit for the data


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    (tmp_path / "qfmct-jax").mkdir()
    (tmp_path / "qfmct-jax").chmod(0o777)
    code = (
        f"import jax, {startup.__name__} as s; s.start({{}});"
        "print(jax.config.jax_compilation_cache_dir)"
    )
    assert python("-c", code, env={"XDG_CACHE_HOME": str(tmp_path)}).stdout.strip() == "None"


@pytest.mark.slow
def test_a_long_job_shows_progress_and_stops_on_ctrl_c():
    reader, writer = pytest.importorskip("pty").openpty()
    command = [
        *QFMCT,
        "compare",
        SKULLS,
        "--groups",
        "epoch",
        "--per-response",
        "--n-resamples",
        "2e7",
    ]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=writer, env=environment
    ) as process:
        os.close(writer)
        seen = b""
        while b"Resampling" not in seen:
            seen += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):
            while piece := os.read(reader, 4096):
                seen += piece
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(reader)
    assert b"Stopped." in seen and b"Traceback" not in seen


def test_messages_spell_every_option_as_its_flag(qfmct, tmp_path):
    from qfmct_jax.cli.terminal import as_flags

    for name in {*inspect.signature(qf.compare).parameters, "cluster_size", "block_size"}:
        assert "_" not in as_flags(f"Set {name} now.")
    kept = "In the config, at error_rate: 'cluster_size' of my_error_rate and error_rate.csv."
    assert as_flags(kept) == kept and as_flags("Use margin=1.25.") == "Use --margin 1.25."
    (tmp_path / "s.toml").write_text("responses = 1")
    errors = qfmct("power", tmp_path / "s.toml", "--sizes", "5,5", "--cluster-size", 0)[2]
    assert errors.startswith("Error: The option --cluster-size:")
