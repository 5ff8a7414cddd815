"""Each error names its cause, and each warning says what to do."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import frame, groups

import qfmct_jax as qf

A, B, C = groups()
matrices = qf.Hypotheses.from_matrices


class Identity(qf.QuadraticForm):
    def matrix(self, block, covariance):
        return jnp.eye(len(block))


def spoilt(value):
    changed = B.copy()
    changed[4, 1] = value
    return {"a": A, "b": changed}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": A, "b": B[:1]}, "Group 'b' has only one subject"),
        ({"a": A, "b": B[:0]}, "Group 'b' has no subjects"),
        (spoilt(np.nan), r"1 in 'y2' \(NaN in group 'b', rows 4.*missing='drop'"),
        (spoilt(np.inf), "Group 'b' has an infinite value for 'y2' in row 4"),
        (spoilt(1e200), "'y2' in group 'b' holds values beyond"),
        ([A * 1e-200, B * 1e-200], "Express it in other units"),
        ([A, B[:, :2]], "Group '2' has 2 responses, but group '1' has 3"),
        ([A, [[1, 2, 3], [1, 2]]], "Group '2' is not a rectangular array"),
        ([A, B + 1j], "real numbers"),
        ([A, B.astype(str)], "real numbers"),
        ([A, np.ma.masked_greater(B, 1)], "Values are missing"),
        ([A], "nothing to compare"),
        ([], "no groups"),
        (A, "one array for each group"),
        ("data.csv", "Cannot read"),
        ({1: A, "1": B}, "'1' appears more than once"),
        (frame([A, B]), "groups='group'"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"alpha": alpha}, "alpha must lie strictly between")
            for alpha in (0, 1, 5, np.nan, "0.05")
        ),
        *(
            ({"n_resamples": count}, "n_resamples must be a whole")
            for count in (0, 2.5, 10**10, True)
        ),
        ({"seed": -1}, "seed must be"),
        ({"hypothesis": "pair"}, "Did you mean 'pairs'"),
        ({"hypothesis": [np.eye(9)]}, "Unknown hypothesis"),
        ({"statistic": "WTS"}, "Did you mean 'wts'"),
        ({"resampling": "jackknife"}, "Choose from 'auto', 'parametric'"),
        ({"calibration": "sidak"}, "Unknown calibration"),
        ({"calibration": "holm", "stepdown": True}, "step-down test already"),
        ({"stepdown": "no"}, "True or False"),
        ({"missing": "omit"}, "'raise', 'drop'"),
        ({"dtype": "float16"}, "Unknown dtype"),
        ({"max_memory": -1}, "positive number"),
        ({"hypothesis": "control"}, "option control"),
        ({"hypothesis": "control", "control": "9"}, "Unknown group '9'"),
        ({"control": 1}, "control does not apply"),
        ({"order": [1, 2]}, "order leaves out '3'"),
        ({"order": [1, 2, 2, 3]}, "more than once"),
        ({"response_sets": {"s": ["y4"]}}, "Unknown response 'y4'"),
        ({"response_sets": {"s": ["y1"]}, "per_response": True}, "Use one"),
        ({"factor": "dose"}, "Unknown factor"),
        ({"groups": "g"}, "columns of a data frame|Unknown column"),
        (
            {"hypothesis": matrices([np.eye(4)])},
            "has 4 columns, but 3 groups with 3 responses need 9",
        ),
        ({"hypothesis": matrices([np.ones((2, 9))], [[1, 2]], ["twice"])}, "'twice' is impossible"),
        ({"hypothesis": matrices([np.diag([1] * 8 + [0])], [[1e9] * 8 + [1e-9]])}, "impossible"),
        (
            {"hypothesis": matrices([np.ones((2, 9))], [[1, 2]]), "statistic": Identity()},
            "impossible",
        ),
        ({"hypothesis": matrices([np.eye(9)]), "per_response": True}, "cannot be split"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare([A, B, C], **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrices(np.eye(3)), "list of matrices"),
        (lambda: matrices([np.zeros((1, 3))]), "not zero"),
        (lambda: matrices([[[1, np.nan]]]), "NaN"),
        (lambda: matrices([np.eye(2)], [[1, 2, 3]]), "one number for each row"),
        (lambda: matrices([np.eye(2)], [1, 2]), "1 blocks but 2 entries in rhs"),
        (lambda: qf.Hypotheses.from_pairs(["AB"]), "pairs of group names"),
        (lambda: qf.Hypotheses.from_contrasts({"c": {"a": 1, "b": -0.9}}), "sum to zero"),
        (lambda: qf.Wild(weights="mamen"), "Did you mean 'mammen'"),
        (lambda: qf.compare([A, B], calibration="holm").region(0), "no confidence regions"),
        (lambda: qf.compare([A, B]).region(0).contains([1, 2]), "3 finite numbers"),
        (lambda: qf.compare([np.eye(2, 1000)] * 50, per_response=True), "1,225,000 hypotheses"),
        (lambda: qf.compare([[1, 2]] * 2001), "2,001 groups"),
    ],
)
def test_bad_objects(make, message):
    with pytest.raises(qf.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (lambda c, v: -jnp.eye(len(c)), "positive semi-definite"),
        (lambda c, v: jnp.eye(2), r"must have \(3, 3\)"),
        (lambda c, v: jnp.eye(len(c)) * jnp.nan, "not finite"),
        (
            lambda c, v: jnp.eye(len(c)) * jnp.sqrt(v[0, 0] - 0.9 * A[:, 0].var(ddof=1) / len(A)),
            "some replicates",
        ),
    ],
)
@pytest.mark.parametrize("calibration", ["balanced", "max"])
def test_a_faulty_statistic_is_refused(matrix, message, calibration):
    class Faulty(qf.QuadraticForm):
        def matrix(self, block, covariance):
            return matrix(block, covariance)

    with pytest.raises(qf.InputError, match=message):
        qf.compare([A, B], statistic=Faulty(), calibration=calibration, n_resamples=50)


LARGE = groups((60, 70, 65))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LARGE, {"n_resamples": 100}, "Set n_resamples to 1200 or more"),
        (LARGE, {"n_resamples": 100, "calibration": "paper"}, "may reject too often"),
        (LARGE, {"n_resamples": 10, "calibration": "max"}, "Set n_resamples to 400"),
        ([1.0 * (x > 0) for x in (A, B, C)], {}, "only two values in 'y1'"),
        ([A, B, C], {"resampling": "wild"}, "group of only 7, resampling 'wild'"),
        (groups((5, 5), 50), {}, "little power. Use statistic='centred_ats'"),
        ([A, B, C], {"statistic": "wts"}, "WTS on 3 responses.*statistic='mats'"),
        (groups((6, 6), 20), {"per_response": True, "calibration": "holm"}, "calibration='auto'"),
        (
            [np.exp(x * [0, 1, 0]) + x for x in LARGE],
            {"per_response": True, "resampling": "parametric"},
            "skewed.*'y2'.*resampling='auto'",
        ),
        ([np.exp(2 * x) for x in (A, B, C)], {"per_response": True}, "skewed.*only 7"),
        (
            [x * np.arange(1, 51) for x in groups((5, 5), 50)],
            {},
            "dominates the ATS. Use statistic='scaled_ats'",
        ),
        ([x * [1, 50, 1] for x in LARGE], {}, "'y2' is .* times.*statistic='mats'"),
        *(
            ([A, B, C], {"resampling": name}, f"'{name}'.*'auto'")
            for name in ("monte_carlo", "wild_normal", "wild_mammen")
        ),
    ],
)
def test_warnings(data, options, message):
    with pytest.warns(qf.AnalysisWarning, match=message):
        result = qf.compare(data, **options)
    assert all(warning in " ".join(str(result).split()) for warning in result.warnings)


def test_untestable_hypotheses_do_not_count_against_the_local_level():
    data = [x * (np.arange(20) < 12) for x in groups((6, 6), 20)]
    result = qf.compare(data, per_response=True)
    assert result.calibration == "balanced"
    assert not any("calibration=" in warning for warning in result.warnings)


def test_sound_analyses_draw_no_warning():
    assert qf.compare(LARGE).warnings == []
    for options in ({}, {"per_response": True}, {"statistic": "wts"}):
        assert qf.compare(qf.skulls(), "epoch", **options).warnings == []
    for options in ({"statistic": "mats"}, {"hypothesis": "components"}):
        assert qf.compare([x * [1, 50, 1] for x in LARGE], **options).warnings == []


@pytest.mark.parametrize(
    ("size", "responses", "calibration", "n_resamples"),
    [
        (4, 3, "max", 10_000),
        (5, 6, "balanced", 10_000),
        (5, 7, "max", 10_000),
        (10, 36, "balanced", 14_400),
        (10, 37, "max", 10_000),
    ],
)
def test_the_rule_of_auto(size, responses, calibration, n_resamples):
    result = qf.compare(groups((size, 10), responses), per_response=True, resampling="parametric")
    assert (result.calibration, result.n_resamples) == (calibration, n_resamples)


def test_auto_keeps_the_local_level_for_whole_vectors_up_to_500_hypotheses():
    assert qf.compare(groups((4,) * 5)).calibration == "balanced"
    assert qf.compare(groups((4,) * 33)).calibration == "max"


def test_a_statistic_or_scheme_that_returns_the_wrong_thing_is_refused():
    class Bare(qf.engine.Statistic):
        def fraction(self, block, moments):
            return block.estimate(moments)

    class Raw(qf.engine.Resampling):
        def draw(self, stream, moments):
            return moments.residuals

    for options, message in [
        ({"statistic": Bare()}, "Bare.fraction must return two numbers"),
        ({"resampling": Raw()}, r"Raw.draw must return.*moments.of"),
        ({"resampling": Raw}, r"Raw\(\), with brackets"),
    ]:
        with pytest.raises(qf.InputError, match=message):
            qf.compare([A, B, C], **options)
