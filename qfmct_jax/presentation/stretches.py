"""Stretches in channels: what they belong to, and the sentence that sums them up."""

import numpy as np

from ..data.scales import UNIT
from ..errors import number_of
from ..hypotheses.terms import join
from ..inference.findings import Findings
from . import wording
from .numbers import point

_MOST_SPELT, _MOST_CONTRASTS, _MOST_NAMED = 8, 6, 8


def axis(result: Findings) -> str:
    """What the stretches run along."""
    return wording.axis(result) if result.curve.measured else _named_axis(result)


def _named_axis(result: Findings) -> str:
    """Names such as "Fz_45" have only a unit to say what their number is."""
    unit = result.grid.scale.after if result.grid else ""
    name = "frequency" if unit.lower().endswith("hz") else "time"
    if unit and name == "time" and (unit == "m" or not UNIT.fullmatch(unit.lower())):
        name = "position"
    return f"{name} ({unit})" if unit else name


def contrasts(result: Findings) -> list[str]:
    """Each stretch's contrast, without its channel."""
    grid, topics = result.grid, result.outline.topics
    assert grid
    panels, rows, *_ = grid.locate(result.peaks)
    return [
        join(topics[row].label or "all groups", grid.panels[panel], by=" | ")
        for panel, row in zip(panels, rows, strict=True)
    ]


def by_channel(result: Findings) -> str:
    """Where each contrast is rejected: stretch by stretch, or in sum if those are many."""
    names = np.array(contrasts(result), object)
    distinct = list(dict.fromkeys(names))
    verb = wording.verb(result)
    where = _each if len(names) <= _MOST_SPELT else _in_sum
    clauses = []
    for name in distinct[:_MOST_CONTRASTS]:
        subject = name.replace("all groups", "at least one group", 1)
        clauses.append(f"{subject} {verb} {where(result, names == name)}")
    if others := len(distinct[_MOST_CONTRASTS:]):
        clauses.append(f"there are findings in {number_of(others, 'further contrast')}")
    return "; ".join(clauses)


def _unit(result: Findings) -> str:
    assert result.grid
    return f" {result.grid.scale.after}".rstrip()


def _each(result: Findings, chosen: np.ndarray) -> str:
    columns = (result.windows[name][chosen] for name in ("channel", "start", "end", "direction"))
    spans: dict[str, list[str]] = {}
    for channel, start, end, direction in zip(*columns, strict=True):
        span = f"at {point(end)}" if start == end else f"from {point(start)} to {point(end)}"
        way = f" ({direction})" if direction else ""
        spans.setdefault(channel, []).append(span + _unit(result) + way)
    return ", and ".join(f"in {name} {' and '.join(own)}" for name, own in spans.items())


def _in_sum(result: Findings, chosen: np.ndarray) -> str:
    assert result.grid
    windows = result.windows
    channels = list(dict.fromkeys(windows["channel"][chosen]))
    start, end = windows["start"][chosen].min(), windows["end"][chosen].max()
    count = int(chosen.sum())
    return (
        f"in {len(channels):,} of {len(result.grid.channels):,} channels "
        f"({wording.some(channels, _MOST_NAMED)}), in {count:,} stretch{'es' if count > 1 else ''} "
        f"between {point(start)} and {point(end)}{_unit(result)}"
    )
