"""Factorial designs, repeated measures and chosen contrasts, against blocks written by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference
from helpers import Ridge, exhaustive, frame, groups, ridge
from reference import centring

import qfmct_jax as qf
from qfmct_jax.engine.family import Kronecker

I2, I3, HALF, THIRD = np.eye(2), np.eye(3), np.full((1, 2), 1 / 2), np.full((1, 3), 1 / 3)
PAIRS = [np.array([row]) for row in ([-1.0, 1, 0], [-1, 0, 1], [0, -1, 1])]
STEP = np.array([[-1.0, 1]])


def kron(*matrices):
    return matrices[0] if len(matrices) == 1 else np.kron(matrices[0], kron(*matrices[1:]))


EFFECTS = [kron(STEP, THIRD, I2), kron(HALF, centring(3), I2), kron(STEP, centring(3), I2)]


def check(table, data, blocks, labels, statistic="ats", shown=None, **options):
    own, dense = (Ridge(), ridge) if statistic == "own" else (statistic, statistic)
    result = qf.compare(table, statistic=own, n_resamples=24, **options)
    assert result.labels == labels
    np.testing.assert_allclose(result.statistic, reference.observed(dense, blocks, data), rtol=1e-9)
    mean = reference.moments(data)[0]
    np.testing.assert_allclose(
        result.estimates().estimate, np.vstack(shown or blocks) @ mean, atol=1e-12
    )
    assert statistic == "own" or all(
        isinstance(part, Kronecker) for part in result._findings.job.family.parts
    )
    return result


def factorial():
    data = groups((5, 6, 7, 8, 5, 9), 2)
    table = frame(data, [f"{sex} {dose}" for sex in "FM" for dose in (0, 5, 10)])
    table[["sex", "dose"]] = table.pop("group").str.split(expand=True)
    return table, data


def repeated(sizes=(6, 8)):
    """Three times and two responses, in rows that are shuffled."""
    data = groups(sizes, 6)
    rows = [
        {"arm": "AB"[i], "id": f"{'AB'[i]}{k}", "time": time, "u": x[2 * t], "v": x[2 * t + 1]}
        for i, group in enumerate(data)
        for k, x in enumerate(group)
        for t, time in enumerate((1, 2, 10))
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0), data


LONG = {"groups": "arm", "subject": "id", "within": "time"}


@pytest.mark.parametrize("statistic", ["ats", exhaustive("wts"), "mats", exhaustive("own")])
def test_factorial_effects(statistic):
    blocks = [
        kron(centring(2), THIRD, I2),
        kron(HALF, centring(3), I2),
        kron(centring(2), centring(3), I2),
    ]
    labels = ["sex", "dose", "sex:dose"]
    result = check(
        *factorial(),
        blocks,
        labels,
        statistic,
        EFFECTS,
        groups=["sex", "dose"],
        hypothesis="effects",
    )
    if statistic == "mats":
        dense = qf.compare(
            factorial()[1], hypothesis=qf.Hypotheses.from_matrices(blocks), statistic="mats"
        )
        np.testing.assert_allclose(result.replicates(), dense.replicates(None, 24), rtol=1e-5)


def test_post_hoc_averaged_and_within_levels():
    options, names = {"groups": ["sex", "dose"], "factor": "dose"}, ["5 - 0", "10 - 0", "10 - 5"]
    check(*factorial(), [kron(HALF, k, I2) for k in PAIRS], names, **options)
    blocks = [kron(I2[[i]], k, I2) for i in range(2) for k in PAIRS]
    labels = [f"{name} | sex={sex}" for sex in "FM" for name in names]
    result = check(*factorial(), blocks, labels, by="sex", **options)
    assert list(result.letters()) == ["sex=F", "sex=M"]
    check(*factorial(), [kron(STEP, THIRD, I2)], ["M - F"], groups=["sex", "dose"], factor="sex")


@pytest.mark.parametrize("statistic", ["ats", exhaustive("wts"), exhaustive("mats"), "ats_trace"])
def test_repeated_measures_effects(statistic):
    blocks = [
        kron(centring(2), THIRD, I2),
        kron(HALF, centring(3), I2),
        kron(centring(2), centring(3), I2),
    ]
    check(
        *repeated(),
        blocks,
        ["arm", "time", "arm:time"],
        statistic,
        EFFECTS,
        hypothesis="effects",
        **LONG,
    )


def test_repeated_measures_comparisons():
    names = ["2 - 1", "10 - 1", "10 - 2"]
    check(*repeated(), [kron(STEP, I3, I2)], ["B - A"], **LONG)
    check(*repeated(), [kron(STEP, THIRD, I2)], ["B - A"], factor="arm", **LONG)
    check(*repeated(), [kron(HALF, k, I2) for k in PAIRS], names, factor="time", **LONG)
    at_each = [kron(STEP, I3[[t]], I2) for t in range(3)]
    check(*repeated(), at_each, [f"B - A | time={t}" for t in (1, 2, 10)], by="time", **LONG)
    table, data = repeated((7,))
    blocks = [kron(k, I2[[j]]) for k in PAIRS for j in range(2)]
    labels = [f"{name}: {response}" for name in names for response in "uv"]
    check(table, data, blocks, labels, subject="id", within="time", per_response=True)


def test_subjects_are_matched_by_id_even_if_ids_restart_in_each_group():
    table, _ = repeated()
    base = qf.compare(table, **LONG)
    with pytest.warns(qf.AnalysisWarning, match="stand in several groups"):
        restarted = qf.compare(table.assign(id=table.id.str[1:]).sort_values("u"), **LONG)
    np.testing.assert_array_equal(restarted.pvalue, base.pvalue)


def test_faults_in_long_data_are_named():
    table, data = repeated()
    gap = table.query("not (id == 'B3' and time == 2)")
    with pytest.raises(qf.InputError, match="Subject 'B3' has no measurement at '2'"):
        qf.compare(gap, **LONG)
    result = qf.compare(gap, missing="drop", **LONG)
    assert (result.sizes, result.dropped) == ({"A": 6, "B": 7}, {"B": 1})
    np.testing.assert_allclose(
        result.statistic, qf.compare([data[0], np.delete(data[1], 3, 0)]).statistic
    )
    with pytest.raises(qf.InputError, match="Subject 'A0' has duplicate measurements at '10'"):
        qf.compare(pd.concat([table, table.query("id == 'A0' and time == 10")]), **LONG)
    with pytest.raises(qf.InputError, match="cell 'M:5' of sex:dose is empty"):
        qf.compare(factorial()[0].query("not (sex == 'M' and dose == '5')"), ["sex", "dose"])


def test_response_sets_alone_and_crossed():
    data, sets = groups(), {"first": ["y1"], "rest": ["y3", "y2"]}
    picks = [I3[[0]], I3[[2, 1]]]
    check(
        data,
        data,
        [kron(centring(3), r) for r in picks],
        list(sets),
        hypothesis="components",
        response_sets=sets,
    )
    labels = [f"{pair}: {name}" for pair, name in itertools.product(["1 - 2", "3 - 2"], sets)]
    blocks = [kron(k, r) for k in (-PAIRS[0], PAIRS[2]) for r in picks]
    check(data, data, blocks, labels, hypothesis="control", control=2, response_sets=sets)


def test_chosen_pairs_and_contrasts_by_name():
    data = groups()
    table = frame(data, ["low", "mid", "top"])
    pairs = qf.Hypotheses.from_pairs([("low", "top")])
    check(table, data, [kron(-PAIRS[1], I3)], ["low - top"], groups="group", hypothesis=pairs)
    contrasts = qf.Hypotheses.from_contrasts({"rest": {"top": 0.5, "LOW": -1, "mid": 0.5}})
    check(
        table,
        data,
        [kron(np.array([[-1, 0.5, 0.5]]), I3)],
        ["rest"],
        groups="group",
        hypothesis=contrasts,
    )


@pytest.mark.parametrize("family", ["sequential", "changepoint", "williams"])
def test_families_that_depend_on_order_ask_for_it(family):
    table = frame(groups(), ["low", "mid", "high"])
    for unordered in (table, table.astype({"group": "category"})):
        with pytest.raises(qf.InputError, match="option order"):
            qf.compare(unordered, "group", hypothesis=family)
    ordered = qf.compare(table, "group", hypothesis=family, order=["low", "mid", "high"])
    numbered = qf.compare(frame(groups(), ["2 mg", "10 mg", "30 mg"]), "group", hypothesis=family)
    np.testing.assert_array_equal(ordered.pvalue, numbered.pvalue)
