import numpy as np
import pytest
import reference
from helpers import drawn, frame, groups
from scipy import stats
from test_dense_agreement import family

import qfmct_jax as qf


@pytest.mark.parametrize(
    ("d", "family_name"), [(3, "pairs"), (3, "components"), (40, "pairs"), (40, "global")]
)
def test_observed_and_wild_replicates_follow_the_formula(d, family_name):
    data = groups((8, 6, 7), d)
    options, blocks, _ = family(family_name, 3, d)
    result = qf.compare(data, statistic="centred_ats", resampling="wild", n_resamples=24, **options)
    np.testing.assert_allclose(result.statistic, [reference.centred_ats(c, data) for c in blocks])
    signs = drawn("signs", (8, 6, 7), 8)
    for b, ours in enumerate(result.replicates().T):
        expected = [reference.centred_ats(c, data, [w[:, b] for w in signs]) for c in blocks]
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.simulation
def test_parametric_replicates_have_the_law_of_normal_samples():
    data, rng = groups((8, 6, 7), 40), np.random.default_rng(0)
    result = qf.compare(data, statistic="centred_ats", resampling="parametric", n_resamples=20_000)
    roots, blocks = [x - x.mean(0) for x in data], reference.blocks("pairs", 3, 40)
    theirs = []
    for _ in range(1500):
        drawn = [rng.standard_normal((len(x), len(x))) @ x / np.sqrt(len(x) - 1) for x in roots]
        theirs.append([reference.centred_ats(c, drawn) for c in blocks])
    for ours, own in zip(result.replicates(), np.transpose(theirs), strict=True):
        assert stats.ks_2samp(ours, own).pvalue > 1e-4


def test_repeated_measures_and_regions():
    data = groups((8, 7), 60, shift=1.5)
    occasions = {f"r{j}": [f"y{j + 1}", f"y{j + 31}"] for j in range(30)}
    options = {"occasions": occasions, "hypothesis": "effects", "statistic": "centred_ats"}
    result = qf.compare(frame(data), "group", **options)
    p, mean = reference.centring(2), np.full((1, 2), 0.5)
    blocks = [np.kron(np.kron(*pair), np.eye(30)) for pair in ((p, mean), (mean, p), (p, p))]
    np.testing.assert_allclose(result.statistic, [reference.centred_ats(c, data) for c in blocks])
    assert result.reject.tolist() == [True, False, False]
    assert [not result.region(i).contains(0) for i in range(3)] == result.reject.tolist()


def test_it_needs_four_subjects():
    with pytest.raises(qf.InputError, match="four subjects"):
        qf.compare(groups((3, 9)), statistic="centred_ats")


def test_the_warning_on_power_names_it_and_following_it_helps():
    rng = np.random.default_rng(0)
    data = [rng.standard_normal((8, 500)) + shift for shift in (0, 0.3)]
    plain, centred = qf.compare(data), qf.compare(data, statistic="centred_ats")
    assert "centred_ats" in plain.warnings[0] and not centred.warnings
    assert centred.pvalue[0] < plain.pvalue[0]
