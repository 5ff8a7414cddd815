"""GMT files: a line for each set, with its name, a description and its members, between tabs."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from ...errors import InputError
from ..labels import trim
from .encoding import decode
from .sources import read_source

_WEIGHT = re.compile(r",-?\d+\.\d+$")  # as in Enrichr's "TP53,1.0"


class Line(NamedTuple):
    name: str
    description: str
    members: list[str]


def read_sets(path: str | os.PathLike[str]) -> list[Line]:
    try:
        text = decode(read_source(path).raw, None, [])
    except InputError as error:
        raise InputError(f"In the file of sets: {error}") from None
    lines = []
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if not line.strip() or (line.startswith("#") and "\t" not in line.strip()):
            continue
        name, *cells = (trim(cell).strip('"') for cell in line.split("\t"))
        if not (name and cells):
            raise InputError(
                f"Line {number} of {str(path)!r} is no set. In a GMT file each line has a name, a "
                "description and the members, with a tab between each two."
            )
        members = (_WEIGHT.sub("", cell) for cell in cells[1:] if cell)
        lines.append(Line(name, cells[0], list(dict.fromkeys(members))))
    return lines
