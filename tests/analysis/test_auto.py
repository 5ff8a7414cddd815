"""What `resampling="auto"` chooses."""

import numpy as np
import pandas as pd
import pytest
from helpers import shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.engine.resampling.rescaled_bootstrap import spreads
from qfmct_jax.models.base import Mean
from qfmct_jax.policy import skewness
from qfmct_jax.studies.config import Procedures, Scenario
from qfmct_jax.studies.experiment import Experiment
from qfmct_jax.studies.population import Population


def skewed(n=20, spreads=(1, 3, 1)):
    values = np.random.default_rng(0).lognormal(size=(3, n, 3))
    return list(map(np.multiply, values, spreads))


def quantiles(n):
    """A skewed sample that has its law's spread, whatever its size."""
    return stats.chi2(2).ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize(
    ("sizes", "spread", "options", "scheme"),
    [
        ((20, 20, 20), 1, {}, "parametric"),
        ((40, 20, 20), 1, {}, "parametric"),
        ((40, 20, 20), 1, {"alternative": "less"}, "permutation"),
        ((60, 20, 20), 1, {}, "permutation"),
        ((60, 20, 20), 1.4, {}, "bootstrap"),
        ((20, 20, 20), 3, {}, "bootstrap"),
        ((40, 20, 6), 1, {}, "bootstrap"),
        ((40, 20, 2), 1, {}, "permutation"),
    ],
)
def test_skewness_that_the_groups_share_needs_no_bootstrap(sizes, spread, options, scheme):
    *others, last = map(quantiles, sizes)
    assert qf.compare([*others, spread * last], **options, n_resamples=199).resampling == scheme


def test_an_outlier_does_not_make_differences_between_occasions_skewed():
    change = np.append(stats.norm.ppf((np.arange(29) + 0.5) / 29), 40)
    table = pd.DataFrame({"pre": np.arange(30.0), "post": np.arange(30) + change})
    assert qf.compare(table, occasions=["pre", "post"]).resampling == "parametric"


def test_tiny_unequal_pooled_groups_learn_their_skewness_from_many_responses():
    rng, options = np.random.default_rng(0), {"per_response": True, "variance": "pooled"}
    for law, scheme in ((rng.lognormal, "bootstrap"), (rng.normal, "rotation")):
        data = [law(size=(n, 1000)) for n in (2, 4)]
        assert qf.compare(data, **options, n_resamples=199).resampling == scheme


def test_tiny_pooled_groups_are_warned_of_rare_values_and_of_skewness():
    rng, options = np.random.default_rng(0), {"per_response": True, "variance": "pooled"}
    skewed = list(rng.lognormal(size=(2, 3, 1000)))
    for data in (skewed, [x * (rng.random(x.shape) < 0.2) for x in skewed]):
        assert "groups this small" in qf.compare(data, **options, n_resamples=199).warnings[-1]
    assert not qf.compare(skewed, **options, transform="log", n_resamples=199).warnings


def test_skewed_data_get_the_bootstrap_and_the_output_says_why():
    result = qf.compare(skewed(), per_response=True)
    assert (result.resampling, result.calibration) == ("bootstrap", "max")
    assert "skewed" in str(result) and not result.warnings


def test_other_data_get_the_parametric_bootstrap():
    auto, named = (
        qf.compare(qf.skulls(), "epoch", per_response=True, resampling=name)
        for name in ("auto", "parametric")
    )
    assert auto.resampling == "parametric"
    np.testing.assert_array_equal(auto.pvalue, named.pvalue)


@pytest.mark.parametrize("name", ["parametric", "wild"])
def test_a_named_scheme_is_kept_and_draws_a_warning(name):
    result = qf.compare(skewed(), per_response=True, resampling=name)
    assert result.resampling == name and "resampling='auto'" in result.warnings[-1]


def test_the_ats_on_whole_vectors_changes_scheme_only_for_opposite_skewness():
    first, second, third = skewed(spreads=(1, 1, 1))
    assert qf.compare([first, second, third]).resampling == "parametric"
    opposed = qf.compare([first, second, -third])
    assert opposed.resampling == "bootstrap" and "opposite directions" in opposed.warnings[0]


def test_one_skewed_response_draws_advice_that_works():
    data = [x[:, 0] for x in skewed(spreads=(1, 1, 1))[:2]]
    assert "transform='log'" in qf.compare(data).warnings[0]
    assert not qf.compare(data, transform="log").warnings
    for shift in (-1, 50):  # logarithms are undefined, or leave the skewness
        assert qf.compare([x + shift for x in data]).warnings[0].endswith("up to 0.005.")
    assert "up to 0.002." in qf.compare(data, alternative="less", alpha=0.1).warnings[0]


def test_mild_skewness_warns_in_two_small_groups_only():
    mild = stats.chi2(6).ppf((np.arange(20) + 0.5) / 20) ** 1.3
    assert 1 < stats.skew(mild) < 1.3
    two, three = (qf.compare([mild * 3**k for k in range(count)]) for count in (2, 3))
    assert two.resampling == three.resampling == "bootstrap"
    assert "so few groups" in two.warnings[0] and not three.warnings


def test_a_replicate_of_one_subject_drawn_again_and_again_keeps_a_variance():
    data = [np.array([0.0, 1.0]), np.array([0.0, 3.0])]
    values = qf.compare(data, resampling="bootstrap", n_resamples=999).replicates()[0]
    # Each group drew one subject twice, and on opposite sides: y = 2, and V* = V / 16.
    assert values.max() == pytest.approx(4 / (2.5 / 16) / np.sqrt(2))
    assert np.isfinite(values).all()


def test_a_value_that_equals_the_mean_counts_towards_the_skewness():
    values = np.array([0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 5.0])[:, None]
    found = skewness.assess(Mean().evaluate([values, values]).scores, one_sided=False)
    assert found.largest == pytest.approx(stats.skew(values)[0])


def many(law, spread=1.0, sizes=(20, 10), responses=200):
    rng = np.random.default_rng(0)
    first, second = (law(rng, (n, responses)) for n in sizes)
    return [first, second * spread]


def normal(rng, shape):
    return rng.normal(size=shape)


def rare(rng, shape):
    """Each response has at least one event."""
    return rng.poisson(0.05, shape) + (np.arange(shape[0])[:, None] == np.arange(shape[1]) % 10)


def chi2(rng, shape):
    return rng.chisquare(4, shape) - 4


@pytest.mark.parametrize(
    ("data", "scheme"),
    [
        (many(normal, 2), "wild"),
        (many(normal, 2, (6, 6)), "parametric"),
        (many(lambda rng, shape: rng.standard_t(3, shape), 2), "wild"),
        (many(rare), "permutation"),
        ([many(chi2)[0], many(chi2)[0][:, ::-1]], "wild"),
        (many(chi2, sizes=(40, 10)), "permutation"),
        (many(chi2, 2), "rescaled_bootstrap"),
        (many(chi2, 2, responses=25), "bootstrap"),
        (many(chi2, np.repeat([1, 4], [160, 40])), "rescaled_permutation"),
        (many(chi2, -1), "bootstrap"),
        ([many(chi2)[0], 3 * many(normal)[1]], "bootstrap"),
    ],
)
def test_many_responses_get_the_scheme_of_the_table(data, scheme):
    result = qf.compare(data, per_response=True, n_resamples=199)
    assert result.resampling == scheme
    named = qf.compare(data, per_response=True, n_resamples=199, resampling=scheme)
    assert (named.pvalue == result.pvalue).all() and named.warnings == result.warnings
    assert bool(result.warnings) == (scheme in ("bootstrap", "rescaled_permutation"))


def test_the_rescaled_bootstrap_learns_the_ratio_of_spreads_and_follows_its_law():
    data = many(chi2, 2, responses=1000)
    own = spreads(data)
    assert own[1] / own[0] == pytest.approx(2, abs=4 * 0.022)  # its spread over 60 seeds
    pool = (np.concatenate(data) - np.concatenate(data).mean(0))[:, 0] / np.repeat(own, [20, 10])
    rng, pool = np.random.default_rng(1), pool - pool.mean()
    first, second = (r * rng.choice(pool, (n, 5000)) for r, n in zip(own, (20, 10), strict=True))
    expected = stats.ttest_ind(second, first, equal_var=False).statistic
    options = {"per_response": True, "alternative": "greater", "n_resamples": 199}
    drawn = qf.compare(data, resampling="rescaled_bootstrap", **options).replicates([0], 5000)[0]
    assert stats.ks_2samp(drawn, expected).pvalue > 1e-4


@pytest.mark.parametrize("odd", [np.eye(100)[3], np.cos(np.arange(100)) + 40 * np.eye(100)[3]])
@pytest.mark.parametrize(
    "options",
    [
        {"per_response": True},
        {"per_response": True, "covariates": "age"},
        {"per_response": True, "parameter": "relative_effect"},
        {"per_response": True, "error_rate": "fdr"},
        {"statistic": "mats"},
    ],
)
def test_one_event_or_outlier_hides_nothing_in_the_other_responses(odd, options):
    pain, sleep, age = np.random.default_rng(0).normal(size=(3, 100))
    arm = np.repeat([0, 1], 50)
    data = pd.DataFrame(
        {"arm": arm, "pain": pain + 1.1 * arm, "sleep": sleep, "odd": odd, "age": age}
    )
    result = qf.compare(data, "arm", ["pain", "sleep", "odd"], **options, n_resamples=2000)
    assert result.pvalue[0] < 0.01 and not result.warnings


def test_yes_and_no_in_small_groups_are_permuted_and_need_no_warning():
    data = [np.array([0, 1, 0, 1, 1, 0.0]), np.array([1, 0, 1, 0, 0, 1, 1.0])]
    result = qf.compare(data)
    assert result.resampling == "permutation" and not result.warnings
    assert result.pvalue == stats.fisher_exact([[3, 3], [4, 3]]).pvalue


def test_larger_groups_that_differ_without_varying_are_permuted_too():
    result = qf.compare([np.zeros(12), np.ones(12)])
    assert result.resampling == "permutation" and result.reject.all() and not result.warnings


def test_a_named_bootstrap_says_that_an_event_can_hide_the_rest():
    data = [np.column_stack([x[:, :2], np.eye(len(x))[0] * (len(x) > 10)]) for x in many(normal)]
    options = {"per_response": True, "resampling": "bootstrap", "n_resamples": 199}
    (warning,) = qf.compare(data, **options, calibration="max").warnings
    assert "can hide the differences" in warning and "calibration='tiered'" in warning
    assert not qf.compare(data, **options, calibration="tiered").warnings


def test_it_judges_the_differences_that_are_tested():
    rng = np.random.default_rng(0)
    for level, change, scheme in (
        (8 * rng.normal(size=40), rng.lognormal(size=40), "bootstrap"),
        (8 * rng.lognormal(size=40), rng.normal(size=40), "parametric"),
    ):
        table = pd.DataFrame({"pre": level, "post": level + change})
        stated = qf.Hypotheses.from_matrices([[[-1, 1]]])
        assert qf.compare(table, occasions=["pre", "post"]).resampling == scheme
        assert qf.compare([table], hypothesis=stated).resampling == scheme


def test_plain_permutation_warns_of_unequal_spreads_only():
    def warnings(data):
        return qf.compare(
            data, per_response=True, resampling="permutation", n_resamples=199
        ).warnings

    assert not warnings(many(normal)) and not warnings(many(chi2))
    for data in (
        many(normal, 1.5),
        many(normal, 4, responses=1),
        many(normal, np.tile([3, 1 / 3], 100)),
    ):
        assert "clearly differ in spread" in warnings(data)[0]


def test_permuted_ratings_in_small_groups_warn_only_beside_a_clear_effect():
    ratings = [np.array(x, float)[:, None] for x in ([4, 5, 5, 4], [5, 4, 4, 3], [5, 5, 3, 4])]
    for shift, warns in ((0, False), (10, True)):
        data = [*ratings, ratings[0] + shift]
        notes = qf.compare(data, resampling="permutation", n_resamples=199).warnings
        assert any("Many values are equal" in note for note in notes) == warns


@pytest.mark.parametrize(("size", "offered"), [(3, False), (5, True)])
def test_a_stricter_limit_is_not_offered_for_groups_of_three(size, offered):
    data = list(np.random.default_rng(0).lognormal(0, 2, (12, size, 2)))
    notes = qf.compare(data, per_response=True, n_resamples=199).warnings
    (note,) = (note for note in notes if "skewed" in note)
    assert ("Trust only" in note) == offered


def test_real_data_give_what_is_there():
    options = {"sample_sheet": shared("golub_samples.csv"), "per_response": True}
    for rate, least in (("fwer", 55), ("fdr", 620)):
        result = qf.compare(shared("golub_genes.tsv"), "class", **options, error_rate=rate)
        assert result.reject.sum() >= least and not result.warnings
    curves = pd.read_csv(shared("erp.csv")).drop(columns="Group")
    options = {"subject": "Subject", "within": "Condition", "per_response": True}
    auto, wild = (qf.compare(curves, **options, resampling=name) for name in ("auto", "wild"))
    assert auto.reject.sum() >= 0.8 * wild.reject.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "resampling"),
    [
        ({"responses": 60, "errors": {"kind": "chi2", "df": 3}}, "auto"),
        ({"responses": 2, "errors": "lognormal"}, "auto"),
        ({"responses": 2}, "permutation"),
    ],
)
def test_a_study_decides_each_run_as_compare_does(model, resampling):
    options = {"per_response": True, "resampling": resampling, "n_resamples": 399}
    sizes = [18, 7]  # in even groups, a skewness that they share would need no permutation
    population = Population.stated(Scenario(sizes=sizes, **model), sizes)
    experiment = Experiment(population, list(Procedures(**options).each()), [0, 1.2], 0.2, (0, 0))
    schemes = set()
    for run in range(30):
        (first, second), seed, *_ = experiment.data(run)
        (found,) = experiment.decisions(range(run, run + 1))
        for place, effect in enumerate([0, 1.2]):
            result = qf.compare([first, second + effect], **options, alpha=0.2, seed=seed)
            schemes.add(result.resampling)
            assert (result.reject == found[0, :, place]).all()
    assert any("permutation" in name or "rescaled" in name for name in schemes)


def test_a_group_of_two_among_many_skewed_responses_draws_advice():
    rng = np.random.default_rng(0)
    groups = [rng.lognormal(size=(n, 30)) * sign for n, sign in ((40, 1), (20, -1), (2, 1))]
    options = {"n_resamples": 999, "per_response": True}
    assert any("groups of 2" in warning for warning in qf.compare(groups, **options).warnings)
    assert qf.compare(groups[:2], **options).resampling == "bootstrap"
