"""Tables, figures and the report, opened again by the programs that readers use."""

import io
import json
import re
import shutil
import subprocess
import warnings

import docx
import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from helpers import ROOT, frame, groups
from markdown_it import MarkdownIt
from test_output import Page

import qfmct_jax as qf
from qfmct_jax.presentation import methods

LABELS = ["=1+1 | *a*", r"[b] 50% & #_$\input{x}~^", "<i>µg ≥ α 日本 Łą"]
TABLE = frame(groups(shift=3)).assign(site=lambda t: np.where(t.index % 2, "u", "v"))
CALLS = {
    "blocks": {},
    "by response": {"per_response": True},
    "mixed ranks": {"groups": ["group", "site"], "responses": "y1", "hypothesis": "effects"},
    "two levels": {"groups": "site", "hypothesis": "components", "statistic": "ats_trace"},
    "ratio": {"per_response": True, "scale": "ratio", "alternative": "less", "margin": 1.2},
    "logarithms": {"per_response": True, "transform": "log", "stepdown": True},
    "adjusted": {"covariates": "y3", "per_response": True, "statistic": "mats", "margin": 1},
    "occasions": {"occasions": ["y1", "y2"], "factor": "occasion", "statistic": "mats"},
    "stated": {"hypothesis": qf.Hypotheses.from_matrices([np.eye(1, 9), np.eye(2, 9)], [9, 9])},
    "contrasts": {"hypothesis": qf.Hypotheses.from_contrasts({"c": {"g1": -1, "g3": 1}})},
    "ranks": {"parameter": "relative_effect", "per_response": True},
    "quantiles": {"parameter": qf.Quantiles([0.3, 0.9])},
    "correlations": {"parameter": "correlation", "hypothesis": "components"},
}


@pytest.fixture(scope="module")
def nasty():
    return qf.compare(dict(zip(LABELS, groups(shift=3), strict=True)), per_response=True)


@pytest.mark.parametrize("name", CALLS)
def test_every_design_prints_plots_and_can_be_repeated(name):
    data = TABLE.assign(**{y: TABLE[y] + 9 for y in ("y1", "y2", "y3")})
    result = qf.compare(data, **{"groups": "group"} | CALLS[name])
    assert max(map(len, str(result).splitlines())) <= 80
    assert (
        eval(methods.call(result._findings), {"qf": qf, "data": data}).to_json() == result.to_json()
    )
    table, rows = result.to_frame().set_index("label"), result.estimates().set_index("hypothesis")
    single = rows[~rows.index.duplicated(keep=False)]
    for column in ("estimate", "standard_error", "lower", "upper") if len(single) else ():
        np.testing.assert_allclose(table[column][single.index], single[column], atol=1e-12)
    assert len(single) == len(table) or table.driven_by.drop(single.index).str.len().all()
    figure = result.plot()
    words = " ".join(t.get_text() for t in figure.findobj(lambda x: hasattr(x, "get_text")))
    assert figure.axes and words.strip()
    if "parameter" in CALLS[name]:
        words += str(result) + methods.paragraph(result._findings) + " ".join(rows.contrast)
        assert result._findings.estimator.noun in words and "mean" not in words.lower()


def test_a_line_has_estimate_interval_t_and_both_pvalues():
    first, second = np.arange(10.0), np.arange(10.0) + 4
    result = qf.compare([first, second])
    row = result.to_frame().iloc[0]
    line = next(line for line in str(result).splitlines() if line.startswith("2 - 1"))
    numbers = [float(x) for x in re.findall(r"-?\d+\.\d+", line)]
    expected = [4, row.lower, row.upper, 4 / np.sqrt(2 * 55 / 60), row.pvalue_raw, row.pvalue]
    np.testing.assert_allclose(numbers, expected, atol=0.005)


def test_drivers_name_the_responses_and_their_directions():
    x = groups((20,), 3)[0]
    assert qf.compare([x, x + [0.1, -3, 2.5]]).to_frame().driven_by[0] == "y2 ↓, y3 ↑"


def test_a_margin_is_worded_as_non_inferiority():
    x = np.linspace(-1, 1, 20)
    printed = " ".join(str(qf.compare([x, x], alternative="greater", margin=-2)).split())
    assert "non-inferior at margin 2" in printed and "to ∞" in printed


def test_useless_intervals_come_with_the_call_for_good_ones():
    data = [x * [1, 300, 1] for x in groups()]
    with pytest.warns(qf.AnalysisWarning, match="standard errors each way.*per_response=True"):
        qf.compare(data).estimates()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        qf.compare(data, per_response=True).estimates()


def test_tables_open_again_with_their_labels_as_text(nasty, tmp_path):
    for extension in ("csv", "json", "md", "xlsx", "docx"):
        nasty.save(tmp_path / f"t.{extension}")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "t.csv").lower, nasty.estimates().lower)
    rows = json.loads((tmp_path / "t.json").read_text(encoding="utf-8"))["hypotheses"]
    assert [row["label"] for row in rows] == nasty.labels
    page = Page(
        MarkdownIt("gfm-like", {"linkify": False}).render((tmp_path / "t.md").read_text("utf-8"))
    )
    assert all(label in page.text for label in nasty.labels) and not {"i", "em"} & set(page.tags)
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [cell.value for cell in book["Hypotheses"]["A"][1:]] == nasty.labels
    assert (book["Groups"]["A2"].value, book["Groups"]["A2"].data_type) == (LABELS[0], "s")
    np.testing.assert_allclose([cell.value for cell in book["Hypotheses"]["D"][1:]], nasty.pvalue)
    word = docx.Document(tmp_path / "t.docx")
    assert [cell.text for cell in word.tables[0].columns[0].cells[1:]] == nasty.labels
    with pytest.raises(qf.InputError, match=r"as \.pdf"):
        nasty.save(tmp_path / "t.pdf")


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def test_labels_that_xml_cannot_hold_or_would_decode_stay_text(tmp_path):
    result = qf.compare(dict(zip(["a_x0020_b", "c\ufffe"], groups(), strict=False)))
    expected = "c\\ufffe - a_x0020_b"
    for name in ("t.xlsx", "t.docx"):
        result.save(tmp_path / name)
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"].value == expected
    assert qf.read_table(tmp_path / "t.xlsx", sheet=1).label[0] == expected
    assert docx.Document(tmp_path / "t.docx").tables[0].cell(1, 0).text == expected


def test_the_latex_compiles(nasty, tmp_path):
    nasty.save(tmp_path / "short.tex")
    qf.compare(groups((9, 12), 50), per_response=True).save(tmp_path / "long.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{longtable}\usepackage[landscape]{geometry}"
        r"\begin{document}\input{short}\input{long}\end{document}"
    )
    command = [program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]
    words = "".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "paper.pdf").pages)
    assert all(part in words for part in ("50%", "input", "U+65E5", "y50"))


def test_the_report_prints_whole_on_a4_and_reads_on_a_phone(tmp_path):
    from playwright.sync_api import sync_playwright

    names = [f"a_rather_long_name_of_a_response_{j}" for j in range(3)]
    arms = dict(zip(["placebo and usual care", "low dose", "high dose"], groups(), strict=True))
    result = qf.compare(
        {arm: x * 1e4 for arm, x in arms.items()}, responses=names, per_response=True
    )
    result.report(tmp_path / "report.html")
    wide = {
        arm: x * 1e4 for arm, x in zip(["standard-of-care", "experimental"], groups(), strict=False)
    }
    visits = frame(list(wide.values()), list(wide))
    qf.compare(visits, "group", occasions=["y1", "y2", "y3"], per_response=True).report(
        tmp_path / "wide.html"
    )
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    overflow = """() => [...document.querySelectorAll("body *")].filter(e =>
        e.getBoundingClientRect().right > innerWidth + 1
        || e.scrollWidth > e.clientWidth + 1 && e.clientWidth
    ).length"""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=quiet)
        page = browser.new_page()
        # 673 pixels is A4 less its margins.
        views = ("screen", 360), ("screen", 800), ("screen", 1200), ("print", 673)
        for name in ("wide", "report"):
            page.goto((tmp_path / f"{name}.html").as_uri())
            for media, width in views:
                page.emulate_media(media=media)
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate(overflow) == 0, (name, media, width)
        limits = page.locator("td[data-name$=interval]").all_inner_texts()
        pages = pypdf.PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
        browser.close()
    assert float(pages[0].mediabox.width) == pytest.approx(595, abs=2)
    words = "".join("".join(page.extract_text() for page in pages).split())
    assert len(limits) == 9 and all("".join(limit.split()) in words for limit in limits)


def test_the_command_writes_tables_and_figures(qfmct, tmp_path):
    skulls = ROOT / "qfmct_jax" / "data" / "skulls.csv"
    for table, figure, marks in (
        ("xlsx", "pdf", (b"PK", b"%PDF")),
        ("md", "svg", (b"| ", b"<?xml")),
    ):
        paths = tmp_path / f"t.{table}", tmp_path / f"f.{figure}"
        options = ("--groups", "epoch", "--estimates", "--output", paths[0], "--plot", paths[1])
        assert qfmct("compare", skulls, *options)[0] == 0
        assert all(p.read_bytes().startswith(m) for p, m in zip(paths, marks, strict=True))


def test_figures_suit_one_response_many_groups_and_many_responses(tmp_path):
    rng = np.random.default_rng(0)
    many = qf.compare({f"line {i}": rng.normal(i, 1, 5) for i in range(45)}, n_resamples=199)
    for ax in (many.plot(kind="data").axes[0], many.plot(kind="profiles").axes[0]):
        assert [label.get_text() for label in ax.get_xticklabels()] == list(many.sizes)
    each = qf.compare(groups((9, 12), 50), per_response=True)
    points = each.plot(tmp_path / "volcano.png").axes[0].collections
    assert sorted(x for own in points for x in own.get_offsets()[:, 0]) == sorted(
        each.estimates().estimate
    )
    assert len(qf.compare(groups((5, 5), 50)).plot().axes[0].collections[0].get_offsets()) == 50
