"""The rules of earlier releases. A study that began under one of them finishes under it."""

from __future__ import annotations

import dataclasses
import enum
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool

from ..engine.estimate import Groups
from ..engine.family import Family
from ..engine.resampling import Bootstrap, Rearranging, Resampling
from ..engine.rules import Tiers
from .auto import Auto, Finding
from .procedure import Option, Plan, Procedure
from .views import Views


class Rules(enum.IntEnum):
    """A study's folder stores this number under the key "auto"."""

    OF_0_2 = 1
    OF_0_3 = 2
    CURRENT = 3

    @property
    def auto(self) -> type[Auto]:
        return _AutoOfRelease2 if self is Rules.OF_0_2 else Auto

    def procedure(self, current: Procedure) -> Procedure:
        return current if self is Rules.CURRENT else _ProcedureOfRelease3(**vars(current))

    @property
    def settles_each_run(self) -> bool:
        """Up to 0.3, all runs had the first one's design and plans, and none its own tails."""
        return self > Rules.OF_0_3


class _ProcedureOfRelease3(Procedure):
    """It knew no tiers, and dealt effects out with the values."""

    def fitted(self, *given: Any) -> Resampling:  # type: ignore[override]
        scheme = super().fitted(*given)
        if isinstance(scheme, Rearranging):
            return dataclasses.replace(scheme, clears="", separates=False)
        return scheme

    def usual_calibration(self, *given: Any) -> str:  # type: ignore[override]
        name = super().usual_calibration(*given)
        return "max" if name == "tiered" else name

    def tiers(self, plan: Plan, family: Family, testable: np.ndarray, *_: Any) -> Tiers:  # type: ignore[override]
        return np.zeros(testable.sum(), int)


class _AutoOfRelease2(Auto):
    """It judged each response on its own, and knew only the bootstrap as a remedy for skewness."""

    many = False
    kept = 1.0
    _between = True

    @functools.cached_property
    def views(self) -> Views:
        return Views(None, self._entries)

    @functools.cached_property
    def options(self) -> dict[Finding, Option]:
        options = {Finding.USUAL: self._usual}
        if self._free and not self._estimator.usual_scheme:
            options[Finding.SKEWED] = self._fitted(Bootstrap())
        return options

    def _yes_or_no(self, samples: Groups) -> Bool[np.ndarray, "*runs"]:
        return np.zeros((), bool)

    def _among_few(self, scores: Groups, rare: Bool[np.ndarray, " views"]) -> Finding:
        return Finding.SKEWED
