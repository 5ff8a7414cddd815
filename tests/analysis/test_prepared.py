"""`prepare` against `compare`, and both pure interfaces under JAX's transformations."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf

pytestmark = pytest.mark.filterwarnings("ignore::qfmct_jax.AnalysisWarning")
B, SIZES, EACH = 199, (8, 10, 12), {"per_response": True}
POOLED = {"variance": "pooled"}
SETS = {f"{i}": [f"y{j + 1}" for j in range(i, i + 14)] for i in range(16)}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def groups(sizes=SIZES, d=2, seed=0, shift=1.0):
    rng = np.random.default_rng(seed)
    found = [rng.lognormal(sigma=0.5, size=(n, d)) for n in sizes]
    found[-1][:, 0] += shift
    return found


def table(samples):
    frame = pd.DataFrame(np.vstack(samples), columns=["u", "v"])
    x = np.random.default_rng(0).normal(size=len(frame))
    return frame.assign(g=np.repeat(range(3), SIZES), x=x, b=np.resize(["p", "q"], len(frame)))


CASES = {
    "parametric": ({}, {"resampling": "parametric", "statistic": "scaled_ats"}),
    "logarithms": ({}, {"resampling": "wild", "transform": "log", "stepdown": True}),
    "a far group": ({"shift": 9}, {"resampling": "permutation", "calibration": "max", **EACH}),
    "FDR": ({"sizes": (9, 9)}, {"resampling": "rescaled_permutation", "error_rate": "fdr", **EACH}),
    "all arrangements": (
        {"sizes": (2, 2, 2), "shift": 30},
        {"resampling": "permutation", "calibration": "max", **EACH},
    ),
    "rotation": (
        {"sizes": (6,), "d": 30},
        {"hypothesis": "zero", "resampling": "rotation", **EACH},
    ),
    "pooled permutation": ({}, {"resampling": "permutation", **POOLED}),
    "many wide sets": (
        {"sizes": (5, 6), "d": 30},
        {"resampling": "wild", "calibration": "max", "response_sets": SETS},
    ),
    "a large group": ({"sizes": (300, 9), "d": 1}, {"resampling": "bootstrap"}),
    "pooled rotation": ({"sizes": (3, 4), "d": 30}, {"resampling": "rotation", **POOLED, **EACH}),
    "tiers": (
        {"sizes": (3, 12, 12)},
        {"resampling": "monte_carlo", "calibration": "tiered", "stepdown": True, **EACH},
    ),
    "equivalence": ({}, {"resampling": "wild", "alternative": "equivalent", "margin": 1, **EACH}),
}


def assert_equal(found, result):
    np.testing.assert_allclose(found.statistic, result.statistic, 1e-9)
    np.testing.assert_allclose(found.pvalue, result.pvalue, 1e-12)
    np.testing.assert_array_equal(found.reject, result.reject)
    assert found.local_level == pytest.approx(result.local_level)


@pytest.mark.parametrize("name", CASES)
def test_other_data_get_the_pvalues_of_compare(name):
    shape, options = CASES[name]
    test = qf.prepare(groups(**shape | {"shift": 0}), **options, n_resamples=B)
    data = groups(**shape, seed=1)
    result = qf.compare(data, **options, n_resamples=B, seed=3)
    assert_equal(test(jax.random.key(3), data), result)
    assert test.labels == result.labels


@pytest.mark.parametrize(
    "options",
    [
        {"groups": ["g", "b"], "hypothesis": "effects", "resampling": "wild"},
        {"groups": "g", "covariates": "x", "alternative": "less", **POOLED, **EACH},
    ],
)
def test_the_example_gives_the_design(options):
    data, options = table(groups()), options | {"responses": ["u", "v"], "n_resamples": B}
    test, result = qf.prepare(data, **options), qf.compare(data, **options)
    assert_equal(test(jax.random.key(0), test.samples), result)
    assert test.settings.items() <= result.settings.items()


def test_it_maps_and_scans_and_a_nan_spoils_only_its_own_data_set():
    test = qf.prepare(groups(), resampling="wild", n_resamples=B)
    keys, stacks = jax.random.split(jax.random.key(0)), [np.stack([x, x]) for x in groups()]
    stacks[0][1, 0, 0] = np.nan
    mapped = jax.jit(jax.vmap(test))(keys, stacks)
    scanned = jax.lax.scan(lambda _, given: (None, test(*given)), None, (keys, stacks))[1]
    np.testing.assert_array_equal(mapped.pvalue, scanned.pvalue)
    assert np.isnan(mapped.pvalue).tolist() == [[False] * 3, [True] * 3]
    assert mapped.reject.any(1).tolist() == [True, False]


@pytest.mark.parametrize("options", [{"statistic": "wts"}, POOLED])
def test_the_statistic_has_the_gradient_of_finite_differences(options):
    data, options = groups(), options | {"resampling": "monte_carlo", "n_resamples": B}
    test, step = qf.prepare(data, **options), 1e-6
    gradient = jax.grad(lambda x: test(jax.random.key(0), x).statistic.sum())(data)
    before = qf.compare(data, **options).statistic.sum()
    data[1][2, 0] += step
    slope = (qf.compare(data, **options).statistic.sum() - before) / step
    assert gradient[1][2, 0] == pytest.approx(slope, 1e-4)


class OnTheHost(qf.Estimator):
    def estimate(self, samples):
        return [np.asarray(x).mean(0) for x in samples], list(map(self.scores, samples))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (groups(), {"seed": 1}, "option seed"),
        (groups(), {"parameter": OnTheHost()}, "'OnTheHost' cannot be traced"),
        (groups(d=40), {"variance": "moderated", **EACH}, "'moderated' cannot be traced"),
        ([np.where(x == x[0, 0], np.nan, x) for x in groups()], {"missing": "available"}, "gaps"),
        ([x * [1, 0] for x in groups()], EACH, "The example cannot test"),
    ],
)
def test_what_cannot_be_prepared_is_refused_by_name(data, options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.prepare(data, **options)


def test_samples_of_another_shape_are_refused():
    test, family = qf.prepare(groups(), n_resamples=B), qf.build_family("pairs", SIZES, 2)
    for wrong in (groups()[:2], groups(d=3), [x[None] for x in groups()]):
        with pytest.raises(qf.InputError, match="prepared for samples of the shapes"):
            test(jax.random.key(0), wrong)
        with pytest.raises(qf.InputError, match="was built for|have the shapes"):
            qf.engine.observed(wrong, family)


@pytest.mark.parametrize("statistic", [qf.engine.ATS(), qf.engine.WTS(), qf.engine.MATS()])
def test_a_nan_gives_no_finding_in_the_single_steps(statistic):
    data, family = groups(), qf.build_family("pairs", SIZES, 2)
    data[0][0, 0] = np.nan
    observed = qf.engine.observed(data, family, statistic=statistic)
    found = jax.jit(qf.calibrate)(observed, jnp.zeros((3, B)))
    assert np.isnan(found.pvalue).all() and not found.reject.any()


SHARDED = """
import jax, numpy as np, qfmct_jax as qf
jax.config.update("jax_num_cpu_devices", 2)
data, keys = np.random.default_rng(0).normal(size=(2, 3, 9, 2)), jax.random.split(jax.random.key(0))
mesh, runs = jax.make_mesh((2,), ("runs",), (jax.sharding.AxisType.Auto,)), jax.P("runs")
for scheme in ("parametric", "permutation"):
    test = qf.prepare(list(data[0]), resampling=scheme, n_resamples=299)
    many = jax.vmap(lambda key, x: test(key, list(x)).pvalue)
    sharded = jax.jit(jax.shard_map(many, mesh=mesh, in_specs=runs, out_specs=runs))
    np.testing.assert_allclose(sharded(keys, data), many(keys, data), 1e-6)
"""


@pytest.mark.slow
def test_it_runs_under_shard_map():
    subprocess.run([sys.executable, "-W", "ignore", "-c", SHARDED], check=True)


def test_float32_does_not_depend_on_the_units():
    with jax.enable_x64(False):
        test = qf.prepare(groups(), resampling="wild", n_resamples=B, **EACH)
        usual, other = (
            test(jax.random.key(0), [x * u for x in groups()]) for u in (1, [1e-12, 1e12])
        )
    np.testing.assert_allclose(other.statistic, usual.statistic, 1e-3)
    np.testing.assert_allclose(other.pvalue, usual.pvalue)


@pytest.mark.parametrize("options", [{"covariates": "x"}, POOLED])
def test_one_test_serves_both_precisions(options):
    options = options | {"resampling": "monte_carlo", "n_resamples": B}
    data = table(groups()), "g", ["u", "v"]
    test, result = qf.prepare(*data, **options), qf.compare(*data, **options)
    with jax.enable_x64(False):
        narrow = jax.jit(test)(jax.random.key(0), test.samples)
    np.testing.assert_allclose(narrow.statistic, result.statistic, 1e-4)
    assert_equal(jax.jit(test)(jax.random.key(0), test.samples), result)


def test_what_cannot_be_judged_gives_nan():
    with jax.enable_x64(False):
        ratio = {"scale": "ratio", "alternative": "greater", "resampling": "wild", **EACH}
        test = qf.prepare(groups(), **ratio, n_resamples=B)
        for factor, spoilt in ((1, False), (-1, True), ([1, 1e-12], False)):
            found = test(jax.random.key(0), [x * factor for x in groups()])
            assert np.isnan(found.pvalue).all() == spoilt
        test = qf.prepare(groups(), margin=1, resampling="wild", n_resamples=B, **EACH)
        assert np.isnan(test(jax.random.key(0), [x * 1e-12 for x in groups()]).pvalue).all()
    with pytest.raises(qf.InputError, match="matches nothing by name"):
        test(jax.random.key(0), list(map(pd.DataFrame, groups())))
