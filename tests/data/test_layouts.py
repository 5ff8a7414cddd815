"""Other codes, labels, languages and formats of the kinds in `cases/`, and their clean twins."""

import io
import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT

import qfmct_jax as qf
from qfmct_jax.data.labels import natural_factor
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles

A, B = [20.5, 21.3, 20.3, 20.1, 20.9, 19.6], [25.4, 22.1, 23.0, 23.8, 21.9, 22.7]


def read(content, **options):
    return qf.read_table(io.BytesIO(content.encode()), **options)


def load(data, *roles, **more):
    return load_samples(data, Roles(*roles, **more))


@pytest.mark.parametrize(
    ("cell", "na"),
    [
        ("-99,000", "-99"),
        ("-99,90", -99.9),
        ("-99,9", "-99,9"),
        ("9,99E+02", "999"),
        ("-98", "-99,-98"),
    ],
)
def test_codes_are_numbers_under_a_decimal_comma(cell, na):
    assert read(f"g;x\na;1,5\na;{cell}\nb;9\n", na=na).x.isna().tolist() == [False, True, False]


def test_a_code_does_not_take_its_neighbours():
    table = read('g,x\n9.0,"9,000"\na,9.001\nb,9.0\nb,1.5\n', na=9, text="g")
    assert table.isna().to_numpy().tolist() == [[1, 0], [0, 0], [0, 1], [0, 0]]


def test_a_comma_between_two_positive_codes_is_asked_about():
    with pytest.raises(qf.InputError, match="'98,99' could be one number or several"):
        read("g,x\na,98\nb,99\nb,3\n", na="98,99")


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize("na", [-1, "-1.0", "refused"])
def test_codes_on_labelled_columns(tmp_path, kind, na):
    table = pd.DataFrame({"arm": [1, 1, 1, 2, 2, 2, -1], "q": [1, 2, -1, 2, 3, 3, 1]})
    labels = {"arm": {1: "a", 2: "b", -1: "refused"}, "q": {-1: "refused"}}
    getattr(pyreadstat, f"write_{kind}")(
        table, tmp_path / f"t.{kind}", variable_value_labels=labels
    )
    samples = load(qf.read_table(tmp_path / f"t.{kind}", na=na), "arm", missing="drop")
    assert [x.ravel().tolist() for x in samples.arrays] == [[1, 2], [2, 3, 3]]


@pytest.mark.parametrize("catalog", ["trial.sas7bcat", "formats.sas7bcat", "TRIAL.SAS7BCAT"])
def test_sas_catalogs(tmp_path, catalog):
    shutil.copy(ROOT / "tests/cases/trial.sas7bdat", tmp_path)
    shutil.copy(ROOT / "tests/cases/trial.sas7bcat", tmp_path / catalog)
    samples = load(tmp_path / "trial.sas7bdat", "arm")
    assert samples.labels == ["placebo", "drug"] and not samples.warnings


@pytest.mark.parametrize(
    ("labels", "guessed"),
    [
        (["0,125", "0,5", "1,000"], False),
        (["250 mg", "500 mg", "1,000 mg"], True),
        (["250", "500", "1.000"], True),
        (["250", "1 000", "10 000"], False),
        (["1.125", "2.375", "5"], False),
        (["−20 °C", "−4 °C", "+4 °C", "37 °C"], False),
        (["1e-9 M", "1e-6 M", "0.01 M"], False),
        (["No.1", "No.2", "No.10"], False),
        (["T-1", "T-2", "T-10"], False),
        (["30 days before", "7 days before", "1 days before"], False),
        (["500 v. Chr.", "200 v. Chr."], False),
    ],
)
def test_order(labels, guessed):
    factor = natural_factor("x", labels[1:] + labels[:1])
    assert (list(factor.levels), factor.ordered, factor.guessed) == (labels, True, guessed)


def test_unfamiliar_labels_that_run_backwards_are_doubted():
    assert natural_factor("x", ["D-14", "D-7", "D-1"]).guessed
    assert not natural_factor("x", ["10 mg", "5 mg", "0 mg"]).guessed


def test_four_byte_codes_keep_their_digits():
    table = pd.DataFrame({"dose": np.repeat([0.1, 0.3], 6).astype("f"), "y": A + B})
    for dose in (table.dose, table.dose.astype(float), table.dose.astype("category")):
        assert load(table.assign(dose=dose), "dose").labels == ["0.1", "0.3"]


def with_summaries(*summaries):
    rows = []
    for group, values in (("A", A), ("B", B)):
        rows += [(f"{group}{i}", group, x) for i, x in enumerate(values)]
        rows += [(label, group, round(function(values), 2)) for label, function in summaries]
    return pd.DataFrame(rows, columns=["name", "group", "y"])


@pytest.mark.parametrize(
    "summaries",
    [
        [("Mittelwert", np.mean)],
        [("Group average:", np.mean), ("SEM", lambda x: np.std(x, ddof=1) / 6**0.5), ("n", len)],
        [("合計", np.sum)],
        [("median", np.median), ("Min", min), ("Max", max)],
    ],
)
def test_labelled_summaries_are_left_out(summaries):
    samples = load(with_summaries(*summaries), "group")
    assert samples.sizes == [6, 6] and "Left out rows" in samples.warnings[0]


@pytest.mark.parametrize(
    "summaries", [[(None, np.sum)], [("ka", np.mean), ("kh", np.std)], [("keskiarvo", np.mean)]]
)
def test_other_summaries_are_named(summaries):
    assert "looks like a summary" in load(with_summaries(*summaries), "group").warnings[0]


def test_clean_tables_draw_no_warning():
    rng = np.random.default_rng(0)
    for run in range(300):
        n = rng.integers(4, 15)
        table = pd.DataFrame(
            {
                "name": ["Max", "SD", *(f"p{i}" for i in range(2 * n - 2))],
                "group": np.repeat(["A", "B"], n),
                "quality": rng.choice(["poor", "average", "good"], 2 * n),
                "sex": rng.choice(["M", "F"], 2 * n),
                "y": rng.normal(3, 1, 2 * n).round(run % 3),
            }
        )
        samples = load(table, "group", "y")
        assert samples.sizes == [n, n] and not samples.warnings


@pytest.mark.parametrize("name", ["patient_id", "Versuchsperson"])
@pytest.mark.parametrize("ids", [np.arange(101, 109), list("abcdefgh")])
def test_repeated_ids(name, ids):
    table = pd.DataFrame({name: np.repeat(ids, 3), "group": np.repeat(["A", "B"], 12)})
    table = table.assign(day=["mo", "tu", "we"] * 8, y=np.random.default_rng(0).normal(size=24))
    for responses in ("y", None):
        assert f"subject={name!r} and within='day'" in load(table, "group", responses).warnings[-1]
    assert not load(table, "group", "y", name, "day").warnings


def test_ids_in_several_groups():
    table = pd.DataFrame({"subject": [*"abcdef"] * 2, "when": np.repeat(["x", "y"], 6), "y": A + B})
    assert "subject='subject'" in load(table, "when").warnings[0]


def test_labels_written_once_for_a_block():
    sex = ["F", *[None] * 5, "M", *[None] * 5]
    table = pd.DataFrame({"sex": sex, "arm": ["a", None, None, "b", None, None] * 2, "y": A + B})
    assert load(table, ["sex", "arm"]).sizes == [3] * 4
    assert load(table, "sex").arrays[1].ravel().tolist() == B
    with pytest.raises(qf.InputError, match="Values are missing"):  # each label heads two blocks
        load(table, "arm")


def test_an_arm_at_baseline_with_ids_that_start_again():
    arm = [label for group in "AAABBB" for label in (group, None)]
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3] * 2, "arm": arm, "t": [0, 1] * 6, "y": A + B})
    assert load(table, "arm", "y", "id", "t").arrays[1].ravel().tolist() == B


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_merged_cells(tmp_path, suffix):
    index = pd.MultiIndex.from_product([["A", "B"], [*"uvwxyz"]], names=["group", "cage"])
    pd.DataFrame({"y": A + B}, index).to_excel(tmp_path / f"t.{suffix}", startrow=1, startcol=1)
    assert qf.read_table(tmp_path / f"t.{suffix}").group.tolist() == [*"AAAAAABBBBBB"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("g,pre,,post,\n,p,s,p,s", ["g", "pre p", "pre s", "post p", "post s"]),
        (",pre,,post,\ng,p,s,p,s", ["g", "pre p", "pre s", "post p", "post s"]),
        ("g,pre,pre,post,post\ng,p,s,p,s", ["g", "pre p", "pre s", "post p", "post s"]),
        ("g,w,x,y,z\n,kg,cm,cm,%", ["g", "w", "x", "y", "z"]),
        ("g,w,x,y,z\nWhich?,How old?,Why,When,Who", ["g", "w", "x", "y", "z"]),
    ],
)
def test_headers_of_two_rows(header, names):
    table = read(header + "\na,1,2,3,4\na,2,3,4,5\nb,3,4,5,6\nb,4,5,6,7\n")
    assert list(table) == names and table.iloc[:, 1].tolist() == [1, 2, 3, 4]


def test_a_first_subject_with_words_is_not_a_header():
    assert len(read("g,x\na,died\na,2\nb,3\nb,4\n")) == 4


@pytest.mark.parametrize("label", ["Zoë", "niño", "høj", "5 µg", "4 °C", "Größe", "traité"])
def test_western_labels(label):
    assert qf.read_table(io.BytesIO(f"g,x\n{label},1\nb,2\n".encode("cp1252"))).g[0] == label


def test_labels_in_the_index():
    table = pd.DataFrame({"dose": np.repeat([0, 5], 6), "site": ["x", "y"] * 6, "y": A + B})
    for indexed in (table.set_index("dose"), table.set_index(["dose", "site"])):
        samples = load(indexed, "dose")
        assert samples.responses == ("y",) and samples.arrays[1].ravel().tolist() == B
    assert load(table.set_index("dose"), "site").responses == ("y",)


def test_values_in_place_of_a_name():
    table = pd.DataFrame({"arm": np.repeat(["A", "B"], 6), "y": A + B})
    with pytest.raises(qf.InputError, match=r"qf.compare\(data, groups='arm'\)"):
        load(table, table.arm)
    with pytest.raises(qf.InputError, match=r"pd.DataFrame\(data\).assign"):
        load(table[["y"]].to_numpy(), table.arm.to_numpy())
