"""Labels that were written once, and meant for the blank cells after them too."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .columns import Codes, Table


def fill_blanks(
    table: Table, keys: list[int], codes: list[np.ndarray], between: int, warnings: list[str]
) -> list[np.ndarray]:
    """Complete labels that were written once for a block of rows, or once for a subject."""
    if len(keys) > between:
        (subject,) = fill_down(codes[-1:])
        groups = fill_down([fill_by_subject(own, subject) for own in codes[:between]])
        filled = [*groups, *codes[between:-1], subject]
    else:
        filled = fill_down(codes)
    for place, old, new in zip(keys, codes, filled, strict=True):
        if (old != new).any():
            by_subject = len(keys) > between and place != keys[-1]
            unit = "column" if table.frame.index.name == "column" else "row"
            source = f"the subject's other {unit}s" if by_subject else f"the {unit} before"
            warnings.append(
                f"{table.names[place]!r} is blank in {table.rows(old != new)}, which take "
                f"their label from {source}. If that is wrong, fill in those cells."
            )
    return filled


def fill_down(columns: list[Codes]) -> list[Codes]:
    """Fill blanks if each combination of labels heads one block, and stands nowhere else."""
    if not any((codes < 0).any() for codes in columns):
        return columns
    written = np.column_stack(columns) >= 0
    heads: Any = written[:, ~written.all(0)].any(1)
    if not written[0].all() or heads[-1] or (heads[1:] & heads[:-1]).any():
        return columns
    rows = np.arange(len(heads))
    filled = [codes[np.maximum.accumulate(rows * (codes >= 0))] for codes in columns]
    blocks = np.column_stack(filled)[heads]
    return filled if len(np.unique(blocks, axis=0)) == len(blocks) else columns


def fill_by_subject(codes: Codes, subject: Codes) -> Codes:
    """Give a subject's rows the one label that any of them has.

    Where ids start again in every group, a subject is a run of rows with one id.
    """
    runs = np.cumsum(np.diff(subject, prepend=subject[0]) != 0)
    for key in (subject, runs) if (codes < 0).any() else ():
        labels = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(key)
        low, high = labels.transform("min"), labels.transform("max")
        codes = np.where((codes < 0) & (subject >= 0) & (low == high), low.fillna(-1), codes)
    return codes.astype(int)
