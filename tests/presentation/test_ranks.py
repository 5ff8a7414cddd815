"""Ranges of ranks: their values, their refusals, and where they take the place of letters."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import published
from openpyxl import load_workbook

import qfmct_jax as qf
from qfmct_jax.inference import letters

NOISE = np.array([-1.5, -1, -0.5, 0, 0, 0.5, 1, 1.5])
OPTIONS = {"resampling": "parametric", "calibration": "max", "n_resamples": 999}
FOUR = {"a": NOISE, "b": NOISE + 20, "c": NOISE + 10, "d": NOISE + 10.1}
BOTH = {name: np.column_stack([x, -x[::-1]]) for name, x in FOUR.items()}
RANKS = ["rank", "best_rank", "worst_rank"]
EXPECTED = [[4, 4, 4], [1, 1, 1], [3, 2, 3], [2, 2, 3]]


def words(result):
    return " ".join(str(result).split())


def in_twos(count):
    """Groups in twos that are alike, each two far above the last."""
    return {f"v{i}x": NOISE + 20 * (i // 2) + 0.1 * (i % 2) for i in range(count)}


@pytest.fixture(scope="module")
def many():
    data = in_twos(70)
    data["$a_$<b>"] = data.pop("v69x")
    return qf.compare(data, **OPTIONS)


@pytest.mark.parametrize("stepdown", [False, True])
def test_ranks_count_the_levels_found_higher_and_lower(stepdown):
    ranks = qf.compare(FOUR, **OPTIONS, stepdown=stepdown).ranks()
    assert list(ranks) == ["estimate", *RANKS] and list(ranks.index) == [*"abcd"]
    assert ranks[RANKS].to_numpy().tolist() == EXPECTED
    np.testing.assert_allclose(ranks.estimate, [0, 20, 10, 10.1], atol=1e-12)


def test_the_ranges_are_those_of_csranks():
    pisa = published("ranks.csv").set_index("country")
    scores = qf.Fitted(pisa.score, np.diag(pisa.standard_error**2))
    result = qf.compare(scores, resampling="monte_carlo", calibration="max", n_resamples=100_000)
    misses = (result.ranks()[RANKS[1:]] - pisa[RANKS[1:]]).abs().to_numpy()
    # One pair lies within Monte Carlo error of the level, and it bears on two ends.
    assert misses.max() <= 1 and misses.sum() <= 2


def test_equal_estimates_share_a_rank():
    ranks = qf.compare(FOUR | {"d": FOUR["c"][::-1]}, **OPTIONS).ranks()
    assert ranks["rank"].tolist() == [4, 1, 2, 2]


def test_each_response_has_its_own_ranks():
    ranks = qf.compare(BOTH, per_response=True, **OPTIONS).ranks()
    assert ranks.response.tolist() == ["y1"] * 4 + ["y2"] * 4
    assert ranks[RANKS].to_numpy().tolist() == [
        *EXPECTED,
        [1, 1, 1],
        [4, 4, 4],
        [2, 2, 3],
        [3, 2, 3],
    ]


def test_each_stratum_has_its_own_ranks():
    long = pd.DataFrame(FOUR).melt(var_name="g", value_name="y")
    long = pd.concat([long.assign(sex="F"), long.assign(sex="M", y=-long.y)])
    ranks = qf.compare(long, ["g", "sex"], factor="g", by="sex", **OPTIONS).ranks()
    assert ranks.by.tolist() == ["sex=F"] * 4 + ["sex=M"] * 4
    assert ranks.best_rank.tolist() == [4, 1, 2, 2, 1, 4, 2, 2]


def test_an_untested_pair_counts_as_not_found():
    data = BOTH | {"b": np.column_stack([np.full(8, np.nan), NOISE])}
    ranks = qf.compare(data, per_response=True, missing="available", **OPTIONS).ranks()[:4]
    assert ranks["rank"].tolist() == [3, pd.NA, 2, 1]
    assert ranks[RANKS[1:]].to_numpy().tolist() == [[3, 4], [1, 4], [1, 3], [1, 3]]


def test_logarithms_rank_geometric_means():
    data = {"wide": np.exp(4 * NOISE), "high": np.exp(NOISE / 4 + 1)}
    ranks = qf.compare(data, transform="log", **OPTIONS).ranks()
    assert data["wide"].mean() > data["high"].mean() and ranks["rank"].tolist() == [2, 1]
    np.testing.assert_allclose(ranks.estimate, [0, 1], atol=1e-12)


def test_ranges_under_a_false_discovery_rate_are_not_simultaneous():
    result = qf.compare(FOUR, error_rate="fdr", resampling="parametric", n_resamples=999)
    with pytest.warns(qf.AnalysisWarning, match="not simultaneous"):
        assert result.ranks()[RANKS].to_numpy().tolist() == EXPECTED
    assert "not simultaneous" in result.plot(kind="ranks").get_suptitle()


@pytest.mark.parametrize(
    ("data", "options", "remedy"),
    [
        (FOUR, {"hypothesis": "control", "control": "a"}, "hypothesis='pairs'"),
        (FOUR, {"alternative": "greater"}, "Leave out the option alternative"),
        (FOUR, {"margin": 1}, "the option margin"),
        (BOTH, {}, "per_response=True"),
        (BOTH, {"response_sets": {"s": ["y1", "y2"]}}, "in place of response_sets"),
    ],
)
def test_families_without_ranks_name_the_remedy(data, options, remedy):
    result = qf.compare(data, **OPTIONS, **options)
    for call in (result.ranks, lambda: result.plot(kind="ranks")):
        with pytest.raises(qf.InputError, match=remedy):
            call()


def test_many_levels_get_ranks_in_every_format_and_never_letters(many, tmp_path, monkeypatch):
    monkeypatch.setattr(letters, "display", None)
    monkeypatch.setattr("qfmct_jax.inference.findings._MOST_LETTERED", 60)  # for `describe`
    printed = words(many)
    assert "Rank Best rank Worst rank" in printed and "v0x 8 0.00 0.35 70 69 70" in printed
    assert (
        "The highest could be any of 2 levels ($a_$<b>, v68x); "
        "the lowest could be any of 2 levels (v0x, v1x)."
    ) in printed
    assert many.describe()[RANKS].to_numpy().tolist()[:2] == [[70, 69, 70], [69, 69, 70]]
    for kind in ("md", "tex", "html", "docx", "xlsx", "csv", "json"):
        many.save(tmp_path / f"r.{kind}")
    for kind in ("md", "tex", "html"):
        content = (tmp_path / f"r.{kind}").read_text(encoding="utf-8")
        assert "Worst rank" in content and "$a_$<b>" not in content
    assert b"Worst" in zipfile.ZipFile(tmp_path / "r.docx").read("word/document.xml")
    assert list(load_workbook(tmp_path / "r.xlsx")["Ranks"].values)[1][-3:] == (1, 1, 2)
    first = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))["ranks"][0]
    assert [first[key] for key in ("group", *RANKS)] == ["v0x", 70, 69, 70]
    pairs = pd.read_csv(io.StringIO(many.to_csv()), index_col="label")
    assert pairs.loc["v2x - v0x", "first_best_rank":].tolist() == [67, 68, 69, 70]


def test_the_default_figure_has_a_bar_for_each_range(many):
    figure = many.plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    bars = np.array(ax.collections[0].get_segments())
    assert bars[:3, :, 0].round().tolist() == [[1, 2], [1, 2], [3, 4]] and len(bars) == 70
    assert ax.get_yticklabels()[0].get_text() == r"\$a_\$<b>"
    assert figure.get_size_inches().tolist() == [7.5, 10]


@pytest.mark.parametrize(
    ("count", "step", "ranked"), [(30, 0.2, False), (40, 9, False), (40, 0.2, True)]
)
def test_letters_stay_while_they_are_few(count, step, ranked):
    result = qf.compare({f"v{i}x": NOISE + step * i for i in range(count)}, **OPTIONS)
    assert ("Best rank" in words(result), "Letters" in words(result)) == (ranked, not ranked)
    assert "letters" in result.describe()


def test_the_command_takes_the_kind_of_figure(qfmct, tmp_path):
    path = tmp_path / "ranks.svg"
    pd.DataFrame(FOUR).melt().to_csv(tmp_path / "d.csv", index=False)
    command = ["compare", tmp_path / "d.csv", "--groups", "variable", "--n-resamples", 999]
    assert qfmct(*command, "--plot", path, "--kind", "ranks")[0] == 0
    assert "Rank (1 is the highest)" in path.read_text(encoding="utf-8")
    status, output, errors = qfmct(*command, "--plot", path, "--kind", "rnks")
    assert (status, output) == (2, "") and "ranks" in errors
    assert "Name its file with --plot" in qfmct(*command, "--kind", "ranks")[2]
