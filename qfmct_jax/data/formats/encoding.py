"""Bytes to text."""

from __future__ import annotations

import codecs
import contextlib
import re

from ...errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949)]
_CODE_PAGES += ["gb18030", "big5hkscs"]
_PIECE = 2**16
_USUAL_NAMES = {"gb18030": "gbk", "big5hkscs": "big5"}
_CELL = re.compile(rb"[^\t\r\n,;\"]+")
# The letters of one Western language, and signs that suit any.
_WESTERN = [
    set(letters + "µ°±²³€£‰–—‘’“”×\xa0")
    for letters in ("äöüßéë", "àâçéèêëîïôùûüœ", "áéíóúñü¿¡ºª", "áàâãçéêíóôõúºª", "àèéìòù", "æøåéäö")
]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, in the user's encoding, else a byte-order mark's, else UTF-8, else a guess."""
    encoding = encoding or _marked(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise _unknown(encoding) from None
    except ValueError:
        if encoding:
            raise InputError(
                f"The file is not valid {encoding} text. Name another with the option encoding."
            ) from None
        text = _guess(raw, notes)
    if "\0" in text:
        raise InputError("The file is not a table of text. Save it as CSV or as a workbook.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def as_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text of `decode` in UTF-8. A long file that is so already is not copied."""
    if not (encoding or _marked(raw) or b"\0" in raw or raw.endswith(b"\x1a")):
        pieces = (raw[start : start + _PIECE] for start in range(0, len(raw), _PIECE))
        with contextlib.suppress(UnicodeDecodeError):
            if raw.isascii() or all(codecs.iterdecode(pieces, "utf-8")):
                return raw
    return decode(raw, encoding, notes).encode(errors="replace")


def iconv_name(encoding: str) -> str:
    """An encoding as C libraries spell it: ISO-8859-1 for latin_1."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise _unknown(encoding) from None
    return name.upper().replace("ISO8859", "ISO-8859").replace("EUC_", "EUC-").removesuffix("-SIG")


def _unknown(encoding: str | None) -> InputError:
    return InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(raw: bytes, notes: list[str]) -> str:
    # Digits tell nothing about a code page, so only the lines with other bytes are judged.
    sample = b"\n".join([line[:2000] for line in raw.splitlines() if not line.isascii()][:500])
    lenient = sample.decode(errors="replace")
    if 4 * lenient.count("\ufffd") < sum(not c.isascii() for c in lenient):
        line = raw.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            f"The file is UTF-8 except for a damaged character on line {line}. "
            "Correct it, or set the option encoding."
        )
    cells = list(dict.fromkeys(cell for cell in _CELL.findall(sample) if not cell.isascii()))
    readings: dict[str, str] = {}
    for encoding in _candidates(cells):
        with contextlib.suppress(UnicodeDecodeError):
            if (text := raw.decode(encoding)) not in readings.values():
                readings[encoding] = text
        if len(readings) == 4:
            break
    if not readings:
        raise InputError("The file's encoding is not recognised. Name it with the option encoding.")
    longest = max(cells, key=lambda cell: sum(byte > 127 for byte in cell[:30]))
    first, *others = (f"{name} ({longest.decode(name, 'ignore')[:20]!r})" for name in readings)
    notes.append(
        f"The file is not UTF-8, and was read as {first}. If names look wrong, set the option "
        f"encoding{', perhaps to ' if others else ''}{' or '.join(others)}."
    )
    return next(iter(readings.values()))


def _candidates(cells: list[bytes]) -> list[str]:
    """Code pages, the likeliest first. A few labels are little to go on."""
    import chardet

    sample = b" ".join(cells)
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
    ranked = [codecs.lookup(name).name for guess in guesses if (name := guess["encoding"])]
    ranked = [name for page in ranked for name in (_USUAL_NAMES.get(page, page), page)]
    # Western text has a few accents of one language among ASCII letters.
    western = sample.replace(b"\x8c", b"\x81").decode("cp1252", "replace").lower()  # Œ is rare
    accents = {character for character in western if not character.isascii()}
    sparse = re.search("[a-z0-9]", western) and not re.search(r"[^\x00-\x7f]{3}", western)
    sparse = sparse and not re.search(r"(?<![a-z])[^\x00-\x7f]{2}(?![a-z])", western)
    plain = bool(sparse) and any(accents <= letters for letters in _WESTERN)
    ranked.insert(0 if plain else 3, "cp1252")
    return list(dict.fromkeys(ranked))
