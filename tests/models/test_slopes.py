"""The option slope."""

import numpy as np
import pandas as pd
import pytest
from helpers import drawn, published, shared
from scipy import stats

import qfmct_jax as qf

EACH = {"per_response": True, "n_resamples": 199}
NAMES = [f"y{j}" for j in range(20)]


def table(n=24):
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 70, n)
    values = rng.normal(size=(n, 20)) + np.outer(x, np.eye(20)[0]) / 4
    return pd.DataFrame(values, columns=NAMES).assign(age=x, arm=np.arange(n) % 2)


@pytest.mark.parametrize(("model", "option"), [("covariate", "covariates"), ("groups", "groups")])
def test_estimates_and_errors_are_those_of_r(model, option):
    data, theirs = pd.read_csv(shared("dti.csv")).dropna(), published("slopes.csv")
    theirs = theirs[theirs.model == model]
    options = {"responses": list(theirs.response), option: "sex"}
    ours = qf.compare(data, slope="pasat", **options, **EACH).to_frame()
    assert list(ours.contrast) == list(theirs.contrast)
    for name in ("estimate", "standard_error"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_pooled_variance_gives_the_classical_t(gaps):
    data = table()
    data.loc[: 4 * gaps - 1, "y1"] = np.nan
    options = {"variance": "pooled", "missing": "available"}
    result = qf.compare(data, responses=NAMES[:3], slope="age", **options, **EACH)
    lines = [stats.linregress(*data[["age", name]].dropna().to_numpy().T) for name in NAMES[:3]]
    np.testing.assert_allclose(result.to_frame().t, [x.slope / x.stderr for x in lines])
    assert result.reject[0] and "spread" not in " ".join(result.warnings)


@pytest.mark.parametrize("covariates", [None, "y19"])
def test_only_a_shared_covariate_ties_the_groups_slopes_together(covariates):
    data = table()
    result = qf.compare(data, "arm", NAMES[:3], slope="age", covariates=covariates, **EACH)
    assert result._findings.job.moments.dense == bool(covariates)
    arms = np.eye(2)[data.arm]
    design = np.column_stack([arms * data[["age"]].values, arms, data[["y19"] * bool(covariates)]])
    inverse = np.linalg.pinv(design)
    left = np.eye(len(data)) - design @ inverse
    squares = (left @ data[NAMES[:3]].values) ** 2 / np.diag(left)[:, None]
    errors = np.sqrt((inverse[1] - inverse[0]) ** 2 @ squares)
    np.testing.assert_allclose(result.to_frame().standard_error, errors)


def test_a_wild_replicate_fits_the_line_again():
    data = table()
    data.loc[:2, "y1"] = np.nan
    options = {"alternative": "greater", "missing": "available"}
    result = qf.compare(data, responses=NAMES, slope="age", **options, **EACH)
    assert result.resampling == "wild"
    design = np.column_stack([np.ones(21), data.age[3:]])
    weights, left = np.linalg.pinv(design)[1], np.eye(21) - design @ np.linalg.pinv(design)
    flipped = drawn("signs", (24,), 24)[0, 3:] * (left @ data.y1[3:] / np.diag(left))[:, None]
    errors = np.sqrt(weights**2 / np.diag(left) @ (left @ flipped) ** 2)
    np.testing.assert_allclose(result.replicates([1], 24)[0], weights @ flipped / errors, rtol=1e-6)


def test_the_pooled_test_warns_where_the_spread_follows_the_predictor():
    data = table(80)
    data[NAMES] = data[NAMES].mul(np.exp(data.age / 20), axis=0)
    options = {"responses": NAMES[1:], "slope": "age", "resampling": "parametric", **EACH}
    assert "changes with 'age'" in qf.compare(data, **options, variance="pooled").warnings[0]
    assert not qf.compare(data, **options).warnings


def test_the_figure_draws_each_groups_line(tmp_path):
    data = table()
    figure = qf.compare(data, "arm", "y0", slope="age", **EACH).plot(tmp_path / "lines.png")
    for line, (_, arm) in zip(figure.axes[0].lines[1::2], data.groupby("arm"), strict=True):
        expected = np.polyval(np.polyfit(arm.age, arm.y0, 1), line.get_xdata())
        np.testing.assert_allclose(line.get_ydata(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slope": "label"}, "slope needs numbers"),
        ({"slope": "dose", "groups": "arm"}, "does not vary in group '0'"),
        ({"slope": ["age", "dose"]}, "one column"),
        ({"slope": "age", "resampling": "bootstrap"}, "resampling='bootstrap'"),
        ({"slope": "age", "parameter": "median"}, "with slope"),
        ({"slope": "age", "scale": "ratio"}, "with slope"),
    ],
)
def test_what_has_no_slope_is_refused(options, message):
    data = table().assign(dose=lambda x: 5 * x.arm, label=["a", "b", "c"] * 8)
    with pytest.raises(qf.InputError, match=message):
        qf.compare(data, responses="y0", **options)


def test_repeated_subjects_along_the_predictor_draw_advice_that_works():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(12), 4), "day": np.tile(range(4), 12)})
    data["y"] = rng.normal(size=48) + np.repeat(3 * rng.normal(size=12), 4)
    options = {"responses": "y", "slope": "day", "n_resamples": 999}
    assert qf.compare(data, **options).warnings[0].endswith("use cluster='id'.")
    assert not qf.compare(data, **options, cluster="id").warnings


def test_two_flat_groups_beside_a_third_cannot_be_tested():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(list("abc"), 9), "x": rng.normal(size=27), "y": -0.3})
    data.loc[data.g == "c", "y"] += rng.normal(size=9) + 10 * data.x[18:]
    result = qf.compare(data, "g", "y", slope="x", n_resamples=999)
    assert result.testable.tolist() == [False, True, True]


def test_a_predictor_with_a_long_tail_draws_advice_that_works():
    data = table(30).assign(dose=stats.lognorm(1.2).ppf((np.arange(30) + 0.5) / 30))
    options = {"responses": "y1", "slope": "dose", "n_resamples": 999}
    assert "extreme values of 'dose'" in qf.compare(data, **options).warnings[0]
    for mended in (np.log(data.dose), data.dose.rank()):
        assert not qf.compare(data.assign(dose=mended), **options).warnings


@pytest.mark.parametrize("left", [0, 1, 2])
def test_a_group_too_thin_for_a_slope_costs_only_its_own_hypotheses(left):
    data = table(36).assign(arm=np.repeat(list("abc"), 12))
    data.loc[left:11, "y0"] = np.nan
    result = qf.compare(data, "arm", NAMES[:2], slope="age", missing="available", **EACH)
    rows = result.to_frame().set_index(pd.Index(result.labels))
    assert rows.index[~result.testable].tolist() == ["b - a: y0", "c - a: y0"]
    b, c = (np.polyfit(x.age, x.y0, 1)[0] for _, x in data[12:].groupby("arm"))
    assert rows.estimate["c - b: y0"] == pytest.approx(c - b)
    assert "for a slope, which needs 3" in result.warnings[0]


def test_each_panel_gives_its_own_test(tmp_path):
    result = qf.compare(table(), responses=NAMES[:2], slope="age", **EACH)
    titles = [ax.get_title() for ax in result.plot(tmp_path / "lines.png").axes]
    assert [title.endswith("*") for title in titles] == [True, False]
    assert f"{result.pvalue[1]:.3f}" in titles[1]


def test_an_outlier_among_few_pooled_subjects_draws_advice_that_works():
    data = table()
    data.loc[5, "y1"] += 15
    options = {"groups": "arm", "responses": "y1", "slope": "age", "n_resamples": 999}
    assert "slopes under" in qf.compare(data, **options, variance="pooled").warnings[-1]
    assert not qf.compare(data, **options, variance="separate").warnings


def test_the_report_counts_each_slopes_subjects_beside_a_baseline(tmp_path):
    data = table()
    data.loc[:3, "y2"] = np.nan
    design = {"occasions": ["y1", "y2"], "baseline": "y0", "missing": "available"}
    qf.compare(data, "arm", slope="age", **design, **EACH).report(tmp_path / "report.html")
    (groups,) = pd.read_html(tmp_path / "report.html", match="The groups")
    assert list(groups.n) == [12, 12, 10, 10]
