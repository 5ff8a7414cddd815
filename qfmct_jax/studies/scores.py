"""A study's rates in short: each procedure's error and power."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

_CLEARLY = 0.005


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """A study's error and power by procedure, in % with their Monte Carlo standard errors.

    `error` is the largest over the effects: the family-wise error, or the false discovery rate if
    that is what the procedure holds. `level` says "missed" if chance would give so large a one
    less than once in 200 times. The power is the chance of finding any of the false hypotheses.

    Args:
        table: What `simulate` returns, or its `results.csv`.

    Returns:
        A table to print, with a row for each scenario and procedure.
    """
    lines = []
    for (scenario, _), rows in table.groupby(["scenario", "procedure"], sort=False):
        errors = _errors(rows)
        line = {"scenario": scenario, "name": rows["name"].iloc[0], "error": "", "level": ""}
        if len(errors):
            line["error"] = _cell(errors.iloc[errors["rate"].argmax()])
            line["level"] = "missed" if misses_level(rows) else "held"
        for _, row in rows[rows["measure"] == "any"].iterrows():
            if row["effect"] or 0 not in set(errors["effect"]):  # or else nothing is false
                line[f"power at {row['effect']:g}"] = _cell(row)
        lines.append(line)
    return pd.DataFrame(lines).fillna("")


def misses_level(rows: pd.DataFrame) -> bool:
    """Whether one procedure's error is clearly above alpha at any effect."""
    errors = _errors(rows)
    wrong = np.floor(errors["rate"] * errors["runs"] + 1e-6)
    return bool((special.bdtrc(wrong - 1, errors["runs"], errors["alpha"]) < _CLEARLY).any())


def _errors(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["measure"] == ("fdr" if "fdr" in set(rows["measure"]) else "fwer")]


def _cell(row: pd.Series) -> str:
    return f"{100 * row['rate']:.1f} ± {100 * row['standard_error']:.1f}"
