"""Stretches end where the sign turns, the axis has a hole, or the channel changes."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf
from qfmct_jax.inference.curves import _holes

NOISE = np.random.default_rng(0).normal(10, 1, (2, 20, 30))
NOISE -= NOISE.mean(1, keepdims=True)  # so that nothing is found by chance
OPTIONS = {"per_response": True, "resampling": "wild", "n_resamples": 999, "calibration": "max"}
MIDDLE = 5.0 * np.isin(np.arange(30), range(12, 18))


def compared(names, shift=MIDDLE):
    return qf.compare({"A": NOISE[0], "B": NOISE[1] + shift}, responses=names, **OPTIONS)


def ends(result):
    return list(map(tuple, result.windows()[["start", "end"]].to_numpy()))


def words(result):
    return " ".join(str(result).split())


def test_a_rise_and_a_fall_are_two_stretches():
    result = compared([f"{10 * t} ms" for t in range(30)], MIDDLE * np.sign(14.5 - np.arange(30)))
    assert ends(result) == [(120, 140), (150, 170)]
    assert result.windows().direction.tolist() == ["higher", "lower"]
    assert "120 to 140 ms (higher) and from 150 to 170 ms (lower)" in words(result)


def test_nothing_is_said_or_drawn_of_a_hole():
    result = compared([f"{t} ms" for t in [*range(0, 150, 10), *range(600, 750, 10)]])
    assert ends(result) == [(120, 140), (600, 620)]
    top, below = result.plot().axes
    assert [(x.get_x(), x.get_width()) for x in below.patches] == [(115, 30), (595, 30)]
    assert all(np.isnan(ax.lines[0].get_ydata()[15]) for ax in (top, below))


@pytest.mark.parametrize(
    ("x", "holes"),
    [
        (np.delete(np.arange(30.0), 9), [8]),
        (np.r_[0:10, 50, 90:100], [9, 10]),
        (np.r_[0, 20:30, 60], [0, 10]),
        (np.r_[1000:1010, 1020:1030], [9]),
        (2.0 ** np.arange(12), []),
        (np.r_[0:100:10, 100:600:50], []),
        (np.round(1.5 * np.arange(30) + 0.1), []),
        (np.round(np.arange(60) / 0.7), []),
        (np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24, 36, 48, 72]), []),
        (np.r_[10, 20, 40:200:10], [1]),
    ],
    ids=[
        "a point",
        "an island",
        "the ends",
        "far out",
        "doubling",
        "two rates",
        "rounded",
        "700 Hz",
        "blood",
        "early",
    ],
)
def test_what_is_a_hole(x, holes):
    assert np.flatnonzero(_holes(x)).tolist() == holes


@pytest.mark.parametrize("form", ["{c}_{t}", "{c} {t} ms", "{t}ms_{c}", "t{t}.{c}", "{c}-{t}"])
@pytest.mark.parametrize("channels", [("Fz", "Oz"), ("C3", "C4")])
@pytest.mark.parametrize("interleaved", [False, True])
def test_a_stretch_stays_in_its_channel(form, channels, interleaved):
    names = np.array([form.format(c=c, t=t) for c in channels for t in range(15)])
    order = np.arange(30).reshape(2, 15).T.ravel() if interleaved else np.arange(30)
    result = compared(names[order].tolist(), MIDDLE[order])
    assert ends(result) == [(names[12], names[14]), (names[15], names[17])]


def test_stretches_run_along_time_where_there_are_more_channels():
    values = np.concatenate([NOISE[0], NOISE[1] + MIDDLE]).reshape(-1, 6)
    frame = pd.DataFrame(values, columns=["Fz", "Cz", "Pz", "Oz", "T7", "T8"])
    frame = frame.assign(
        id=np.arange(200) // 5, ms=np.arange(200) % 5 * 10, g=np.arange(200) // 100
    )
    found = qf.compare(frame, "g", subject="id", within="ms", **OPTIONS).windows()
    assert len(found) == 6 and set(found.start) == set(found.end) == {20}


@pytest.mark.parametrize("form", ["{}_at", "{}", "cg{:08d}", "UL{}", "probe {}"])
def test_ids_are_no_axis(form):
    names = [form.format(1000 + 3 * j) for j in range(30)]
    printed = words(compared(names))
    assert all(name in printed for name in names[12:18]) and "stretch" not in printed


def test_numbered_items_of_long_data_are_no_axis():
    values = np.concatenate([NOISE[0], NOISE[1] + MIDDLE])
    frame = pd.DataFrame(values).assign(id=range(40), g=np.arange(40) // 20)
    for name, curve in (("item", False), ("minute", True)):
        long = frame.melt(["id", "g"], var_name=name)
        result = qf.compare(long, "g", subject="id", within=name, **OPTIONS)
        assert ("stretch" in words(result)) == curve


@pytest.mark.parametrize(
    "names",
    [
        [f"{8 + t // 15}:{t % 15 * 4:02d}" for t in range(30)],
        pd.date_range("2020-01-17", periods=30).strftime("%Y-%m-%d").tolist(),
        pd.date_range("2019-10-01", periods=30, freq="MS").strftime("%Y-%m").tolist(),
        [f"{t} min" for t in range(45, 60)] + [f"{1 + t / 60:.3f} h" for t in range(15)],
    ],
    ids=["clock", "dates", "months", "two units"],
)
def test_the_calendar_has_no_channels(names):
    assert ends(compared(names)) == [(names[12], names[17])]


@pytest.mark.parametrize("form", ["T_{}", "{} cm-1"])
def test_an_axis_is_put_in_order(form):
    order = np.argsort(list(map(str, range(30))))
    assert ends(compared([form.format(t) for t in order], MIDDLE[order])) == [(12, 17)]
