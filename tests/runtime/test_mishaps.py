"""Debugging, a user's precision, and files that cannot be written."""

import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import groups, python

import qfmct_jax as qf
from qfmct_jax.studies import folder

STUDY = {
    "runs": 4,
    "scenarios": {"sizes": [9, 9], "responses": 2},
    "procedures": {"n_resamples": 199},
}


def test_disable_jit_shows_a_users_statistic_its_numbers():
    seen = []

    class Watched(qf.engine.Statistic):
        def fraction(self, block, moments):
            seen.append(jax.config.jax_disable_jit)
            return jnp.sum(block.estimate(moments) ** 2), 1.0

    options = {"statistic": Watched(), "resampling": "wild", "n_resamples": 19, "progress": False}
    compiled = qf.compare(groups((9, 9), d=1), **options).pvalue
    seen.clear()
    with jax.disable_jit():
        np.testing.assert_array_equal(qf.compare(groups((9, 9), d=1), **options).pvalue, compiled)
    assert seen and all(seen)


def test_an_estimator_written_with_jax_keeps_float64():
    class JaxMean(qf.Estimator):
        def estimate(self, samples):
            return [jnp.mean(x, 0) for x in samples], [self.scores(jnp.asarray(x)) for x in samples]

    data, options = [1e7 + x for x in groups()], {"resampling": "parametric", "n_resamples": 999}
    own, mean = qf.compare(data, parameter=JaxMean(), **options), qf.compare(data, **options)
    np.testing.assert_allclose(own.statistic, mean.statistic, rtol=1e-6)


@pytest.mark.parametrize(("alternative", "effect"), [("greater", -0.4), ("less", 0.4)])
def test_an_effect_on_the_wrong_side_is_called_that(alternative, effect):
    options = {"alternative": alternative, "effect": effect, "runs": 9, "n_resamples": 199}
    with pytest.raises(qf.InputError, match=f"other side of alternative='{alternative}'"):
        qf.sample_size(ratios=[1, 1], scenario={"responses": 1}, **options)


def lock_the_table(monkeypatch, times):
    real, left = os.replace, iter(range(times))

    def replace(source, target):
        if Path(target).name == "results.csv" and next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(folder, "_PAUSE_SECONDS", 0)


def test_a_study_outlasts_a_locked_table(tmp_path, monkeypatch):
    lock_the_table(monkeypatch, 3)
    table = qf.simulate(STUDY, tmp_path)
    assert pd.read_csv(tmp_path / "results.csv").rate.tolist() == table.rate.tolist()


def test_a_table_that_stays_locked_costs_no_run(tmp_path, monkeypatch):
    with monkeypatch.context() as locked, pytest.raises(qf.InputError, match="counts are safe"):
        lock_the_table(locked, 999)
        qf.simulate(STUDY, tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["scenarios"][0]["runs"] == 4
    assert len(qf.simulate(STUDY, tmp_path)) == len(pd.read_csv(tmp_path / "results.csv"))


def test_of_two_studies_that_start_at_once_one_is_refused(tmp_path, monkeypatch):
    real = folder.Folder._claim

    def overtaken(self):
        monkeypatch.undo()
        qf.simulate(STUDY | {"seed": 1}, tmp_path)
        return real(self)

    monkeypatch.setattr(folder.Folder, "_claim", overtaken)
    with pytest.raises(qf.InputError, match="another config"):
        qf.simulate(STUDY, tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["config"]["seed"] == 1


@pytest.mark.slow
def test_a_full_disk_is_bad_input_in_every_format(tmp_path):
    pytest.importorskip("resource")
    code = """
import resource, signal, qfmct_jax as qf
result = qf.compare(qf.skulls(), "epoch", "mb", n_resamples=999, calibration="max")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
for kind in ("csv", "xlsx", "docx"):
    try:
        result.save("t." + kind)
    except qf.InputError:
        print(kind)
"""
    done = python("-B", "-c", code, cwd=tmp_path)
    assert done.stdout.split() == ["csv", "xlsx", "docx"] and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
