"""Tables of read counts, and files of gene sets."""

import gzip
import types

import numpy as np
import pandas as pd
import pytest
from helpers import shared

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles
from qfmct_jax.hypotheses.sets import Collected, resolve

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"sample": [f"S{i}" for i in range(8)], "arm": ["a", "b"] * 4})
LEVELS = np.exp(RNG.normal(5, 1, (200, 1)))


def genes(values):
    return pd.DataFrame(values, [f"G{i}" for i in range(len(values))], SHEET["sample"].tolist())


def layouts(table, **options):
    obs = SHEET.set_index("sample")
    annotated = types.SimpleNamespace(X=table.T.to_numpy(), obs=obs, var=table[[]])
    yield load_samples(table, Roles("arm", sample_sheet=SHEET, **options))
    yield load_samples(table.T, Roles("arm", sample_sheet=SHEET, **options))
    yield load_samples(table.T.join(obs), Roles("arm", **options))
    yield load_samples(annotated, Roles("arm", **options))


@pytest.mark.parametrize(
    "tallies",
    [
        ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"],
        ["__no_feature", "__ambiguous", "__too_low_aQual", "__alignment_not_unique"],
        ["no_feature", "ambiguous", "X__not_aligned"],
    ],
)
def test_tallies_are_tested_only_if_they_are_named(tallies):
    table = genes(RNG.normal(size=(5 + len(tallies), 8))).set_axis([*tallies, *"vwxyz"])
    for samples in layouts(table):
        assert samples.responses == tuple("vwxyz") and tallies[0] in samples.warnings[0]
        np.testing.assert_array_equal(samples.arrays[0], table.loc["v":].T[::2])
    for samples in layouts(table, responses=tallies[:1]):
        assert samples.responses == (tallies[0],) and not samples.warnings
    arrays = load_samples([table.T.to_numpy()] * 2, Roles(responses=list(table.index)))
    assert "tallies" in arrays.warnings[0]


def test_counts_of_unequal_depth_draw_a_warning_whose_advice_works():
    counts = genes(RNG.poisson(LEVELS * np.linspace(1, 1.5, 8)))
    for options in ({}, {"transform": "log"}):
        for samples in layouts(counts, **options):
            assert f"from {counts.sum().min():,} to {counts.sum().max():,}" in samples.warnings[0]
    for samples in layouts(np.log2(1 + 1e6 * counts / counts.sum())):
        assert not samples.warnings


@pytest.mark.parametrize(
    "values",
    [
        RNG.poisson(LEVELS, (200, 8)),
        RNG.integers(1, 4, (200, 8)) + np.arange(8) // 2,
        np.round(1e5 * LEVELS * np.linspace(1, 2, 8)),
    ],
    ids=["equal depth", "ratings", "intensities"],
)
def test_other_whole_numbers_draw_none(values):
    assert not any(samples.warnings for samples in layouts(genes(values)))


def test_the_airway_counts_draw_it():
    roles = Roles("dex", sample_sheet=shared("airway_samples.csv"))
    samples = load_samples(shared("airway_counts.csv.gz"), roles)
    assert samples.sizes == [4, 4] and "raw counts" in samples.warnings[0]


def test_estimated_counts_draw_it_although_they_have_fractions():
    counts = RNG.poisson(np.exp(RNG.normal(4, 3, (1500, 1))) * np.linspace(1, 2, 8))
    table = genes(counts * RNG.uniform(0.97, 1.03, counts.shape))
    assert "raw counts" in next(layouts(table)).warnings[0]


def members(tmp_path, text, names):
    (tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(text.encode()))
    warnings = []
    found, _ = resolve(Collected.read(tmp_path / "sets.gmt.gz"), names, {}, (), warnings)
    return {name: [names[i] for i in own] for name, own in found.items()}, warnings


def test_a_member_stands_for_every_response_that_lists_it(tmp_path):
    names = ["A;B", "B", "C /// D", "E"]
    found = members(tmp_path, "one\tna\tA\tE\ntwo\tna\tB\td\n", names)
    assert found == ({"one": ["A;B", "E"], "two": ["B", "A;B", "C /// D"]}, [])
    typed, _ = resolve({"two": ["B", "D"]}, names, {}, (), [])
    assert typed["two"].tolist() == [1, 2]


def test_repeated_sets_count_once_and_namesakes_are_told_apart(tmp_path):
    assert members(tmp_path, "s\t\tA\tB\ns\t\tB\tA\n", ["A", "B"]) == ({"s": ["B", "A"]}, [])
    found, (warning,) = members(tmp_path, "s\t\tA\ns\t\tB\n", ["A", "B"])
    assert found == {"s": ["A"], "s (2)": ["B"]} and "'s (2)'" in warning


def test_a_second_cell_is_a_member_only_where_descriptions_are_lacking(tmp_path):
    names = ["A", "B", "C", "na"]
    found, (warning,) = members(tmp_path, "s\tA\tB\nt\tC\nu\tX\tA\n", names)
    assert found == {"s": ["A", "B"], "t": ["C"], "u": ["A"]} and "description" in warning
    assert members(tmp_path, "s\tna\tB\n", names) == ({"s": ["B"]}, [])
    assert members(tmp_path, "A\tA\tB\n", names) == ({"A": ["B"]}, [])  # the targets of a gene
    with pytest.raises(qf.InputError, match="Line 1"):
        members(tmp_path, "s A B\n", names)
