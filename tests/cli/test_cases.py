"""Files as people keep them. Expected estimates are differences of means, computed with pandas."""

import json
import shlex

import numpy as np
import pytest
from helpers import ROOT

CASES = ROOT / "tests" / "cases"
DROP = "--missing drop"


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
        ("separated.csv --groups group", "Nothing could be tested"),
        ("two_groups.csv --groups group", "score (the numeric columns; the option --responses"),
        ("two_groups.csv --groups group --alpha 0.95", "set alpha to 0.05"),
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


def test_a_version_in_quotes(qfmct):
    status, _, errors = qfmct("run", CASES / "config_version_text.toml")
    assert status == 2 and "without quotes" in errors
