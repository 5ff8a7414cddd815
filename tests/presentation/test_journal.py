"""Documents for a paper state what is amiss, and give no advice about options."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import groups

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles
from qfmct_jax.presentation.documents import without_advice

ADVICE = re.compile(r"n.{0,3}resamples|\w=|to.{0,3}frame|\boption|\b[Uu]se\b|Raise")


def saved(result, path):
    result.save(path)
    if path.suffix == ".docx":
        return " ".join(paragraph.text for paragraph in docx.Document(path).paragraphs)
    return path.read_text(encoding="utf-8").replace("tabcolsep=", "")


@pytest.mark.parametrize("kind", ["md", "tex", "docx"])
def test_documents_keep_the_doubt_and_drop_the_advice(tmp_path, kind):
    small = [x - x.mean(0) for x in groups((3, 3, 3, 3, 3, 3, 3), d=1)]
    result = qf.compare(small, n_resamples=19, calibration="max")
    assert {"alternative=", "to_frame()", "variance="} <= set(
        re.findall(r"\w+=|\w+\(\)", str(result))
    )
    text = saved(result, tmp_path / f"t.{kind}")
    assert not ADVICE.search(text) and "With a group of only 3, the test of means may" in text


@pytest.mark.parametrize(
    ("note", "kept"),
    [
        ("Left out 'Dr. Use'. To analyse it, use groups='x'.", "Left out 'Dr. Use'."),
        (
            "They differ, and variance='pooled' errs. Use it.",
            "They differ, and the pooled variance errs.",
        ),
        ("It is odd. It is read so; the option decimal changes that.", "It is odd. It is read so."),
        ("Line 2 is it. The option header_line chooses another.", "Line 2 is it."),
        (
            "The groups' p is 0.05. Set alpha. Each gets p = 1.",
            "The groups' p is 0.05. Each gets p = 1.",
        ),
    ],
)
def test_only_advice_is_dropped(note, kept):
    assert without_advice(note) == kept


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ("week1 week5", "value"),
        ("Week_12 Week_16", "value"),
        ("day10 day14", "value"),
        ("visit1 visit2", "value"),
        ("pain_week_1 pain_week_5", "pain"),
        ("pain12 pain16", "pain"),
        ("CD4_pre CD4_post", "CD4"),
        ("weight1 weight2", "weight"),
    ],
)
def test_a_response_is_not_named_after_its_occasions(columns, name):
    frame = pd.DataFrame(np.sin(np.arange(12.0)).reshape(6, 2), columns=columns.split())
    assert load_samples(frame, Roles(occasions=columns.split())).responses == (name,)


def test_a_caption_does_not_read_means_of_week(tmp_path):
    frame = pd.DataFrame(np.concatenate(groups()), columns=["week1", "week5", "week9"])
    frame["arm"] = np.repeat(list("abc"), (9, 12, 7))
    result = qf.compare(frame, "arm", occasions=list(frame)[:3], per_response=True, n_resamples=999)
    assert "Means by occasion: b - a" in saved(result, tmp_path / "t.md")
