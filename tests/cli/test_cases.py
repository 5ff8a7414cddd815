"""Files as people keep them. Expected estimates are differences of means, computed with pandas."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import qfmct_jax as qf
from qfmct_jax.presentation import tables

CASES = ROOT / "tests" / "cases"
DROP = "--missing drop"
LAB = "lab_values.csv --groups TRTP --subject USUBJID --per-response"
VISITS = f"{LAB} --where PARAMCD=ALT --within AVISIT --responses CHG"
WEEK_8 = f"{LAB} --where 'AVISIT=Week 8' --responses CHG --covariates BASE"
STEPS = "--subject id --within time --hypothesis sequential"
DOSES = f"zero_dose.csv --groups dose --na 0 {DROP} --hypothesis williams"


@pytest.fixture
def run(qfmct):
    def call(line, *more):
        file, *flags = shlex.split(line)
        return qfmct("compare", CASES / file, *flags, "--n-resamples", 2000, "--estimates", *more)

    return call


@pytest.fixture
def analyse(run):
    def call(line):
        status, output, errors = run(line, "--format", "json")
        assert status == 0, errors
        return json.loads(output)

    return call


def estimates(result, column="estimate"):
    return [row[column] for row in result["estimates"]]


@pytest.mark.parametrize(
    ("line", "expected", "warning"),
    [
        (f"dont_know.sav --groups arm --responses pain --na 9 {DROP}", [1.833], None),
        ("dont_know.sav --groups arm --responses pain", [0.125], "don't know"),
        (f"na_decimals.csv --groups group --na -99 {DROP}", [2.333], None),
        ("na_decimals.csv --groups group", [2.0], "na='-99'"),
        (f"na_exponent.csv --groups group --na -99 {DROP}", [2.333], None),
        (f"na_trailing_zero.csv --groups group --na -99.9 {DROP}", [2.333], None),
        (f"na_float.dta --groups group --na -99.9 {DROP}", [2.333], None),
        (f"na_two_codes.csv --groups group --na=-99,-98 {DROP}", [2.333], None),
        ("order_thousands.csv --groups level --hypothesis sequential", [0.9, 3.483], "'1,000'"),
        ("order_leading_dot.csv --groups level --hypothesis williams", [4.533, 3.325], None),
        ("order_negative.csv --groups level --hypothesis sequential", [2.483, 3.767], None),
        ("order_days.csv --groups level --hypothesis changepoint", [3.217, 4.083], None),
        ("order_epochs.csv --groups epoch --hypothesis sequential", [0.183, 0.533, 2.133], None),
        ("likert.sav --groups arm --responses q1,q2", [2.25, 2.0], None),
        ("mean_sd_rows.csv --groups group", [2.7], "Left out lines 8, 9, 16, 17"),
        ("total_rows.csv --groups group", [2.7], "Left out lines 8, 15"),
        ("two_groups.csv --groups group --hypothesis components", [3.9], None),
        ("two_groups.csv --groups group --hypothesis effects", [3.9], None),
        ("two_groups.csv --groups group --hypothesis Tukey", [3.9], None),
        ("two_groups.csv --groups group --hypothesis dunnett --control B", [-3.9], None),
        (f"string_labels.sav --groups arm {DROP}", [2.074], None),
        ("bad_date.sav --groups group", [1.117], "'seen'"),
        ("survey_export.csv --groups Q1 --responses Q2", [1.267], "lines 2 and 3"),
        ("column_per_group.csv --groups-in-columns", [0.096, 4.555, 4.46], None),
        ("merged_groups.xlsx --groups group", [3.083, -0.55], "Merged cells"),
        (
            "arm_at_baseline.csv --groups arm --subject id --within visit",
            [2.414, 1.529, 2.171],
            "the subject's other rows",
        ),
        ("two_row_header.xlsx --groups group", [1.067, 0.017, -4.05, -0.15], "'week 4 sleep'"),
        ("site_codes.csv --groups arm --covariates site", [3.334], "blocks='site'"),
        ("site_codes.csv --groups arm --blocks site", [-0.578], None),
        ("site_text.xpt --groups TRTP --covariates SITEID", [-0.578], None),
        ("covariate_999.csv --groups arm --covariates age", [6.238], "'age' holds 999"),
        ("covariate_case.csv --groups arm --covariates smoker", [0.153], "'Yes', 'yes'"),
        ("date_covariate.csv --groups group --covariates drawn", [1.321], None),
        ("technical_replicates.csv --groups genotype --responses ct", [0.593], "subject='mouse'"),
        ("long_assays.csv --groups Group", [-0.162], "names_from='Assay'"),
        ("replicate_columns.csv --groups-in-columns --repeats mean", [1.38], None),
        (f"minutes.csv {STEPS}", [2.039, 2.044, 1.764, 2.154], None),
        (f"follow_up.csv {STEPS}", [1.758, 1.846, 2.213], "two ways"),
        (DOSES, [-6.582], "na='dose='"),
        (f"{DOSES} --na dose=", [29.571, 33.082], None),
        (f"{WEEK_8} --names-from PARAMCD", [-7.234, -3.813], None),
        (
            "batch_gap.csv --groups group --covariates batch --per-response --missing available",
            [-0.873, -0.34],
            None,
        ),
    ],
)
def test_estimates(analyse, line, expected, warning):
    result = analyse(line)
    np.testing.assert_allclose(estimates(result), expected, atol=6e-4)
    notes = [note for note in result["warnings"] if "skewed" not in note]
    assert len(notes) == (warning is not None) and all(warning in note for note in notes)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("likert.sav --groups arm", "Left out 'q1', 'q2'"),
        ("separated_marker.csv --groups group --statistic mats", "'marker'"),
        ("separated_marker.csv --groups group --statistic wts", "'marker'"),
        ("repeated_ids.csv --groups group", "--subject subject and --within visit"),
        ("dashes.csv --groups age", "differ only in case or spelling"),
        ("two_within.csv --groups group --subject id --within time,side --by time", "over side"),
        ("williams_middle.csv --groups dose --hypothesis williams --control 3", "(2, 4, 5) - 3"),
        ("separated.csv --groups group --resampling parametric", "Nothing could be tested"),
        ("separated.csv --groups group", "The data show a difference in 1 of 1"),
        ("two_groups.csv --groups group", "score (the numeric columns; the option --responses"),
        ("two_groups.csv --groups group --alpha 0.95", "set alpha to 0.05"),
        ("even_median.csv --groups group --parameter median", "the lower of the two middle values"),
        ("mostly_below_limit.csv --groups group", "Left out 'il2'"),
        (
            "technical_replicates.csv --groups genotype --responses ct --subject mouse "
            "--repeats mean",
            "24 rows used, averaged to 8 subjects",
        ),
    ],
)
def test_what_is_said(run, line, words):
    status, output, errors = run(line)
    assert status == 0 and " ".join((output + errors).split()).count(words) >= 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("column_per_group.csv", "--groups-in-columns"),
        (f"column_per_group.csv {DROP}", "--groups-in-columns"),
        ("two_groups.csv", "--groups group"),
        ("two_groups.csv --groups group --control A", "--hypothesis control and --control A"),
        ("two_groups.csv --groups group --output t.ods", ".ods"),
        ("two_groups.csv --groups group --output t.tex --format csv", ".tex"),
        ("two_groups.csv --groups group --plot t.jpg", ".jpg"),
        ("two_groups.csv --groups group --report t.pdf", ".pdf"),
        ("log_margin.csv --groups arm --transform log --margin 1.25", "--scale ratio"),
        (f"{VISITS} --baseline Baseline --missing available", "'CHG' is empty at the baseline"),
        (f"{VISITS} --covariates BASE {DROP}", "12 of 12 lack 'Baseline'"),
        (f"{WEEK_8} --within PARAMCD", "--names-from PARAMCD"),
        ("features_in_rows.csv --groups Label", "--subjects-in-columns"),
        ("features_in_rows.csv", "--subjects-in-columns"),
        ("protein_groups.txt", "--sample-sheet"),
        ("replicate_columns.csv --groups-in-columns", "--repeats mean"),
        ("summary_table.csv --groups group", "qf.Summary"),
        ("below_limit.csv --groups group --parameter relative_effect", "detection limit"),
        ("undetected_proteins.csv --groups group --transform log", "Leave the option out"),
    ],
)
def test_refusals(run, line, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = run(line)
    assert status == 2 and words in errors and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("cp932", {"A群", "B群"}),
        ("gbk", {"低剂量", "高剂量"}),
        ("big5", {"對照組", "治療組"}),
        ("cp1250", {"mężczyźni", "łączona"}),
        ("cp874", {"ควบคุม", "ทดลอง"}),
        ("cp1255", {"ניסוי", "בקרה"}),
    ],
)
def test_code_pages(analyse, page, labels):
    result = analyse(f"labels_{page}.csv --groups group")
    assert set(result["data"]["sizes"]) == labels and f"read as {page}" in result["warnings"][0]


def test_a_certain_difference_is_not_a_zero_effect(analyse):
    result = analyse("separated.csv --groups group")
    assert estimates(result) == [1] and estimates(result, "standardised") == [None]
    assert result["hypotheses"][0]["effect_size"] is None


def test_the_interval_of_a_rejected_main_effect_excludes_zero(analyse):
    result = analyse("two_by_two.csv --groups sex,arm --hypothesis effects")
    assert estimates(result, "contrast") == ["M - F", "B - A", "(M - F):(B - A)"]
    arm = result["estimates"][1]
    assert result["hypotheses"][1]["reject"] and arm["lower"] > 0
    assert arm["estimate"] == pytest.approx(0.94)


def test_one_blank_arm_loses_nobody(analyse):
    data = analyse(f"dropped_count.csv --groups arm --subject id --within visit {DROP}")["data"]
    assert data["sizes"] == {"A": 7, "B": 7} and data["dropped"] == {}


def test_the_report_tells_large_means_apart(run, tmp_path):
    run("large_means.csv --groups group", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "10008.1 " in page and "10012.9 " in page


def test_maxquants_table_without_its_contaminants(analyse):
    result = analyse(
        f"protein_groups.txt --sample-sheet {shlex.quote(str(CASES))}/protein_groups_samples.csv "
        "--groups condition --per-response --transform log --where Reverse= "
        "--where 'Potential contaminant=\"\"'"
    )
    np.testing.assert_allclose(estimates(result, "ratio"), [1.971, 0.87, 1.038, 1.081], atol=6e-4)


def test_undetected_proteins_are_named_and_the_others_tested(analyse):
    result = analyse(
        "undetected_proteins.csv --groups group --per-response --transform log --na 0 "
        "--missing available"
    )
    ratios = np.array(estimates(result, "ratio"), float)
    np.testing.assert_allclose(ratios, [0.847, np.nan, 1.045, 1.342, np.nan, 0.725], atol=6e-4)
    assert "'P2', 'P5'" in result["warnings"][0]


def test_subjects_without_a_part_in_any_test_are_not_counted(analyse):
    line = "no_baseline.csv --groups arm --occasions w0,w8 --baseline w0 --missing available"
    data = analyse(line)["data"]
    assert (data["sizes"], data["rows"]) == ({"A": 10, "B": 11}, 21)
    assert data["dropped"] == {"A": 4, "B": 3}


def test_a_difference_without_variance_has_no_t_of_zero():
    result = qf.compare(CASES / "on_off.csv", "type", per_response=True, n_resamples=2000)
    assert result.to_frame().iloc[3][["estimate", "t"]].tolist() == [9, np.inf]
    points = result.plot(kind="volcano").axes[0].collections
    assert points[2].get_offsets()[0, 1] > points[0].get_offsets()[:, 1].max()
    joint = qf.compare(CASES / "on_off.csv", "type", n_resamples=2000)
    assert "'g4' has one value in each group" in joint.warnings[0]


def test_each_analyte_has_its_own_baseline_course_and_ranks(tmp_path):
    long = {"subject": "USUBJID", "responses": "AVAL", "per_response": True, "n_resamples": 2000}
    table = pd.read_csv(CASES / "lab_values.csv")
    result = qf.compare(table, "TRTP", within=["PARAMCD", "AVISIT"], baseline="Baseline", **long)
    rows = [row[:4:3] for row in tables.groups(result._findings).rows if "baseline" in row[0]]
    assert rows[2] == ["CREAT:AVAL at baseline", "88.90 (5.50)"] and len(rows) == 4
    assert [ax.get_ylabel() for ax in result.plot().axes] == ["ALT:AVAL", "CREAT:AVAL"]
    table = table.query("TRTP == 'Drug' and AVISIT != 'Week 4'")
    ranked = qf.compare(
        table, within="AVISIT", names_from="PARAMCD", parameter="relative_effect", **long
    )
    np.testing.assert_allclose(ranked.estimates().estimate, [-0.288, -0.194], atol=6e-4)


def test_a_version_in_quotes(qfmct):
    status, _, errors = qfmct("run", CASES / "config_version_text.toml")
    assert status == 2 and "without quotes" in errors
