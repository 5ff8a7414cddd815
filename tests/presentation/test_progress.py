"""A long job says how long it will take, also where standard error is no terminal."""

import types

import pytest
from helpers import groups

import qfmct_jax as qf
from qfmct_jax.presentation import progress


def told(capsys, steps, done=0.0):
    """What is said, by the second, of a job whose steps end at these tenths with these shares."""
    time = types.SimpleNamespace(now=0.0)
    clock = progress.Clock(done, lambda: time.now / 10)
    lines, said = progress.Lines("Job", clock), {}
    for time.now in range(max(steps) + 1):
        if time.now in steps:
            clock.advance(steps[time.now])
        lines.update()
        if line := capsys.readouterr().err:
            said[time.now / 10] = line.strip()
    return said


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(progress, "WORKERS", 2)


def test_the_estimate_comes_soon_and_leaves_out_the_compiling(capsys):
    said = told(capsys, dict.fromkeys(range(25, 1300), 1 / 6000))
    assert list(said) == [4, 60, 120] and said[4] == "Job: 0% done, about 10 minutes to go."
    assert said[120] == "Job: 20% done, about 8 minutes to go."


def test_a_slow_first_step_is_no_silence(capsys):
    said = told(capsys, {200: 0.001, 240: 0.001})
    assert "first step" in said[8] and said[23] == "Job: 0% done, about 6 hours to go."


def test_long_preparations_do_not_count_for_the_pace(capsys):
    said = told(capsys, {300: 0} | dict.fromkeys(range(370, 400), 1 / 6000))
    assert "preparing" in said.pop(8)
    assert list(said.values()) == ["Job: 0% done, about 10 minutes to go."]


def test_what_was_done_before_does_not_count_for_the_pace(capsys):
    said = told(capsys, dict.fromkeys(range(1, 90), 0.0001), done=0.9)
    assert said == {4: "Job: 90% done, about 96 seconds to go."}


def test_a_short_job_says_nothing(capsys):
    assert not told(capsys, dict.fromkeys(range(1, 71), 1 / 70))


@pytest.mark.parametrize(
    "job",
    [
        lambda **own: qf.compare(groups(), n_resamples=999, **own),
        lambda **own: qf.power([9, 9], scenario={"responses": 2}, runs=9, n_resamples=199, **own),
        lambda **own: qf.sample_size(
            ratios=[1, 1], scenario={"responses": 2}, effect=9, runs=9, n_resamples=199, **own
        ),
    ],
    ids=["compare", "power", "sample_size"],
)
def test_jobs_report_their_shares_unless_told_not_to(job, monkeypatch):
    clocks = []
    monkeypatch.setattr(progress.Lines, "close", lambda lines: clocks.append(lines._clock))
    job(progress=False)
    assert not clocks
    job()
    assert 0 < clocks[0].done <= 1 + 1e-9
