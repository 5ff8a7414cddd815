"""From the text of flags, and a file, to the arguments of `compare`."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..data.formats.files import Reader
from ..data.labels import as_list, label_text
from ..data.load import Selection, is_annotated, read_data, read_sheet
from ..data.roles import LABELS, Roles
from ..errors import AnalysisWarning, InputError, distinct
from ..hypotheses.custom import Hypotheses

READER = ("sheet", "delimiter", "decimal", "encoding", "header_line", "na")
_COLUMN_LISTS = "groups", "responses", "within", "factor", "by", "covariates", "blocks", "baseline"


def split(values: Any, known: Sequence[str] = ()) -> list[str]:
    """Names separated by commas. One that holds a comma is given whole, or in double quotes."""
    whole, names = {name.casefold() for name in known}, []
    for value in as_list(values):
        if value.strip().casefold() in whole:
            names.append(value.strip())
        else:
            row = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
            names += [name.strip() for name in row if name.strip()]
    return names


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        raise InputError(f"--{flag} takes numbers separated by commas, not {text!r}.") from None


def _assignments(
    flag: str, values: Sequence[str], mark: str = "=", may_be_empty: bool = False
) -> dict[str, str]:
    parts = [value.partition(mark) for value in values]
    for name, found, rest in parts:
        if not (name.strip() and found and (rest.strip() or may_be_empty)):
            raise InputError(f"--{flag} takes NAME{mark}VALUE, not {name + found + rest!r}.")
    distinct(f"name in --{flag}", (name.strip() for name, _, _ in parts))
    return {name.strip(): rest for name, _, rest in parts}


def _weights(text: str) -> dict[str, float]:
    weights = {}
    for group, weight in _assignments("contrasts", split(text)).items():
        above, _, below = weight.partition("/")
        try:
            weights[group] = float(above) / float(below or 1)
        except (ValueError, ZeroDivisionError):
            raise InputError(
                f"--contrasts needs weights such as -1, 0.5 or 1/3, not {weight!r}."
            ) from None
    return weights


def parse_hypotheses(options: dict[str, Any]) -> None:
    """Turn the flags that state hypotheses into Python's arguments, in place."""
    pairs, contrasts = options.pop("pairs"), options.pop("contrasts")
    if sum(map(bool, (pairs, contrasts, options["hypothesis"]))) > 1:
        raise InputError("Give only one of --hypothesis, --pairs and --contrasts.")
    if pairs:
        options["hypothesis"] = Hypotheses.from_pairs([split(pair) for pair in pairs])
    elif contrasts:
        named = _assignments("contrasts", contrasts, ":")
        weights = {name: _weights(text) for name, text in named.items()}
        options["hypothesis"] = Hypotheses.from_contrasts(weights)
    elif options["hypothesis"] is None:
        options["hypothesis"] = "pairs"
    if (margin := options["margin"]) is not None and "=" in margin:
        named = _assignments("margin", split(margin))
        options["margin"] = {name: numbers("margin", value)[0] for name, value in named.items()}
    for key in ("margin", "dropout", "dropout_dependence"):
        if isinstance(options.get(key), str):
            values = numbers(key, options[key])
            options[key] = values if len(values) > 1 else values[0]
    if path := _sets_file(options):
        options["response_sets"] = path
        return
    sets = _assignments("response-sets", options["response_sets"] or ())
    options["response_sets"] = {name: split(chosen) for name, chosen in sets.items()} or None


def sources(file: str | Path, options: dict[str, Any]) -> list[str | Path]:
    """The files that an analysis reads."""
    return [file, *filter(None, [options.get("sample_sheet"), _sets_file(options)])]


def _sets_file(options: dict[str, Any]) -> str | Path | None:
    sets = options.get("response_sets")
    if isinstance(sets, list) and len(sets) == 1:
        return sets[0] if "=" not in sets[0] or ".gmt" in sets[0].lower() else None
    return sets if isinstance(sets, Path) else None


def read_with_flags(file: str, options: dict[str, Any]) -> Selection:
    """Read the file, and turn the flags that name its columns into Python's arguments, in place."""
    conditions = _assignments("where", options["where"] or (), may_be_empty=True)
    options["where"] = {name: _labels(text) for name, text in conditions.items()}
    selection = read(file, options)
    columns = _known_names(selection.data, options)
    for key in _COLUMN_LISTS:
        options[key] = split(options[key], columns) if options[key] else None
    options["occasions"] = _lists(
        "occasions", options["occasions"], lambda item: item not in columns, columns
    )
    factors = {name.casefold() for name in [*columns, "occasion"]}
    options["order"] = _lists(
        "order", options["order"], lambda item: item.partition("=")[0].strip().casefold() in factors
    )
    return selection


def _lists(
    flag: str, items: Any, is_named: Callable[[str], bool], known: Sequence[str] = ()
) -> Any:
    """One list of names, or a dict of lists if every item is NAME=A,B and `is_named`."""
    if items and all("=" in item and is_named(item) for item in items):
        return {name: split(text, known) for name, text in _assignments(flag, items).items()}
    return split(items, known) or None


def _labels(text: str) -> list[str]:
    """The labels of a condition. Nothing at all, or "" among them, stands for a blank."""
    labels = split(text)
    has_blank = not labels or re.search(r'(^|,) *"" *(,|$)', text)
    return [*labels, ""] if has_blank else labels


def _known_names(data: Any, options: dict[str, Any]) -> list[str]:
    """What a flag can name, so that a name with a comma is not split."""
    if is_annotated(data):
        return list(map(label_text, [*data.obs.columns, *data.var.index]))
    names = [x for level in range(data.columns.nlevels) for x in data.columns.unique(level)]
    if options["sample_sheet"] is not None or options["subjects_in_columns"]:
        names += [*getattr(options["sample_sheet"], "columns", ()), *data.iloc[:, 0].tolist()]
    return list(map(label_text, names))


def read(file: str, options: dict[str, Any]) -> Selection:
    """The chosen rows, with labels kept as written. Takes the reader's options out of `options`."""
    where, reader = options.pop("where") or {}, Reader(**{key: options.pop(key) for key in READER})

    def named(*keys: str) -> list[str]:
        given = [label_text(name) for key in keys for name in as_list(options[key])]
        return given + split(given)

    numeric = set(map(str.casefold, named("responses", "covariates", "slope")))
    labels = named(*LABELS) + [name for name in where if name.casefold() not in numeric]
    if options["sample_sheet"] is not None:
        adjusting = named("covariates", "baseline", "slope")
        options["sample_sheet"] = read_sheet(options["sample_sheet"], labels, adjusting, reader)
    data = read_data(file, Roles(**{key: options[key] for key in Roles.declared()}), labels, reader)
    for note in getattr(data, "attrs", {}).get("notes", ()):
        warnings.warn(note, AnalysisWarning, stacklevel=1)
    return Selection(data, where)
