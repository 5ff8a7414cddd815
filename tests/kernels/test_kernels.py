"""Every kernel against the plain engine, draw for draw, and compiled as it is for users."""

import dataclasses

import numpy as np
import pytest
from helpers import frame, groups

import qfmct_jax as qf
from qfmct_jax.kernels import mats_wide
from qfmct_jax.kernels.choice import KERNELS
from qfmct_jax.runtime import observation

SMALL, WIDE = groups((8, 9, 7)), groups((5, 4, 6), 70)
STATED = qf.Hypotheses.from_matrices([np.random.default_rng(0).normal(size=(2, 9))], [[0.3, -1]])
TRIAL = frame(groups((8, 9, 7), 6)).assign(age=np.arange(24.0) ** 2 % 7)
GAPS = {"groups": "group", "missing": "available", "resampling": "bootstrap"}
LOWER = {"per_response": True, "hypothesis": "control", "control": 2, "alternative": "less"}
SETS = {"response_sets": {f"{i}": [f"y{j + 1}" for j in range(i, 2 * i + 14)] for i in range(16)}}
LITTERS = frame(groups((14, 16), 44)).assign(
    litter=np.repeat(range(10), [2, 4, 1, 7, 3, 2, 5, 1, 2, 3])
)
AGED = frame(WIDE).assign(age=np.arange(15.0) ** 2 % 7)
BY_AGE = {"groups": "group", "covariates": "age"}
OCCASIONS = {"occasions": {"a": ["y1", "y2", "y3"], "b": ["y4", "y5", "y6"]}, "factor": "occasion"}
POOLED = {"variance": "pooled", "per_response": True}
PLOTS = frame(groups((41,) * 24, 2)).assign(site=np.arange(24 * 41) % 5)
G2 = {"control": "g2"}
RANKS = {"parameter": "relative_effect", "per_response": True, "resampling": "permutation"}
SITES = frame(groups((4, 5, 4), 14)).assign(site=list("aabcabbccaabc"))
BLOCKED = {"groups": "group", "blocks": "site"}
EACH_GROUP = {"groups": "group", "by": "group", "per_response": True}
SLOPES = {"groups": "group", "slope": "age", "resampling": "wild"}
MANY = frame(groups((6, 7, 5, 8, 6), 2)).assign(age=np.arange(32.0) ** 2 % 7)
LOWER_THAN_ALL = {"per_response": True, "alternative": "less", "resampling": "parametric"}
POOLED_GAPS = GAPS | {"variance": "pooled", "resampling": "parametric"}
ALL_EQUAL = {"hypothesis": "global"}
TWO_SETS = {"response_sets": {k: [f"y{j + int(k)}" for j in range(13)] for k in "12"}}


def with_gaps(table):
    return table.assign(y2=table.y2.mask(table.index % 4 == 0))


def degenerate(data):
    """Of the same shape, so that nothing more is compiled: singular, partly constant, and tied."""
    if not isinstance(data, list) or data[0].shape[1] != 3:
        return []
    constant = [x.copy() for x in data]
    constant[0][:, 0], constant[1][:, 0], constant[2][:, 1] = 0.1, 0.7, 2.0
    total = [np.column_stack([x[:, :2], x[:, :2].sum(1)]) for x in data]
    return [total, constant, [np.round(x / 2) for x in data]]


CASES = [
    ("sums", SMALL, {}),
    ("sums", SMALL, {"hypothesis": "components", "statistic": "ats_trace", "resampling": "wild"}),
    ("sums", SMALL, {"per_response": True, "alternative": "less", "resampling": "monte_carlo"}),
    ("sums", TRIAL, {"groups": "group", "covariates": "age", "resampling": "wild_mammen"}),
    ("sums", with_gaps(TRIAL), GAPS | OCCASIONS),
    ("sums", with_gaps(frame(groups((5, 6), 8))), GAPS | {"resampling": "parametric"}),
    ("sums", groups((9, 600, 7), 4), {"resampling": "bootstrap"}),
    ("sums", groups((12, 14), 2), {"parameter": "median", "resampling": "bootstrap"}),
    ("sums", SMALL, {"resampling": "permutation"}),
    ("sums", TRIAL, {"groups": "group", "resampling": "permutation"} | OCCASIONS),
    ("sums", SMALL, {"resampling": "rescaled_bootstrap"}),
    ("halves", groups((9, 9), 70), {"per_response": True, "resampling": "permutation"}),
    ("halves", groups((7, 11), 70), LOWER | {"resampling": "rescaled_permutation"}),
    ("centred", SMALL, {"statistic": "centred_ats", "resampling": "rescaled_bootstrap"}),
    ("wald", SMALL, {"statistic": "wts", "resampling": "rescaled_permutation"}),
    ("mats_wide", groups((5, 4), 70), {"statistic": "mats", "resampling": "permutation"}),
    ("centred_in_span", WIDE, {"statistic": "centred_ats", "resampling": "rescaled_permutation"}),
    ("flipped_gram", WIDE[:2], SETS | {"resampling": "wild"}),
    ("gram", WIDE, SETS | {"resampling": "wild"}),
    ("gram", WIDE, SETS | {"resampling": "rescaled_permutation", "statistic": "ats_trace"}),
    ("dealt_gram", WIDE, SETS | {"resampling": "permutation"}),
    ("gram", LITTERS, SETS | {"groups": "group", "cluster": "litter", "resampling": "bootstrap"}),
    ("gram", AGED, SETS | BY_AGE | {"resampling": "bootstrap"}),
    ("flipped_gram", AGED[AGED.group != "g2"], SETS | BY_AGE | {"resampling": "wild"}),
    ("overlaps", with_gaps(frame(groups((9, 8, 9), 14))), POOLED_GAPS),
    ("overlaps", groups((20, 18, 19), 14), {"resampling": "wild_normal"} | TWO_SETS),
    ("sums_in_span", WIDE, {"hypothesis": "global"}),
    ("roots", groups((12, 14), 9), {"parameter": "correlation", "resampling": "bootstrap"}),
    ("roots", with_gaps(frame(WIDE)), GAPS),
    ("wald", SMALL, {"statistic": "wts", "resampling": "bootstrap"}),
    ("wald_in_span", WIDE, {"statistic": "wts", "resampling": "wild"}),
    ("precisions", SMALL, {"hypothesis": "global", "statistic": "mats", "resampling": "wild"}),
    ("mats_rows", SMALL, {"statistic": "mats"}),
    ("mats_pieces", SMALL, {"hypothesis": STATED, "statistic": "mats", "resampling": "wild"}),
    ("mats_wide", WIDE, {"statistic": "mats", "resampling": "bootstrap"}),
    ("mats_roots", with_gaps(frame(WIDE)), GAPS | {"statistic": "mats"}),
    ("sign_flips", SMALL, {"statistic": "centred_ats", "resampling": "wild"}),
    ("sign_flips_in_span", WIDE, {"statistic": "centred_ats", "resampling": "wild"}),
    ("centred", groups((8, 9), 2), {"statistic": "centred_ats", "resampling": "wild_mammen"}),
    ("centred_in_span", WIDE, {"statistic": "centred_ats", "resampling": "bootstrap"}),
    ("totals", SMALL, POOLED | {"resampling": "permutation"}),
    ("totals", SITES, POOLED | LOWER | BLOCKED | G2 | {"resampling": "permutation"}),
    ("totals", PLOTS, POOLED | LOWER | BLOCKED | G2 | {"resampling": "permutation"}),
    ("refits", SMALL, POOLED | {"resampling": "bootstrap", "alternative": "less"}),
    ("refits", groups((8, 9, 7), 2), {"variance": "pooled", "resampling": "permutation"}),
    ("refitted_gram", SITES, BLOCKED | {"variance": "pooled", "resampling": "permutation"}),
    ("refitted_gram", SMALL, {"variance": "pooled", "resampling": "bootstrap"} | ALL_EQUAL),
    ("refits", TRIAL, SLOPES | {"covariates": "y6", "per_response": True}),
    ("sums", TRIAL, SLOPES | LOWER | G2),
    ("sums_in_span", AGED, SLOPES),
    ("line_sets", frame(groups((8, 9, 7), 14)).assign(age=TRIAL.age), SLOPES),
    ("low_rank", MANY, BY_AGE | {"resampling": "bootstrap"}),
    ("low_rank", with_gaps(MANY), GAPS | BY_AGE | LOWER_THAN_ALL),
    ("one_wishart", with_gaps(TRIAL), GAPS | BY_AGE | POOLED | {"resampling": "parametric"}),
    ("one_wishart", WIDE, {"variance": "pooled", "hypothesis": "global"}),
    ("wishart_gram", WIDE, {}),
    ("strips", groups((9, 520, 7)), {"resampling": "bootstrap"}),
    ("urn", groups((900,) * 4 + (401,), 2), {"resampling": "rescaled_permutation"}),
    ("placements", SMALL, RANKS),
    ("placements", groups((3, 3, 2), 20), RANKS | {"hypothesis": "grand_mean"}),
    ("placements", groups((2, 3, 2, 3), 20), RANKS | {"alternative": "less"}),
    ("cosines", SMALL, POOLED | {"resampling": "rotation"}),
    ("cosines", SITES, POOLED | BLOCKED | {"resampling": "rotation", "alternative": "less"}),
    ("cosines", TRIAL, OCCASIONS | EACH_GROUP | {"resampling": "rotation"}),
]


def test_every_kernel_has_a_case():
    assert {name for name, _, _ in CASES} | {"plain"} == set(KERNELS)


@pytest.mark.parametrize(("name", "data", "options"), CASES, ids=[case[0] for case in CASES])
def test_a_kernel_makes_the_engines_replicates(name, data, options, monkeypatch, optimised):
    monkeypatch.setattr(mats_wide, "_step", lambda order: 16)  # several steps, the last one short
    options = {"resampling": "parametric", "n_resamples": 24, "calibration": "balanced"} | options
    for own in [data, *degenerate(data) * (options.get("statistic") != "centred_ats")]:
        plain = qf.compare(own, kernel="plain", **options)
        expected = plain.replicates()
        with optimised():
            fast = qf.compare(own, **options)
            assert (fast.settings["kernel"], plain.settings["kernel"]) == (name, "plain")
            # Variates are float32, and the two round them differently.
            np.testing.assert_allclose(fast.replicates(), expected, rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("variance", ["separate", "pooled"])
def test_a_huge_effect_leaves_the_data_tied_with_their_own_deal(variance):
    first, second = groups((3, 3), 17)
    sets = {f"{i}": [f"y{i + j + 1}" for j in range(13)] for i in range(5)}
    options = {"resampling": "permutation", "variance": variance, "response_sets": sets}
    for shift in np.geomspace(10, 1000, 12):
        result = qf.compare([first, second + shift], **options)
        largest = np.sort(result.replicates())[:, -2:]
        assert (result.statistic <= largest.T).all()
        np.testing.assert_allclose(largest.T, [result.statistic] * 2, 3e-9)


@pytest.mark.parametrize(
    ("data", "hypothesis", "statistic"),
    [(WIDE, "global", "ats"), (SMALL, "components", "wts"), (SMALL, "global", "mats")],
)
def test_large_blocks_get_the_engines_observed_values(data, hypothesis, statistic, monkeypatch):
    options = {"hypothesis": hypothesis, "statistic": statistic, "resampling": "wild"}
    for own in [data, *degenerate(data)]:
        job = qf.compare([x + 1e3 for x in own], n_resamples=24, **options)._findings.job
        plain = dataclasses.replace(job, allowed=()).observe()
        with monkeypatch.context() as patch:
            patch.setattr(observation, "_LARGE", 0)
            patch.setattr(observation, "resample", None)
            np.testing.assert_allclose(job.observe(), plain, rtol=1e-9, atol=1e-12)


def test_the_settings_repeat_an_analysis_and_a_kernel_must_be_known():
    first = qf.compare(frame(SMALL), "group", n_resamples=24)
    again = qf.compare(frame(SMALL), **first.settings)
    assert again.settings == first.settings and (again.pvalue == first.pvalue).all()
    with pytest.raises(qf.InputError, match="kernel 'plane'"):
        qf.compare(SMALL, kernel="plane")


def test_the_plain_engine_is_within_the_memory_guard():
    data = groups((20, 18), 3000)
    with pytest.raises(qf.InputError, match="max_memory"):
        qf.compare(data, kernel="plain", batch_size=1000, max_memory=1)
