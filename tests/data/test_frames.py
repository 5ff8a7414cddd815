"""Data in every container, with every kind of label."""

import datetime

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference
from helpers import frame, groups

import qfmct_jax as qf

DATA = [np.round(x * 10) for x in groups()]
EXPECTED = reference.observed("ats", reference.blocks("pairs", 3, 3), DATA)
DAYS = [datetime.date(2024, month, 1) for month in (2, 10, 11)]


def check(data, expected=EXPECTED, **options):
    result = qf.compare(data, n_resamples=400, **options)
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-10)
    return result


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ([-3, 2, 10], ["-3", "2", "10"]),
        ([0.25, 0.5, 2.0], ["0.25", "0.5", "2"]),
        (DAYS, ["2024-02-01", "2024-10-01", "2024-11-01"]),
        (list(pd.to_datetime(DAYS)), ["2024-02-01", "2024-10-01", "2024-11-01"]),
        (["EU", "NA", "None"], ["EU", "NA", "None"]),
        (["01", "1", "2"], ["01", "1", "2"]),
        (["g2", "g10", "h1"], ["g2", "g10", "h1"]),
    ],
)
def test_kinds_of_group_codes(codes, labels):
    table = frame(DATA, codes).infer_objects().sample(frac=1, random_state=0)
    assert list(check(table, groups="group").sizes) == labels


def test_boolean_groups():
    result = check(frame(DATA[:2], [False, True]).infer_objects(), EXPECTED[:1], groups="group")
    assert result.labels == ["True - False"]


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    table = frame(DATA, ["z", "m", "a"]).astype(
        {"group": pd.CategoricalDtype(["z", "none", "m", "a"])}
    )
    assert check(table, groups="group").labels == ["m - z", "a - z", "a - m"]


def test_padding_is_trimmed_and_case_gets_a_warning():
    table = frame(DATA, ["A", "a", "é"])
    table.loc[::2, "group"] = " " + table.group[::2].str.replace("é", "e\u0301") + "\xa0"
    with pytest.warns(qf.AnalysisWarning, match="'A', 'a' of 'group' differ only in case"):
        assert check(table, groups="group").sizes == {"A": 9, "a": 12, "é": 7}


def test_order_moves_labels_and_numbers_together():
    for data, options in (
        (frame(DATA), {"groups": "group"}),
        (dict(zip(["g1", "g2", "g3"], DATA, strict=True)), {}),
    ):
        result = check(data, EXPECTED[[1, 2, 0]], order=["g3", "g1", "g2"], **options)
        assert result.labels == ["g1 - g3", "g2 - g3", "g2 - g1"]
        np.testing.assert_allclose(result.region(0).centre, DATA[0].mean(0) - DATA[2].mean(0))


def test_missing_values_are_counted_or_dropped():
    table = frame(DATA)
    table.loc[[1, 10, 11], "y2"], table.loc[27, "group"] = np.nan, None
    with pytest.raises(qf.InputError, match=r"1 in 'group', 3 in 'y2' \(rows 1, 10, 11, 27\)"):
        qf.compare(table, "group")
    kept = [np.delete(DATA[0], 1, 0), np.delete(DATA[1], [1, 2], 0), DATA[2][:-1]]
    result = check(
        table,
        reference.observed("ats", reference.blocks("pairs", 3, 3), kept),
        groups="group",
        missing="drop",
    )
    assert result.sizes == {"g1": 8, "g2": 10, "g3": 6}
    assert "1 from (no label), 1 from g1, 2 from g2" in str(result)
    table.loc[21:, "y1"] = np.nan
    with pytest.raises(qf.InputError, match="'g3' has no subjects once missing values are dropped"):
        qf.compare(table, "group", missing="drop")


def test_a_continuous_column_is_no_grouping():
    with pytest.raises(qf.InputError, match="'y1' has 28 different values.*continuous"):
        qf.compare(frame(groups()), "y1")


def test_groups_of_two_and_a_single_response():
    result = check([[1, 3], [4, 8]], [16 / 5 / 2**0.5])
    assert any("reject too often" in warning for warning in result.warnings)


CONTAINERS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "numbers as text": lambda t: t.astype(str),
    "repeated index": lambda t: t.set_axis(["x"] * len(t)),
    "multi-index": lambda t: t.set_index([t.y1.rename("i"), t.y2.rename("j")]),
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "polars enum": lambda t: pl.DataFrame(t.to_dict("list")).cast(
        {"group": pl.Enum(["g1", "g2", "g3"]), "y1": pl.Int32}
    ),
    "dict of columns": lambda t: t.to_dict("list"),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_kinds_of_frames(kind):
    check(CONTAINERS[kind](frame(DATA)), groups="group")
    gap = frame(DATA)
    gap.loc[3, "y2"] = np.nan
    assert qf.compare(CONTAINERS[kind](gap), "group", missing="drop").dropped == {"g1": 1}


@pytest.mark.parametrize(
    "convert",
    [jnp.asarray, np.int8, np.float32, np.ndarray.tolist, np.asfortranarray, pd.DataFrame],
)
def test_kinds_of_arrays(convert):
    check([convert(x) for x in DATA])


def test_a_list_of_frames_is_matched_by_column_name():
    tables = [pd.DataFrame(x, columns=list("abc")) for x in DATA]
    check([tables[0], tables[1][list("cab")], tables[2]])


def test_the_callers_data_is_never_changed_or_kept():
    table, arrays = frame(DATA), [x.copy() for x in DATA]
    check(table, groups="group", missing="drop")
    result = check(arrays)
    pd.testing.assert_frame_equal(table, frame(DATA))
    np.testing.assert_array_equal(np.vstack(arrays), np.vstack(DATA))
    arrays[0][:] = 0
    np.testing.assert_array_equal(result._findings.samples.arrays[0], DATA[0])


def test_column_names_are_forgiving():
    table = frame(DATA).set_axis(["Study arm ", "Größe (cm)", "a.b", 7], axis=1)
    check(table, groups="study ARM", responses=["größe (cm)", "A.B", 7])
    with pytest.raises(qf.InputError, match=r"Did you mean 'Größe \(cm\)'"):
        qf.compare(table, "study arm", "Grosse (cm)")
    with pytest.raises(qf.InputError, match="'ab' matches 'Ab', 'aB'"):
        qf.compare(table.set_axis(["g", "Ab", "aB", "c"], axis=1), "g", "ab")
    with pytest.raises(qf.InputError, match="'y' appears more than once"):
        qf.compare(table.set_axis(["g", "y", "y", "c"], axis=1), "g")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Patient ID", np.arange(28) * 37 % 101),
        ("k", np.arange(28)[::-1]),
        ("Unnamed: 0", np.arange(28) * 2),
        ("rep", np.concatenate([np.arange(len(x)) + 1 for x in DATA])),
    ],
)
def test_an_id_column_is_not_taken_silently(name, values):
    with pytest.warns(qf.AnalysisWarning, match=f"Left out '{name}'"):
        result = check(frame(DATA).assign(**{name: values, "note": "text"}), groups="group")
    assert f"28 rows used; columns not used: {name}, note" in str(result)


def test_names_that_only_resemble_ids_are_responses():
    check(
        frame(DATA)
        .set_axis(["group", "lipid", "NO", "index"], axis=1)
        .assign(NO=lambda t: t.NO + 0.5, index=lambda t: t["index"] + 0.5),
        groups="group",
    )


@pytest.mark.parametrize("cell", ["<0.5", "12 kg", "1,5", "n.d."])
def test_a_stray_cell_is_an_error_with_its_row(cell):
    table = frame(DATA).astype(object)
    table.loc[13, "y2"] = cell
    with pytest.raises(qf.InputError, match=f"'y2' holds '{cell}'.*row 13"):
        qf.compare(table, "group")
