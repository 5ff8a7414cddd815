"""Formats that carry their own types: Parquet, SPSS, Stata and SAS."""

from __future__ import annotations

import importlib
import io
from pathlib import Path
from typing import Any

import pandas as pd

from .. import limits
from ..errors import InputError
from .grid import check_size
from .labels import label_text

_SIGNATURES = {
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".dta": "dta", ".por": "por"}  # their older versions have no signature


def typed_format(raw: bytes, path: Path | None) -> str | None:
    """The format's name, if it is one of these."""
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature) and (kind != "parquet" or raw.endswith(signature)):
            return kind
    return _SUFFIXES.get(path.suffix.lower()) if path else None


def read_typed(raw: bytes, kind: str, path: Path | None, notes: list[str]) -> pd.DataFrame:
    """Read the file. Coded columns become categoricals of their value labels."""
    module, extra = ("pyarrow.parquet", "parquet") if kind == "parquet" else ("pyreadstat", "stats")
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading this file needs {module.split('.')[0]}. Install it, or the extra [{extra}]."
        ) from None
    try:
        if kind == "parquet":
            return _parquet(library, raw)
        return _labelled(library, raw, kind, path, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own unrelated exceptions
        raise InputError(f"The file cannot be read as {kind} ({error}). Export it again.") from None


def _parquet(library: Any, raw: bytes) -> pd.DataFrame:
    file = library.ParquetFile(io.BytesIO(raw))
    meta = file.metadata
    check_size(meta.num_columns, meta.num_columns * meta.num_rows)
    if (
        sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        > limits.UNPACKED_BYTES
    ):
        raise InputError("The Parquet file unpacks past the limit. Save fewer columns.")
    frame: pd.DataFrame = file.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))


def _labelled(
    library: Any, raw: bytes, kind: str, path: Path | None, notes: list[str]
) -> pd.DataFrame:
    read = getattr(library, f"read_{kind}")
    _, meta = read(io.BytesIO(raw), metadataonly=True)
    check_size(meta.number_columns, meta.number_columns * (meta.number_rows or 0))
    frame: pd.DataFrame
    frame, meta = read(io.BytesIO(raw))
    labels = dict(meta.variable_value_labels)
    if kind == "sas7bdat" and path and (catalog := path.with_suffix(".sas7bcat")).is_file():
        formats = library.read_sas7bcat(str(catalog))[1].value_labels
        labels = {name: formats[f] for name, f in meta.variable_to_label.items() if f in formats}
    for name, meanings in labels.items():
        codes = sorted(frame[name].dropna().unique())
        texts = [label_text(meanings.get(code, code)) for code in codes]
        # A scale with labels only at its ends is a measurement, and keeps its numbers.
        if all(code in meanings for code in codes) and len(set(texts)) == len(texts):
            labelled = frame[name].map(dict(zip(codes, texts, strict=True)))
            frame[name] = pd.Categorical(labelled, texts, ordered=True)
            frame.attrs.setdefault("codes", {})[name] = {
                text: code if isinstance(code, str) else float(code)
                for text, code in zip(texts, codes, strict=True)
            }
        elif used := [f"{label_text(c)} = {meanings[c]}" for c in codes if c in meanings]:
            notes.append(
                f"Column {name!r} keeps its numbers: its value labels ({'; '.join(used[:4])}) "
                "do not name every value once. If one marks missing values, use the option na."
            )
    return frame
