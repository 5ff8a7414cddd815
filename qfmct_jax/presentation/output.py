"""Writing safely: whole files or none, and users' text only ever as text."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

# Control characters, what XML cannot hold, and the marks that reverse the direction of text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ASCII = {"≤": "<=", "∞": "inf", "±": "+/-", "…": "...", "↑": "+", "↓": "-", "×": "x", "₂": "2"}
TABLES = ("csv", "json", "txt", "md", "tex", "xlsx", "docx", "html")
FIGURES = ("png", "svg", "pdf")
_FORMATS = re.findall(
    r"\w+",
    "csv tsv json html htm xml yaml yml toml md tex rtf pdf doc docx odt ppt pptx xls xlsx ods "
    "png jpg jpeg svg eps tif tiff parquet feather sav dta sas7bdat xpt rds rdata mat pkl zip gz",
)


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def plainly(text: str) -> str:
    """In ASCII: our own signs as they are typed, and any other character as its escape."""
    return "".join(c if c.isascii() else _ASCII.get(c) or ascii(c)[1:-1] for c in text)


def for_stdout(text: str) -> str:
    """Text that `print` can write, also where output has a code page such as cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = [c for c in set(text) if not c.encode(encoding, "ignore")]
    if "≤" in lacking:  # without its space, so that columns stay in line
        text = text.replace("≤ ", "<=")
    return text.translate({ord(c): plainly(c) for c in lacking})


def inert(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    cell = printable(cell)
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def extension(path: str | os.PathLike[str], known: Sequence[str]) -> str:
    """The format that a file's name asks for."""
    found = Path(path).suffix.lower()[1:]
    if found not in known:
        as_kind = f" as .{found}" if found else ""
        endings = " or ".join(f".{kind}" for kind in known)
        raise InputError(
            f"Cannot write {str(path)!r}{as_kind}. Give it a name that ends in {endings}."
        )
    return found


def check_extension(path: str | os.PathLike[str], written: Sequence[str]) -> None:
    """Refuse a name that promises a format other than the one that would be written."""
    if Path(path).suffix.lower()[1:] in _FORMATS:
        extension(path, written)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old one or the new one."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():  # a device or pipe must not be replaced
            target.write_bytes(data)
            return
        target = target.resolve()
        partial = target.with_name(f".{secrets.token_hex(6)}.partial")
        try:
            with partial.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another path."
        ) from None
