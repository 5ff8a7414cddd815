"""The rules of earlier releases. A study that began under one of them finishes under it."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from ..engine.estimate import Groups
from ..engine.family import Family
from ..engine.resampling import Bootstrap, Rearranging, Resampling
from ..engine.rules import Tiers
from ..models.base import Model
from . import shapes
from .auto import Auto, Finding
from .procedure import MOST_BALANCED, Option, Plan, Procedure, bears_local_level
from .skewness import Skewness
from .views import Views

_PERMUTED = Finding.ALIKE, Finding.RARE


class Rules(enum.IntEnum):
    """A study's folder stores this number under the key "auto"."""

    OF_0_2 = 1
    OF_0_3 = 2
    CURRENT = 3

    @property
    def auto(self) -> type[Auto]:
        return {Rules.OF_0_2: _AutoOfRelease2, Rules.OF_0_3: _AutoOfRelease3}.get(self, Auto)

    def procedure(self, current: Procedure) -> Procedure:
        return current if self is Rules.CURRENT else _ProcedureOfRelease3(**vars(current))

    @property
    def settles_each_run(self) -> bool:
        """Up to 0.3, all runs had the first one's design and plans, and none its own tails."""
        return self > Rules.OF_0_3


class _ProcedureOfRelease3(Procedure):
    """It knew no tiers and no rotation, and dealt effects out with the values."""

    def fitted(self, *given: Any) -> Resampling:  # type: ignore[override]
        scheme = super().fitted(*given)
        if isinstance(scheme, Rearranging):
            return dataclasses.replace(scheme, clears="", separates=False)
        return scheme

    def rotates(self, estimator: Model, family: Family, samples: Groups) -> bool:
        return False

    def usual_calibration(
        self, option: Option, family: Family, hypotheses: int, sizes: Sequence[int]
    ) -> str:
        local = bears_local_level(self.statistic, option.scheme, family, hypotheses, sizes)
        local = (local or option.apart) and not option.alike
        return "balanced" if local and hypotheses <= MOST_BALANCED else "max"

    def tiers(self, plan: Plan, family: Family, testable: np.ndarray, *_: Any) -> Tiers:  # type: ignore[override]
        return np.zeros(testable.sum(), int)


class _AutoOfRelease3(Auto):
    """It never took a plain permutation of means, and looked for symmetry only as a last resort."""

    @functools.cached_property
    def options(self) -> dict[Finding, Option]:
        options = {key: x for key, x in super().options.items() if key not in _PERMUTED}
        if Finding.ODD in options and not options[Finding.ODD].scheme.rearranges:
            options[Finding.ODD] = options[Finding.ODD]._replace(apart=not self.many)
        return options

    def _of_skewed(self, skewness: Skewness, scores: Groups, values: Groups) -> Finding:
        if not self.many:
            return self._among_few(scores, shapes.sparse(values))
        leans, _, errors, n = shapes.leans_of(scores)
        means = leans.mean(1)
        differ = (means[:, None] - means - 2 * np.hypot(errors[:, None], errors)).max() > 0.15
        if len(scores) > 1 and (skewness.opposed or differ):
            return Finding.SKEWED
        if self._serves(Finding.SHARED):
            return self._by_spreads(scores)
        sizes = list(map(len, scores))
        if max(sizes) > 1.5 * min(sizes) and shapes.sparse(values).mean() > 0.2:
            return Finding.SKEWED
        apart = (leans**2).mean(1) - 1.2 / n
        if (abs(means) <= 0.05 + 2 * errors).all() and apart @ n <= 0.05 * n.sum():
            return Finding.USUAL
        alike = self._between and shapes.spread_ratio(scores) < 1.1
        return Finding.CANCELS if alike else Finding.SKEWED


class _AutoOfRelease2(_AutoOfRelease3):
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
