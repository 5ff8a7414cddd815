"""The manual's table of the options that combine."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, exhaustive

import qfmct_jax as qf
from qfmct_jax.inference.laws import Laws
from qfmct_jax.runtime.job import Job

TABLE = re.search(
    r"## What combines.*?\n(\|.*?)\n\n", (ROOT / "docs/interface.md").read_text(), re.S
)
HEAD, _, *ROWS = (
    [cell.strip(" `") for cell in row.split("|")[1:-1]] for row in TABLE[1].split("\n")
)
CELLS = [(row[0], *pair) for row in ROWS for pair in zip(HEAD[1:], row[1:], strict=True)]
YES, NO = ([cell[:2] for cell in CELLS if cell[2] == word] for word in ("yes", "no"))


def compare(*options):
    options, rng = eval(f"dict({', '.join(options)})"), np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(9, size=(48, 4)), columns=["age", "before", "first", "second"])
    data = data.assign(arm=np.arange(48) % 2, litter=np.arange(48) % 12, site=np.arange(48) // 24)
    if "missing" in options:
        data.loc[::5, "second"] = np.nan
    if "alternative" in options:
        options |= {"margin": 1, "scale": "difference"}
    data["dose"], visits = rng.random(48), ["first", "second"]
    if options.get("variance") == "moderated":  # it needs many responses
        later = pd.DataFrame(rng.normal(9, size=(48, 30))).add_prefix("visit")
        data, visits = data.join(later), [*visits, *later]
    design = {"occasions": visits, "per_response": True, "n_resamples": 200}
    return qf.compare(data, "arm", **design, **options)


@pytest.mark.parametrize("options", NO, ids=" ".join)
def test_an_error_names_both(options):
    with pytest.raises(qf.InputError) as error:
        compare(*options)
    for option in options:
        assert option.partition("=")[0] in str(error.value)


@pytest.mark.parametrize("options", YES, ids=" ".join)
def test_the_others_reach_the_resampling(options, monkeypatch):
    def stop(job, observed, *_):
        raise StopIteration(observed)

    monkeypatch.setattr(Job, "calibrate", stop)
    monkeypatch.setattr(Laws, "decide", lambda laws, rule, observed, _: stop(laws, observed))
    with pytest.raises(StopIteration) as reached:
        compare(*options)
    assert np.isfinite(reached.value.value).all() and reached.value.value.all()


@pytest.mark.parametrize("options", [exhaustive(own) for own in YES], ids=" ".join)
def test_the_others_run_to_the_end(options, tmp_path):
    result = compare(*options)
    result.report(tmp_path / "report.html")
    table = result.estimates()
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert ((result.pvalue_raw > 0) & (result.pvalue <= 1)).all()
