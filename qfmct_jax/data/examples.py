"""The bundled example data."""

from __future__ import annotations

from importlib import resources

import pandas as pd

EPOCHS = ("c4000BC", "c3300BC", "c1850BC", "c200BC", "cAD150")


def skulls() -> pd.DataFrame:
    """150 Egyptian skulls from five epochs, measured by Thomson and Randall-Maciver (1905).

    `epoch` is a categorical in time order. The measurements, in mm, are maximal breadth (`mb`),
    basibregmatic height (`bh`), basialveolar length (`bl`) and nasal height (`nh`). The figures
    are in the public domain; this copy follows the R package HSAUR3.

    Examples:
        >>> skulls().shape
        (150, 5)
    """
    with resources.files(__package__).joinpath("skulls.csv").open("rb") as stream:
        return pd.read_csv(stream, dtype={"epoch": pd.CategoricalDtype(list(EPOCHS), ordered=True)})
