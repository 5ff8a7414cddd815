"""A model's estimates and covariance, against R's multcomp and against exact laws."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ROOT, groups, published
from scipy import stats

import qfmct_jax as qf

B = 200_000
REFERENCES = {"poisson": "L", "logistic": "None", "cox": "squamous"}
VALUES = pd.Series({"a": 0, "b": 0.3, "c": 0.9}, name="log rate")
COVARIANCE = pd.DataFrame([[0, 0, 0], [0, 0.04, 0.02], [0, 0.02, 0.05]], VALUES.index, VALUES.index)


def near(found, expected, more=0.0):
    error = np.sqrt(np.maximum(expected * (1 - expected), 1 / B) / B)
    assert (np.abs(found - expected) <= 4.5 * error + more).all()


def model(name, factor):
    """The factor's coefficients, with the reference level first, and the covariance reversed."""
    rows = published("fitted_coefficients.csv").query("model == @name")
    rows = rows[rows.coefficient.str.startswith(factor)]
    levels = rows.coefficient.str.removeprefix(factor).tolist()
    matrix = pd.DataFrame(rows[[f"covariance_{i}" for i in rows["index"]]].values, levels, levels)
    values = pd.Series([0, *rows.estimate], [REFERENCES[name], *levels])
    back = values.index[::-1]
    return qf.Fitted(values, matrix.reindex(index=back, columns=back, fill_value=0))


@pytest.mark.parametrize("family", ["pairs", "control"])
@pytest.mark.parametrize("name", REFERENCES)
def test_multcomps_contrasts(name, family):
    rows = published("fitted_contrasts.csv").query("model == @name and contrasts == @family")
    options = {"hypothesis": family, "n_resamples": B}
    options |= {"control": REFERENCES[name]} if family == "control" else {}
    fitted = model(name, rows.group.iloc[0])
    single, stepped = (qf.compare(fitted, stepdown=s, **options) for s in (False, True))
    table = single.to_frame()
    assert single.labels == rows.term.tolist() and not single.warnings
    for ours, theirs in (("estimate",) * 2, ("standard_error",) * 2, ("t", "statistic")):
        np.testing.assert_allclose(table[ours], rows[theirs], rtol=1e-6)
    near(single.pvalue_raw, rows.p_raw.values)
    near(single.pvalue, rows.p_adjusted.values, rows.integration_error.values)
    near(stepped.pvalue, rows.p_step_down.values, 1e-4)  # R's are good to four decimals
    # The quantile's error is that of a share over the density, which is above 2 * 0.05 there.
    slack = 4.5 * np.sqrt(0.05 * 0.95 / B) / 0.1 * rows.standard_error.values
    for end in ("lower", "upper"):
        assert (np.abs(table[end].values - rows[end].values) <= slack).all()


def test_with_degrees_of_freedom_it_is_tukeys_test():
    data = [x[:, 0] for x in groups((4, 3, 5), 1, shift=2)]
    variance = sum(((x - x.mean()) ** 2).sum() for x in data) / 9
    fitted = qf.Fitted([x.mean() for x in data], np.diag([variance / len(x) for x in data]), df=9)
    result = qf.compare(fitted, n_resamples=B)
    assert result.settings["kernel"] == "plain" and "9 degrees" in " ".join(str(result).split())
    # The studentised range is exact only for equal sizes, but each pair's own t law always is.
    near(result.pvalue_raw, 2 * stats.t.sf(np.abs(result.to_frame().t), 9))
    equal = qf.compare(qf.Fitted([0, 1, 3], np.eye(3) / 2, df=9), n_resamples=B)
    near(equal.pvalue, stats.studentized_range.sf(np.array([1, 3, 2]) * 2**0.5, 3, 9))


def test_several_responses_are_matched_by_name_and_can_be_chosen():
    values = pd.DataFrame([[0, 0], [1, 0.2], [0.5, 2]], ["a", "b", "c"], ["x", "y"])
    root, names = np.random.default_rng(0).normal(size=(6, 9)) / 6, values.stack().index
    matrix = pd.DataFrame(root @ root.T, names, names)
    fitted = qf.Fitted(values, matrix.iloc[::-1, [1, 0, 3, 2, 5, 4]])
    result = qf.compare(fitted, statistic="wts", n_resamples=B)
    y, c = values.values[1] - values.values[0], np.kron([[-1, 1, 0]], np.eye(2))
    wald = y @ np.linalg.solve(c @ matrix.values @ c.T, y)
    assert result.quadratic_form[0] == pytest.approx(wald)
    near(result.pvalue_raw[:1], stats.chi2.sf(wald, 2))
    one = qf.compare(fitted, responses="y", order=["c", "a", "b"], n_resamples=B).to_frame().iloc[0]
    assert (one.label, one.estimate) == ("a - c", -2)
    assert one.standard_error == pytest.approx(np.linalg.norm(root[1] - root[5]))


def test_a_frame_without_row_names_is_matched_by_its_columns():
    back = COVARIANCE.iloc[::-1, ::-1].astype(float)
    for matrix in (back.reset_index(drop=True), pl.DataFrame(back.to_dict("list"))):
        errors = qf.compare(qf.Fitted(VALUES, matrix), n_resamples=B).describe().standard_error
        np.testing.assert_allclose(errors**2, [0, 0.04, 0.05])


def test_no_output_invents_subjects(tmp_path):
    result = qf.compare(qf.Fitted(VALUES, COVARIANCE), n_resamples=B)
    assert result.sizes == dict.fromkeys("abc") and result.describe().n.isna().all()
    assert np.isnan(result.effect_sizes()).all() and result.estimates().standardised.isna().all()
    assert json.loads(result.to_json())["data"]["sizes"]["a"] is None
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "(n = " not in page + str(result) and "fitted model" in page
    again = qf.compare(qf.Fitted(VALUES, COVARIANCE), **result.settings)
    assert (again.pvalue == result.pvalue).all()


def changed(row, column, value, both=True):
    matrix = COVARIANCE.astype(float)
    matrix.loc[row, column] = value
    matrix.loc[column, row] = value if both else matrix.loc[column, row]
    return matrix


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((VALUES, changed("b", "c", 0.03, False)), "not symmetric: that of 'b' with 'c'"),
        ((VALUES, changed("b", "c", 0.5)), "not positive semi-definite.*'b'.*'c'"),
        ((VALUES, changed("c", "c", -1)), "not positive semi-definite.*of 'c'"),
        ((VALUES, changed("a", "b", 1e-6)), "not positive semi-definite.*of 'a'"),
        ((VALUES, changed("c", "c", np.nan)), "covariance of 'c' is missing"),
        ((VALUES, COVARIANCE.rename(columns={"c": "C"})), "lacks 'c', and also has 'C'"),
        ((VALUES, COVARIANCE.iloc[1:, 1:]), "lacks 'a'.*reference level"),
        ((VALUES, np.eye(2)), r"shape \(3, 3\)"),
        ((VALUES.replace(0.3, np.nan), COVARIANCE), "estimate of 'b' is missing"),
        ((VALUES.astype(str) + "x", COVARIANCE), "real numbers"),
        ((VALUES, COVARIANCE, 0), "df must be"),
    ],
)
def test_bad_figures_are_refused_by_name(given, message):
    with pytest.raises(qf.InputError, match=message):
        qf.Fitted(*given)


@pytest.mark.parametrize(
    "options",
    [
        {"resampling": "wild"},
        {"statistic": "centred_ats"},
        {"parameter": "median"},
        {"transform": "log"},
        {"covariates": "age"},
    ],
)
def test_options_that_need_subjects_are_refused(options):
    with pytest.raises(qf.InputError, match="a Fitted model"):
        qf.compare(qf.Fitted(VALUES, COVARIANCE), **options)


def linear_model(formula):
    import statsmodels.formula.api as smf

    data = pd.DataFrame({"g": list("abc") * 8, "x": np.cos(np.arange(24))})
    data["y"] = 10 + np.sin(np.arange(24) ** 2)
    return data, smf.ols(formula, data).fit()


@pytest.mark.parametrize("name", ["Intercept", "(Intercept)", "_cons", "b_Intercept"])
def test_an_intercept_is_no_group(name):
    model = qf.Fitted({name: 10, "gb": 0.2, "gc": 0.1}, np.eye(3))
    with pytest.raises(qf.InputError, match="intercept, and no group"):
        qf.compare(model)
    stated = qf.Hypotheses.from_pairs([("gc", "gb")])
    assert not qf.compare(model, hypothesis=stated, n_resamples=999).warnings


@pytest.mark.parametrize(
    ("names", "variances", "message"),
    [
        (["const", "b", "c"], [1, 1, 1], "seems to be an intercept"),
        (["g[a]", "g[b]", "age"], [1, 1, 1], "coefficients"),
        (["g[T.b]", "g[T.c]", "g[T.d]"], [1, 1, 1], "coefficients"),
        (["a", "b", "c"], [0, 0, 1], "only one reference"),
    ],
)
def test_other_terms_among_the_groups_draw_a_warning(names, variances, message):
    model = qf.Fitted(pd.Series([0, 0, 1], names), np.diag(variances))
    assert message in qf.compare(model, n_resamples=999).warnings[0]


def test_names_that_the_model_lacks_are_not_filled_in_silently():
    fit, levels = linear_model("y ~ g")[1], list("abc")
    covariance = fit.cov_params().reindex(index=levels, columns=levels, fill_value=0)
    with pytest.raises(qf.InputError, match="No estimate has a variance"):
        qf.Fitted(fit.params.reindex(levels, fill_value=0), covariance)


@pytest.mark.parametrize(
    "terms", ["g", "C(g) + x", "0 + g + x", "C(g, Treatment('b'))", "C(g, Sum)"]
)
def test_the_manuals_recipe_serves_any_formula(terms):
    import patsy

    data, fit = linear_model(formula := f"y ~ {terms}")
    grid = pd.DataFrame({"g": list("abc"), "x": data.x.mean()}, list("abc"))
    names = {"patsy": patsy, "formula": formula, "data": data, "grid": grid}
    manual = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    exec(manual[manual.index("design = ") : manual.index("terms = ")], names)
    rows = names["rows"]
    model = qf.Fitted(rows @ fit.params, rows @ fit.cov_params() @ rows.T, df=fit.df_resid)
    ours = qf.compare(model, n_resamples=999)
    covariates = "x" if "+ x" in terms else None
    right = qf.compare(data, "g", "y", covariates=covariates, variance="pooled", n_resamples=999)
    np.testing.assert_allclose(ours.to_frame().t, right.to_frame().t)
    assert not ours.warnings
