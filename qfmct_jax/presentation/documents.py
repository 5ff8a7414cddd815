"""A result as a file for a paper or a spreadsheet. Labels stay text in each format."""

import json
import re
from typing import TYPE_CHECKING, Any

from ..inference.findings import Findings
from . import export, facts, methods, ranks, readings, tables, text
from .layout import layout
from .output import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _WORD_ROWS, _ONE_PAGE = 2000, 300, 40
_MARKDOWN_SIGN = re.compile(r"[\\`*_\[\]|$~^@#]|(?<=\w)(:(?=//)|(?<=www)\.)")
# Commands that LaTeX's default font encoding lacks.
_UNAVAILABLE = re.compile(r"\\(k|guill?e\w+|d[hj]|D[HJ]|th|TH|ng|NG)\b")
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_SENTENCE = re.compile(rf"(?:{_QUOTED}|\([^()]*\)|[^.]|\.(?! ))+\.?")
# A message states its facts first, and then says what to do about them.
_ADVICE = re.compile(
    r"(If|To|For|Otherwise|In place of|Add|Adjust|Check|Choose|Confirm|Correct|Divide|Export|Give|"
    r"Leave|Normalise|Raise|Remove|Rename|Report|Save|Set|Take|Test|Unmerge|Use)\b"
)
_NAMES_OPTION = re.compile(r"\boption [a-z]|\w\(\)|\bqf\.")
_SETTING = re.compile(r"\b([a-z_]+)='(\w+)'")


def render(result: Findings, kind: str, estimates: "pd.DataFrame | None" = None) -> str | bytes:
    """The content of a file with this extension. `estimates` are included if they are given."""
    if kind == "csv":
        return export.as_csv(hypotheses(result) if estimates is None else estimates)
    if kind == "json":
        return as_json(result, estimates) + "\n"
    if kind == "txt":
        return text.whole(result) + "\n"
    if kind == "html":
        from .report import page

        return page(result)
    if kind == "xlsx":
        from .excel import workbook

        return workbook(result, estimates)
    most = _WORD_ROWS if kind == "docx" else _MOST_ROWS
    shown, places = layout(result, most)
    if estimates is not None:
        shown.append(tables.estimates(result, estimates, most))
    shown = [table._replace(note=without_advice(table.note)) for table in shown]
    notes = [*facts.context(result), *readings.notes(result, places.tolist(), advice=False)]
    notes += [f"Warning: {without_advice(warning)}" for warning in result.warnings]
    if kind == "docx":
        from .word import document

        paragraph = methods.paragraph(result)
        return document(shown, notes, [paragraph, *methods.references(paragraph)])
    return _markdown(shown, notes) if kind == "md" else _latex(shown, notes)


def hypotheses(result: Findings) -> dict[str, Any]:
    """The table of hypotheses, by column. Where ranks are shown, each pair has its two ranges."""
    columns = export.columns(result)
    return columns | ranks.pair_columns(result) if ranks.shows_ranks(result) else columns


def as_json(result: Findings, estimates: "pd.DataFrame | None" = None) -> str:
    """The JSON, which ends in the key "ranks" where those are shown."""
    document = export.as_json(result, estimates)
    if not ranks.shows_ranks(result):
        return document
    table = ranks.frame(result).reset_index()
    table = table.astype(object).where(table.notna(), None)
    rows = ",\n    ".join(json.dumps(row, allow_nan=False) for row in table.to_dict("records"))
    return document.removesuffix("\n}") + f',\n  "ranks": [\n    {rows}\n  ]\n}}'


def _markdown(shown: list[tables.ShownTable], notes: list[str]) -> str:
    from tabulate import tabulate

    def escaped(words: str) -> str:
        words = _MARKDOWN_SIGN.sub(r"\\\g<0>", printable(words))
        return words.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    parts = []
    for table in shown:
        sides = ["left" if i in table.left else "right" for i in range(len(table.header))]
        header, *rows = (list(map(escaped, row)) for row in (table.header, *table.rows))
        parts.append(tabulate(rows, header, "pipe", colalign=sides, disable_numparse=True))
        parts.append(escaped(f"{table.caption}. {table.note}".strip()))
    return "\n\n".join([*parts, *map(escaped, notes)]) + "\n"


def _latex(shown: list[tables.ShownTable], notes: list[str]) -> str:
    """A fragment for LaTeX to input. Only a table of more than a page needs a package."""
    parts = []
    for table in shown:
        kind = "tabular" if len(table.rows) <= _ONE_PAGE else "longtable"
        sides = "".join("l" if i in table.left else "r" for i in range(len(table.header)))
        # The braces keep a label that starts with [ or * from being read as part of \\.
        head, *rows = (
            "{}" + " & ".join(_tex(c, i not in table.left) for i, c in enumerate(row)) + r" \\"
            for row in (table.header, *table.rows)
        )
        lines = [r"% Needs \usepackage{longtable}."] if kind == "longtable" else []
        lines += [
            rf"\noindent {_tex(table.caption)}\par\nopagebreak\smallskip",
            rf"{{\footnotesize\tabcolsep=3pt\noindent\begin{{{kind}}}{{{sides}}}",
            r"\hline",
            head,
            r"\hline",
        ]
        if kind == "longtable":
            lines.append(r"\endhead")
        note = rf"\smallskip\noindent {_tex(table.note)}"
        lines += [*rows, r"\hline", rf"\end{{{kind}}}\par", f"{note}\\par}}"]
        parts.append("\n".join(lines))
    parts.append(rf"{{\footnotesize\noindent {' '.join(map(_tex, notes))}\par\medskip}}")
    return "\n\n\\medskip\n".join(parts) + "\n"


def _tex(words: str, numeric: bool = False) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    def one(character: str) -> str:
        code = ord(character)
        if code < 0x180 or 0x391 <= code < 0x3CA or 0x2010 <= code < 0x2300:
            known = unicode_to_latex(character, unknown_char_warning=False)
            if known.isascii() and not _UNAVAILABLE.search(known):
                return {"|": r"\textbar{}", "-": "$-$" if numeric else "-{}"}.get(known, known)
        # pdfLaTeX has no font for it, and would stop.
        return rf"\ifdefined\Umathcode {character}\else[U+{code:04X}]\fi{{}}"

    words = re.sub(r'"([^"]*)"(?= is no proof| names what)', r"“\1”", printable(words))
    return re.sub(r"[^A-Za-z0-9 .,:;()]", lambda match: one(match[0]), words)


def without_advice(note: str) -> str:
    """The note's statements of fact, with `variance='pooled'` as "the pooled variance".

    A paper's readers should learn what was found amiss, but can change no option.
    """
    kept = []
    for place, sentence in enumerate(map(str.strip, _SENTENCE.findall(note))):
        if place and _ADVICE.match(sentence):
            continue
        if _names_option(sentence):  # a fact may stand before a semicolon
            sentence = sentence.rpartition("; ")[0] + "."
        if sentence != "." and not _names_option(sentence):
            kept.append(_SETTING.sub(r"the \2 \1", sentence))
    return " ".join(kept)


def _names_option(sentence: str) -> bool:
    return bool(_NAMES_OPTION.search(re.sub(_QUOTED, "", sentence)))
