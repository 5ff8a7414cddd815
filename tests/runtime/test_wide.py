"""The short cuts for many responses give what the whole table of replicates gives."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exhaustive, frame, groups

import qfmct_jax as qf
from qfmct_jax.engine.rules.pooling import Pool
from qfmct_jax.kernels.ranks import pool
from qfmct_jax.runtime import budget, devices, job, padding, stepping

OPTIONS = {"per_response": True, "n_resamples": 199}


@pytest.fixture
def data(monkeypatch):
    """Three groups, a few real differences, one constant response, and small blocks."""
    monkeypatch.setattr(budget, "_STREAMED_ROWS", 300)
    monkeypatch.setattr(job, "FIRST_STRETCH", 16)
    monkeypatch.setattr(stepping, "FIRST_STRETCH", 16)
    found = list(np.random.default_rng(0).normal(size=(3, 12, 300)))
    found[2][:, :12] += np.linspace(1, 4, 12)
    return [np.where(np.arange(300) == 150, 1.0, x) for x in found]


@pytest.mark.parametrize("stepdown", [False, True])
@pytest.mark.parametrize("resampling", ["wild", "rescaled_permutation"])
def test_blocks_and_tiers_change_no_decision(data, resampling, stepdown):
    with pytest.warns(qf.AnalysisWarning, match="cannot be tested"):
        result = qf.compare(data, resampling=resampling, stepdown=stepdown, **OPTIONS)
        plain = qf.compare(data, resampling=resampling, kernel="plain", **OPTIONS)
    tested = result.testable
    whole = qf.calibrate(plain.statistic[tested], plain.replicates()[tested], 0.05, "max", stepdown)
    assert 0 < result.reject.sum() < 30
    for name in ("pvalue", "pvalue_raw", "critical_value"):
        np.testing.assert_allclose(getattr(result, name)[tested], getattr(whole, name), 1e-8)


@pytest.mark.parametrize("tallied", [True, False])
def test_large_pools_count_as_the_plain_one_does(tallied, monkeypatch):
    monkeypatch.setattr(pool, "_ENOUGH", 800)
    rng = np.random.default_rng(0)
    values = (np.append(rng.chisquare(1, 39_999) + 1e-10, 1e-10).astype("f").view("i") & -256).view(
        "f"
    )
    values, observed = values.reshape(200, 200), np.append(values[:50], [0, 1e-12, 1e9, 0.3])
    fast, plain = pool.LargePool(observed, 200, tallied), Pool(observed, 200)
    for own in (fast, plain):
        for rows in np.split(values, 4):
            own.add(rows[:, :64], 0)
            own.add(rows[:, 64:], 64)
    fast.finish()
    np.testing.assert_array_equal(fast.above, plain.above)


@pytest.mark.parametrize("ties", [False, True])
def test_wide_jobs_take_float32_unless_values_tie(ties, monkeypatch):
    monkeypatch.setattr(job, "_LONG_JOB", 0)
    data = list(np.random.default_rng(0).normal(size=(2, 16, 1000)))
    data[0][:, 7], data[1][:, 7] = np.round([x[:, 7] for x in data], 0 if ties else 9)
    options = OPTIONS | {"resampling": "wild", "error_rate": "fdr"}
    result = qf.compare(data, **options)
    assert result.settings["dtype"] == ("float64" if ties else "float32")
    exact = qf.compare(data, dtype="float64", **options)
    assert np.abs(result.pvalue_raw - exact.pvalue_raw).max() < 1.5 / 200
    np.testing.assert_allclose(result.pvalue, exact.pvalue, atol=1 / 200)


def test_a_family_makes_its_terms_only_when_asked():
    result = qf.compare(groups((8, 9, 7), 300), resampling="wild", **OPTIONS)
    terms = result._findings.statements.terms
    assert len(terms._views) < 5 and len(terms) == 900
    assert terms[-1].groups.tolist() == [1, 2] and terms[-1].responses == ["y300"]


@pytest.mark.parametrize("resampling", ["bootstrap", "wild"])
def test_groups_of_like_size_share_a_program_and_keep_their_draws(resampling):
    options = {"resampling": resampling, "n_resamples": 199}
    first = qf.compare(groups((9, 13, 7)), **options)
    exact = dataclasses.replace(first._findings.job, width=None).replicates(np.arange(3), 199, 0)
    np.testing.assert_allclose(first.replicates(), exact, 1e-8)
    before = devices._program.cache_info().currsize
    qf.compare(groups((16, 8, 11)), **options)
    assert devices._program.cache_info().currsize == before


@pytest.mark.parametrize(
    "options",
    [
        {"resampling": "wild", "statistic": "mats"},
        {"resampling": "parametric", "covariates": "age", "hypothesis": "components"},
        exhaustive({"resampling": "bootstrap", "statistic": "wts", "factor": "occasion"}),
        exhaustive({"resampling": "rescaled_permutation", "statistic": "centred_ats"}),
        exhaustive({"resampling": "parametric", "statistic": "centred_ats", "variance": "pooled"}),
    ],
)
def test_sets_of_many_sizes_are_one_shape_with_the_same_numbers(options, monkeypatch):
    table = frame(groups((9, 8), 10)).assign(age=np.arange(17.0) ** 2 % 7)
    sets = {f"{k}": [f"y{j}" for j in range(6 - k, 6)] for k in (3, 1, 5, 2, 4)}
    columns = {"responses": list(table)[1:11]}
    if "factor" in options:
        columns = {"occasions": {f"y{j}": [f"y{j}", f"y{j + 5}"] for j in range(1, 6)}}
    options = options | columns | {"response_sets": sets, "n_resamples": 24, "kernel": "plain"}
    monkeypatch.setattr(padding, "_FEW_SHAPES", 9)
    apart = qf.compare(table, "group", **options)
    expected = apart.replicates()
    monkeypatch.undo()
    one = qf.compare(table, "group", **options | {"kernel": "auto"})
    assert (len(apart._findings.job.routes), len(one._findings.job.routes)) == (5, 1)
    np.testing.assert_allclose(one.statistic, apart.statistic, 1e-9)
    np.testing.assert_allclose(one.replicates(), expected, 2e-5, 1e-6)


def test_long_sums_after_a_product_are_right():
    """JAX 0.10.2 gets the last of them wrong, unless it is told not to fuse them."""
    rows = np.repeat(np.arange(32_769, dtype="f")[:, None], 3, 1) * np.float32([1, 0, 0])
    squares = devices.compiled(jax.vmap(lambda x: ((jnp.eye(3, dtype="f") @ x) ** 2).sum()))(rows)
    np.testing.assert_allclose(squares, rows[:, 0] ** 2, 1e-6)


def test_long_triangles_give_the_engines_replicates_tile_by_tile():
    data = list(np.random.default_rng(0).normal(size=(2, 36, 131)))
    options = {"per_response": True, "resampling": "parametric", "n_resamples": 24}
    fast, plain = (qf.compare(data, kernel=kernel, **options) for kernel in ("auto", "plain"))
    np.testing.assert_allclose(fast.replicates(), plain.replicates(), rtol=2e-5, atol=1e-9)
