"""Covariates, gaps, one-sided tests and other parameters, against the output of R's packages."""

import numpy as np
import pandas as pd
import pytest
from helpers import published, shared
from scipy import stats

import qfmct_jax as qf

B = 100_000
LIMIT = {"resampling": "monte_carlo", "calibration": "max", "n_resamples": B}
VISITS = ["bdi.2m", "bdi.3m", "bdi.5m", "bdi.8m"]


def same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def same_pvalues(ours, theirs, their_error=0.001 / 4):
    """Within four standard errors. mvtnorm integrates to 0.001."""
    theirs = np.asarray(theirs)
    error = np.hypot(np.sqrt(theirs * (1 - theirs) / B), their_error)
    assert (np.abs(ours - theirs) < 4 * error).all()


def same_rows(result, rows):
    ours = result.estimates()
    same(ours.estimate, rows.estimate)
    if rows.standard_error.notna().all():
        same(ours.standard_error, rows.standard_error)
    same_pvalues(result.pvalue, rows.p_adjusted)
    if "lower" in rows and rows.lower.notna().all():
        # The error of a 95% point, where the density is at least that of one normal variable.
        error = np.sqrt(0.05 * 0.95 / B) / stats.norm.pdf(stats.norm.ppf(0.95))
        for side in ("lower", "upper"):
            np.testing.assert_allclose(
                (ours[side] / ours.standard_error).to_numpy(),
                (rows[side] / rows.standard_error).to_numpy(),
                atol=4 * error,
            )


@pytest.mark.parametrize(("key", "rows"), list(published("covariates.csv").groupby("responses")))
def test_covariates(key, rows):
    result = qf.compare(
        shared("litter.csv"),
        "dose",
        key.split(),
        covariates=rows.covariates.iloc[0].split(),
        hypothesis="control",
        control=0,
        per_response=True,
        **LIMIT,
    )
    same_rows(result, rows[rows.quantity == "contrast"])
    if len(means := rows[rows.quantity == "adjusted_mean"]):
        columns = ["estimate", "standard_error"]
        same(result.describe()[columns], means[columns])


@pytest.mark.parametrize(
    ("key", "rows"),
    list(published("one_sided.csv").groupby(["data", "scale", "alternative", "margin"])),
)
def test_one_sided_tests_margins_and_ratios(key, rows):
    data, scale, alternative, margin = key
    result = qf.compare(
        shared(data),
        rows.group.iloc[0],
        list(rows.response.unique()),
        hypothesis="control",
        control=rows.control.iloc[0],
        per_response=True,
        alternative=alternative,
        margin=margin,
        scale=scale,
        **LIMIT,
    )
    assert result.labels == list(rows.term + ": " + rows.response)
    same(result.statistic, rows.statistic * (1 if alternative == "greater" else -1))
    same_rows(result, rows)


@pytest.mark.parametrize(("method", "rows"), list(published("gaps.csv").groupby("method")))
def test_available_cases(method, rows):
    result = qf.compare(
        shared("btheb.csv"),
        "treatment",
        order=["TAU", "BtheB"],
        occasions=VISITS,
        baseline="bdi.pre" if "ancova" in method else None,
        missing="available",
        per_response=True,
        **LIMIT,
    )
    same_rows(result, rows)
    assert result.describe().n.tolist() == [*rows.n_TAU, *rows.n_BtheB]
    same(result.limit().correlation ** 0.5, rows.filter(like="correlation_with"))


@pytest.mark.parametrize(("data", "rows"), list(published("relative_effects.csv").groupby("data")))
def test_relative_effects(data, rows):
    def run(**options):
        return qf.compare(
            shared(data), rows.group.iloc[0], parameter="relative_effect", **LIMIT, **options
        )

    result = run() if data == "appetite.csv" else run(hypothesis="control", control=1)
    columns = ["estimate", "standard_error"]
    same(result.describe()[columns], rows[rows.quantity == "effect"][columns])
    same_rows(result, rows[rows.quantity == "contrast"])
    theirs = rows.set_index("quantity").statistic
    same(run(hypothesis="global", statistic="wts").quadratic_form, theirs["wts"])
    same(run(hypothesis="global", statistic="ats_trace").statistic, theirs["ats_trace"])


def test_quantiles():
    rows = published("quantiles.csv")
    options = {"data": shared("litter.csv"), "groups": "dose", "responses": "weight"}
    options |= {"hypothesis": "global", "statistic": "wts", **LIMIT}
    columns = ["estimate", "standard_error"]
    three = qf.compare(**options, parameter=qf.Quantiles([0.25, 0.5, 0.75]))
    same(three.describe()[columns], rows[rows.quantity == "quantile"][columns])
    median, theirs = qf.compare(**options, parameter="median"), rows[rows.quantity == "wts"].iloc[0]
    same(median.quadratic_form, theirs.statistic)
    same_pvalues(median.pvalue, theirs.p_chi_square, 0)


@pytest.mark.parametrize(
    ("key", "rows"), list(published("covariances.csv").groupby(["data", "groups", "parameter"]))
)
def test_covariances_and_correlations(key, rows):
    data, groups, parameter = key
    first = rows.iloc[0]
    table = qf.skulls() if data == "skulls.csv" else pd.read_csv(shared(data))
    result = qf.compare(
        table[table[first.group].isin(groups.split())],
        first.group,
        first.responses.split(),
        parameter=parameter,
        hypothesis="global",
        statistic="ats_trace",
        **LIMIT,
    )
    same(result.statistic, first.statistic)
    p = first.p_monte_carlo
    same_pvalues(result.pvalue, p, np.sqrt(p * (1 - p) / 100_000))
    if len(entries := rows[rows.quantity == "contrast"]):
        columns = ["estimate", "standard_error"]
        assert result.estimates().response.tolist() == entries.entry.tolist()
        same(result.estimates()[columns], entries[columns])


def test_relative_effects_over_occasions_give_the_published_example_of_nparld():
    """Potthoff and Roy's (1964) sixteen boys, and the statistics on nparLD's help page `dental`."""
    halves = """52 50 58 62  43 45 46 53  46 45 48 55  51 55 53 54  40 47 45 52  49 51 54 57
        44 44 49 53  48 43 49 51  46 41 62 52  55 56 62 63  46 46 47 50  43 47 48 56
        34 49 52 59  45 51 51 52  46 49 52 60  44 43 47 50"""
    boys = pd.DataFrame(np.array(halves.split(), float).reshape(16, 4) / 2, columns=[8, 10, 12, 14])
    result = qf.compare(boys, occasions=list(boys), parameter="relative_effect", **LIMIT)
    # nparLD takes the covariance of the ranks, which holds only if the distributions are equal.
    v = np.cov(stats.rankdata(boys).reshape(16, 4).T / 64) / 16
    c = np.eye(4) - 1 / 4
    y = c @ result.describe().estimate.to_numpy()
    same([y @ y / np.trace(c @ v), y @ np.linalg.pinv(c @ v @ c, 1e-9) @ y], [31.48774, 94.47718])
