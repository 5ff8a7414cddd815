"""Channels by time: stretches for each channel, and the map."""

import numpy as np
import pandas as pd
import pytest

import qfmct_jax as qf

NOISE = np.random.default_rng(0).normal(10, 1, (2, 20, 60))
NOISE -= NOISE.mean(1, keepdims=True)  # so that nothing is found by chance
OPTIONS = {"per_response": True, "resampling": "wild", "n_resamples": 999, "calibration": "max"}
TIMES = range(0, 200, 10)
SHIFT = np.zeros((3, 20))
SHIFT[0, 17:], SHIFT[1, :2] = [4, 8, 4], [-4, -8]
STRETCHES = [["Fz", 170, 190, 180], ["C3", 0, 10, 10]]


def named(form="{c}_{t}", channels=("Fz", "C3", "Oz"), times=TIMES):
    return [form.format(c=c, t=t) for c in channels for t in times]


def compared(names, noise=NOISE, **options):
    data = {"A": noise[0], "B": noise[1] + SHIFT.ravel()}
    return qf.compare(data, responses=names, **OPTIONS | options)


def stretches(result):
    return result.windows()[["channel", "start", "end", "peak"]].to_numpy().tolist()


def words(result):
    return " ".join(str(result).split())


def mesh(result):
    return result.plot().axes[0].collections[0]


@pytest.mark.parametrize("form", ["{c}_{t}", "{c}_{t}ms", "{t}ms_{c}", "{c}-{t}", "t{t}.{c}"])
def test_each_channel_has_its_stretches(form):
    result = compared(named(form))
    assert stretches(result) == STRETCHES
    assert result.windows()["first"][0] == form.format(c="Fz", t=170)
    assert "Contrast Channel From To Peak" in words(result)
    assert "B - A Fz 170 190 180 8.00" in words(result)


def test_the_conclusion_names_channels_and_times():
    assert (
        "At the 5% level, B - A differs in Fz from 170 to 190 ms (higher), "
        "and in C3 from 0 to 10 ms (lower)."
    ) in words(compared(named("{c}_{t}ms")))


def test_times_before_the_stimulus_stay_negative():
    result = compared(named(times=range(-200, 0, 10)))
    assert stretches(result) == [["Fz", -30, -10, -20], ["C3", -200, -190, -190]]


@pytest.mark.parametrize("within", [["site", "ms"], ["site"], ["ms"]])
def test_factors_can_be_the_channels_or_the_times(within):
    values = np.concatenate([NOISE[0], NOISE[1] + SHIFT.ravel()])
    index = pd.MultiIndex.from_product([range(40), ["Fz", "C3", "Oz"], TIMES])
    long = pd.Series(values.ravel(), index.rename(["id", "site", "ms"]), name="y")
    table = long.to_frame()
    if len(within) == 1:
        table = long.unstack("ms").add_prefix("T_") if "site" in within else long.unstack("site")
    table = table.reset_index().assign(g=lambda rows: rows.id // 20)
    result = qf.compare(table, "g", subject="id", within=within, **OPTIONS)
    assert sorted(stretches(result)) == sorted(STRETCHES)
    assert "1 - 0 Fz 170 190 180" in words(result) and mesh(result).get_array().shape == (3, 20)


@pytest.mark.parametrize(
    "names",
    [
        named("{c}{t}", ("ZNF", "RPL", "SLC"), range(1, 21)),
        named("{c}_{t}", ("OTU", "ASV", "bin"), range(1, 21)),
        named("{c}_{t}", ("P1", "P2", "P3"), range(1, 21)),
        [f"OTU_{i}" for i in range(60)],
    ],
)
def test_ids_are_no_channels(names):
    result = compared(names)
    assert "channel" not in result.windows() and "stretch" not in words(result)
    assert not result.plot().get_suptitle().startswith("Outlined")


def test_smooth_data_make_channels_of_other_names_but_not_of_genes():
    smooth = 0.1 * NOISE.reshape(2, 20, 3, 20).cumsum(-1).reshape(NOISE.shape)
    assert stretches(compared(named(channels=("hip", "knee", "toe")), smooth))[0][0] == "hip"
    assert "channel" not in compared(named("{c}{t}", ("ZNF", "RPL", "SLC")), smooth).windows()


def test_the_map_is_centred_and_outlines_the_findings():
    (ax, _) = compared(named()).plot().axes
    cells, outline = ax.collections
    np.testing.assert_allclose(cells.get_array(), SHIFT, atol=1e-12)
    np.testing.assert_allclose(cells.get_clim(), [-8, 8])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Fz", "C3", "Oz"]
    sides = np.array(outline.get_segments())
    upright = sides[sides[:, 0, 0] == sides[:, 1, 0], 0]
    assert upright.tolist() == [[165, -0.5], [195, -0.5], [-5, 0.5], [15, 0.5]]
    assert len(sides) == 14


def test_holes_are_blank():
    names = named(times=[*range(0, 100, 10), *range(500, 600, 10)])
    names[-1] = "Oz_600"
    cells = mesh(compared(names))
    blank = np.argwhere(cells.get_array().mask).tolist()
    assert blank == [[0, 10], [0, 21], [1, 10], [1, 21], [2, 10], [2, 20]]
    assert cells.get_coordinates()[0, 10:12, 0].tolist() == [95, 495]


def test_the_centre_is_the_null_value():
    np.testing.assert_allclose(mesh(compared(named(), margin=2)).get_clim(), [-8, 12])
    data = {"A": np.exp(NOISE[0]), "B": np.exp(NOISE[1] + SHIFT.ravel())}
    ratios = {"transform": "log", "scale": "ratio", "margin": np.e}
    result = qf.compare(data, responses=named(), **OPTIONS, **ratios)
    np.testing.assert_allclose(mesh(result).get_clim(), [-8, 10])


def test_several_groups_at_once_show_their_statistic():
    data = {"A": NOISE[0], "B": NOISE[1] + SHIFT.ravel(), "C": NOISE[1]}
    result = qf.compare(data, responses=named(), hypothesis="components", **OPTIONS)
    np.testing.assert_allclose(mesh(result).get_array().ravel(), result.statistic)
    assert "at least one group differs in Fz from 170 to 190" in words(result)


def test_channels_stay_text():
    figure = compared(named("{c}_{t}ms", ("$x_$", "<b>", "=A"))).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"\$x_\$"


def test_a_map_needs_channels():
    with pytest.raises(qf.InputError, match="Fz_120ms"):
        compared([f"T_{t}" for t in range(60)]).plot(kind="map")


def test_what_is_no_finding_is_hatched_where_an_outline_would_mislead():
    def hatched(**options):
        ax = compared(named(), **options).plot(kind="map").axes[0]
        return any(drawn.get_hatch() for drawn in ax.collections)

    assert hatched(alternative="equivalent", margin=1, calibration="holm") and not hatched()
