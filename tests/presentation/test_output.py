import csv
import html.parser
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import groups
from matplotlib.figure import Figure

import qfmct_jax as qf
from qfmct_jax.presentation import export
from qfmct_jax.presentation.style import as_png

NASTY = ["<script>alert(1)</script>", r"$\frac{$", "_[bold]x[/]\x1b[31m"]
PLOTS = [getattr(qf.plots, name) for name in qf.plots.__all__]


@pytest.fixture(scope="module")
def nasty():
    return qf.compare(dict(zip(NASTY, groups(shift=3), strict=True)), responses=NASTY)


class Page(html.parser.HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(content)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_labels_stay_text_in_the_terminal(nasty):
    assert "\x1b" not in str(nasty)
    assert r"_[bold]x[/]\x1b[31m - $\frac{$" in str(nasty)


def test_the_report_stands_alone_and_labels_stay_text(nasty, tmp_path):
    nasty.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(page.links) == 5 and all(link.startswith("data:image/png") for link in page.links)
    for part in (
        "Sattler",
        "seed 0",
        "qf.compare(data",
        "jaxlib",
        *(w[:30] for w in nasty.warnings),
    ):
        assert part in page.text
    for shown in (page, Page(nasty._repr_html_())):
        assert "script" not in shown.tags and NASTY[0] in shown.text


def test_the_reports_call_repeats_the_analysis(tmp_path):
    result = qf.compare(
        qf.skulls(), "epoch", hypothesis="control", control="c200BC", calibration="holm", seed=3
    )
    result.report(tmp_path / "report.html")
    lines = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text.splitlines()
    again = eval(
        next(line for line in lines if line.startswith("qf.compare")),
        {"qf": qf, "data": qf.skulls()},
    )
    assert again.to_json() == result.to_json()


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_take_and_return_axes_and_draw_labels_as_text(plot, nasty):
    figure = Figure()
    ax = figure.subplots()
    assert plot(nasty, ax=ax) is ax
    assert as_png(figure).startswith(b"\x89PNG")  # unescaped, the label is broken mathematics
    texts = [
        *ax.get_xticklabels(),
        *ax.get_yticklabels(),
        *(ax.get_legend().texts if ax.get_legend() else ()),
    ]
    assert any("_[bold]" in text.get_text() for text in texts)


def test_plots_show_the_results_numbers():
    result = qf.compare(qf.skulls(), "epoch")
    segments = [
        s
        for lines in qf.plots.forest(result, [3], ax=Figure().subplots()).collections[:2]
        for s in lines.get_segments()
    ]
    np.testing.assert_allclose(
        [s[:, 0] for s in sorted(segments, key=lambda s: s[0, 1])], result.region(3).intervals
    )
    matrix = qf.plots.pvalue_matrix(result, ax=Figure().subplots()).collections[0].get_array()
    np.testing.assert_allclose(matrix.T.compressed(), result.pvalue)


def test_a_pvalue_at_the_limit_is_shown_as_a_bound():
    for calibration, bound in (("paper", "≤ 0.0010"), ("max", "≤ 0.0010"), ("holm", "≤ 0.0010")):
        printed = str(
            qf.compare(groups((9, 12), shift=50), calibration=calibration, n_resamples=1000)
        )
        assert bound in printed and "0.0000" not in printed


def test_csv_labels_cannot_run_as_formulas():
    labels = ["=1+1", "@SUM(A1)", "-2", "a;=cmd"]
    result = qf.compare(groups(d=4), responses=labels, hypothesis="components")
    rows = list(csv.reader(io.StringIO(result.to_csv())))[1:]
    assert [row[0] for row in rows] == ["'=1+1", "'@SUM(A1)", "'-2", "a;'=cmd"]


def test_csv_and_json_spell_every_number_as_python_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=25_000) * 10.0 ** rng.integers(-20, 20, 25_000)
    values[:9] = 0, -0.0, 1e-4, 1e15, 1e16, 5e-324, np.inf, -np.inf, np.nan
    table = {"label": ['a, "b"'] * len(values), "x": values, "y": values.round(2), "z": values > 0}
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([table, *export.rows(table)])
    assert export.as_csv(table) == stream.getvalue()
    document = json.loads(export.as_json(qf.compare(groups())._findings, table))
    assert document["estimates"] == export.records(table)


def test_letters_never_join_a_pair_that_was_not_tested():
    some = np.random.default_rng(0).normal(50, 5, 6)
    data = {"none": np.zeros(6), "some": some, "all": np.full(6, 100.0), "wide": 30 * (some - 48)}
    result = qf.compare(data, n_resamples=999, resampling="parametric", calibration="max")
    letters = result.letters().letters
    for label, alike in zip(result.labels, result.testable & ~result.reject, strict=True):
        first, second = (set(letters[name]) for name in label.split(" - "))
        assert bool(first & second) == alike
    assert "could not be tested shares none: all - none" in " ".join(str(result).split())
    assert "shares none" in result.plot(kind="means").get_suptitle()


def test_a_group_without_any_test_has_no_letter():
    data = groups(d=2)
    data[0][1:, 0] = np.nan
    result = qf.compare(data, per_response=True, missing="available", n_resamples=999)
    assert [bool(x) for x in result.letters().y1] == [False, True, True]
    assert result.letters().y2.all() and "a" in "".join(result.letters().y1)


def test_long_rows_of_letters_stay_inside_the_figure():
    rng = np.random.default_rng(0)
    data = {f"v{i}x": rng.normal(rng.normal(0, 3), 1, 3) for i in range(220)}
    figure = qf.compare(data, variance="pooled", resampling="parametric", n_resamples=199).plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert all(text.get_window_extent().x1 <= figure.bbox.x1 for text in ax.texts)
    assert ax.get_window_extent().width > 2.5 * figure.dpi


def test_a_result_prints_where_output_has_a_code_page(monkeypatch):
    result = qf.compare(dict(zip(["a", "b", "実"], groups(shift=9), strict=True)), n_resamples=999)
    assert str(result) == repr(result) and {"≤", "↑", "実"} < set(repr(result))
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(result, flush=True)
    printed = stream.buffer.getvalue().decode("cp1252")
    assert "<=0.0" in printed and "y1 +" in printed and "\\u5b9f" in printed


def test_effects_of_logarithms_are_worded_as_ratios():
    table = pd.DataFrame({"a": np.repeat(["lo", "hi"], 20), "b": ["x", "y"] * 20})
    noise = np.tile([-0.1, -0.1, 0.1, 0.1], 10)
    table["y"] = np.exp(noise) * np.repeat([100, 300], 20)
    table.loc[(table.a == "hi") & (table.b == "y"), "y"] *= 4
    result = qf.compare(table, ["a", "b"], hypothesis="effects", transform="log", n_resamples=999)
    words = " ".join(str(result).split())
    assert re.search(r"hi \(600\.?0*\) is higher than lo \(100\.?0*\), by a factor of 6\.0", words)
    assert re.search(r"lo / hi is higher for x \(0\.33\d*\) than for y \(0\.083", words)


def test_what_one_group_has_and_another_lacks_is_named():
    a, b = np.random.default_rng(0).normal(20, 1, size=(2, 4, 60))
    a[1:, :30], b[1:, :30], a[:, 27], b[:, 27] = np.nan, np.nan, np.nan, [25, 24, 26, 25]
    options = {"per_response": True, "missing": "available", "n_resamples": 199}
    warnings = qf.compare({"control": a, "bait": b}, **options).warnings
    assert "(1): 'y28'. For instance, 'y28' is in 'bait' but not in 'control'" in warnings[1]


def test_where_most_hypotheses_are_rejected_a_note_says_what_stepping_down_would_add():
    first, second = np.random.default_rng(0).normal(size=(2, 12, 200))
    data = [first, second + np.repeat([6, 1.4], [150, 50])]
    single, stepped = (qf.compare(data, per_response=True, stepdown=x) for x in (False, True))
    promised = re.search(r"stepdown=True could add about (\d+)", str(single))
    assert int(promised[1]) == pytest.approx(stepped.reject.sum() - single.reject.sum(), rel=0.25)
    assert "could add" not in str(stepped)
