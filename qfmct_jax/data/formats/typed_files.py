"""Formats that carry their own types: Parquet, SPSS, Stata and SAS."""

from __future__ import annotations

import importlib
import io
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ... import limits
from ...errors import InputError, distinct
from ..labels import label_text
from .codes import MissingCodes
from .encoding import iconv_name
from .grid import check_size

_SIGNATURES = {
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".dta": "dta", ".por": "por"}  # their older versions have no signature
Meanings = Mapping[Any, str]


def typed_format(raw: bytes, path: Path | None) -> str | None:
    """The format's name, if it is one of these."""
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature) and (kind != "parquet" or raw.endswith(signature)):
            return kind
    return _SUFFIXES.get(path.suffix.lower()) if path else None


def read_typed(
    raw: bytes, kind: str, path: Path | None, na: Any, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, MissingCodes]:
    """Read the file. Coded columns become categoricals of their value labels."""
    if encoding and kind in ("parquet", "por"):
        raise InputError(f"The option encoding does not apply to a {kind} file. Leave it out.")
    module, extra = ("pyarrow.parquet", "parquet") if kind == "parquet" else ("pyreadstat", "stats")
    library = _imported(module, f"Install it, or the extra [{extra}].")
    labels: dict[str, Any] = {}
    try:
        if kind == "parquet":
            frame = _parquet(library, raw)
        else:
            frame, labels = _labelled(library, raw, kind, path, encoding, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own unrelated exceptions
        other = ", or name its code page with the option encoding" if kind != "parquet" else ""
        raise InputError(
            f"The file cannot be read as {kind} ({error}). Export it again{other}."
        ) from None
    distinct("column", frame.columns)
    codes = MissingCodes(na, list(map(str, frame.columns)))
    for name in frame.columns if codes else ():
        named = [code for code, text in labels.get(name, {}).items() if codes.spelt(name, text)]
        frame[name] = codes.mask(name, frame[name].mask(frame[name].isin(named)))
    for name, meanings in labels.items():
        _apply_labels(frame, name, meanings, notes)
    kinds = zip(frame.columns, frame.dtypes, strict=True)
    frame.attrs["text"] = [name for name, kind in kinds if pd.api.types.is_string_dtype(kind)]
    return frame, codes


def read_annotated(path: Any) -> Any:
    """The AnnData in an h5ad file."""
    library = _imported("anndata", "Install it.")
    try:
        return library.read_h5ad(Path(path).expanduser())
    except MemoryError:
        raise
    except Exception as error:  # it passes on those of several other libraries
        raise InputError(f"The file cannot be read as h5ad ({error}). Check the path.") from None


def _imported(module: str, remedy: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"Reading this file needs {module.split('.')[0]}. {remedy}") from None


def _parquet(library: Any, raw: bytes) -> pd.DataFrame:
    file = library.ParquetFile(io.BytesIO(raw))
    meta = file.metadata
    check_size(meta.num_columns, meta.num_columns * meta.num_rows)
    size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    if size > limits.UNPACKED_BYTES:
        raise InputError("The Parquet file unpacks past the limit. Save fewer columns.")
    frame: pd.DataFrame = file.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))


def _labelled(
    library: Any, raw: bytes, kind: str, path: Path | None, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    named = {"encoding": iconv_name(encoding)} if encoding else {}

    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        return getattr(library, f"read_{kind}")(io.BytesIO(raw), **named, **options)

    _, meta = read(metadataonly=True)
    check_size(meta.number_columns, meta.number_columns * (meta.number_rows or 0))
    try:
        frame, meta = read()
    except (OverflowError, ValueError):
        frame = pd.concat(_around_bad_dates(read, meta.column_names, notes), axis=1)
    labels = dict(meta.variable_value_labels)
    if kind in ("sas7bdat", "xport") and path:
        formats = {name: form for name, form in meta.original_variable_types.items() if form}
        labels = _from_catalog(library, path, formats, named, notes)
    for name in labels:  # these formats have no missing text but the empty one
        frame[name] = frame[name].mask(frame[name].isin([""]))
    return frame, labels


def _around_bad_dates(
    read: Callable[..., Any], names: list[str], notes: list[str]
) -> list[pd.DataFrame]:
    """The columns in pieces, halved until each date that cannot be converted stands alone."""
    try:
        return [read(usecols=names)[0]]
    except (OverflowError, ValueError):
        if len(names) > 1:
            halves = names[: len(names) // 2], names[len(names) // 2 :]
            return [piece for half in halves for piece in _around_bad_dates(read, half, notes)]
    notes.append(
        f"Column {names[0]!r} holds a date that is out of range, so its dates are kept as codes. "
        "Correct it if you need that column."
    )
    codes = read(usecols=names, disable_datetime_conversion=True)[0]
    return [codes.map(lambda code: f"date code {label_text(code)}", na_action="ignore")]


def _apply_labels(frame: pd.DataFrame, name: str, meanings: Meanings, notes: list[str]) -> None:
    """Turn a coded column into a categorical of its labels, and keep its codes in `attrs`."""
    codes = sorted(frame[name].dropna().unique())
    texts = [label_text(meanings.get(code, code)) for code in codes]
    # A scale with labels only at its ends is a measurement, and keeps its numbers.
    named = all(code in meanings or isinstance(code, str) for code in codes)
    if named and len(set(texts)) == len(texts):
        labelled = frame[name].map(dict(zip(codes, texts, strict=True)))
        frame[name] = pd.Categorical(labelled, texts, ordered=True)
        numbered = {label_text(text): code for code, text in meanings.items()}
        frame.attrs.setdefault("codes", {})[name] = {
            text: code if isinstance(code, str) else float(code)
            for text, code in (numbered | dict(zip(texts, codes, strict=True))).items()
        }
    elif used := [f"{label_text(c)} = {meanings[c]}" for c in codes if c in meanings]:
        notes.append(
            f"Column {name!r} keeps its codes: its value labels ({'; '.join(used[:4])}) "
            "do not name every value once. If one marks missing values, use the option na."
        )


def _from_catalog(
    library: Any, path: Path, formats: Mapping[str, str], options: dict[str, str], notes: list[str]
) -> dict[str, Meanings]:
    """Each column's labels, from the SAS catalog of the same name or else another beside it."""
    catalogs = [file for file in path.parent.iterdir() if file.suffix.lower() == ".sas7bcat"]
    catalogs.sort(key=lambda c: (c.stem.lower() != path.stem.lower(), c.stem != "formats", c.name))
    found: dict[str, Meanings] = {}
    for catalog in catalogs:
        wanted = {name: _bare(form) for name, form in formats.items() if name not in found}
        if not wanted:
            break
        try:
            known = library.read_sas7bcat(str(catalog), **options)[1].value_labels
        except (library.ReadstatError, library.PyreadstatError, UnicodeError) as error:
            notes.append(
                f"The value labels in {catalog.name!r} cannot be read ({error}). "
                "Export that catalog again if you need them."
            )
            continue
        known = {_bare(form): meanings for form, meanings in known.items()}
        labels = {name: known[form] for name, form in wanted.items() if form in known}
        if labels and catalog.stem.lower() not in (path.stem.lower(), "formats"):
            notes.append(
                f"Value labels are taken from {catalog.name!r}. "
                "If it belongs to other data, move it to another folder."
            )
        found |= labels
    return found


def _bare(form: str) -> str:
    """A format's name without its width: ARMF for armf8."""
    return re.sub(r"\d*\.?\d*$", "", form.strip()).upper()
