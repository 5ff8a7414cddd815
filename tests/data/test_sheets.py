"""Sample sheets: each sample gets its own label, or the sheet is refused with the cause."""

import json

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.data.load import Selection, load_samples
from qfmct_jax.data.roles import Roles

VALUES = np.random.default_rng(0).normal(8, 1, (5, 12)).round(4)
ARMS = np.array(["ko", "wt"] * 6)
SHUFFLED = [4, 11, 1, 8, 6, 3, 0, 10, 2, 7, 9, 5]
NUMBERS = list(range(1, 13))


def named(form):
    return [form.format(i, odd=i % 2) for i in NUMBERS]


def table(columns):
    return pd.DataFrame(VALUES, pd.Index(list("vwxyz"), name="gene"), columns)


def sheet(names, heading="sample"):
    frame = pd.DataFrame({heading: names, "arm": ARMS}).iloc[SHUFFLED]
    return frame.reset_index(drop=True)


def load(data, listed, **options):
    return load_samples(data, Roles("arm", sample_sheet=listed, **options))


def check(samples, column="sample", warnings=0):
    np.testing.assert_array_equal(samples.arrays, [VALUES[:, ::2].T, VALUES[:, 1::2].T])
    assert samples.sheet.column == column and len(samples.warnings) == warnings


FORMS = [
    ("S{}", "S{}", ""),
    ("1.{}", "1.{}", ""),
    ("{:03d}", "{:03d}", ""),
    ("{}e1", "{}e1", ""),
    ("S{}", "s{}", "letter case"),
    ("{}A", "X{}A", "R changes"),
    ("{}", "X{}", "R changes"),
    ("ctl-{} (a)", "ctl.{}..a.", "R changes"),
    ("ctl.{}", "ctl {}", "R changes"),
    ("S_{}", "D:\\batch{odd}\\S_{0}.raw", "folders"),
    ("/runs/{odd}/S{0}.fastq.gz", "S{}", "folders"),
    ("S{}", "star/S{}Aligned.sortedByCoord.out.bam", "folders"),
    ("S{}", "LFQ intensity S{}", "inside"),
    ("{}", "LFQ intensity {}", "inside"),
    ("S-{}", "LFQ.intensity.S.{}", "inside"),
    ("S{}", "lane{odd}/S{0}_R1.trimmed", "inside"),
    ("S{}", "out/S{}/quant.sf", "inside"),
    ("S{}/rep.bam", "/home/S{}/rep.bam", "inside"),
]


@pytest.mark.parametrize(("listed", "measured", "how"), FORMS, ids=range(len(FORMS)))
@pytest.mark.parametrize("in_columns", [True, False])
def test_names_match_as_programs_change_them(tmp_path, listed, measured, how, in_columns):
    data = table(named(measured))
    data = data if in_columns else data.T.rename_axis("Well")
    data.to_csv(tmp_path / "data.csv")
    sheet(named(listed)).set_axis(NUMBERS).to_csv(tmp_path / "sheet.csv")  # with R's row numbers
    samples = load(tmp_path / "data.csv", tmp_path / "sheet.csv")
    check(samples)
    assert how in samples.sheet.how and bool(how) == bool(samples.sheet.how)
    assert samples.sheet.in_columns == in_columns and samples.responses == tuple("vwxyz")


def test_weaker_evidence_pairs_only_what_the_stronger_has_left():
    listed = ["a-1", "a.1", "2b", *named("S{}")[3:]]
    check(load(table(["a-1", "a.1", "X2b", *listed[3:]]), sheet(listed)))


@pytest.mark.parametrize("heading", ["", "X", "...1", "Unnamed: 0", "index", "No.", "row"])
@pytest.mark.parametrize("numbers", [NUMBERS, NUMBERS[::-1]])
def test_row_numbers_never_match(heading, numbers):
    listed = sheet(NUMBERS)
    listed.insert(0, heading, numbers)
    check(load(table(NUMBERS), listed))
    for columns in (NUMBERS, named("lib.{}"), named("X{}")):
        with pytest.raises(qf.InputError, match="Row numbers never match"):
            load(table(columns), listed.assign(sample=named("liver {}")))


def test_an_index_matches_only_if_it_holds_no_row_numbers():
    with pytest.raises(qf.InputError, match="Row numbers never match"):
        load(table(range(12)), pd.DataFrame({"arm": ARMS}))
    with pytest.raises(qf.InputError, match="Row numbers never match"):  # left by a filter
        load(table(NUMBERS), pd.DataFrame({"arm": ARMS}, NUMBERS)[2:])
    ids = [100 + 7 * i for i in NUMBERS]
    check(load(table(ids), pd.Series(ARMS, ids, name="arm")), "index")


def test_a_column_that_counts_does_not_stand_in_for_names_that_differ():
    listed = sheet(named("liver {}")).assign(position=NUMBERS)
    with pytest.raises(qf.InputError, match="'sample' has 'liver 5'.*Row numbers never"):
        load(table(named("lib.{}")), listed)
    check(load(table(named("lib.{}")), pd.DataFrame({"mouse": NUMBERS, "arm": ARMS})), "mouse")


def test_the_strongest_evidence_decides_between_columns():
    listed = sheet(named("lib.{}")).assign(run=NUMBERS[::-1], file=named("lib.{}.bam"))
    check(load(table(named("lib.{}")), listed[["run", "file", "sample", "arm"]]))
    check(load(table(NUMBERS), sheet(named("{}.raw")).assign(run=NUMBERS[::-1])))
    twins = sheet(NUMBERS).assign(copy=lambda d: d["sample"], day=[*range(1, 8), *range(1, 6)])
    check(load(table(NUMBERS), twins))


REFUSED = [
    (NUMBERS, sheet(NUMBERS).assign(run=NUMBERS), "'sample', 'run' could all.*disagree"),
    (NUMBERS, sheet([*NUMBERS[:11], 99], "mouse").assign(run=NUMBERS), "'run', 'mouse' could all"),
    (["a.1", "a.1.1", *named("S{}")[2:]], sheet(["a+1", "a-1", *named("S{}")[2:]]), "any of"),
    (["a/S1.bam", "b/S1.bam", *named("S{}.bam")[2:]], sheet(named("S{}")), "'a/S1.bam', 'b/S1"),
    (NUMBERS, sheet(named("{:03d}")).assign(run=NUMBERS[::-1]), "'sample' has '005'"),
    (named("X{}"), sheet(named("sample {}")).assign(lane=SHUFFLED), "'sample' has 'sample 5'"),
    (named("A{}"), sheet(named("A{}.bam")).assign(well=named("A{}")), "'well', 'sample' could"),
    (named("CD4+ {}"), sheet(named("CD4- {}")), "No column"),
    (named("+/+ {}"), sheet(named("-/- {}")), "No column"),
    (named("{:03d}"), sheet(NUMBERS), "No column"),
]


@pytest.mark.parametrize(("columns", "listed", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_match_that_could_be_another_is_refused(columns, listed, message):
    with pytest.raises(qf.InputError, match=message):
        load(table(columns), listed)


@pytest.mark.parametrize(
    "below", ["", "#q2:types\tcategorical\tcategorical\n", "#Made by hand, in May\n"]
)
def test_a_mapping_file_keeps_its_header(tmp_path, below):
    listed = sheet(named("S{}"), "#SampleID").assign(Barcode=named("AC{}GT"))
    header, body = listed.to_csv(sep="\t", index=False).split("\n", 1)
    (tmp_path / "map.txt").write_text(f"{header}\n{below}{body}")
    check(load(table(named("S{}")), tmp_path / "map.txt"), "#SampleID")


@pytest.mark.parametrize("title", ["", "Study 4, run of May\n"])
@pytest.mark.parametrize("header", ["arm", "{0}arm", "sample{0}arm"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_sheet_of_words_is_read_by_the_column_that_is_asked_for(
    tmp_path, title, header, delimiter
):
    names = named("day {} am")
    body = sheet(names).to_csv(sep=delimiter, index=False, header=False)
    (tmp_path / "s.txt").write_text(f"{title}{header.format(delimiter)}\n{body}")
    column = "sample" if "sample" in header else "unnamed 1"
    check(load(table(names), tmp_path / "s.txt"), column, warnings=bool(title))


def test_headings_that_a_spreadsheet_moved_are_refused(tmp_path):
    listed, data = sheet(named("S{}")), table(named("S{}")).set_axis(range(101, 106))
    for name, frame in (("d.csv", data), ("s.csv", listed.set_index("sample").assign(sex="F"))):
        (tmp_path / name).write_text(",".join(frame) + ",\n" + frame.to_csv(header=False))
    for pair in ((tmp_path / "d.csv", listed), (data, tmp_path / "s.csv")):
        with pytest.raises(qf.InputError, match="one column too far left"):
            load(*pair)


def test_rows_are_joined_to_their_sheet():
    listed = sheet(NUMBERS).assign(age=np.arange(12.0) ** 2, site=["x"] * 10 + ["y"] * 2)
    data = table(NUMBERS).T.rename_axis("sample").reset_index()
    samples = load(data, listed)
    check(samples)
    assert samples.responses == tuple("vwxyz") and {"age", "site"} < set(samples.unused)
    ages = listed.set_index("sample").age[NUMBERS[::2] + NUMBERS[1::2]]
    np.testing.assert_array_equal(
        load(data, listed, covariates="age").covariates.values[:, 0], ages
    )
    assert sum(load(Selection(data, {"site": ["x"]}), listed).sizes) == 10
    assert "Left out '6'" in load(data, listed[:-1]).warnings[0]
    check(load(data.assign(arm=ARMS), listed))
    with pytest.raises(qf.InputError, match="both have a column 'arm'"):
        load(data.assign(arm=ARMS[::-1]), listed)


def test_rows_are_not_matched_by_chance():
    genes = pd.DataFrame({"entrez": range(1, 101), "A": 1.5, "B": 2.5})
    with pytest.raises(qf.InputError, match="No column"):
        load(genes, sheet(NUMBERS))
    data = table(named("S{}")).T.reset_index(names="pup").assign(twin=named("S{}")[::-1])
    with pytest.raises(qf.InputError, match="'pup', 'twin' could both"):
        load(data, sheet(named("S{}")))
    check(load(data.rename(columns={"pup": "sample"}), sheet(named("S{}"))))
    data = table(NUMBERS).T.reset_index(names="id").assign(run=named("r{}"))
    check(load(data, sheet(NUMBERS, "id").assign(run=named("r{}"))), "id")


def test_long_data_are_joined_by_their_subjects():
    long = table(named("S{}")).T.rename_axis("id").reset_index().melt("id", var_name="day")
    check(load(long, sheet(named("S{}")), subject="id", within="day"))


def test_the_output_says_which_column_matched(tmp_path, qfmct):
    table(named("X{}A")).to_csv(tmp_path / "data.csv.gz")
    sheet(named("{}A"), "well").to_csv(tmp_path / "sheet.csv.bz2", index=False)
    call = "compare", tmp_path / "data.csv.gz", "--sample-sheet", tmp_path / "sheet.csv.bz2"
    call += "--groups", "arm", "--n-resamples", 199, "--resampling", "parametric"
    printed = " ".join(qfmct(*call)[1].split())
    assert "Sheet: its column 'well' names the data's columns apart from the signs" in printed
    assert json.loads(qfmct(*call, "--format", "json")[1])["data"]["sheet_column"] == "well"


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_title_spans_the_columns_of_its_replicates(tmp_path, delimiter):
    values = VALUES[:, [*range(0, 12, 2), *range(1, 12, 2)]]
    rows = [
        ["Minutes", "ko", *[""] * 5, "wt", *[""] * 5],
        *([10 * i, *x] for i, x in enumerate(values)),
    ]
    (tmp_path / "t.txt").write_text("\n".join(delimiter.join(map(str, row)) for row in rows))
    samples = load_samples(tmp_path / "t.txt", Roles("Minutes", subjects_in_columns=True))
    np.testing.assert_array_equal(samples.arrays, [VALUES[:, ::2].T, VALUES[:, 1::2].T])
    assert samples.responses == ("0", "10", "20", "30", "40")
    assert "take their label from the column before" in samples.warnings[0]
