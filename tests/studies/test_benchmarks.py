"""Studies of a user's own procedures, rivals and errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qfmct_jax as qf

SCENARIO = {"sizes": [9, 7], "responses": 2}
STUDY = {"runs": 12, "effects": [0, 1], "scenarios": SCENARIO}
WELCH = {"function": "welch_holm", "per_response": True}


def watcher(seen, count=1):
    """A rival that keeps the data sets, run by run and effect by effect."""
    return {"name": "watcher", "function": lambda samples: seen.append(samples) or [1] * count}


def kept(tmp_path, **study):
    qf.simulate(STUDY | {"keep_pvalues": True} | study, tmp_path)
    table = pd.read_csv(tmp_path / "pvalues-1.csv")
    return {name: rows.pvalue.to_numpy() for name, rows in table.groupby("name")}


class Power(qf.Estimator):
    exponent: int

    def estimate(self, samples):
        values = [x**self.exponent for x in samples]
        return [x.mean(0) for x in values], list(map(self.scores, values))


class Stretched(qf.engine.Resampling):
    factor: float

    def draw(self, stream, moments):
        drawn = moments.of(stream.signs(moments.present.shape[1])[..., None] * moments.residuals)
        return drawn.drawn(drawn.mean * self.factor, drawn.factor)


def test_objects_of_one_class_are_told_apart(tmp_path):
    usual = {"n_resamples": 99, "calibration": "max", "resampling": "wild"}
    procedures = {
        "wild": {},
        "own scheme": {"resampling": Stretched(1.0)},
        "stretched": {"resampling": Stretched(9.0)},
        "own mean": {"parameter": Power(1)},
        "cube": {"parameter": Power(3)},
    }
    listed = [usual | options | {"name": name} for name, options in procedures.items()]
    found = kept(tmp_path, procedures=listed)
    for same, other in (("own scheme", "stretched"), ("own mean", "cube")):
        np.testing.assert_allclose(found[same], found["wild"])
        assert not np.allclose(found[other], found["wild"])


def test_kept_pvalues_give_the_rates_of_a_study_that_keeps_none(tmp_path):
    procedures = {"name": "ours", "per_response": True, "error_rate": ["fwer", "fdr"]}
    procedures |= {"n_resamples": 99, "resampling": "wild"}
    found = kept(tmp_path, procedures=procedures)
    table = qf.simulate(STUDY | {"procedures": procedures}).query("measure == 'global'")
    for name, rows in table.groupby("name"):
        np.testing.assert_allclose(
            (found[name].reshape(12, 2, 2) <= 0.05).any(2).mean(0), rows.rate
        )
    assert set(found) == {"ours, fwer", "ours, fdr"}


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_welch_with_holm_is_scipys(tmp_path, alternative):
    seen = []
    procedures = [WELCH | {"alternative": alternative}, watcher(seen)]
    scenario = SCENARIO | {"dropout": [0, 0.3]}
    found = kept(tmp_path, procedures=procedures, scenarios=scenario)["welch_holm"]
    options = {"equal_var": False, "nan_policy": "omit", "alternative": alternative}
    for (first, second), ours in zip(seen, found.reshape(-1, 2), strict=True):
        raw = stats.ttest_ind(second, first, **options).pvalue
        np.testing.assert_allclose(ours, np.minimum(np.maximum(raw, 2 * raw.min()), 1))


def test_errors_come_from_a_function_or_from_centred_real_rows(tmp_path):
    seen, study = [], STUDY | {"effects": [0], "runs": 1}
    scenario = SCENARIO | {"errors": lambda rng, group, n: np.full((n, 2), group + 5)}
    with pytest.warns(qf.AnalysisWarning, match="average 5, not 0"):
        qf.simulate(study | {"scenarios": scenario, "procedures": watcher(seen)})
    assert [set(x.flat) for x in seen.pop()] == [{5}, {6}]

    (tmp_path / "rows.csv").write_text("g,a,b\nx,1,10\nx,3,30\ny,11,110\ny,13,130\n")
    errors = {"kind": "rows", "file": str(tmp_path / "rows.csv"), "groups": "g"}
    study |= {"scenarios": SCENARIO | {"errors": errors}, "procedures": watcher(seen)}
    qf.simulate(study, tmp_path / "out")
    assert set(map(tuple, np.vstack(seen.pop()))) == {(-1, -10), (1, 10)}
    (tmp_path / "rows.csv").write_text("g,a,b\nx,1,10\nx,4,30\ny,11,110\ny,13,130\n")
    with pytest.raises(qf.InputError, match="errors of scenario '1' have changed"):
        qf.simulate(study, tmp_path / "out")


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: [0.1, 0.2], lambda: [np.nan]])
def test_a_failing_rival_names_its_run_and_loses_none_before_it(tmp_path, fault):
    calls = iter(range(100))

    def mended(samples):
        return stats.norm.cdf(samples[0][0, 0])

    def study(function, name="mine"):
        return STUDY | {"procedures": {"name": name, "function": function}, "keep_pvalues": True}

    with pytest.raises(qf.InputError, match="In run 8, the function of 'mine'"):
        qf.simulate(study(lambda x: fault() if next(calls) == 15 else mended(x)), tmp_path / "a")
    assert set(pd.read_csv(tmp_path / "a/results.csv").runs) == {7}
    with pytest.raises(qf.InputError, match="another config"):
        qf.simulate(study(mended, "other"), tmp_path / "a")
    pd.testing.assert_frame_equal(*(qf.simulate(study(mended), tmp_path / x) for x in "ab"))
    assert (tmp_path / "a/pvalues-1.csv").read_text() == (tmp_path / "b/pvalues-1.csv").read_text()


def test_scores_mark_a_missed_level():
    procedures = [{"name": str(p), "function": lambda samples, p=p: p} for p in (0.0, 1.0)]
    assert qf.scores(qf.simulate(STUDY | {"procedures": procedures})).to_numpy().tolist() == [
        ["1", "0.0", "100.0 ± 0.0", "missed", "100.0 ± 0.0"],
        ["1", "1.0", "0.0 ± 0.0", "held", "0.0 ± 0.0"],
    ]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"procedures": {"function": "os.getcwd"}}, "never runs code"),
        ({"scenarios": SCENARIO | {"errors": {"kind": "function", "function": "x"}}}, "never runs"),
        ({"procedures": {"function": len}}, "needs the key name"),
        ({"procedures": WELCH | {"stepdown": True}}, "stepdown would do nothing"),
        ({"procedures": [WELCH, WELCH]}, "welch_holm"),
        ({"scenarios": SCENARIO | {"errors": lambda rng, group, n: np.ones(3)}}, r"shape \(9, 2\)"),
        ({"scenarios": SCENARIO | {"errors": np.eye(3)}}, "have 3 columns"),
        ({"keep_pvalues": True}, "needs a folder"),
        ({"scenarios": SCENARIO | {"errors": qf.skulls()}}, "'epoch' holds no numbers"),
        (
            {
                "scenarios": SCENARIO
                | {"errors": lambda _, g, n: np.random.default_rng().random((n, 2))}
            },
            "other numbers for the same rng",
        ),
    ],
)
def test_what_cannot_be_studied_is_refused(study, message):
    with pytest.raises(qf.InputError, match=message):
        qf.simulate(STUDY | study)


def test_a_folder_refuses_another_function_of_errors(tmp_path):
    def study(spread):
        errors = {"errors": lambda rng, group, n: rng.normal(0, spread, (n, 2))}
        return STUDY | {"scenarios": SCENARIO | errors, "procedures": WELCH}

    pd.testing.assert_frame_equal(*(qf.simulate(study(1), tmp_path) for _ in range(2)))
    with pytest.raises(qf.InputError, match="have changed"):
        qf.simulate(study(2), tmp_path)


def test_a_rivals_labels_are_matched(tmp_path):
    labelled = pd.Series({"2 - 1: y2": 1.0, "2 - 1: y1": 0.0})
    rival = {"name": "a", "per_response": True, "function": lambda samples: labelled}
    assert kept(tmp_path, procedures=rival)["a"][:2].tolist() == [0, 1]
