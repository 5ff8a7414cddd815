"""Whole analyses, from the table to what a journal would print."""

import io
import re
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from helpers import groups, shared
from test_documents import program

import qfmct_jax as qf
from qfmct_jax.data.samples import Factor
from qfmct_jax.data.scales import graded, read_scale, times
from qfmct_jax.presentation import documents, excel, figures, methods
from qfmct_jax.presentation.layout import layout

MIXED = {"groups": "condition", "responses": "response", "subject": "id", "repeats": "mean"}
MIXED |= {"within": ["validity", "believability"], "hypothesis": "effects"}


def frames(result):
    return [pd.DataFrame(t.rows, columns=t.header) for t in layout(result._findings, 60).tables]


def ticks(labels):
    return [label.get_text() for label in labels]


@pytest.fixture(scope="module")
def genes():

    rng, names = np.random.default_rng(1), [f"HG{j}-HT{7 * j}_cds2_s_at" for j in range(50)]
    data = [rng.normal(size=(n, 50)) for n in (9, 12, 7)]
    data[1][:, 30:40] += np.linspace(3, 9, 10)
    data[2][:, 44:] -= 6
    return qf.compare(dict(zip("abc", data, strict=True)), responses=names, per_response=True)


@pytest.fixture(scope="module")
def oats():
    return qf.compare(shared("oats.csv"), "gen", "yield", blocks="rep", variance="pooled")


@pytest.fixture(scope="module")
def mixed():
    return qf.compare(shared("reasoning.csv"), **MIXED)


def test_findings_come_first_with_a_count_for_each_contrast(genes):
    table, (counts, *lists) = genes.to_frame(), frames(genes)
    assert (table.contrast + ": " + table.response == table.label).all()
    assert {"contrast", "response"} <= set(pd.read_csv(io.StringIO(genes.to_csv())))
    for (name, own), count, shown in zip(
        table.groupby("contrast"), counts.values, lists, strict=True
    ):
        found = own[own.reject]
        expected = len(own), len(found), sum(found.t > 0), sum(found.t < 0)
        assert list(count) == [name, *map(str, expected)]
        best = own.sort_values(["pvalue", "statistic"], ascending=[True, False]).response
        assert shown.Response.tolist() == best[: max(len(found), 10)].tolist()
    assert "Only the strongest 10 of 50 rows" in " ".join(str(genes).split())
    axes = genes.plot().axes
    assert [ax.get_title() for ax in axes] == counts.Contrast.tolist()
    assert all(own.Response[0] in ticks(ax.texts) for own, ax in zip(lists, axes, strict=True))


def test_a_wide_family_is_tabulated_as_its_single_hypotheses_are(monkeypatch, genes):
    from qfmct_jax.hypotheses import stacks

    monkeypatch.setattr(stacks, "_MANY", 2)
    places = np.random.default_rng(0).permutation(150)[:70]
    lines, rows = genes._findings.lines(places), genes.estimates().iloc[places]
    for name in ("estimate", "standard_error", "lower", "upper"):
        np.testing.assert_allclose(lines[name], rows[name])


def test_sets_are_ranked_with_the_members_that_drive_them():
    data = groups((9, 12), 50, shift=0)
    data[1][:, 7] -= 50
    sets = {"none": ["y1", "y2"], "alone": ["y8"], "with others": ["y7", "y8"]}
    result = qf.compare(data, response_sets=sets)
    (ax,) = result.plot().axes
    assert ticks(ax.get_yticklabels())[-1] == "none" and ticks(ax.texts).count("y8 ↓") == 2
    assert frames(result)[0]["Driven by"].tolist()[1:] == ["y8 ↓"] * 2
    assert result.to_frame().response.tolist() == list(sets)


def test_varieties_have_a_row_each_sorted_with_letters(oats, tmp_path):
    rows, tests = oats.describe().set_index("group"), oats.to_frame()
    for label, rejected in zip(tests.contrast, tests.reject, strict=True):
        first, second = (set(rows.letters[name]) for name in label.split(" - "))
        assert rejected == first.isdisjoint(second)
    assert rows.letters.tolist() == oats.letters().letters.tolist()
    rows = rows.sort_values("estimate", ascending=False)
    expected = [[name, f"{row.estimate:.2f}", row.letters] for name, row in rows.iterrows()]
    assert expected[0][2] == "a" and " - G01" not in str(oats)
    assert [x.split()[::2] for x in str(oats).splitlines() if re.match(r"G\d", x)] == expected
    for name in ("t.docx", "t.xlsx"):
        oats.save(tmp_path / name)
    (table,) = docx.Document(tmp_path / "t.docx").tables
    assert [[cell.text for cell in row.cells[::2]] for row in table.rows[1:]] == expected
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    cells = [list(row[::2]) for row in book.active.values][1:25]
    assert cells == [[name, float(mean), own] for name, mean, own in expected]
    assert book.sheetnames[0] == "Hypotheses"
    (ax,) = oats.plot().axes
    assert ticks(ax.get_yticklabels()) == list(rows.index) and ticks(ax.texts) == list(rows.letters)
    assert not any(text.get_rotation() for text in oats.plot(kind="data").axes[0].texts)


def test_models_are_sorted_and_no_line_joins_them():
    rng, quality = np.random.default_rng(0), {"svm": 2, "tree": 0, "boosting": 2.1}
    wide = pd.DataFrame(rng.normal(list(quality.values()), 0.5, (9, 3)), columns=list(quality))
    long = wide.reset_index().melt("index", var_name="model", value_name="score")
    for result in (
        qf.compare(long, subject="index", within="model"),
        qf.compare(wide, occasions=list(quality)),
    ):
        (ax,), best = result.plot().axes, list(wide.mean().sort_values().index[::-1])
        assert ticks(ax.get_yticklabels()) == best and ticks(ax.texts) == ["a", "a", "b"]
        assert result.describe().set_index("response").letters[best].tolist() == ["a", "a", "b"]
        for own in (ax, *result.plot(kind="course").axes):
            assert {line.get_linestyle() for line in own.lines} == {"None"}


def test_curves_have_windows_a_sentence_and_a_numeric_axis():
    x, rng = np.arange(-40, 160, 4), np.random.default_rng(0)
    data = [rng.normal(size=(n, 50)) for n in (9, 12)]
    data[1] += 9 * ((x >= -8) & (x <= 20)) - 9 * (x == 100)
    names = np.array([f"T_{t}" for t in x])
    order = np.argsort(names)  # as some programs write them
    tables = {
        k: pd.DataFrame(own[:, order], columns=names[order])
        for k, own in zip("ab", data, strict=True)
    }
    result = qf.compare(tables, per_response=True, alpha=0.01)
    found = result.windows()[["contrast", "start", "end", "points", "direction", "last"]]
    assert found.values.tolist() == [
        ["b - a", -8, 20, 8, "higher", "T_20"],
        ["b - a", 100, 100, 1, "lower", "T_100"],
    ]
    assert "b - a differs from -8 to 20 and at 100." in " ".join(str(result).split())
    top, below = result.plot().axes
    for line, own in zip(top.lines, data, strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [x, own.mean(0)])
    band, table = below.collections[0].get_paths()[0].vertices, result.to_frame()
    assert set(band[:, 1]) == {*table.lower, *table.upper}
    assert [(own.get_x(), own.get_width()) for own in below.patches] == [(-10, 32), (98, 4)]


def test_windows_follow_the_columns_where_names_hold_no_scale(genes):
    first = genes.windows().iloc[0]
    assert (first.start, first.end) == ("HG30-HT210_cds2_s_at", "HG39-HT273_cds2_s_at")
    with pytest.raises(qf.InputError, match="per_response=True"):
        qf.compare(groups()).windows()


def test_numbered_responses_are_curves_only_if_they_are_smooth():
    rough = [np.random.default_rng(n).normal(size=(n, 50)) for n in (9, 12)]
    for data, kind in ((rough, "volcano"), ([x.cumsum(1) for x in rough], "curve")):
        assert figures.suited(qf.compare(data, per_response=True)._findings) == kind


@pytest.mark.parametrize(("name", "expected"), [("site", False), ("day", True)])
def test_numbered_strata_are_curves_only_if_they_are_times(name, expected):
    data = pd.DataFrame({name: np.arange(252) // 12, "arm": [*"ab"] * 126})
    data["y"] = np.random.default_rng(0).normal(size=252)
    result = qf.compare(data, [name, "arm"], by=name, resampling="monte_carlo", n_resamples=24)
    assert (figures.suited(result._findings) == "curve") == expected


def test_effects_stand_in_one_table_with_directions_and_marginal_means(mixed):
    data = pd.read_csv(shared("reasoning.csv"))
    effects, means = frames(mixed)
    words = dict(zip(effects.Effect, effects.Direction, strict=True))
    assert list(words) == mixed.labels
    mean = data.groupby("believability").response.mean()
    assert words["believability"] == (
        f"believable ({mean.believable:.3f}) is highest, and "
        f"unbelievable ({mean.unbelievable:.3f}) lowest"
    )
    cells = data.pivot_table("response", "believability", "validity")
    gap = cells.valid - cells.invalid
    assert words["validity:believability"] == (
        f"valid - invalid is higher for unbelievable ({gap.max():.3f}) than for "
        f"abstract ({gap.min():.3f})"
    )
    row = mixed.to_frame().set_index("label").loc["condition:validity"]
    assert f"by {-row.estimate:.3f} (95% interval {-row.upper:.3f} to" in words[row.name]
    each = data.groupby(["validity", "condition", "id"]).response.mean()
    errors = np.sqrt((each.groupby(level=[0, 1]).sem() ** 2).groupby(level=0).sum()) / 2
    own = mixed.describe("validity")
    np.testing.assert_allclose(own.estimate, each.groupby(level=0).mean())
    np.testing.assert_allclose(own.standard_error, errors)
    assert own.n.tolist() == [60, 60] and f"{own.estimate[1]:.3f}" in means.Mean.tolist()
    axes = mixed.plot().axes
    assert [ax.get_title() for ax in axes] == ["validity = invalid", "validity = valid"]
    drawn = data.groupby(["validity", "condition", "believability"]).response.mean()
    np.testing.assert_allclose(
        [y for ax in axes for own in ax.lines for y in own.get_ydata()], drawn
    )


def test_marginal_means_allow_for_what_covariates_share():
    from statsmodels.formula.api import ols

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.choice(list("uv"), 40), "b": rng.choice(list("xy"), 40)})
    data = data.assign(age=rng.normal(size=40) + 2 * (data.a == "u"), y=rng.normal(size=40))
    own = qf.compare(data, ["a", "b"], "y", covariates="age", factor="a").describe("a")
    fit = ols("y ~ 0 + a:b + center(age)", data).fit(cov_type="HC2")
    theirs = fit.t_test([[0.5, 0, 0.5, 0, 0], [0, 0.5, 0, 0.5, 0]])
    np.testing.assert_allclose(own[["estimate", "standard_error"]].T, [theirs.effect, theirs.sd])
    assert "letters" in own


def test_simple_effects_are_the_effects_in_each_part_of_the_data():
    data = pd.read_csv(shared("reasoning.csv"))
    options = MIXED | {"n_resamples": 24}
    table = qf.compare(data, **options, by="validity").to_frame()
    for level, own in table.groupby("by"):
        part = data[data.validity == level.removeprefix("validity=")]
        alone = qf.compare(part, **options | {"within": "believability"})
        assert own.label.tolist() == [f"{label} | {level}" for label in alone.labels]
        np.testing.assert_allclose(own.statistic, alone.statistic)
    with pytest.raises(qf.InputError, match="leaves no effect"):
        qf.compare(data, **options, by=["condition", "validity", "believability"])


def test_a_trial_has_both_arms_in_a_row_and_a_true_time_axis():
    data = pd.read_csv(shared("antidepressant.csv"))
    data["week"] = data.VISIT.map({4: 1, 5: 2, 6: 4, 7: 6})
    options = {"subject": "PATIENT", "within": "week", "baseline": "BASVAL", "missing": "model"}
    result = qf.compare(data, "THERAPY", "CHANGE", **options, per_response=True)
    (table,), arms = frames(result), result.describe().set_index("group")
    for arm, counts in pd.crosstab(data.week, data.THERAPY).items():
        assert table[f"{arm} n"].astype(int).tolist() == counts.tolist()
        assert table[f"{arm} mean"].tolist() == [f"{x:.2f}" for x in arms.estimate[arm]]
    assert table.Difference.tolist() == [f"{x:.2f}" for x in result.to_frame().estimate]
    (ax,) = result.plot().axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("week", "CHANGE")
    assert ax.get_xticks().tolist() == [1, 2, 4, 6]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("T_-200 T_0 T_200", [-200, 0, 200]),
        ("t-1 t-2 t-4", [1, 2, 4]),
        ("ch1_0.5s ch1_1.25s", [0.5, 1.25]),
        ("250 1,000", [250, 1000]),
        ("0,5 1,25", [0.5, 1.25]),
        ("baseline w2 w8", [0, 2, 8]),
        ("bdi.pre bdi.2m bdi.8m", [0, 2, 8]),
        ("day3 week1 week4", [3, 7, 28]),
        ("a1 b2", None),
        ("1_1 2_2", None),
        ("w8 w2", None),
        ("baseline 2019 2021", None),
    ],
)
def test_times_are_read_from_labels(labels, expected):
    found = times(labels.split())
    assert expected == (None if found is None else found.tolist())
    assert read_scale(["1", "01"]) is None


@pytest.mark.parametrize(
    ("name", "labels", "repeated", "expected"),
    [
        ("gen", "G01 G02 G03", False, False),
        ("model", "m1 m2 m3", True, False),
        ("occasion", "svm knn tree", True, False),
        ("group", "0 5 50", False, True),
        ("dose", "1 2 3", False, True),
        ("x", "1 2 3", True, True),
        ("occasion", "before during after", True, True),
    ],
)
def test_only_steps_on_a_scale_keep_their_order(name, labels, repeated, expected):
    assert graded(Factor(name, tuple(labels.split())), repeated) == expected


def test_word_tables_break_no_number_and_no_word(genes, tmp_path):
    names = [f"a_rather_long_name_of_a_response_{j}" for j in range(3)]
    arms = dict(zip(["placebo and usual care", "low dose", "high dose"], groups(), strict=True))
    large = {arm: x * 1e4 for arm, x in arms.items()}
    results = {"genes": genes, "joint": qf.compare(large, responses=names)}
    results["long"] = qf.compare(large, responses=names, per_response=True)
    for name, result in results.items():
        content = documents.render(result._findings, "docx", result._findings.estimates(range(3)))
        (tmp_path / f"{name}.docx").write_bytes(content)
    command = [program("soffice"), f"-env:UserInstallation={(tmp_path / 'own').as_uri()}"]
    command += ["--headless", "--convert-to", "pdf", *(f"{name}.docx" for name in results)]
    subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=200, check=True)
    for name, result in results.items():
        pages = pypdf.PdfReader(tmp_path / f"{name}.pdf").pages
        printed = "\n".join(page.extract_text() for page in pages).replace("\u2011", "-")
        tables = docx.Document(tmp_path / f"{name}.docx").tables
        cells = [cell.text for table in tables for row in table.rows for cell in row.cells]
        assert {word for cell in cells for word in cell.split()} <= set(printed.split())
        numbers = [cell for cell in cells if re.fullmatch(r"[-\d.≤ to]+", cell)]
        assert numbers and all(cell in printed for cell in numbers)
        assert "Table 1." in printed and f"(n = {min(result.sizes.values())})" in printed


def test_a_table_that_is_too_long_for_excel_is_cut_with_a_note(genes, monkeypatch):
    monkeypatch.setattr(excel, "_SHEET_ROWS", 40)
    sheets = pd.read_excel(
        io.BytesIO(documents.render(genes._findings, "xlsx")), None, engine="openpyxl"
    )
    assert (
        len(sheets["Hypotheses"]) == 40 and sheets["Hypotheses"].reject.sum() == genes.reject.sum()
    )
    assert sheets["Notes"].note.str.contains("strongest 40 of 150").any()


def test_each_citation_has_a_year_and_a_reference(genes):
    assert all(re.search(r" \((19|20)\d\d\)\. ", work) for work in methods._REFERENCES.values())
    paragraph = methods.paragraph(genes._findings)
    assert "Munko, 2024)" in paragraph and "2411.10121" in methods.references(paragraph)[-1]
