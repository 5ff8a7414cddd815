"""The short cuts for large jobs give what the long way gives."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import frame, groups
from scipy import sparse

import qfmct_jax as qf
from qfmct_jax.data.layouts import matrices
from qfmct_jax.inference import findings
from qfmct_jax.models import least_squares

EACH = {"per_response": True, "resampling": "monte_carlo", "n_resamples": 199}
WIDE = [np.exp(x / 20) for x in groups((9, 12, 7), 70)]
WIDE[0][:, :2], WIDE[1][:, :2] = [1, 1], [1, 2]  # no variance, with and without a difference
VISITS = {f"r{j}": [f"y{j}", f"y{j + 35}"] for j in range(1, 36)}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "log", "alternative": "less"},
        {"calibration": "holm", "statistic": "wts"},
        {"alternative": "equivalent", "margin": 0.5},
        {"occasions": VISITS, "factor": "occasion", "by": "group"},
        {"variance": "moderated", "resampling": "auto", "n_resamples": None},
    ],
)
def test_many_estimates_at_once_are_those_of_each_hypothesis(options, monkeypatch):
    result = qf.compare(frame(WIDE), "group", **EACH | options)
    at_once = result.estimates()
    monkeypatch.setattr(findings, "_FEW", np.inf)
    pd.testing.assert_frame_equal(at_once, result.estimates(), rtol=1e-10)


def test_a_workbook_holds_every_number(tmp_path):
    result = qf.compare(WIDE, **EACH, alternative="less")
    result.save(tmp_path / "r.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "r.xlsx")["Estimates"].values
    written, expected = pd.DataFrame(rows, columns=header), result.estimates()
    assert written.hypothesis.tolist() == expected.hypothesis.tolist()
    for name in expected.select_dtypes("number"):
        np.testing.assert_array_equal(written[name].astype(float), expected[name])


def test_many_blocks_are_fitted_as_few_are(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": [*"abc"] * 120, "block": np.repeat(range(120), 3)})
    table[["y", "age"]] = rng.normal(size=(360, 2))
    table["of block"] = np.sin(table.block)
    options = {"blocks": "block", "covariates": "age", "variance": "pooled", **EACH}
    given = table.drop([0, 4, 7]), "group", ["y", "of block"]
    monkeypatch.setattr(least_squares, "_decomposed", None)
    ours = qf.compare(*given, **options)
    assert ours.testable.tolist() == [True, False] * 3
    monkeypatch.undo()
    monkeypatch.setattr(least_squares, "_MANY", np.inf)
    np.testing.assert_allclose(ours.statistic[::2], qf.compare(*given, **options).statistic[::2])


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_columns_are_read_from_a_file_in_pieces(kind, monkeypatch):
    monkeypatch.setattr(matrices, "_READ_AT_ONCE", 20)
    values = np.arange(42.0).reshape(7, 6)
    found = matrices._from_disk(kind(values), np.array([4, 1]))
    np.testing.assert_array_equal(sparse.csr_array(found).toarray(), values[:, [4, 1]])


def test_large_groups_take_a_scheme_that_draws_no_subjects():
    data = np.random.default_rng(0).exponential(size=(2, 2000, 20))
    result = qf.compare(list(data), per_response=True, n_resamples=99)
    assert result.resampling == "monte_carlo" and "so large" in " ".join(str(result).split())
