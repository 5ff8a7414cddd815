"""`max_resamples`."""

import numpy as np
import pytest

import qfmct_jax as qf
from qfmct_jax.runtime import budget
from qfmct_jax.runtime.job import Job

# One pair has an adjusted p of about 0.053.
SKULLS = {
    "groups": "epoch",
    "responses": ["mb", "bl"],
    "per_response": True,
    "resampling": "parametric",
}
SKULLS |= {"hypothesis": "control", "control": "c4000BC"}


def compared(**options):
    return qf.compare(qf.skulls(), **SKULLS, **options)


def words(result):
    return " ".join(str(result).split())


def test_it_stops_once_nothing_is_in_doubt_with_the_result_of_that_number():
    result = compared(max_resamples=10**7)
    count = result.n_resamples
    assert count > 10_000 and np.log2(count / 10_000) % 1 == 0 and not result.borderline.any()
    np.testing.assert_array_equal(result.pvalue, compared(n_resamples=count).pvalue)
    assert compared(n_resamples=count // 2).borderline.any()
    assert f"stopped at {count:,} replicates, since no decision" in words(result)


def test_all_rounds_cost_at_most_twice_the_limit(monkeypatch):
    counts, calibrate = [], Job.calibrate

    def counting(job, observed, chosen, rule, *rest):
        counts.append(rule.n_resamples)
        return calibrate(job, observed, chosen, rule, *rest)

    monkeypatch.setattr(Job, "calibrate", counting)
    result = compared(n_resamples=2400, max_resamples=10_000)
    assert counts == [2400, 4800, 10_000]
    assert "stopped at 10,000 replicates, the limit" in words(result)


def test_a_round_that_does_not_fit_leaves_the_one_before(monkeypatch):
    plan = budget.plan

    def small(workload, count, *rest):
        budget.check_fits(count, 15_000 / budget.GIB, "lower n_resamples")
        return plan(workload, count, *rest)

    monkeypatch.setattr(budget, "plan", small)
    with pytest.warns(qf.AnalysisWarning, match="20,000 replicates could not be run"):
        assert compared(max_resamples=10**6).n_resamples == 10_000


def test_the_note_on_doubt_names_it_and_it_caps_the_default():
    assert "set max_resamples=1000000" in words(compared())
    assert compared(max_resamples=4800).n_resamples == 4800
    with pytest.raises(qf.InputError, match="above max_resamples"):
        compared(n_resamples=10, max_resamples=5)
    with pytest.raises(qf.InputError, match="do not take max_resamples"):
        qf.power([9, 9], scenario={"responses": 1}, max_resamples=10**5)
