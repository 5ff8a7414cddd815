"""GCT files and GEO's series matrices: what they declare to be annotation is no response."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.data.formats import bulk, files
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles

VALUES = np.random.default_rng(0).normal(8, 1, (300, 6)).round(4)
NAMES, DIETS = [f"GSM{i}" for i in range(11, 17)], ["chow", "fat"] * 3
PROBES = [str(1000 + i) for i in range(300)]
SHEET = pd.DataFrame({"accession": NAMES, "diet": DIETS})[::-1]


def gct_2():
    body = [[name, "na", *row] for name, row in zip(PROBES, VALUES, strict=True)]
    return [["#1.2"], [300, 6], ["Name", "Description", *NAMES], *body]


def gct_3():
    body = [[name, f"s{name}", 3.5, *row] for name, row in zip(PROBES, VALUES, strict=True)]
    labels = [["dose", -666, -666, 0, 5, 0, 5, 0, 6], ["diet", "na", "na", *DIETS]]
    return [["#1.3"], [300, 6, 2, 2], ["id", "symbol", "GSM length", *NAMES], *labels, *body]


def series_matrix():
    traits = [[f"diet: {diet}", "sex: F"][:: 1 if i else -1] for i, diet in enumerate(DIETS)]
    return [
        *[["!Series_contributor", "A,,B"]] * 150,
        [],
        ["!Sample_title", *(f"liver {i}" for i in range(6))],
        ["!Sample_geo_accession", *NAMES],
        *(["!Sample_characteristics_ch1", *line] for line in zip(*traits, strict=True)),
        ["!Sample_data_row_count", *[300] * 6],
        ["!series_matrix_table_begin"],
        ["ID_REF", *NAMES],
        *([name, *row] for name, row in zip(PROBES, VALUES, strict=True)),
        ["!series_matrix_table_end"],
    ]


def text(rows, delimiter="\t", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def frame(rows):
    width = max(map(len, rows))
    return pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)


SAVED = {
    "plain": lambda rows, path: path.write_text(text(rows)),
    "windows": lambda rows, path: path.write_bytes(text(rows, end="\r\n").encode("utf-16")),
    "padded": lambda rows, path: frame(rows).to_csv(path, header=False, index=False),
    "workbook": lambda rows, path: frame(rows).to_excel(
        path, header=False, index=False, engine="openpyxl"
    ),
}


def check(path, **options):
    samples = load_samples(path, Roles("diet", **options))
    np.testing.assert_array_equal(samples.arrays, [VALUES[:, ::2].T, VALUES[:, 1::2].T])
    assert list(samples.responses) == PROBES
    return samples.warnings


@pytest.mark.parametrize("rows", [gct_2, gct_3, series_matrix])
@pytest.mark.parametrize("saved", SAVED)
def test_values_are_read_and_annotation_gives_the_groups(tmp_path, rows, saved):
    SAVED[saved](rows(), path := tmp_path / "data.xlsx")
    assert not check(path, sample_sheet=SHEET)
    assert rows is gct_2 or not check(path, subjects_in_columns=True)


@pytest.mark.parametrize("rows", [gct_3, series_matrix])
def test_long_files_take_the_quick_route(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    monkeypatch.setattr(files, "split_rows", None)
    (tmp_path / "data").write_text(text(rows()))
    assert not check(tmp_path / "data", subjects_in_columns=True)


def test_quotation_marks_in_descriptions_do_no_harm(tmp_path):
    rows = [["!Series_summary", '"The 5" end, or "tail""'], *series_matrix()]
    (tmp_path / "data").write_text(text(rows))
    assert not check(tmp_path / "data", sample_sheet=SHEET)


def test_a_gct_file_with_fewer_rows_than_it_declares_draws_a_warning(tmp_path):
    (tmp_path / "data").write_text(text([["#1.2"], [400, 6], *gct_2()[2:]]))
    assert "declares 400 rows" in check(tmp_path / "data", sample_sheet=SHEET)[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (gct_3()[:3] + gct_3()[4:], "declares 300 rows of values, but has 299"),
        ([["#1.3"], [300, 6, 1, 2], *gct_3()[2:]], "6 samples after 2 other columns"),
        ([["#1.3"], ["many"], *gct_3()[2:]], "second line"),
        (series_matrix()[:-9], "cut short"),
        (series_matrix()[:-301] + series_matrix()[-1:], "supplementary"),
        (series_matrix() * 2, "several series"),
    ],
    ids=range(6),
)
def test_a_file_against_its_specification_is_refused(tmp_path, rows, message):
    (tmp_path / "data").write_text(text(rows))
    with pytest.raises(qf.InputError, match=message):
        check(tmp_path / "data", subjects_in_columns=True)


def test_the_refusal_without_a_layout_names_the_option(tmp_path):
    (tmp_path / "data").write_text(text(gct_3()))
    with pytest.raises(qf.InputError, match="subjects_in_columns=True"):
        check(tmp_path / "data")
