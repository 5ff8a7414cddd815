"""Blocks that are numbered afresh, mistyped labels, and crossovers."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimated, shared
from scipy import stats

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles


def load(data, *roles, **options):
    return load_samples(data, Roles(*roles, **options))


def effects(y, treatment, *factors):
    """Least squares: each treatment less the first."""
    columns = [pd.get_dummies(x).to_numpy(float) for x in (treatment, *factors)]
    found = np.linalg.lstsq(np.hstack(columns), y)[0][: columns[0].shape[1]]
    return found[1:] - found[0]


def differences(data, *roles, **options):
    means = estimated(data, *roles, **options)[0]
    return (means[1:] - means[0]).squeeze(1) if means.shape[1] == 1 else means[1:] - means[0]


def lattice(entries, size, replicates, seed=0):
    rng, plot = np.random.default_rng(seed), np.arange(entries * replicates)
    entry = np.concatenate([rng.permutation(entries) for _ in range(replicates)])
    frame = pd.DataFrame({"entry": [f"E{i:02d}" for i in entry], "rep": plot // entries + 1})
    frame["block"], unit = plot % entries // size + 1, plot // size
    return frame.assign(y=rng.normal(0, 2, unit.max() + 1)[unit] + rng.normal(size=len(plot))), unit


@pytest.mark.parametrize("shape", [(12, 4, 3), (16, 4, 2), (30, 5, 4), (8, 2, 4), (10, 5, 3)])
@pytest.mark.parametrize("blocks", [["rep", "block"], ["block", "rep"], "block"])
def test_blocks_numbered_afresh_draw_a_warning_whose_advice_works(shape, blocks):
    frame, unit = lattice(*shape)
    (warning,) = load(frame, "entry", "y", blocks=blocks, variance="pooled").warnings
    assert "blocks='rep:block'" in warning
    joined = {"blocks": "rep:block", "variance": "pooled"}
    samples = load(frame, "entry", **joined)
    assert samples.responses == ("y",) and not samples.warnings
    np.testing.assert_allclose(
        differences(frame, "entry", **joined), effects(frame.y, frame.entry, unit)
    )


def test_crossed_and_complete_blocks_draw_none():
    row, column = np.divmod(np.arange(25), 5)
    square = pd.DataFrame(
        {"g": (row + column) % 5, "r": row, "c": column, "y": np.sin(row * column)}
    )
    assert not load(square, "g", "y", blocks=["r", "c"], variance="pooled").warnings
    frame, unit = lattice(12, 4, 3)
    assert not load(frame.assign(block=unit), "entry", "y", blocks=["rep", "block"]).warnings
    assert not load(frame, "entry", "y", blocks="rep").warnings


def test_the_oats_blocks_are_numbered_afresh():
    (warning,) = load(shared("oats.csv"), "gen", "yield", blocks=["rep", "block"]).warnings
    assert "blocks='rep:block'" in warning


def test_joined_columns_of_a_file_stay_as_written(tmp_path):
    frame = pd.DataFrame({"g": ["a", "b"] * 8, "room": np.repeat(["1.1", "1.10"], 8)})
    frame = frame.assign(cage=np.arange(16) // 2 % 4, y=np.sin(np.arange(16)))
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert load(tmp_path / "t.csv", "g", cluster="room:cage").cluster_counts == [8, 8]


@pytest.mark.parametrize(("column", "typo"), [("g", "Alpha."), ("g", "Alhpa"), ("b", "Nort")])
def test_a_label_that_stands_once_is_named_under_a_pooled_variance(column, typo):
    frame = pd.DataFrame({"g": ["Alpha", "Bravo", "Cosmo"] * 3, "y": np.sin(np.arange(9))})
    frame["b"] = np.repeat(["North", "South", "East"], 3)
    assert not load(frame, "g", blocks="b", variance="pooled").warnings
    right, frame.loc[0, column] = frame.loc[0, column], typo
    warning = load(frame, "g", blocks="b", variance="pooled").warnings[-1]
    assert f"{typo!r} may be for {right!r}" in warning


def crossover(*sequences, seed=0):
    rows = [(i, j + 1, x, own) for i, own in enumerate(sequences) for j, x in enumerate(own)]
    frame = pd.DataFrame(rows, columns=["id", "period", "drug", "sequence"])
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 3, len(sequences))[frame.id] + rng.normal(size=len(frame))
    return frame.assign(y=2.0 * frame.period + noise)


CROSSED = {"subject": "id", "within": "drug", "blocks": "period"}
TWO_BY_TWO = crossover(*["RT"] * 9, *["TR"] * 4)


@pytest.mark.parametrize(
    "frame",
    [TWO_BY_TWO, crossover(*["ABC", "BCA", "CAB", "ACB"] * 2), crossover(*["TRTR", "RTRT"] * 3)],
    ids=["2x2", "3x3", "replicate"],
)
@pytest.mark.parametrize("blocks", ["period", ["sequence", "period"]])
def test_a_crossover_is_adjusted_for_subject_and_period(frame, blocks):
    options = CROSSED | {"blocks": blocks}
    right = effects(frame.y, frame.drug, frame.id, frame.period)
    np.testing.assert_allclose(differences(frame, **options), right)
    assert not load(frame, **options).warnings


def test_the_two_by_two_crossover_has_the_classical_standard_errors():
    """They are those of the t-tests on half the differences between the periods."""
    wide = TWO_BY_TWO.pivot(index=["sequence", "id"], columns="period", values="y")
    halves = (wide[2] - wide[1]) / 2
    for variance in ("pooled", "separate"):
        means, covariance, _ = estimated(TWO_BY_TWO, **CROSSED, variance=variance)
        t = np.diff(means[:, 0]) / np.sqrt([-1, 1] @ covariance @ [-1, 1])
        right = stats.ttest_ind(halves["RT"], halves["TR"], equal_var=variance == "pooled")
        np.testing.assert_allclose(t, right.statistic)


def test_with_more_than_two_periods_the_subjects_are_the_independent_units():
    frame = crossover(*["TRTR", "RTRT"] * 3)
    ours = estimated(frame, **CROSSED)[1]
    clustered = estimated(frame, "drug", "y", blocks=["id", "period"], cluster="id")[1]
    np.testing.assert_allclose(ours, clustered)
    assert "variance='separate'" in load(frame, **CROSSED, variance="pooled").warnings[0]


def test_gaps_replicates_and_analytes_of_a_crossover():
    frame = crossover(*["ABC", "BCA", "CAB", "ACB"] * 3).drop([2, 4, 5])
    with pytest.raises(qf.InputError, match="Subject '0' lacks a treatment"):
        load(frame, **CROSSED)
    for missing, rest, dropped in (("available", frame, 1), ("drop", frame[frame.id > 1], 2)):
        right = effects(rest.y, rest.drug, rest.id, rest.period)
        np.testing.assert_allclose(differences(frame, **CROSSED, missing=missing), right)
        assert sum(load(frame, **CROSSED, missing=missing).dropped.values()) == dropped
    right = differences(TWO_BY_TWO, **CROSSED)
    twice = pd.concat(
        [TWO_BY_TWO.assign(test="a"), TWO_BY_TWO.assign(test="b", y=3 * TWO_BY_TWO.y)]
    )
    np.testing.assert_allclose(differences(twice, **CROSSED, repeats="mean"), 2 * right)
    np.testing.assert_allclose(differences(twice, **CROSSED, names_from="test")[0], [1, 3] * right)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": None, "covariates": "period"}, "give it as blocks='period'"),
        ({"groups": "sequence"}, "Leave out the option groups"),
        ({"missing": "model"}, "missing='available'"),
        ({"covariates": "afresh"}, "'afresh' is constant within each subject"),
        ({"blocks": "cohort:period"}, "Number the periods alike"),
        ({"subject": "afresh"}, "subject='sequence:id'"),
    ],
)
def test_other_ways_to_state_a_crossover_are_led_to_the_right_one(options, message):
    frame = TWO_BY_TWO.assign(afresh=TWO_BY_TWO.id % 9, cohort=TWO_BY_TWO.id % 2)
    with pytest.raises(qf.InputError, match=message):
        load(frame, responses="y", **CROSSED | options)
    joined = CROSSED | {"subject": "sequence:afresh", "responses": "y"}
    np.testing.assert_allclose(differences(frame, **joined), differences(TWO_BY_TWO, **CROSSED))


def test_a_period_that_is_left_out_draws_a_warning_where_it_biases():
    paired = {"responses": "y", "subject": "id", "within": "drug"}
    assert "blocks='period'" in load(TWO_BY_TWO, **paired).warnings[0]
    assert not load(crossover(*["RT", "TR"] * 5), **paired).warnings
    assert not load(crossover(*["RT"] * 10), **paired).warnings
    assert not load(TWO_BY_TWO, "sequence", **paired).warnings
    replicated = crossover(*["TRT"] * 6, *["RTR"] * 3)
    assert "blocks='period'" in load(replicated, **paired, repeats="mean").warnings[0]


def test_times_within_the_periods_of_a_crossover():
    frame = pd.concat([TWO_BY_TWO.assign(time=1), TWO_BY_TWO.assign(time=2, y=3 * TWO_BY_TWO.y)])
    options = CROSSED | {"within": ["drug", "time"], "responses": "y"}
    right = differences(TWO_BY_TWO, **CROSSED)
    np.testing.assert_allclose(differences(frame, **options)[0], [1, 3] * right)
    assert "blocks='period'" in load(frame, **options | {"blocks": None}).warnings[0]
    with pytest.raises(qf.InputError, match="would be too small"):
        load(frame, **options, variance="pooled")


@pytest.mark.parametrize("missing", ["drop", "available"])
def test_a_blank_period_costs_its_subject(missing):
    frame = TWO_BY_TWO.assign(period=TWO_BY_TWO.period.mask(TWO_BY_TWO.index == 0))
    right = differences(TWO_BY_TWO[2:], **CROSSED)
    np.testing.assert_allclose(differences(frame, **CROSSED, missing=missing), right)


def test_a_crossover_counts_its_people_and_is_not_planned_as_groups(tmp_path):
    frame = crossover(*["TRTR", "RTRT"] * 4).assign(y=lambda d: d.y.mask(d.index == 0))
    qf.compare(frame, **CROSSED, missing="drop", n_resamples=199).save(tmp_path / "t.md")
    text = (tmp_path / "t.md").read_text(encoding="utf-8")
    assert "R (14 visits)" in text and "Crossover: 7 subjects in 4 periods" in text
    assert "Dropped: 1 from all" in text and "Responses: y." in text
    with pytest.raises(qf.InputError, match="does not cover the periods"):
        qf.power(20, pilot=TWO_BY_TWO, **CROSSED)
