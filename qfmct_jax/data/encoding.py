"""Bytes to text."""

from __future__ import annotations

import codecs

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Follow the user, then a byte-order mark, then UTF-8. A guessed code page is noted."""
    encoding = encoding or _marked(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except ValueError:
        if encoding:
            raise InputError(
                f"The file is not valid {encoding} text. Name another with the option encoding."
            ) from None
        text = _guess(raw, notes)
    if "\0" in text:
        raise InputError("The file is not a table of text. Save it as CSV or as a workbook.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(raw: bytes, notes: list[str]) -> str:
    import charset_normalizer

    # Digits tell nothing about a code page, so only the lines with other bytes are judged.
    sample = b"\n".join([line[:2000] for line in raw.splitlines() if not line.isascii()][:500])
    lenient = sample.decode(errors="replace")
    if 4 * lenient.count("\ufffd") < sum(not c.isascii() for c in lenient):
        line = raw.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            f"The file is UTF-8 except for a damaged character on line {line}. "
            "Correct it, or set the option encoding."
        )
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    # Western text has its accents among ASCII letters; other scripts have runs of high bytes.
    runs = sum(a > 127 and b > 127 for a, b in zip(sample, sample[1:], strict=False))
    western = 2 * runs < sum(byte > 127 for byte in sample)
    for encoding in ["cp1252"] * western + [match.encoding for match in matches] + ["cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        notes.append(
            f"The file is not UTF-8, and was read as {encoding}. If names look wrong, "
            "set the option encoding."
        )
        return text
    raise InputError("The file's encoding is not recognised. Name it with the option encoding.")
