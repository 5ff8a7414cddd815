"""`variance="moderated"`, and a pooled variance with gaps."""

import numpy as np
import pandas as pd
import pytest
from helpers import published, shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.inference.findings import findings_of

MODERATED = {"variance": "moderated", "per_response": True}
GENES = [f"g{j}" for j in range(200)]


def table(sizes=(3, 3, 3), seed=0):
    """Variances scatter as the prior assumes. The first ten genes rise in the last group."""
    rng, group = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    values = rng.normal(size=(len(group), 200)) * np.sqrt(5 / rng.chisquare(5, 200))
    values[group == len(sizes) - 1, :10] += 6
    values += rng.uniform(4, 12, 200)
    block = np.concatenate([np.arange(n) for n in sizes])
    return pd.DataFrame(values, columns=GENES).assign(group=group, block=block)


def test_it_gives_limmas_numbers():
    data, theirs = pd.read_csv(shared("golub.csv")), published("moderated.csv")
    result = qf.compare(data.groupby("class").head(4), "class", **MODERATED)
    ours = result.to_frame()
    for own, name in (("estimate", "estimate"), ("t", "t"), ("pvalue_raw", "p_raw")):
        np.testing.assert_allclose(ours[own], theirs[name], rtol=1e-6, atol=1e-9)
    assert "adds 4.86 degrees of freedom" in " ".join(str(result).split())


def test_counts_and_intensities_give_what_limma_finds():
    options = MODERATED | {"error_rate": "fdr"}
    sheet = {"sample_sheet": shared("airway_samples.csv"), "blocks": "celltype"}
    genes = qf.compare(
        shared("airway_counts.csv.gz"), "dex", **sheet, transform="log_cpm", **options
    )
    assert (len(genes.labels), genes.reject.sum(), genes.warnings) == (15926, 4979, [])
    proteins = qf.compare(
        qf.read_table(shared("ubilength.csv.gz"), na="0"),
        "condition",
        sample_sheet=shared("ubilength_samples.csv"),
        transform="log",
        missing="available",
        hypothesis="control",
        control="Ctrl",
        **options,
    )
    assert proteins.reject.sum() >= 270


@pytest.mark.parametrize("rate", ["fwer", "fdr"])
def test_the_rules_apply_to_the_raw_p_values_directly(rate):
    result = qf.compare(table(), "group", GENES, **MODERATED, error_rate=rate)
    raw, order = result.pvalue_raw, np.argsort(result.pvalue_raw)
    holm = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)).clip(max=1)
    expected = holm[np.argsort(order)] if rate == "fwer" else stats.false_discovery_control(raw)
    np.testing.assert_allclose(result.pvalue, expected)
    assert (result.reject == (result.statistic > result.critical_value)).all()
    assert result.reject.any() and not (result.pvalue_error.any() or result.warnings)
    assert "e-0" in str(result) and "≤" not in str(result) and "replicates" not in str(result)


def test_an_interval_ends_where_its_margin_is_just_rejected():
    data = table((4, 4))
    lower = qf.compare(data, "group", GENES, **MODERATED).to_frame().lower
    at_the_end = qf.compare(data, "group", GENES, **MODERATED, margin=list(lower))
    np.testing.assert_allclose(at_the_end.pvalue_raw, 0.05 / 200)
    one_side = qf.compare(
        data, "group", GENES, **MODERATED, margin=list(lower), alternative="greater"
    )
    np.testing.assert_allclose(one_side.pvalue_raw, 0.025 / 200)


def test_components_have_the_f_of_the_analysis_of_variance_on_the_moderated_variance():
    data = table((2, 3, 5))
    errors = qf.compare(data, "group", GENES, **MODERATED).to_frame().iloc[:200]
    variance = errors.standard_error**2 / (1 / 2 + 1 / 3)
    fitted = data.groupby("group")[GENES].transform("mean")
    between = ((fitted - data[GENES].mean()) ** 2).sum() / 2
    result = qf.compare(data, "group", GENES, variance="moderated", hypothesis="components")
    np.testing.assert_allclose(result.statistic, between / variance.to_numpy())
    found = findings_of(result)
    (moderation,) = found.estimator.moderations(found.samples.arrays)
    expected = stats.f.sf(result.statistic, 2, 7 + moderation.prior_freedom)
    np.testing.assert_allclose(result.pvalue_raw, expected)


@pytest.mark.parametrize("sizes", [(4, 4), (3, 3, 3)])
def test_pairs_are_subjects_as_blocks(sizes):
    data = table(sizes)
    paired = qf.compare(data, responses=GENES, subject="block", within="group", **MODERATED)
    blocks = qf.compare(data, "group", GENES, blocks="block", **MODERATED)
    np.testing.assert_allclose(paired.pvalue_raw, blocks.pvalue_raw, rtol=1e-7)


def test_a_pair_with_a_gap_is_left_out_of_that_response():
    data = table((4, 4))
    data.loc[0, "g20"] = np.nan
    options = {"subject": "block", "within": "group", "missing": "available"}
    found = qf.compare(data, responses=GENES, **options, **MODERATED).to_frame().estimate[20]
    assert found == pytest.approx(data.g20[5:].mean() - data.g20[1:4].mean())


@pytest.mark.parametrize("variance", ["pooled", "moderated"])
def test_gaps_give_each_response_its_own_subjects(variance):
    data = table((4, 5))
    data.loc[[0, 1, 4], GENES[::2]] = np.nan
    data.loc[:3, "g1"] = np.nan
    options = {"per_response": True, "missing": "available", "n_resamples": 199}
    result = qf.compare(data, "group", GENES, variance=variance, **options)
    ours = result.to_frame().drop(1)
    first, second = (data.loc[data.group == k, ours.response] for k in (0, 1))
    np.testing.assert_allclose(ours.estimate, second.mean() - first.mean())
    assert np.flatnonzero(~result.testable).tolist() == [1]
    if variance == "pooled":
        np.testing.assert_allclose(ours.t, stats.ttest_ind(second, first, nan_policy="omit")[0])


def test_under_a_pooled_variance_a_response_with_few_values_keeps_its_own_tail():
    data = table((8, 8))
    data.loc[[*range(2, 8), *range(10, 16)], GENES[:40]] = np.nan
    options = {"per_response": True, "missing": "available", "variance": "pooled"}
    critical = qf.compare(data, "group", GENES, **options).critical_value
    tails = stats.t.sf(np.sqrt(critical * 2**0.5), np.repeat([2, 14], [40, 160]))
    np.testing.assert_allclose(tails, tails[-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"responses": GENES[:10]}, "at least 30 responses"),
        ({"per_response": False}, "one response at a time"),
        ({"resampling": "wild"}, "resampling='wild'"),
        ({"calibration": "max"}, "calibration='max'"),
        ({"cluster": "block"}, "cluster"),
        ({"parameter": "median"}, "variance='moderated'"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare(table(), "group", **{"responses": GENES} | MODERATED | options)


def test_it_warns_where_its_assumptions_fail_and_that_matters():
    def warnings(sizes, change):
        data = table(sizes)
        data[GENES] = change(data[GENES].to_numpy() - data[GENES].to_numpy().mean(0), data.group)
        return " ".join(qf.compare(data, "group", GENES[10:], **MODERATED).warnings)

    def wider(x, group):
        return x * np.where(group == 0, 3, 1)[:, None]

    assert "group '0' spreads more" in warnings((3, 9), wider) and not warnings((6, 6), wider)
    assert "are skewed" in warnings((3, 9), lambda x, _: np.exp(x))
    assert "the same value" in warnings((3, 3), lambda x, _: np.maximum(x, 0.3))


@pytest.mark.parametrize(
    "option", [{"variance": "moderated"}, {"statistic": "scaled_ats"}, {"slope": "x"}]
)
def test_planning_refuses_by_name(option):
    with pytest.raises(qf.InputError, match=next(iter(option))):
        qf.power([9, 9], scenario={"responses": 40}, **option)


@pytest.mark.parametrize(
    ("sizes", "draw", "message"),
    [
        ((2, 2), lambda rng, n: rng.normal(size=(n, 400)), "So few replicates"),
        ((2, 2, 2, 2), lambda rng, n: rng.normal(size=(n, 400)), "So few replicates"),
        ((3, 3, 3), lambda rng, n: rng.normal(size=(n, 100)), "So few replicates"),
        (
            (3, 6, 9),
            lambda rng, n: rng.laplace(size=(n, 400)) / rng.chisquare(6, 400) ** 0.5,
            "long tails",
        ),
        (
            (4, 4),
            lambda rng, n: rng.normal(size=(n, 4000)) * np.resize([3] + [1] * 40, 4000),
            "far more",
        ),
    ],
)
def test_only_the_family_wise_error_is_warned_of_where_the_far_tail_is_in_doubt(
    sizes, draw, message
):
    rng = np.random.default_rng(0)
    data = np.split(draw(rng, sum(sizes)), np.cumsum(sizes)[:-1])
    assert message in " ".join(qf.compare(data, **MODERATED).warnings)
    assert not qf.compare(data, **MODERATED, error_rate="fdr").warnings
