"""The rules of earlier releases. A study that began under one of them finishes under it."""

from __future__ import annotations

import enum
import functools

import numpy as np
from jaxtyping import Bool

from ..engine.estimate import Groups
from ..engine.resampling import Bootstrap
from .auto import Auto, Finding
from .procedure import Option
from .views import Views


class Rules(enum.IntEnum):
    """A study's folder stores this number under the key "auto"."""

    OF_0_2 = 1
    OF_0_3 = 2
    CURRENT = 3

    @property
    def auto(self) -> type[Auto]:
        return _AutoOfRelease2 if self is Rules.OF_0_2 else Auto

    @property
    def settles_each_run(self) -> bool:
        """Up to 0.3, all runs had the first one's design and plans, and none its own tails."""
        return self > Rules.OF_0_3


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
