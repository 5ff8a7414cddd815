"""Covariates, baselines, gaps, margins and ratios, as a trial needs them."""

import numpy as np
import pandas as pd
import pytest
from helpers import frame, groups, shared
from scipy import stats

import qfmct_jax as qf

VISITS = ["baseline", "week 4", "week 12", "follow-up"]
EACH = {"per_response": True, "n_resamples": 1999}


def wide(seed=0, n=30):
    rng = np.random.default_rng(seed)
    values = 20 + rng.normal(size=(2 * n, 1)) + rng.normal(size=(2 * n, 4))
    values[n:, 1:] -= 1
    table = pd.DataFrame(values, columns=VISITS)
    return table.assign(arm=np.repeat(["A", "B"], n), id=range(2 * n))


def with_gaps(table):
    table = table.copy()
    table.loc[table.id % 5 == 0, "follow-up"] = np.nan
    return table


@pytest.mark.parametrize("baseline", [None, "baseline"])
def test_wide_and_long_agree_and_visits_are_put_in_time_order(baseline):
    table = with_gaps(wide())
    long = table.melt(["id", "arm"], VISITS, "visit").dropna().sample(frac=1, random_state=0)
    options = {"baseline": baseline, "missing": "available", **EACH}
    first = qf.compare(table, "arm", occasions=VISITS, **options)
    second = qf.compare(long, "arm", subject="id", within="visit", **options)
    assert first.labels == second.labels == [f"B - A: {v}" for v in VISITS[bool(baseline) :]]
    np.testing.assert_allclose(first.statistic, second.statistic)
    np.testing.assert_array_equal(first.pvalue, second.pvalue)


def test_each_response_is_adjusted_for_its_own_baseline():
    table = wide().merge(wide(1), on=["id", "arm"], suffixes=(" x", " y"))
    lists = {name: [f"{visit} {name}" for visit in VISITS] for name in "xy"}
    both = qf.compare(table, "arm", occasions=lists, baseline="baseline", **EACH).estimates()
    for start, (first, *later) in enumerate(lists.values()):
        alone = qf.compare(table, "arm", later, covariates=first, **EACH).estimates()
        for column in ("estimate", "standard_error"):
            np.testing.assert_allclose(both[column][start::2], alone[column])


def test_a_categorical_covariate_equals_its_indicators():
    table = wide().assign(site=np.tile(["<6m", ">6m", "other"], 20))
    coded = table.assign(a=table.site.eq(">6m") * 1.0, b=table.site.eq("other") * 1.0)
    first = qf.compare(table, "arm", VISITS, covariates="site", **EACH)
    second = qf.compare(coded, "arm", VISITS, covariates=["a", "b"], **EACH)
    pd.testing.assert_frame_equal(first.describe(), second.describe())


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda t: 3.0, "'extra' is constant"),
        (lambda t: "north", "'extra' is constant"),
        (lambda t: 2 * t.baseline + 1, "'extra' is collinear with the covariate 'baseline'"),
        (lambda t: t.arm.map({"A": 1, "B": 5}), "'extra' is confounded with the groups"),
        (lambda t: np.where(t.id == 32, "rare", "usual"), "'extra' fits subject 3 of group 'B'"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_named(column, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare(wide().assign(extra=column), "arm", "week 4", covariates=["baseline", "extra"])


def test_missing_values_point_to_available_cases_and_an_empty_cell_is_named():
    table = wide()
    table.loc[table.id % 2 == 0, "follow-up"] = np.nan
    with pytest.raises(qf.InputError, match="missing='available'"):
        qf.compare(table, "arm", VISITS)
    assert "missing='available'" in qf.compare(table, "arm", VISITS, missing="drop").warnings[0]
    table.loc[table.arm == "B", "follow-up"] = np.nan
    with pytest.raises(qf.InputError, match="Group 'B' has no value of 'follow-up'"):
        qf.compare(table, "arm", VISITS, missing="available")


@pytest.mark.parametrize("scheme", ["parametric", "bootstrap"])
def test_replicates_rest_on_the_subjects_who_have_a_value(scheme):
    """Half of the subjects lack the first response, and the others the second."""
    x, rng = np.random.default_rng(0).lognormal(size=(6, 1)), np.random.default_rng(1)
    data = np.block([[x, np.nan * x], [np.nan * x, x]])
    options = {"missing": "available", "resampling": scheme, "n_resamples": 40_000}
    stated = qf.Hypotheses.from_matrices([[[1, 0]]])
    ours = qf.compare([data], hypothesis=stated, **options).replicates()[0] * np.sqrt(2)
    if scheme == "parametric":
        assert stats.kstest(ours, stats.f(1, 5).cdf).pvalue > 1e-4
        return
    counts, e = rng.multinomial(12, [1 / 12] * 12, 40_000)[:, :6], x[:, 0] - x.mean()
    sums, share = counts @ e, 1 / 48
    own = counts @ e**2 - sums**2 / np.maximum(counts.sum(1), 1)
    theirs = sums**2 * (11 / 12) / ((1 - share) * own + share * (11 / 12) * (e @ e))
    assert stats.ks_2samp(ours.round(5), theirs.round(5)).pvalue > 1e-4


def test_leavers_who_already_differ_draw_a_warning():
    options = {"occasions": VISITS, "baseline": "baseline", "missing": "available", **EACH}
    table = wide()
    assert not qf.compare(with_gaps(table), "arm", **options).warnings
    table.loc[table["week 4"] > table["week 4"].quantile(0.7), "follow-up"] = np.nan
    (warning,) = qf.compare(table, "arm", **options).warnings
    assert "drop out already have higher values of 'week 4'" in warning


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_limit_is_the_margin_at_which_t_meets_the_critical_value(alternative, scale):
    data = [x[:, 0] + 10 for x in groups((12, 14), 1)]
    options = {"alternative": alternative, "scale": scale, "resampling": "parametric"}
    result = qf.compare(data, **options)
    row = result.estimates().iloc[0]
    assert (row.lower == -np.inf) == (alternative == "less")
    assert (row.upper == np.inf) == (alternative == "greater")
    for limit in filter(np.isfinite, (row.lower, row.upper)):
        at_limit = qf.compare(data, margin=limit, **options)
        assert at_limit.statistic == pytest.approx(result.critical_value)


def test_a_ratio_is_unbounded_where_its_denominator_may_be_zero():
    first, second = (x[:, 0] - x.mean() for x in groups((12, 14), 1))
    row = qf.compare([first + 0.01, second + 0.02], scale="ratio").estimates().iloc[0]
    assert (row.estimate, row.lower, row.upper) == pytest.approx((2, -np.inf, np.inf))


@pytest.mark.parametrize("option", [{"alternative": "less"}, {"margin": 1}, {"scale": "ratio"}])
def test_blocks_of_several_rows_have_no_direction(option):
    with pytest.raises(qf.InputError, match="per_response"):
        qf.compare(groups(), **option)


def test_one_sided_replicates_are_the_signed_roots_of_two_sided_ones():
    options = {"resampling": "parametric", **EACH}
    both, greater, less = (
        qf.compare(groups(), alternative=side, **options).replicates()
        for side in ("two-sided", "greater", "less")
    )
    np.testing.assert_allclose(greater**2, both * np.sqrt(2), rtol=2e-5, atol=1e-9)
    np.testing.assert_allclose(greater, -less, rtol=2e-5)


def test_logarithms_give_ratios_of_geometric_means():
    data = [np.exp(x) for x in groups((12, 14))]
    ours = qf.compare(data, transform="log", **EACH).estimates()
    np.testing.assert_allclose(ours.ratio, stats.gmean(data[1]) / stats.gmean(data[0]))
    np.testing.assert_allclose(np.log(ours.ratio_lower), ours.lower)
    data[1][4, 2] = 0
    with pytest.raises(qf.InputError, match="'y3' in group 'g2' holds 0"):
        qf.compare(frame(data), "group", transform="log")


def test_summaries_give_the_result_of_their_data():
    data = groups()
    summaries = [qf.Summary(n=len(x), mean=x.mean(0), covariance=np.cov(x.T)) for x in data]
    ours, full = qf.compare(summaries), qf.compare(data, resampling="parametric")
    np.testing.assert_allclose(ours.statistic, full.statistic)
    np.testing.assert_array_equal(ours.pvalue, full.pvalue)
    for option in ({"resampling": "bootstrap"}, {"statistic": "centred_ats"}):
        with pytest.raises(qf.InputError, match="needs the subjects"):
            qf.compare(summaries, **option)
    with pytest.raises(qf.InputError, match="positive semi-definite"):
        qf.Summary(n=9, mean=[0, 0], covariance=[[1, 2], [2, 1]])


@pytest.mark.parametrize("more", [[], ["--covariates", "drug,length"]])
def test_beat_the_blues(more, qfmct, tmp_path):
    visits = "bdi.pre,bdi.2m,bdi.3m,bdi.5m,bdi.8m"
    status, out, _ = qfmct(
        *("compare", shared("btheb.csv"), "--groups", "treatment", "--order", "TAU,BtheB"),
        *("--occasions", visits, "--baseline", "bdi.pre", "--missing", "available"),
        *("--per-response", "--report", tmp_path / "r.html", *more),
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert status == 0 and "missing completely at random" in page and "baseline" in page
    assert ("drug, length" in out.partition("Adjusted")[2]) == bool(more)
    assert all(effect in out for effect in ("-3.95", "-5.00", "-6.00", "-4.01")) == (not more)
