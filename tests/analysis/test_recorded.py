"""Seeded results that a change of structure must not move. Run this file to record new calls."""

import json

import numpy as np
import pytest
from helpers import ROOT, SCHEMES, STATISTICS, Ridge, exhaustive, frame, groups

import qfmct_jax as qf

FILE = ROOT / "tests" / "stored" / "recorded.json"
PLAIN, WIDE = groups((8, 9, 7)), groups((3, 4, 2), 14)
TABLE = frame(groups((12, 16), 2)).assign(id=np.arange(28) // 2, time=[0, 1] * 14)
LONG = {"groups": "group", "responses": ["y1", "y2"], "subject": "id", "within": "time"}
STATED = qf.Hypotheses.from_matrices([np.eye(2, 9) - np.eye(2, 9, 4)], [[0.5, 0]])

CALLS = {
    **{name: (PLAIN, {"statistic": name}) for name in STATISTICS},
    **{name: (PLAIN, {"resampling": name}) for name in SCHEMES if name != "bootstrap"},
    **{name: (PLAIN, {"calibration": name}) for name in ("paper", "max", "holm")},
    **{name: (PLAIN, {"hypothesis": name}) for name in ("components", "global", "williams")},
    "stepdown": (PLAIN, {"per_response": True, "stepdown": True}),
    "wide": (WIDE, {}),
    "repeated": (TABLE, LONG | {"hypothesis": "effects"}),
    "stated": (PLAIN, {"hypothesis": STATED}),
}
SLOW = {
    "own": (PLAIN, {"statistic": Ridge()}),
    "float32": (PLAIN, {"dtype": "float32"}),
    "sets": (PLAIN, {"response_sets": {"a": ["y1"], "b": ["y2", "y3"]}, "statistic": "wts"}),
    # These two were recorded under `max`, which `auto` no longer takes for them.
    "wide mats": (WIDE, {"statistic": "mats", "resampling": "wild", "calibration": "max"}),
    "wide components": (WIDE, {"hypothesis": "components", "calibration": "max"}),
    "repeated mats": (TABLE, LONG | {"factor": "time", "statistic": "mats"}),
    "stated mats": (PLAIN, {"hypothesis": STATED, "statistic": "mats"}),
}


def outcome(name):
    data, options = (CALLS | SLOW)[name]
    result = qf.compare(data, **{"resampling": "parametric", "seed": 7} | options)
    table = result.estimates().select_dtypes("number")
    found = {"statistic": result.statistic, "form": result.quadratic_form, "pvalue": result.pvalue}
    found |= {"replicates": result.replicates(None, 3), "limit": result.limit().correlation}
    columns = [c for c in ("estimate", "standard_error", "standardised", "lower") if c in table]
    return {key: np.ravel(x).tolist() for key, x in (found | dict(table[columns].items())).items()}


@pytest.mark.parametrize("name", [*CALLS, *map(exhaustive, SLOW)])
def test_results_are_as_recorded(name):
    found = outcome(name)
    if name == "repeated":  # the record has a change between two occasions at twice its size
        found["standardised"] = np.multiply(found["standardised"], [1, 1, 2, 2, 2, 2])
    record = json.loads(FILE.read_text())[name]
    if name == "wide mats":  # groups of 3 and 2 have too few flips for an interval
        record["lower"][14:28] = [-np.inf] * 14
    for key, expected in record.items():
        # Draws are float32: another processor may move a replicate across a near tie.
        slack = 5e-4 if key == "pvalue" else 1e-9
        np.testing.assert_allclose(found[key], expected, rtol=1e-4, atol=slack, err_msg=key)


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    known |= {name: outcome(name) for name in CALLS | SLOW if name not in known}
    FILE.write_text(
        "{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in known.items()) + "\n}\n"
    )
