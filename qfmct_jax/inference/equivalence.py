"""The findings of an equivalence test, from that of its two one-sided tests."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..data.labels import as_list
from ..engine.statistics import Signed
from ..errors import InputError
from .findings import Findings
from .regions import Region


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Equivalence(Findings):
    """Each hypothesis has the figures of the margin that is harder to rule out, and both limits."""

    _both: Findings
    _sides: tuple[Findings, Findings]
    _upper: Bool[np.ndarray, " hypotheses"]

    @classmethod
    def of(cls, both: Findings) -> Equivalence:
        assert both.statements.sides
        lower, upper = both.statements.sides
        count = len(lower.labels)
        places = np.arange(count)
        raw, t = both.pvalue_raw.reshape(2, -1), both.statistic.reshape(2, -1)
        harder = np.where(raw[0] == raw[1], t[1] < t[0], raw[1] > raw[0])
        less = dataclasses.replace(both.job, statistic=Signed(-1))
        sides = (
            Findings(**_rows(both, places, statements=lower)),
            Findings(**_rows(both, places + count, statements=upper, job=less)),
        )
        stated = dataclasses.replace(lower, claim=both.claim)
        fields = _rows(both, places + count * harder, statements=stated)
        return cls(**fields, _both=both, _sides=sides, _upper=harder)

    def lines(self, places: np.ndarray) -> dict[str, np.ndarray]:
        lower, upper = (side.lines(places) for side in self._sides)
        return _joined(lower, upper, self._upper[places])

    def effects(self, place: int) -> dict[str, Any]:
        lower, upper = (side.effects(place) for side in self._sides)
        return _joined(lower, upper, self._upper[place]) | self.claim.columns([place])

    def single_rows(self, places: np.ndarray) -> dict[str, Any]:
        lower, upper = (side.single_rows(places) for side in self._sides)
        return _joined(lower, upper, self._upper[places]) | self.claim.columns(places.tolist())

    def region(self, hypothesis: str | int) -> Region:
        raise InputError("An equivalence test has intervals, and no regions. See estimates().")

    def replicates(
        self, hypotheses: Sequence[str | int] | None = None, n_resamples: int | None = None
    ) -> Float[np.ndarray, "hypotheses replicates"]:
        count = len(self.labels)
        places = map(self.place, range(count) if hypotheses is None else as_list(hypotheses))
        return self._both.replicates([p + count * int(self._upper[p]) for p in places], n_resamples)


def _rows(result: Findings, places: np.ndarray, **changes: Any) -> dict[str, Any]:
    """The fields of `result`, for one side of each of its hypotheses."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    arrays = {name: x[places] for name, x in fields.items() if isinstance(x, np.ndarray)}
    return fields | arrays | {"labels": result.labels[: len(places)]} | changes


def _joined(lower: dict[str, Any], upper: dict[str, Any], harder: Any) -> dict[str, Any]:
    """Each limit from its own side, and all else from the upper side where that is `harder`."""
    taken = {"lower": False, "ratio_lower": False, "upper": True, "ratio_upper": True}
    return {name: np.where(taken.get(name, harder), upper[name], lower[name]) for name in lower}
