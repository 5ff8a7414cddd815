"""Times, doses and wavelengths, read from labels. They shape the output, and never a test."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .samples import Factor

STAGES = [
    re.compile(rf"(.*[\W_])?({words})([\W_].*)?", re.IGNORECASE)
    for words in (
        r"screen(ing)?|enrol+ment",
        r"run[\W_]?in",
        r"base(line)?|bl|pre(test|op|treatment)?|before|start",
        r"mid(test|point)?|during",
        r"post(test|op|treatment)?|after|end(point)?|eot|final",
        r"follow[\W_]?up|fu",
    )
]
DAYS = {"ms": 1 / 864e5, "s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "d": 1, "w": 7}
DAYS |= {"mo": 30.4, "y": 365}
UNIT = re.compile(
    r"(?<![a-z])(?:(?P<ms>ms(ec)?)|(?P<s>(?<=\d) ?s|sec(ond)?)|(?P<min>min(ute)?)|(?P<h>h(r|our)?)|"
    r"(?P<d>d(ay)?)|(?P<w>w(k|eek)?)|(?P<mo>mo(nth)?)|(?P<m>m)|(?P<y>y(r|ear)?))s?(?![a-z])"
)
_NUMBER = re.compile(r"([-\u2212]?\d{1,30}(?:[.,]\d{1,30})?(?:[eE][-+]\d{1,2})?)")
_MEASURED = re.compile(
    r"(?<![a-z])(t|time\w*|a?visit\w*|session|wave\w*|period|phase|age|dose|conc\w*|depth|freq\w*|"
    r"[mµ]s|sec\w*|min\w*|hour|day|week|wk|month|year|k?hz|[ncm]m|ppm|[mµuk][glm])s?(?![a-z])"
)
_CLOCK = re.compile(r"\d\d?:\d\d|\d{4}-[01]\d(?!\d)")
_NAMED = re.compile("model|method|algo|classifier|rater|item|condition|treatment|variet|product")
_CHANNELS = re.compile(r"(?<![a-z])(ch|chan|channel|electrode|sensor)s?(?![a-z])", re.IGNORECASE)
# The places of the 10-20 system and its extensions, and the numbered channels of recorders.
_ELECTRODE = re.compile(
    r"(Fp|AF|FC|FT|CP|TP|PO|[FCTPO])(z|[1-9]|10)h?|(E|EEG|MEG|ch|chan|channel)[ _-]?\d+",
    re.IGNORECASE,
)
_TIME_WORD = re.compile(r"(?<![A-Za-z])(t|[Tt]ime)[_ =]?$")
_TIME_UNIT = re.compile(r" ?(m?s|m?sec|min|k?hz|nm)(?![a-z])", re.IGNORECASE)
_SEPARATORS = " _.-:="
_FEW, _MOST_DOSES, _CALENDAR = 6, 12, 1900
MOST_CHANNELS = 512


class Scale(NamedTuple):
    """The one number in which labels differ, with the words before and after it."""

    values: Float[np.ndarray, " labels"]
    before: str = ""
    after: str = ""

    @property
    def counts(self) -> bool:
        """Whether it may be a mere numbering."""
        return bool((np.diff(np.sort(self.values)) == 1).all())

    def measures(self, name: str = "") -> bool:
        """Whether its words, or its column's `name`, speak of a time or an amount."""
        words = f"{name} {self.before} {self.after}".lower().replace("_", " ")
        return bool(_MEASURED.search(words) or UNIT.fullmatch(self.after))

    def is_axis(self, name: str = "") -> bool:
        """Whether it `measures`, and is no code that only looks like a unit, as "UL12" or "T1"."""
        code = self.before.isupper() and len(self.before) <= 3 and self.before != "DAY"
        if code and (self.before != "T" or (self.counts and self.values.min() > 0)):
            return self._replace(before="").measures(name)
        return self.measures(name)


class Channels(NamedTuple):
    """For each label, the number of its channel, and its place along that.

    `words` has what stands before and after that place in each channel's labels.
    """

    channel: Int[np.ndarray, " labels"]
    values: Float[np.ndarray, " labels"]
    words: list[tuple[str, str]]


class TimedChannels(NamedTuple):
    """Each label's channel among the `names`, and its time on the `scale`.

    They are `separated` unless a time follows its channel's name directly, as in "ZNF12".
    """

    names: list[str]
    channel: Int[np.ndarray, " labels"]
    scale: Scale
    separated: bool


def read_channels(labels: Sequence[str]) -> Channels | None:
    """The channels in labels such as "Fz_44", "Fz_45" and "C3_44", or None.

    A channel has at least three points on average. Dates, clock times and times in several units
    have no channels.
    """
    if _CLOCK.match(labels[0]) or times(labels) is not None:
        return None
    numbers: dict[tuple[str, str], int] = {}
    channel, values = [], []
    for label in labels:
        found = list(_NUMBER.finditer(label))
        if not found or 3 * len(numbers) > len(labels):
            return None
        number = next((x for x in found[:-1] if _has_unit(x)), found[-1])
        before, after = label[: number.start()], label[number.end() :]
        channel.append(numbers.setdefault((before, after), len(numbers)))
        values.append(_value(number[0]))
    points = np.array(values)
    hyphens = np.signbit(points).all() and all(before[-1:].isalnum() for before, _ in numbers)
    return Channels(np.array(channel), -points if hyphens else points, list(numbers))


def read_timed_channels(labels: Sequence[str]) -> TimedChannels | None:
    """Labels such as "C3_120ms" and "120ms_Cz" as several named channels on one scale, or None."""
    found = read_channels(labels)
    if found is None or len(found.words) < 2:
        return None
    shared_end = len({after for _, after in found.words}) == 1
    names, measures = [], set()
    for before, after in found.words:
        word, unit = _TIME_WORD.search(before), _TIME_UNIT.match(after)
        unit_length = len(after) if shared_end else unit.end() if unit else 0
        pieces = before[: word.start()] if word else before, after[unit_length:]
        names.append(" ".join(piece.strip(_SEPARATORS) for piece in pieces).strip())
        measures.add(("time" if word else "", after[:unit_length].strip(_SEPARATORS)))
    if len(measures) > 1 or len(set(names)) < len(names) or not all(names):
        return None
    separated = not any(before[-1:].isalpha() for before, _ in found.words)
    return TimedChannels(names, found.channel, Scale(found.values, *measures.pop()), separated)


def are_electrodes(names: Sequence[str]) -> bool:
    """Whether most of the names are such as "Fz", "C3" or "ch12". A few may be "EOG" or "M1"."""
    if not 1 < len(names) <= MOST_CHANNELS:
        return False
    # One letter with rising numbers is a numbering, as of the times T1, T2 and T3.
    scale = read_scale(names)
    if scale and scale.before.upper() in tuple("FCTPO") and scale.values.min() == 1:
        return scale.before == "O" and len(names) == 2
    return 2 * sum(bool(_ELECTRODE.fullmatch(name)) for name in names) > len(names)


def lists_channels(factor: Factor) -> bool:
    """Whether a factor's name or its levels say that they are the channels of a recording."""
    named = bool(_CHANNELS.search(factor.name)) and 1 < len(factor.levels) <= MOST_CHANNELS
    return named or are_electrodes(factor.levels)


def _value(number: str) -> float:
    return float(number.replace("\u2212", "-").replace(",", "."))


def _has_unit(number: re.Match[str]) -> bool:
    """Whether a number is the time in a label that has several, as in "120ms_C3" or "t5_E12"."""
    before, after = number.string[: number.start()], number.string[number.end() :]
    return bool(_TIME_WORD.search(before) or _TIME_UNIT.match(after))


def read_scale(labels: Sequence[str]) -> Scale | None:
    """The number in which labels such as "T_-200" and "T_0" differ, if there is one."""
    pieces = []
    for label in labels:
        pieces.append(split := _NUMBER.split(label))
        if split[::2] != pieces[0][::2] or len(split) == 1:
            return None
    varying = [i for i, texts in enumerate(zip(*pieces, strict=True)) if len(set(texts)) > 1]
    if len(varying) != 1:
        return None
    (place,), first = varying, pieces[0]
    before, after = "".join(first[:place]), "".join(first[place + 1 :])
    numbers = [split[place].replace("\u2212", "-") for split in pieces]
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", x) for x in numbers if "," in x)
    values = np.array([x.replace(",", "" if grouped else ".") for x in numbers], float)
    if before[-1:].isalnum() and np.signbit(values).all():  # a hyphen, as in "T-1"
        values = -values
    distinct = len(np.unique(values)) == len(values)
    return Scale(values, before.strip(" _.-:="), after.strip(" _.-")) if distinct else None


def times(labels: Sequence[str]) -> Float[np.ndarray, " labels"] | None:
    """Where occasions lie on an axis, if they say so and rise. A baseline may come first."""
    start = not re.search(r"\d", labels[0]) and bool(STAGES[2].fullmatch(labels[0]))
    later = labels[1:] if start else labels
    scale = read_scale(later)
    values = scale.values if scale else _days(later)
    if values is None or (np.diff(values) <= 0).any():
        return None
    if not start:
        return values
    first = values[0] - 1 if scale and scale.counts and not scale.measures() else 0
    # Years and dates do not count from the baseline.
    return np.append(first, values) if first < values[0] <= _CALENDAR else None


def _days(labels: Sequence[str]) -> Float[np.ndarray, " labels"] | None:
    """Dates, or labels in several units such as "day 3" and "week 2", as numbers of days."""
    if labels and all(re.fullmatch(r"\d{4}-[01]\d-[0-3]\d", label) for label in labels):
        try:
            return np.array(labels, "datetime64[D]").astype(float)
        except ValueError:
            return None
    found = []
    for label in labels:
        numbers, unit = _NUMBER.findall(label), UNIT.search(label.lower())
        if len(numbers) != 1 or not unit or unit.lastgroup not in DAYS:
            return None
        found.append(_value(numbers[0]) * DAYS[unit.lastgroup])
    return np.array(found) if found else None


def graded(factor: Factor, repeated: bool) -> bool:
    """Whether the levels are steps on one scale, as visits and doses are and varieties are not.

    Such levels keep their order in the output, and a line may join them.
    """
    levels, name = factor.levels, factor.name.lower()
    if not factor.ordered:
        return False
    if (scale := read_scale(levels)) is None:
        timed = any(STAGES[i].fullmatch(x) for x in levels for i in (2, 4))
        if timed or times(levels) is not None or _MEASURED.search(name):
            return True
        return len(levels) <= _FEW and name != "occasion"  # wide columns may be anything
    if _NAMED.search(f"{name} {scale.before.lower()}") and not scale.measures():
        return False
    doses = not (scale.before or scale.counts) and len(levels) <= _MOST_DOSES
    return repeated or doses or scale.measures(name)
