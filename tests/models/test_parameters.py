import helpers
import jax
import numpy as np
import pandas as pd
import pytest
import reference
from helpers import frame, groups
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

import qfmct_jax as qf

FEW = {"n_resamples": 199}
PARAMETERS = ["relative_effect", "median", "covariance", "correlation"]


def same_result(first, second):
    np.testing.assert_allclose(first.statistic, second.statistic, rtol=1e-7)
    np.testing.assert_array_equal(first.pvalue, second.pvalue)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([np.exp, np.arctan, np.cbrt]), st.booleans())
def test_relative_effects_do_not_change_under_a_monotone_transformation(seed, change, tied):
    data = [np.round(x) if tied else x for x in groups(seed=seed)]
    same_result(
        *(
            qf.compare(x, parameter="relative_effect", **FEW)
            for x in (data, list(map(change, data)))
        )
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.lists(st.integers(-9, 9), min_size=3, max_size=3))
def test_correlations_do_not_change_with_the_units(seed, powers):
    data = groups(seed=seed)
    changed = [(x + 40) * 10.0 ** np.array(powers) for x in data]
    same_result(*(qf.compare(x, parameter="correlation", **FEW) for x in (data, changed)))


def drawn(data, replicate):
    counts = helpers.drawn("counts", tuple(map(len, data)), 14)[..., replicate].astype(int)
    return [np.repeat(x, own[: len(x)], 0) for x, own in zip(data, counts, strict=True)]


@pytest.mark.parametrize(("d", "name"), [(3, "pairs"), (3, "components"), (12, "pairs")])
def test_correlations_are_computed_afresh_in_each_replicate(d, name):
    data, upper = groups((12, 14), d), np.triu_indices(d, 1)
    result = qf.compare(data, parameter="correlation", hypothesis=name, n_resamples=24)

    def pseudo(x):
        r, z = np.corrcoef(x.T)[upper], stats.zscore(x, ddof=1)
        first, second = z[:, upper[0]], z[:, upper[1]]
        return r + first * second - r * (first**2 + second**2) / 2

    blocks, value = reference.blocks(name, 2, len(upper[0])), result.describe().estimate.to_numpy()
    for b, ours in enumerate(result.replicates().T):
        mean, v = reference.moments(list(map(pseudo, drawn(data, b))))
        expected = [reference.statistic("ats", c, mean - value, v) for c in blocks]
        np.testing.assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.parametrize("tied", [False, True])
def test_quantiles_are_computed_afresh_in_each_replicate(tied):
    data = [np.round(x) if tied else x for x in groups((12, 14), 2)]
    quantiles = qf.Quantiles([0.3, 0.9])
    result = qf.compare(data, parameter=quantiles, n_resamples=24)
    value, (c,) = result.describe().estimate.to_numpy(), reference.blocks("pairs", 2, 4)
    for b, ours in enumerate(result.replicates()[0]):
        values, scores = quantiles.estimate(drawn(data, b))
        v = block_diag(*(s.T @ s for s in scores))
        expected = reference.statistic("ats", c, np.concatenate(values) - value, v)
        assert ours == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_relative_effects_over_occasions_rank_all_cells_together():
    data = [np.round(x) for x in groups((9, 12), 3)]
    options = {"occasions": ["y1", "y2", "y3"], "parameter": "relative_effect", **FEW}
    result = qf.compare(frame(data), "group", hypothesis="effects", **options)
    cells = [x[:, t] for x in data for t in range(3)]
    expected = [
        np.mean([(np.sign(x[:, None] - other).mean() + 1) / 2 for other in cells]) for x in cells
    ]
    np.testing.assert_allclose(result.describe().estimate, expected)


def test_ordered_categories_are_responses_of_relative_effects():
    scale = ["never", "rarely", "often", "always"]
    codes = np.random.default_rng(0).integers(0, 4, 30)
    table = pd.DataFrame({"arm": np.repeat(["A", "B"], 15), "rating": codes})
    labelled = table.assign(rating=pd.Categorical.from_codes(codes, scale, ordered=True))
    same_result(
        *(qf.compare(t, "arm", parameter="relative_effect", **FEW) for t in (table, labelled))
    )
    words, options = labelled.astype({"rating": str}), {"parameter": "relative_effect", **FEW}
    result = qf.compare(words, "arm", order={"rating": scale}, **options)
    same_result(result, qf.compare(table, "arm", **options))
    assert result.settings["order"]["rating"] == scale
    with pytest.raises(qf.InputError, match="option order"):
        qf.compare(words, "arm", "rating", **options)
    with pytest.raises(qf.InputError, match="leaves out 'never'"):
        qf.compare(words, "arm", order={"rating": scale[1:]}, **options)
    with pytest.raises(qf.InputError, match="relative_effect"):
        qf.compare(labelled, "arm", "rating")


@pytest.mark.parametrize("values", [np.arange(10.0), np.ones(10)], ids=["distinct", "tied"])
def test_groups_that_do_not_overlap_differ(values):
    result = qf.compare([values, values + 20], parameter="relative_effect")
    row = result.estimates().iloc[0]
    assert result.reject[0] and "do not overlap" in result.warnings[0]
    assert row.estimate == 0.5 and 0 < row.lower < row.upper <= 0.5


def test_heavy_ties_point_from_medians_to_relative_effects():
    data = list(np.random.default_rng(0).integers(1, 6, (2, 40)))
    assert any("relative_effect" in w for w in qf.compare(data, parameter="median").warnings)
    assert not qf.compare(data, parameter="relative_effect").warnings


def test_each_quantile_can_be_a_hypothesis():
    data = [x[:, 0] for x in groups((30, 30), 1)]
    result = qf.compare(data, parameter=qf.Quantiles([0.25, 0.75]), per_response=True, **FEW)
    assert result.labels == ["2 - 1: y1:q25", "2 - 1: y1:q75"]
    expected = [np.quantile(x, [0.25, 0.75], method="inverted_cdf") for x in data]
    np.testing.assert_allclose(result.estimates().estimate, expected[1] - expected[0])


@pytest.mark.parametrize("parameter", PARAMETERS)
def test_small_groups_draw_a_warning(parameter):
    assert "only 7" in " ".join(qf.compare(groups(), parameter=parameter, **FEW).warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "median", "covariates": "y3"}, "does not combine with covariates"),
        ({"parameter": "correlation", "scale": "ratio"}, "does not combine"),
        ({"parameter": "correlation", "responses": "y1"}, "two responses"),
        ({"parameter": "quantiles:1.5"}, "between 0 and 1"),
        ({"parameter": "mode"}, "Unknown parameter"),
        ({"parameter": qf.Quantiles}, "with brackets"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.compare(frame(groups()), "group", **options)


class MeanSquare(qf.Estimator):
    def estimate(self, samples):
        return [(x**2).mean(0) for x in samples], [self.scores(x**2) for x in samples]


def test_your_own_estimator_works_in_compare_and_under_jit_and_vmap():
    sets = [groups(seed=seed) for seed in (0, 1)]
    results = [qf.compare(x, parameter=MeanSquare(), resampling="parametric", **FEW) for x in sets]
    same_result(results[0], qf.compare([x**2 for x in sets[0]], resampling="parametric", **FEW))
    family, own = qf.build_family("pairs", [9, 12, 7], 3), {"parameter": MeanSquare()}

    def run(samples):
        drawn = qf.engine.replicates(jax.random.key(0), samples, family, **FEW, **own)
        return qf.engine.observed(samples, family, **own), drawn

    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(run))([np.stack(x) for x in zip(*sets, strict=True)])
    np.testing.assert_allclose(found[0], [result.statistic for result in results])
    np.testing.assert_allclose(found[1], [result.replicates() for result in results], rtol=2e-5)


def test_an_estimator_of_the_wrong_shape_is_refused():
    class Wrong(qf.Estimator):
        def estimate(self, samples):
            return [x.mean(0) for x in samples], [x.T for x in samples]

    with pytest.raises(qf.InputError, match="scores of shape"):
        qf.compare(groups(), parameter=Wrong())
