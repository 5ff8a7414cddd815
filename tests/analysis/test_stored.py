"""What users stored with a release still opens. Add a file for each new version; change none."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT

import qfmct_jax as qf
from qfmct_jax.cli.actions import run

STORED = ROOT / "tests" / "stored"


# Result 3 pooled the replicates of small and large sets, which has since been corrected.
POOLED = {
    "pvalue",
    "pvalue_raw",
    "pvalue_error",
    "global_pvalue",
    "critical_value",
    "lower",
    "upper",
}


def assert_holds(new, old, corrected=()):
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        for key in old.keys() - {"version", *corrected}:
            assert_holds(new[key], old[key], corrected)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, corrected)
    else:  # draws are float32, and processors may round them differently
        assert new == (pytest.approx(old, rel=1e-5) if isinstance(old, float) else old)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_config_gives_its_stored_result(tmp_path, monkeypatch, version):
    monkeypatch.chdir(STORED)  # a result holds the paths of its sheet and sets
    run(Path(f"analysis-{version}.toml"), {"output": tmp_path / "result.json"})
    paths = tmp_path / "result.json", STORED / f"result-{version}.json"
    assert_holds(*(json.loads(path.read_text()) for path in paths), POOLED if version == 3 else ())


@pytest.mark.parametrize("name", ["study-2", "study-3"])
def test_a_half_finished_study_with_auto_ends_as_it_would_have(tmp_path, name):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    qf.simulate(STORED / f"{name}.toml", tmp_path)
    new, old = map(pd.read_csv, (tmp_path / "results.csv", STORED / f"{name}-finished.csv"))
    pd.testing.assert_frame_equal(new[old.columns], old)


@pytest.mark.parametrize("resumed", [False, True])
def test_a_version_1_study_opens_and_repeats(tmp_path, resumed):
    if resumed:
        shutil.copytree(STORED / "study-1", tmp_path, dirs_exist_ok=True)
    qf.simulate(STORED / "study-1.toml", tmp_path)
    new, old = (pd.read_csv(folder / "results.csv") for folder in (tmp_path, STORED / "study-1"))
    pd.testing.assert_frame_equal(new[old.columns], old)


def test_a_pooled_study_that_release_3_began_goes_on_under_its_rules(tmp_path):
    scenario = {"sizes": [14, 8], "responses": 3, "errors": "lognormal"}
    procedure = {"per_response": True, "n_resamples": 199, "variance": "pooled"}
    config = {"scenarios": scenario, "procedures": procedure, "runs": 100, "alpha": 0.3, "seed": 5}
    state = {"format_version": 2, "auto": 2, "config": config | {"version": 2}, "scenarios": []}
    (tmp_path / "study.json").write_text(json.dumps(state))
    rates = qf.simulate(config, tmp_path).set_index("measure").rate
    assert rates["global"] == 0.31  # as commit f51fa7c gives it
