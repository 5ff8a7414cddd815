"""The columns of a data frame, as numbers or as labels."""

from __future__ import annotations

import decimal
import functools
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from pandas.api import types
from pandas.errors import PerformanceWarning

from ...errors import InputError, listing
from ..labels import as_list, check_names, find, label_text, natural_factor, trim
from ..numbers import MISSING, is_censored, is_fault, plain_number, resembles_number
from ..samples import Factor

Codes = Int[np.ndarray, " rows"]
"""Each row's level, or -1 where its cell is blank."""
Values = Float[np.ndarray, "rows columns"]

EMPTY_LEVEL = re.compile(r"Unnamed: \d+(_level_\d+)?|nan|")
DETECTION_LIMIT = (
    "Values beyond a detection limit are not missing: leaving them out would bias the result. "
    "Give them all one number below (or above) every measured one, and compare ranks with "
    "parameter='relative_effect'."
)


class Table:
    """A data frame whose columns are found by forgiving names. The frame is never changed.

    If it is `ordinal`, ordered categories can be responses. `attrs` is what the reader knew.
    """

    def __init__(self, frame: Any, ordinal: bool = False, attrs: Any = None) -> None:
        frame, self.ordinal = as_pandas(frame), ordinal
        self.attrs: dict[Any, Any] = frame.attrs if attrs is None else attrs
        self.frame = frame.copy(deep=False)
        self.frame.attrs = {}  # pandas would copy them for every column that is taken
        self.names = [column_name(name) for name in frame.columns]
        check_names(self.names)
        self.width = len(self.names)
        self._add_index()
        self.places = {name: place for place, name in enumerate(self.names)}
        if isinstance(frame.columns, pd.MultiIndex):  # the names with their empty levels too
            self.places |= {label_text(name): place for place, name in enumerate(frame.columns)}
        if not len(self.frame):
            raise InputError("The data has no rows.")

    def _add_index(self) -> None:
        """The index's levels follow the columns proper, and are used only when they are named."""
        index = self.frame.index
        for level, name in enumerate(index.names):
            text = "index" if name is None else label_text(name)
            counts = name in (None, "line") and types.is_integer_dtype(index) and index.is_unique
            if not counts and text.casefold() not in map(str.casefold, self.names):
                with warnings.catch_warnings(action="ignore", category=PerformanceWarning):
                    self.frame.insert(len(self.names), text, index.get_level_values(level))
                self.names.append(text)

    @functools.cached_property
    def kinds(self) -> list[Any]:
        """Each column's dtype."""
        return list(self.frame.dtypes)

    def column(self, place: int) -> pd.Series:
        return self.frame.iloc[:, place]

    def names_at(self, places: Iterable[int]) -> list[str]:
        return [self.names[place] for place in places]

    def is_ordered(self, place: int) -> bool:
        """Whether a column holds ordered categories."""
        return getattr(self.kinds[place], "ordered", False)

    @property
    def annotation(self) -> list[int]:
        """The columns that the file's format declares to be no samples."""
        names = self.attrs.get("annotation", ())
        return [self.places[name] for name in names if name in self.places]

    def without(self, rows: Bool[np.ndarray, " rows"]) -> Table:
        """The table less some rows."""
        if not rows.any():
            return self
        return Table(self.frame.iloc[~rows, : self.width], self.ordinal, self.attrs)

    def replaced(self, columns: dict[int, Any]) -> Table:
        """The table with other values in some columns, which lose their value labels."""
        frame, gone = self.frame.copy(deep=False), {self.frame.columns[p] for p in columns}
        for place, values in columns.items():
            frame.isetitem(place, values)
        labelled = self.attrs.get("codes", {})
        codes = {name: labelled[name] for name in labelled if name not in gone}
        return Table(frame.iloc[:, : self.width], self.ordinal, self.attrs | {"codes": codes})

    def with_joined(self, names: list[Any]) -> Table:
        """The table with a column for each name such as "replicate:block", noting their `parts`."""
        known = set(map(str.casefold, self.names))
        added, used = {}, list(self.attrs.get("parts", ()))
        for name in map(label_text, names):
            parts = [part.strip() for part in name.split(":")]
            if name.casefold() in known or not known.issuperset(map(str.casefold, parts)):
                continue
            places = self.find(parts)
            rows = zip(*map(self.cells, places), strict=True)
            added[name] = [":".join(cells) if all(cells) else None for cells in rows]
            used += self.names_at(places)
        if not added:
            return self
        frame = self.frame.iloc[:, : self.width].set_axis(self.names[: self.width], axis=1)
        frame = pd.concat([frame, pd.DataFrame(added, frame.index, dtype=object)], axis=1)
        return Table(frame, self.ordinal, self.attrs | {"parts": used})

    def find(self, names: Any) -> list[int]:
        """The positions of the named columns."""
        try:
            return find("column", names, self.names, self.places)
        except InputError as error:
            notes = list(self.attrs.get("notes", ()))
            heads = {*map(str, self.frame.index), *(self.texts(0)[1] if self.width else ())}
            if heads & (set(map(label_text, as_list(names))) - set(self.places)):
                remedy = "If each column is a subject, use subjects_in_columns=True."
                notes = [f"It heads a row. {remedy}"]
            if self.annotation:
                notes.append(
                    "Each column of this file is a sample. Use subjects_in_columns=True if the "
                    "file describes them, and else the option sample_sheet."
                )
            raise InputError(" ".join([str(error), *notes])) from None

    def where(self, conditions: Mapping[str, Sequence[Any]]) -> Bool[np.ndarray, " rows"]:
        """The rows in which each named column has one of the listed labels. "" is a blank."""
        keep = np.ones(len(self.frame), bool)
        for name, wanted in conditions.items():
            factor, codes = self.labels(self.find(name)[0])
            labels = [label for label in map(label_text, wanted) if label]
            blank = [-1] if len(labels) < len(wanted) else []
            keep &= np.isin(codes, find(f"value of {factor.name}", labels, factor.levels) + blank)
        if not keep.any():
            raise InputError("No row meets all the conditions in where. Drop one of them.")
        return keep

    def rows(self, chosen: Bool[np.ndarray, " rows"]) -> str:
        """Rows for a message, by the frame's own index: "line 3" if it came from a file."""
        index = self.frame.index
        word = index.name if index.name in ("line", "column") else "row"
        return f"{word}{'s' if int(chosen.sum()) > 1 else ''} {listing(index[chosen])}"

    def texts(self, place: int) -> tuple[Int[np.ndarray, " rows"], list[str]]:
        """A number for each row's value, -1 where it is missing, and the values as text."""
        codes, values = self._factorised(place)
        return codes, [label_text(value) for value in values]

    def codes(self, place: int) -> Codes:
        """A number for each row's value. Unlike `texts`, it is quick for measurements too."""
        return self._factorised(place)[0]

    def _factorised(self, place: int) -> tuple[Codes, Any]:
        column = self.column(place)
        try:
            return pd.factorize(column)
        except TypeError:  # cells such as lists
            return pd.factorize(column.astype(str))

    def cells(self, place: int) -> list[str]:
        """Each row's value as text, which is empty where it is missing."""
        column = self.column(place).astype(object)
        return list(map(label_text, column.where(column.notna(), "").tolist()))

    def labels(self, place: int) -> tuple[Factor, Int[np.ndarray, " rows"]]:
        """A column as a factor, and each row's level, which is -1 where it is missing."""
        column = self.column(place)
        if types.is_object_dtype(column) and not all(map(types.is_hashable, column)):
            raise InputError(f"Column {self.names[place]!r} must hold one label per row.")
        codes, texts = self.texts(place)
        factor = natural_factor(self.names[place], filter(None, texts))
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = dict.fromkeys(map(label_text, column.dtype.categories))
            levels = tuple(filter(set(factor.levels).__contains__, categories))
            # pandas sorts categories alphabetically unless told an order.
            meant = column.dtype.ordered or list(levels) != sorted(levels)
            natural = factor.ordered and levels == factor.levels
            factor = Factor(factor.name, levels, meant or natural)
        level = {text: code for code, text in enumerate(factor.levels)}
        return factor, np.array([level.get(text, -1) for text in texts] + [-1])[codes]

    def values(self, places: list[int]) -> Float[np.ndarray, "rows columns"]:
        """Columns as numbers, with NaN where one is missing."""
        chosen = self.frame.iloc[:, places]
        if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in chosen.dtypes):
            values = chosen.to_numpy(float)
        else:
            values = np.column_stack([self._numbers(place) for place in places])
        if np.isinf(values).any():
            column = int(np.isinf(values).any(0).argmax())
            raise InputError(
                f"Column {self.names[places[column]]!r} is infinite in "
                f"{self.rows(np.isinf(values[:, column]))}. Correct it, or mark it as missing."
            )
        return values

    def scale(self, place: int) -> dict[float, str]:
        """The numbers behind a column's value labels."""
        codes = self.attrs.get("codes", {}).get(self.frame.columns[place], {})
        return {code: text for text, code in codes.items() if not isinstance(code, str)}

    def is_numeric(self, place: int) -> bool:
        """Whether a column holds numbers, and not labels such as "<6m" that only resemble them."""
        if not self.holds_numbers(place):
            return False
        cells = self.column(place).dropna().unique()
        return 2 * sum(_cell_value(cell) is not None for cell in cells) > len(cells)

    def label_columns(self) -> list[int]:
        """The columns that hold anything but plain numbers."""
        return [p for p, kind in enumerate(self.kinds) if not types.is_numeric_dtype(kind)]

    def holds_numbers(self, place: int) -> bool:
        """Whether a column is numeric. Text is if much of it looks so, despite stray cells."""
        kind = self.kinds[place]
        if types.is_bool_dtype(kind) or isinstance(kind, pd.CategoricalDtype):
            return False
        if types.is_numeric_dtype(kind):
            return True
        if not (types.is_object_dtype(kind) or types.is_string_dtype(kind)):
            return False
        cells = [
            c for c in self.column(place).dropna().tolist() if str(c).casefold() not in MISSING
        ]
        alike = sum(map(_looks_numeric, cells))
        return alike > 0 and 4 * alike >= len(cells)

    def _numbers(self, place: int) -> Float[np.ndarray, " rows"]:
        column = self.column(place)
        if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        cells = column.astype(object).where(column.notna(), np.nan).tolist()
        if codes := self.attrs.get("codes", {}).get(column.name):  # behind value labels
            cells = [codes.get(cell, cell) for cell in cells]
        elif self.ordinal and self.is_ordered(place):
            return np.where(column.isna(), np.nan, column.cat.codes)
        values = [_cell_value(cell) for cell in cells]
        stray = np.array([value is None for value in values])
        if stray.any():
            cell = str(cells[stray.argmax()])
            remedy = (
                "Correct such cells, mark them as missing, or choose other columns with the option "
                "responses."
            )
            if self.is_ordered(place):
                remedy += " Ordered categories can be compared with parameter='relative_effect'."
            if self.ordinal:
                remedy += " If they are ratings, give their scale by column with the option order."
            raise InputError(
                f"Column {self.names[place]!r} holds {cell[:40]!r}, which is not a number "
                f"({self.rows(stray)}). {DETECTION_LIMIT if is_censored(trim(cell)) else remedy}"
            )
        return np.array(values, float)


def combined(columns: Sequence[Codes]) -> Codes:
    """A number from 0 for each combination of levels that occurs. A blank counts as a level."""
    joint = np.zeros(len(columns[0]), int)
    for codes in columns:
        joint = joint * (codes.max() + 2) + codes + 1
        if joint.max() < 16 * len(joint):  # a table of all combinations then beats a sort
            occurs = np.zeros(joint.max() + 1, bool)
            occurs[joint] = True
            joint = (occurs.cumsum() - 1)[joint]
        else:
            joint = np.unique(joint, return_inverse=True)[1]
    return joint


def count_levels(*columns: Codes) -> int:
    """How many combinations of levels occur."""
    return int(combined(columns).max()) + 1


def determines(first: Codes, second: Codes) -> bool:
    """Whether rows that share the first label also share the second."""
    return not len(first) or count_levels(first) == count_levels(first, second)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, (numbers.Real, decimal.Decimal, np.bool_))


def _looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return resembles_number(trim(cell)) or is_fault(cell)
    return _is_number(cell) and not types.is_bool(cell)


def _cell_value(cell: Any) -> float | None:
    if isinstance(cell, str):
        return np.nan if trim(cell).casefold() in MISSING else plain_number(trim(cell))
    return float(cell) if _is_number(cell) else None


def column_name(name: Any) -> str:
    """A column's levels joined, without those that are empty."""
    if not isinstance(name, tuple):
        return label_text(name)
    return ":".join(level for level in map(label_text, name) if not EMPTY_LEVEL.fullmatch(level))


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    if type(frame).__module__.startswith("polars"):  # its own conversion needs pyarrow
        frame = frame.collect() if hasattr(frame, "collect") else frame
        return pd.DataFrame({column.name: _from_polars(column) for column in frame.get_columns()})
    try:
        return frame.to_pandas() if hasattr(frame, "to_pandas") else pd.DataFrame(frame)
    except (TypeError, ValueError):
        raise InputError(
            "Options such as groups, subject and covariates name the columns of a data frame. "
            "Leave them out when data is a list or dict with one array for each group."
        ) from None


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy() if column.dtype.is_float() else column.to_list()
