import json
import os
import subprocess
import sys
import time
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import OPTIMISED, ROOT, exhaustive, python
from scipy import stats

import qfmct_jax as qf
from benchmarks import baseline, baseline_parameters, cases
from benchmarks.paper import beside_published
from qfmct_jax.runtime import devices
from qfmct_jax.studies.config import DataModel, Errors, Procedures, Study
from qfmct_jax.studies.experiment import Experiment
from qfmct_jax.studies.laws import standardised
from qfmct_jax.studies.population import Population
from qfmct_jax.studies.schema import validate

SMALL = {
    "scenarios": {"sizes": [6, 5, 7], "responses": 2},
    "procedures": {"n_resamples": 199},
    "runs": 60,
    "effects": [0, 1],
}


@pytest.mark.slow
@pytest.mark.parametrize("accelerator", [False, True])
def test_a_study_and_compare_reach_the_same_decisions(accelerator, monkeypatch):
    model = {
        "responses": 3,
        "errors": {"kind": "chi2", "df": 3},
        "covariance": {"variances": [1, 0, 2]},
    }
    tables = [
        {
            "hypothesis": ["pairs", "components"],
            "calibration": ["balanced", "paper", "max", "holm"],
        },
        {
            "response_sets": {"a": ["y1"], "b": ["y2", "y3"]},
            "statistic": "wts",
            "resampling": "wild",
            "stepdown": [False, True],
        },
        *[{"statistic": "centred_ats"}] * (not accelerator),
    ]
    procedures = [
        one for table in tables for one in validate(Procedures, table | {"n_resamples": 300}).each()
    ]
    population, effects = Population.stated(validate(DataModel, model), [6, 8, 7]), [0, 1.2, 2.5]
    with monkeypatch.context() as patch:
        patch.setattr(devices, "on_accelerator", lambda: accelerator)
        experiment = Experiment(population, procedures, effects, 0.05, [4])
        decisions = experiment.decisions(range(6))
    for options, ours in zip(procedures, decisions, strict=True):
        assert 0 < ours.mean() < 1
        for run, effect in np.ndindex(6, 3):
            data, seed, *_ = experiment.data(run)
            shifted = [
                x + effects[effect] * shift
                for x, shift in zip(data, population.pattern, strict=True)
            ]
            np.testing.assert_array_equal(
                ours[run, :, effect], qf.compare(shifted, seed=seed, **options).reject
            )


@pytest.mark.simulation
def test_a_slice_of_the_paper():
    config = tomllib.loads((ROOT / "configs" / "paper" / "paper.toml").read_text())
    cells = beside_published(
        qf.simulate(config | {"runs": 1000, "scenarios": config["scenarios"][:1]})
    )
    # The normal approximation to the difference needs enough events on either side.
    cells = cells[(cells.target == "yes") & cells.percent.between(1, 99)]
    assert len(cells) > 150
    assert cells.z.abs().max() < 4


@pytest.mark.simulation
def test_stepdown_holds_the_error_and_gains_power():
    scenario = {"sizes": [40, 40, 40], "responses": 6, "shift": {"responses": [1, 2, 3, 4]}}
    procedures = {
        "hypothesis": "components",
        "calibration": ["balanced", "max"],
        "stepdown": [False, True],
        "n_resamples": 999,
    }
    table = qf.simulate(
        {"scenarios": scenario, "procedures": procedures, "effects": 0.75, "runs": 2000}
    )
    rates = table.pivot(index=["measure", "calibration"], columns="stepdown", values="rate")
    assert (rates.loc["fwer"] < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 2000)).all(axis=None)
    assert (rates.loc["all"][True] > rates.loc["all"][False]).all()


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ({"kind": "t", "df": 9}, stats.t(9)),
        ({"kind": "chi2", "df": 3}, stats.chi2(3)),
        ({"kind": "lognormal", "sigma": 0.8}, stats.lognorm(0.8)),
    ],
)
def test_errors_are_standardised(errors, law):
    draws = standardised(Errors(**errors), (50_000,), np.random.default_rng(0))
    assert stats.kstest(law.mean() + law.std() * draws, law.cdf).pvalue > 1e-4


def test_covariances():
    kinds = [
        {"kind": "autoregressive", "rho": 0.5},
        {"kind": "compound_symmetry", "rho": 0.5, "variances": [1, 4, 9]},
    ]
    first, second = Population.stated(
        validate(DataModel, {"responses": 3, "covariance": kinds}), [5, 5]
    ).roots
    np.testing.assert_allclose(first @ first, [[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]])
    np.testing.assert_allclose(second @ second, [[1, 1, 1.5], [1, 4, 3], [1.5, 3, 9]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rnus": 5}, "Unknown key 'rnus'. Did you mean 'runs'"),
        ({"runs": "many"}, "at runs: .*integer"),
        ({"version": 3}, "version 3"),
        ({"scenarios": {"sizes": [5, 5]}}, "lacks the key scenarios.responses"),
        ({"scenarios": [{"sizes": [5, 1], "responses": 2}]}, r"scenarios\[1\].sizes\[2\]"),
        ({"procedures": {"statistik": "wts"}}, "Did you mean 'statistic'"),
        ({"procedures": {"statistic": "wt"}}, "Did you mean 'wts'"),
        *(
            ({"scenarios": SMALL["scenarios"] | change}, message)
            for change, message in [
                ({"covariance": {"kind": "autoregressive", "roh": 0.5}}, "Did you mean 'rho'"),
                ({"covariance": {"kind": "autoregressive"}}, "needs the key rho"),
                ({"covariance": {"rho": 0.5}}, "does not take the key rho"),
                (
                    {"covariance": {"kind": "explicit", "matrix": [[1, 2], [2, 1]]}},
                    "positive semi-definite",
                ),
                ({"covariance": ["independent"] * 2}, "2 entries for 3 groups"),
                ({"errors": {"kind": "t", "df": 2}}, "df above 2"),
                ({"errors": "cauchy"}, "errors"),
                ({"shift": {"groups": 4}}, "shift.groups names number 4"),
            ]
        ),
    ],
)
def test_a_wrong_key_is_named(change, message):
    with pytest.raises(qf.InputError, match=message):
        qf.simulate(SMALL | change)


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "configs").glob("*/*.toml")) + [ROOT / "configs" / "study.toml"],
    ids=lambda p: p.stem,
)
def test_the_shipped_studies_are_valid(path):
    study = validate(Study, tomllib.loads(path.read_text()))
    assert all(
        Population.stated(scenario, scenario.sizes).pattern.any() for scenario in study.scenarios
    )


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_numbers(tmp_path):
    (tmp_path / "s.toml").write_text(
        "runs = 30000\nscenarios = { sizes = [6, 5], responses = 1 }\n"
        "procedures = { n_resamples = 99, calibration = 'max' }"
    )
    command, state = (
        ["-m", "qfmct_jax", "simulate", tmp_path / "s.toml", "--out", tmp_path / "out"],
        tmp_path / "out" / "study.json",
    )

    def done():
        written = state.read_text() if state.exists() else ""
        return sum(each["runs"] for each in json.loads(written)["scenarios"]) if written else 0

    with subprocess.Popen([sys.executable, *command], env=os.environ | OPTIMISED) as process:
        while not done() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert 0 < done() < 30_000
    assert python(*command, env=OPTIMISED).returncode == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out" / "results.csv", dtype={"scenario": str}),
        qf.simulate(tmp_path / "s.toml"),
    )
    assert (tmp_path / "out" / "scenario-1.png").exists()


def test_a_folder_of_another_config_is_refused_and_left_alone(tmp_path):
    qf.simulate(SMALL, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(qf.InputError, match="another config"):
        qf.simulate(SMALL | {"seed": 1}, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    (tmp_path / "study.json").write_text("{")
    with pytest.raises(qf.InputError, match="damaged"):
        qf.simulate(SMALL, tmp_path)


def t_power(n, effect):
    critical = stats.t.isf(0.025, 2 * n - 2)
    return stats.nct.sf(critical, 2 * n - 2, effect * np.sqrt(n / 2))


@pytest.mark.simulation
def test_power_and_sample_size_match_the_t_test():
    options = {
        "scenario": {"responses": 1},
        "effect": 0.7,
        "runs": 4000,
        "n_resamples": 999,
        "calibration": "max",
    }
    row = qf.power([30, 30], **options).set_index("measure").loc["any"]
    assert abs(row.rate - t_power(30, 0.7)) < 4 * row.standard_error
    found = qf.sample_size(0.8, ratios=[1, 1], **options)
    assert (
        abs(t_power(found.sizes["1"], 0.7) - 0.8) < 4 * found.standard_error + 0.013
    )  # one subject's worth
    assert found.lower["1"] <= found.sizes["1"] <= found.upper["1"]
    assert found.curve.set_index("smallest_group").power[found.sizes["1"] - 1] < 0.8 <= found.power


@pytest.mark.parametrize(
    ("options", "left", "distance"),
    [
        ({"alternative": "greater"}, 40, 0.5),
        ({"alternative": "greater", "margin": -0.1}, 40, 0.6),
        ({"alternative": "greater", "dropout": 0.25}, 30, 0.5),
        # A covariate costs the factor (N - 3) / (N - 2) in precision, on average.
        ({"alternative": "greater", "baseline_correlation": 0.6}, 40, 0.625 * (77 / 78) ** 0.5),
    ],
)
@pytest.mark.simulation
def test_planning_a_trial_matches_closed_forms(options, left, distance):
    fixed = {"scenario": {"responses": 1}, "effect": 0.5, "runs": 3000, "n_resamples": 999}
    table = qf.power([40, 40], **fixed, **options)
    freedom = 2 * left - 2
    exact = stats.nct.sf(stats.t.isf(0.05, freedom), freedom, distance * np.sqrt(left / 2))
    row = table.set_index("measure").loc["any"]
    assert abs(row.rate - exact) < 4 * row.standard_error
    assert "one-sided" in table.attrs["summary"] and f"{row.rate:.1%}" in table.attrs["summary"]


@pytest.mark.parametrize("parameter", ["relative_effect", "median", "covariance", "correlation"])
def test_a_study_of_another_parameter_agrees_with_compare(parameter):
    from qfmct_jax.studies.effects import at_effects

    options = next(validate(Procedures, {"parameter": parameter, "n_resamples": 199}).each())
    population = Population.stated(validate(DataModel, {"responses": 3}), [9, 12, 7])
    effects = [0, 0.9 if parameter == "correlation" else 4]
    experiment = Experiment(population, [options], effects, 0.2, [4])
    (ours,), (test,) = experiment.decisions(range(6)), experiment.tests
    assert 0 < ours.mean() < 1
    assert test.target.false.tolist() == [[False, False], [False, True], [False, True]]
    for run, place in np.ndindex(6, 2):
        moved, means = at_effects(population, test.estimator, test.target.statements, effects)[
            place
        ]
        data, seed, *_ = moved.draw([4, run])
        theirs = qf.compare(list(map(np.add, data, means)), seed=seed, alpha=0.2, **options)
        np.testing.assert_array_equal(ours[run, :, place], theirs.reject)


def test_a_study_of_version_1_keeps_its_scheme(tmp_path):
    config = SMALL | {"runs": 2}
    assert set(qf.simulate(config).resampling) == {"auto"}
    assert set(qf.simulate(config | {"version": 1}, tmp_path).resampling) == {"parametric"}
    assert set(qf.simulate(config, tmp_path).resampling) == {"parametric"}


@pytest.mark.slow
def test_planning_draws_its_curve_and_answers_in_a_sentence(qfmct, tmp_path):
    common = (ROOT / "configs" / "scenario.toml", "--runs", 100, "--n-resamples", 199)
    for name, sizes in (("power", "--sizes=9,9,9"), ("sample-size", "--ratios=1,1,1")):
        status, out, _ = qfmct(name, *common, sizes, "--plot", tmp_path / f"{name}.svg")
        assert status == 0 and "Assumed" in out and max(map(len, out.splitlines())) <= 80
        assert "Power (%)" in (tmp_path / f"{name}.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_power_from_a_pilot_uses_its_means_covariances_and_names():
    x = np.random.default_rng(0).standard_normal(8)
    x = 3 * (x - x.mean()) / x.std(ddof=1)
    options = {"hypothesis": "control", "control": "b", "n_resamples": 999, "runs": 4000}
    with pytest.warns(qf.AnalysisWarning, match="taken as the truth"):
        table = qf.power({"b": 30, "a": 30}, pilot={"a": x + 100, "b": x + 102.1}, **options)
    row = table.set_index("measure").loc["all"]
    assert abs(row.rate - t_power(30, 0.7)) < 4 * row.standard_error


def test_an_unreachable_target_is_refused():
    with pytest.raises(qf.InputError, match="Raise max_size"):
        qf.sample_size(
            scenario={"responses": 1},
            ratios=[1, 2],
            effect=0.01,
            runs=50,
            max_size=10,
            n_resamples=400,
        )


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("large-b", "high-dim") else exhaustive(name)
        for name in cases.SPEED
        if name != "many-groups"
    ],
)
def test_the_benchmarks_baseline_does_the_same_test(name):
    case = cases.SPEED[name]._replace(n_resamples=20_000, responses=4)
    result = qf.compare(case.data(), **case.arguments())
    gap = np.abs(baseline.compare(case.data(), **case.arguments()) - result.pvalue)
    assert (gap <= 4 * np.sqrt(2) * result.pvalue_error).all()


@pytest.mark.parametrize("name", cases.RESAMPLED)
def test_the_baseline_of_the_bootstrap_does_the_same_test(name):
    case = cases.RESAMPLED[name]._replace(sizes=(9, 12, 7), responses=3, n_resamples=10_000)
    result = qf.compare(case.data(), **case.arguments())
    gap = np.abs(baseline_parameters.compare(case.data(), **case.arguments()) - result.pvalue)
    assert (gap <= 4 * np.sqrt(2) * result.pvalue_error).all()
