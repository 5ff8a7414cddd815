"""The bytes of a file, unpacked if it is compressed, and never more than the limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, listing

ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,
    rb"\xfd7zXZ\x00": lzma,
}
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"7z\xbc\xaf": "7z",
    rb"Rar!\x1a": "RAR",
    rb"(?s).{257}ustar(\x00| +\x00)": "tar",
}
_WORKBOOK_PARTS = {"[content_types].xml", "xl/workbook.xml", "content.xml"}
_PIECE, _MOST_LAYERS = 2**20, 3


class Source(NamedTuple):
    """A file's content. If it was `packed`, `path` has the name that it would have unpacked."""

    raw: bytes
    path: Path | None
    packed: bool = False


def read_source(source: Any) -> Source:
    """The content of a path, an open file or "-"."""
    found = _read(source)
    for _ in range(_MOST_LAYERS):
        try:
            inner = _unpacked(found)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each module has its own unrelated exceptions
            raise InputError(
                f"The file is damaged or cut short ({error}). Copy or download it again."
            ) from None
        if inner is None:
            return found
        found = inner
    raise InputError("The file is compressed several times over. Unpack it first.")


def _read(source: Any) -> Source:
    path = None
    try:
        if hasattr(source, "read") or source == "-":
            raw = (sys.stdin.buffer if source == "-" else source).read(limits.FILE_BYTES + 1)
        else:
            path = Path(source).expanduser()
            _check_length(path.stat().st_size, "is larger than")
            with path.open("rb") as stream:  # a pipe or a device has no size to ask for
                raw = stream.read() if path.is_file() else stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {str(source)!r}: {error.strerror or error}. Check the path."
        ) from None
    except (TypeError, UnicodeDecodeError):
        raise InputError("source must be a path, or a file opened in binary mode.") from None
    _check_length(len(raw), "is larger than")
    return Source(raw.encode() if isinstance(raw, str) else raw, path)


def _unpacked(source: Source) -> Source | None:
    """What is inside, or None if the file is not compressed. Its first bytes tell."""
    raw, path, _ = source
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, raw):
            content = _bounded(module.open(io.BytesIO(raw)))
            return Source(content, path and path.with_name(path.stem), True)
    for signature, kind in _NOT_READ.items():
        if re.match(signature, raw):
            raise InputError(f"The file is a {kind} archive. Unpack it, and name the table in it.")
    return _from_zip(raw, path) if raw.startswith(ZIP) else None


def _from_zip(raw: bytes, path: Path | None) -> Source | None:
    """The archive's one file. A workbook is a zip archive too, and stays as it is."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members = archive.infolist()
    # zipfile unpacks the other methods without any bound on the memory.
    usual = all(x.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in members)
    if not usual or any(member.flag_bits & 1 for member in members):
        raise InputError(
            "The zip archive has a password, or a compression other than Deflate. Unpack it first."
        )
    if any(member.filename.lower() in _WORKBOOK_PARTS for member in members):
        return None
    files = [member for member in members if _is_content(member)]
    if len(files) != 1:
        raise InputError(
            f"The zip archive holds {len(files):,} files ({listing(x.filename for x in files)}), "
            "and can be read only if it holds one. Unpack it, and name the table."
        )
    content = _bounded(archive.open(files[0]))
    return Source(content, path and path.parent / PurePosixPath(files[0].filename).name, True)


def _is_content(member: zipfile.ZipInfo) -> bool:
    """Whether it is no folder, and none of the hidden files that macOS adds."""
    name = member.filename
    return not (name.endswith("/") or PurePosixPath(name).name.startswith(("._", ".DS_Store")))


def _bounded(stream: Any) -> bytes:
    """Read to the end, counting the bytes, since an archive may declare a false size."""
    content = io.BytesIO()
    with stream:
        while piece := stream.read(_PIECE):
            _check_length(content.tell() + len(piece), "unpacks to more than")
            content.write(piece)
    return content.getvalue()


def _check_length(size: int, exceeds: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"The file {exceeds} the limit of {limits.FILE_BYTES // 2**20} MiB. "
            "Save only the columns that you need, or load it yourself and call compare."
        )
