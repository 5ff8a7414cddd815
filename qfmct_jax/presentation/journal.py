"""Notes for a paper's readers, who should learn what was found amiss, and can change no option."""

import re

_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_SENTENCE = re.compile(rf"(?:{_QUOTED}|\([^()]*\)|[^.]|\.(?! ))+\.?")
# A message states its facts first, and then says what to do about them.
_ADVICE = re.compile(
    r"(If|To|For|Otherwise|In place of|Add|Adjust|Check|Choose|Confirm|Correct|Divide|Export|Give|"
    r"Leave|Normalise|Raise|Remove|Rename|Report|Save|Set|Take|Test|Unmerge|Use)\b"
)
_NAMES_OPTION = re.compile(r"\boption [a-z]|\w\(\)|\bqf\.")
_SETTING = re.compile(r"\b([a-z_]+)='(\w+)'")


def without_advice(note: str) -> str:
    """The note's statements of fact, with `variance='pooled'` as "the pooled variance"."""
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
