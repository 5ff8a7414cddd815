"""What was tested stands in every output."""

import json

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import groups

import qfmct_jax as qf

DATA = [np.exp(x / 4) for x in groups()]
EACH = {"per_response": True, "resampling": "parametric", "n_resamples": 1999}


@pytest.fixture(scope="module")
def result():
    return qf.compare(DATA, transform="log", alternative="less", scale="ratio", margin=1.25, **EACH)


def test_every_file_says_it(result, tmp_path):
    claim = "one-sided, for a ratio below 1.25"
    for kind in ("txt", "md", "tex", "html", "json", "docx", "xlsx", "csv"):
        result.save(tmp_path / f"t.{kind}")
    for kind in ("txt", "md", "tex", "html", "json"):
        words = " ".join((tmp_path / f"t.{kind}").read_text().replace("-{}", "-").split())
        assert claim in words and "logarithms" in words, kind
    assert claim in " ".join(p.text for p in docx.Document(tmp_path / "t.docx").paragraphs)
    assert claim in " ".join(qf.read_table(tmp_path / "t.xlsx", sheet="Notes").note)
    for table in (pd.read_csv(tmp_path / "t.csv"), result.estimates()):
        row = table[["alternative", "scale", "transform", "margin"]].drop_duplicates()
        assert row.to_numpy().tolist() == [["less", "ratio", "log", 1.25]]


@pytest.mark.parametrize("kind", ["data", "forest", "profiles", "volcano", "manhattan"])
def test_every_figure_says_it(result, kind):
    figure = result.plot(kind=kind)
    titles = [figure.get_suptitle(), *(ax.get_title() for ax in figure.axes)]
    assert "Tests of natural logarithms are one-sided, for a ratio below 1.25" in " ".join(titles)


def test_a_margin_beside_logarithms(result):
    options = {"transform": "log", "alternative": "less", **EACH}
    with pytest.raises(qf.InputError, match="scale='ratio'.*3.49.*scale='difference'"):
        qf.compare(DATA, margin=1.25, **options)
    for scale, warned in ((None, True), ("difference", False)):
        other = qf.compare(DATA, margin=np.log(1.25), scale=scale, **options)
        np.testing.assert_allclose(other.statistic, result.statistic)
        assert "ratio below 1.25" in json.loads(other.to_json())["tested"]
        assert any("two ways" in warning for warning in other.warnings) == warned


def test_margins_in_a_series_are_matched_by_name():
    margins = pd.Series({"y3": -3.0, "y1": -1, "y2": -2})
    result = qf.compare(DATA, alternative="greater", margin=margins, **EACH)
    assert result.to_frame().margin.tolist() == [-1, -2, -3] * 3
    assert "-1 for y1, -2 for y2, -3 for y3" in " ".join(str(result).split())


def test_a_change_has_one_effect_size_in_every_family():
    table = pd.DataFrame(groups()[1][:, :2], columns=["pre", "post"])
    change = table.post - table.pre
    for family in ("pairs", "effects", "global"):
        result = qf.compare(table, occasions=["pre", "post"], hypothesis=family, n_resamples=400)
        assert result.estimates().standardised[0] == pytest.approx(change.mean() / change.std())
        assert result.effect_sizes()[0] == pytest.approx(abs(change.mean()) / change.std())
