"""Purity, reproducibility, streaming, precision and the accelerator path."""

import contextlib
import dataclasses
import re

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import Ridge, frame, groups, python

import qfmct_jax as qf
from qfmct_jax.kernels import ranks
from qfmct_jax.runtime import budget, devices
from qfmct_jax.runtime import job as jobs

SIZES = (8, 9, 7)
MIXED = {"response_sets": {"one": ["y1"], "two": ["y2", "y3"]}}


@contextlib.contextmanager
def compilations():
    events = []

    def listen(name, seconds, **details):
        if "compile" in name:
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def same(first, second, rtol=1e-12):
    np.testing.assert_array_equal(first.pvalue, second.pvalue)
    np.testing.assert_array_equal(first.pvalue_raw, second.pvalue_raw)
    assert first.local_level == second.local_level
    if first.critical_value is not None:
        np.testing.assert_allclose(first.critical_value, second.critical_value, rtol=rtol)


def test_new_data_of_the_same_shape_compiles_nothing():
    with compilations() as first:
        qf.compare(groups((6, 5, 6, 5, 7), 2, seed=1))
    with compilations() as second:
        qf.compare(groups((6, 5, 6, 5, 7), 2, seed=2), seed=7, alpha=0.1)
    assert first and not second


@pytest.mark.parametrize("resampling", ["parametric", "wild"])
def test_the_seed_fixes_the_result_whatever_the_batch_size(resampling):
    data = groups(SIZES)
    base = qf.compare(data, resampling=resampling, seed=3)
    for size in (1, 100):
        same(qf.compare(data, resampling=resampling, seed=3, batch_size=size), base)
    for seed in (4, 3 + 2**32):
        assert (qf.compare(data, resampling=resampling, seed=seed).pvalue != base.pvalue).any()


def test_a_single_group_has_the_same_replicates_one_at_a_time():
    options = {"hypothesis": qf.Hypotheses.from_matrices([np.eye(3)]), "n_resamples": 200}
    single, usual = (qf.compare(groups((12,)), batch_size=size, **options) for size in (1, None))
    np.testing.assert_allclose(single.replicates(), usual.replicates(), rtol=1e-12)


def test_a_callers_strict_settings_and_an_unknown_compiler_option_do_no_harm(monkeypatch):
    data, options = groups(), {"n_resamples": 3000, "resampling": "parametric"}
    expected = qf.compare(data, **options).pvalue
    monkeypatch.setitem(devices._OPTIONS, "xla_no_such_option", True)
    monkeypatch.setattr(devices, "compiled", devices.compiled.__wrapped__)
    strict = {"jax_numpy_rank_promotion": "raise", "jax_numpy_dtype_promotion": "strict"}
    before = {name: getattr(jax.config, name) for name in strict}
    try:
        for name, value in strict.items():  # for all threads, unlike a context
            jax.config.update(name, value)
        np.testing.assert_array_equal(qf.compare(data, **options).pvalue, expected)
        assert jax.config.jax_numpy_rank_promotion == "raise"
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def test_results_are_float64_and_jaxs_settings_are_untouched():
    before = dict(jax.config.values)
    result = qf.compare(groups(SIZES))
    assert result.statistic.dtype == result.critical_value.dtype == np.float64
    assert (result.critical_value != result.critical_value.astype(np.float32)).all()
    assert dict(jax.config.values) == before
    assert jax.numpy.ones(1).dtype == np.float32


def test_the_engine_runs_inside_a_callers_jit_and_vmap():
    family = qf.build_family("pairs", SIZES, 3, **MIXED)

    def test(key, samples):
        replicates = qf.engine.replicates(key, samples, family, n_resamples=500)
        return qf.calibrate(qf.engine.observed(samples, family), replicates).pvalue

    sets = [groups(SIZES, seed=seed) for seed in range(2)]
    stacked = [np.stack(group) for group in zip(*sets, strict=True)]
    keys = jax.vmap(jax.random.key)(np.arange(2))
    expected = [
        qf.compare(data, n_resamples=500, seed=seed, **MIXED).pvalue
        for seed, data in enumerate(sets)
    ]
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.vmap(test))(keys, stacked), expected, rtol=1e-14)
    # In float32 a near tie may fall the other way, which moves a count by one for each hypothesis.
    np.testing.assert_allclose(jax.jit(jax.vmap(test))(keys, stacked), expected, atol=6 / 500)


VARIANTS = [("balanced", False), ("paper", True), ("max", True), ("max", False), ("holm", False)]


@pytest.mark.parametrize("accelerator", [False, True])
@pytest.mark.parametrize(("calibration", "stepdown"), VARIANTS)
def test_streaming_and_the_device_path_change_nothing(
    calibration, stepdown, accelerator, monkeypatch
):
    data = groups((8, 9, 7, 6), shift=2)
    options = MIXED | {"calibration": calibration, "stepdown": stepdown, "n_resamples": 3000}
    whole = qf.compare(data, **options)
    direct = qf.calibrate(whole.statistic, whole.replicates(), 0.05, calibration, stepdown)
    np.testing.assert_array_equal(whole.pvalue, direct.pvalue)
    assert 0 < whole.reject.sum() < 12
    plan = jobs.Job.plan
    monkeypatch.setattr(jobs.Job, "plan", lambda *given: plan(*given)._replace(rows=5, piece=3))
    if accelerator:
        monkeypatch.setattr(devices, "on_accelerator", lambda: True)
        monkeypatch.setattr(ranks, "fold", None)
    same(qf.compare(data, **options), whole)


@pytest.mark.parametrize(
    "options",
    [{"calibration": "max"}, {"calibration": "max", "stepdown": True, "resampling": "wild"}],
)
def test_blocks_of_many_components_change_nothing(options, monkeypatch):
    data = groups((6, 5, 7), 701, shift=10)
    for x in data:
        x[:, [3, 400]] = 1
    options = options | {"hypothesis": "components", "n_resamples": 700}
    whole = qf.compare(data, **options)
    assert whole._findings.job.plan(700).rows == 701 and len(set(whole.pvalue_raw)) > 50
    replicates = whole.replicates([700, 5, 300])
    monkeypatch.setattr(budget, "_BLOCK", 8 * 701 * 700 / 2 + 8 * 700)
    monkeypatch.setattr(budget, "_STREAMED_ROWS", 400)
    halves = qf.compare(data, **options)
    assert halves._findings.job.plan(700).rows == 351
    np.testing.assert_allclose(halves.replicates([700, 5, 300]), replicates, rtol=1e-12)
    same(halves, whole)


def test_the_plain_engine_runs_in_blocks_and_on_the_device_path(monkeypatch):
    options = {"kernel": "plain", "n_resamples": 700, "calibration": "balanced"}
    whole, plan = qf.compare(groups(SIZES), **options), jobs.Job.plan
    small = {"rows": 2, "piece": 2, "batch": 50}
    monkeypatch.setattr(jobs.Job, "plan", lambda *given: plan(*given)._replace(**small))
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    same(qf.compare(groups(SIZES), **options), whole, rtol=1e-6)


def test_max_memory_makes_smaller_blocks():
    job = qf.compare(groups((8, 9, 7, 6)), n_resamples=10)._findings.job
    assert job.plan(10**6).rows == 6
    assert dataclasses.replace(job, max_memory=0.1).plan(10**6).rows < 6


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (groups(), {"n_resamples": 10**9, "max_memory": 8}, r"about 52.2 GiB.*lower n_resamples"),
        ([np.eye(3, 150_000)] * 2, {"hypothesis": "pairs", "max_memory": 0.01}, "per_response"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_before_any_work(data, options, message):
    with compilations() as events, pytest.raises(qf.InputError, match=message):
        qf.compare(data, **options)
    assert not events


@pytest.mark.parametrize(
    ("statistic", "resampling"), [("ats", "parametric"), ("wts", "wild"), ("mats", "monte_carlo")]
)
def test_the_engine_lowers_for_cuda(statistic, resampling):
    job = qf.compare(
        groups(SIZES), statistic=statistic, resampling=resampling, n_resamples=10
    )._findings.job
    family = qf.build_family("pairs", SIZES, 3)

    @jax.jit
    def test(key, samples):
        replicates = qf.engine.replicates(
            key, samples, family, n_resamples=512, statistic=job.statistic, resampling=job.scheme
        )
        observed = qf.engine.observed(samples, family, statistic=job.statistic)
        return qf.calibrate(observed, replicates, stepdown=True).pvalue

    with jax.enable_x64(True):
        exported = jax.export.export(test, platforms=["cuda"])(jax.random.key(0), groups(SIZES))
    code = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.sort" in code and "lapack" not in code and "callback" not in code


def kernel_cases():
    table, wide = frame(groups(SIZES)), groups((5, 6), 30)
    yield [table], {"groups": "group", "covariates": "y3"}
    yield [table.mask(table == table.y1[0])], {"groups": "group", "missing": "available"}
    yield [wide], {"statistic": "centred_ats"}
    yield [wide], {"statistic": "mats", "resampling": "bootstrap"}
    yield [groups((5, 6), 40)], {"statistic": "mats", "resampling": "parametric"}
    yield [groups((20, 18), 40)], {"statistic": "wts"}
    yield [groups((40, 38), 40)], {"hypothesis": "components", "resampling": "parametric"}
    yield [groups((20, 18), 14)], {"statistic": "wts"}
    yield [groups((600, 9, 9, 9), 2)], {"resampling": "wild"}
    yield [groups((600, 9), 1)], {"resampling": "bootstrap", "alternative": "less"}
    yield [groups(SIZES)], {"statistic": "wts", "kernel": "plain"}
    sets = {f"{i}": [f"y{j + 1}" for j in range(i, i + 14)] for i in range(16)}
    for resampling in ("wild", "bootstrap"):
        yield [wide], {"response_sets": sets, "resampling": resampling}
    yield [groups((9, 9), 70)], {"per_response": True, "resampling": "permutation"}
    for parameter in ("relative_effect", "median", "correlation"):
        yield [groups(SIZES)], {"parameter": parameter}


@pytest.mark.parametrize(("data", "options"), list(kernel_cases()))
def test_each_kernel_lowers_for_cuda_without_the_host(data, options, monkeypatch):
    programs = []

    def lower(function, *fixed, local=False):
        def call(*varying):
            arrays, rest = eqx.partition((*fixed, *varying), eqx.is_array)
            traced = jax.jit(lambda own: function(*eqx.combine(own, rest))).trace(arrays)
            programs.append(traced.lower(lowering_platforms=("cuda",)).as_text())
            return jax.tree.map(
                lambda x: np.ones(x.shape, x.dtype), traced.out_info
            )  # nothing is compiled

        return call

    monkeypatch.setattr(devices, "resident", lower)
    qf.compare(*data, **options, n_resamples=24)
    assert "stablehlo.xor" in programs[-1]  # draws are made on the device, from a key and a counter
    for code in programs:
        assert not any(word in code for word in ("callback", "lapack", "infeed", "outfeed", "send"))
        assert not any(word in code for word in ("orgqr", "gesvd"))  # those go matrix by matrix
    products = [line for code in programs for line in code.splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products)
    # Few responses under the parametric bootstrap, strips, and medians need no matrix product.
    without = "missing" in options or "alternative" in options or "median" in options.values()
    assert bool(products) != without


def test_chunks_send_nothing_to_a_device_but_their_position(monkeypatch):
    calls = []

    def record(function):
        def call(*given):
            if function.__name__ == "_summed":
                arrays = filter(eqx.is_array, jax.tree.leaves(given))
                calls.append(sum(x.nbytes for x in arrays if not isinstance(x, jax.Array)))
            return compiled(function)(*given)

        return call

    compiled = devices.compiled
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(devices, "compiled", record)
    qf.compare(groups(SIZES), calibration="max", batch_size=4000)
    assert len(calls) > 1 and set(calls) == {8}


@pytest.mark.parametrize(
    ("statistic", "noise", "narrowed"), [("mats", 1, True), ("wts", 1, True), ("wts", 1e-4, False)]
)
def test_long_jobs_take_float32_only_where_it_cannot_matter(
    statistic, noise, narrowed, monkeypatch
):
    monkeypatch.setattr("qfmct_jax.runtime.job._LONG_JOB", 2e7)
    data = list(np.random.default_rng(0).normal(size=(3, 25, 3)))
    data = [(x[:, :1] + noise * x + 1e3) * [1e9, 1, 1e-9] for x in data]
    options = {"statistic": statistic, "resampling": "parametric", "n_resamples": 20_000}
    long, short = qf.compare(data, **options), qf.compare(data, **options | {"n_resamples": 2000})
    assert (long._findings.job.float32, short._findings.job.float32) == (narrowed, False)
    assert long.settings["dtype"] == ("float32" if narrowed else "float64")
    np.testing.assert_array_equal(long.statistic, short.statistic)
    np.testing.assert_allclose(long.replicates(None, 2000), short.replicates(), 1e-4, 1e-6)


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ({}, 1e-20),
        ({"statistic": "wts"}, [1e9, 1, 1e-9]),
        ({"statistic": "mats", "resampling": "wild"}, [1e9, 1, 1e-9]),
        ({"hypothesis": "components"}, [1e15, 1, 1e-15]),
    ],
)
def test_float32_stays_accurate_with_offsets_and_extreme_units(options, units):
    data = [(x + 1e8) * units for x in groups((20, 25, 18))]
    wide, narrow = (qf.compare(data, dtype=dtype, **options) for dtype in ("float64", "float32"))
    assert narrow.settings["dtype"] == "float32"
    np.testing.assert_array_equal(narrow.statistic, wide.statistic)
    assert (narrow.replicates() != wide.replicates()).any()
    np.testing.assert_allclose(narrow.replicates(), wide.replicates(), rtol=1e-3, atol=1e-5)


def test_the_wide_mats_takes_float32_in_any_units():
    data = [(x + 1e3) * np.logspace(-9, 9, 300) for x in groups((8, 9), 300)]
    options = {"statistic": "mats", "resampling": "parametric"}
    long, short = (qf.compare(data, **options, n_resamples=count) for count in (30_000, 500))
    assert (long._findings.job.float32, short._findings.job.float32) == (True, False)
    np.testing.assert_allclose(long.replicates(None, 500), short.replicates(), 1e-4)
    odd = qf.compare(data, **options, n_resamples=30_000, batch_size=7)
    np.testing.assert_array_equal(odd.replicates(None, 500), long.replicates(None, 500))


def test_float32_with_covariates_scales_each_response_on_its_own():
    table = frame([x * [1e9, 1e-9, 1] for x in groups(SIZES)])
    options = {"covariates": "y3", "hypothesis": "components", "resampling": "parametric"}
    wide, narrow = (qf.compare(table, "group", dtype=d, **options) for d in ("float64", "float32"))
    assert narrow.settings["dtype"] == "float32"
    np.testing.assert_allclose(narrow.replicates(), wide.replicates(), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_float32_stays_accurate_with_extreme_weights(size):
    plain, scaled = (
        qf.compare(
            groups(SIZES),
            hypothesis=qf.Hypotheses.from_contrasts({"ends": {"1": -own, "3": own}}),
            n_resamples=10**6,
        )
        for own in (1, size)
    )
    assert plain._findings.job.float32 and scaled._findings.job.float32
    np.testing.assert_allclose(scaled.critical_value, plain.critical_value, rtol=1e-4)


def test_float32_gives_way_where_it_would_be_wrong():
    data = [np.column_stack([x, x[:, 0] + 1e-4 * x[::-1, 1]]) for x in groups(SIZES)]
    with pytest.warns(qf.AnalysisWarning, match="close to singular; float64 was used"):
        result = qf.compare(data, statistic="wts", dtype="float32", n_resamples=24)
    same(result, qf.compare(data, statistic="wts", n_resamples=24))


@pytest.mark.slow
def test_comparing_arrays_loads_only_the_core_dependencies():
    code = (
        "import sys, qfmct_jax as qf; qf.compare([[1, 2, 4], [2, 5, 9]]);"
        "print({'pandas', 'typer', 'rich', 'pydantic', 'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    assert python("-c", code).stdout.strip() == "set()"


@pytest.mark.parametrize("statistic", [qf.engine.WTS(), qf.engine.MATS(), Ridge()])
def test_no_batch_of_matrices_reaches_lapack(statistic):
    """Several of those at once deadlock jaxlib's thread pool."""
    sets = {"few": ["y1", "y2"], "many": [f"y{j}" for j in range(1, 11)]}
    for hypothesis in (
        "pairs",
        qf.Hypotheses.from_matrices([np.ones((2, 99)).cumsum(1) ** [[1], [2]], np.eye(33, 99)]),
    ):
        options = {"response_sets": sets} if hypothesis == "pairs" else {}
        family = qf.build_family(hypothesis, SIZES, 33, statistic=statistic, **options)

        def replicates(samples, family=family):
            return qf.engine.replicates(
                jax.random.key(0), samples, family, n_resamples=64, statistic=statistic
            )

        code = (
            jax.jit(jax.vmap(replicates))
            .lower([np.stack([x, x]) for x in groups(SIZES, 33)])
            .as_text()
        )
        calls = re.findall(r"@lapack_\w+\(.*? : \(tensor<([\dx]+)xf32>", code)
        assert calls and all(shape.count("x") == 1 for shape in calls)
    assert "potrf" in code or statistic.name != "wts"
