"""The rules of earlier releases. A study that began under one of them finishes under it."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..engine.arrays import reciprocal
from ..engine.estimate import Estimate, Groups
from ..engine.family import Family
from ..engine.resampling import Bootstrap, Rearranging, Resampling
from ..engine.rules import Tiers
from ..models.base import Model
from . import shapes
from .auto import SHARING, SMALL, Auto, Finding
from .pooling import PooledAuto, not_normal
from .procedure import MOST_BALANCED, Option, Plan, Procedure, bears_local_level
from .skewness import Skewness, assess
from .views import Views

_ODD = "some responses had rare values or outliers"


class Rules(enum.IntEnum):
    """A study's folder stores this number under the key "auto"."""

    OF_0_2 = 1
    OF_0_3 = 2
    CURRENT = 3

    @property
    def auto(self) -> type[Auto]:
        return {Rules.OF_0_2: _AutoOfRelease2, Rules.OF_0_3: _AutoOfRelease3}.get(self, Auto)

    @property
    def pooled_auto(self) -> type[PooledAuto]:
        return PooledAuto if self is Rules.CURRENT else _PooledOfRelease3

    def procedure(self, current: Procedure) -> Procedure:
        return current if self is Rules.CURRENT else _ProcedureOfRelease3(**vars(current))

    @property
    def settles_each_run(self) -> bool:
        """Up to 0.3, all runs had the first one's design and plans, and none its own tails."""
        return self > Rules.OF_0_3


class _ProcedureOfRelease3(Procedure):
    """It knew no tiers and no rotation, and dealt effects out with the values."""

    def fitted(
        self, scheme: Resampling | str, estimator: Model, family: Family, samples: Groups
    ) -> Resampling:
        scheme = super().fitted(scheme, estimator, family, samples)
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


class _PooledOfRelease3(PooledAuto):
    def _not_normal(self, estimate: Estimate) -> Bool[np.ndarray, "*runs"]:
        return not_normal(self.views.scores(estimate))


class _AutoOfRelease3(Auto):
    """Its findings are the keys of its options. Only studies use it, so it gives no reasons."""

    in_the_limit = np.inf

    @functools.cached_property
    def options(self) -> dict[Any, Option]:
        options, estimator = dict[Any, Option]({Finding.USUAL: self._usual}), self._estimator
        if not (self._free and self.allows(Bootstrap())):
            return options
        if not estimator.usual_scheme:
            options[Finding.SKEWED] = self._fitted(Bootstrap())
        if estimator.usual_scheme and estimator.is_ordinal:
            options[_ODD] = self._usual._replace(apart=not self.many)
            return options | self._sharing({_ODD: "permutation"})
        if self.many and estimator.is_plain:
            return options | self._sharing(
                {x: SHARING[x] for x in (Finding.SHARED, Finding.VARIED)}
            )
        if self.many or estimator.usual_scheme:
            return options
        options[_ODD] = options[Finding.SKEWED]._replace(apart=True)
        return options | self._sharing({_ODD: "rescaled_permutation"})

    def _option(self, finding: Any) -> Option:
        return self.options.get(finding, self._usual)

    def _of_other_parameter(self, samples: Groups) -> Any:
        rare = _ODD in self.options and shapes.sparse(self.views.of(samples)).any()
        return _ODD if rare else Finding.USUAL

    def _find(self, skewness: Skewness, scores: Groups, samples: Groups) -> Any:
        if self._yes_or_no(samples):
            return _ODD
        if not (skewness.found and skewness.harms(self._robust)):
            return Finding.USUAL
        rare = self._rare(scores, samples)
        if self.many:
            return self._among_many(scores, rare, bool(skewness.opposed))
        return self._among_few(scores, rare)

    def _among_many(self, scores: Groups, rare: Bool[np.ndarray, " views"], opposed: bool) -> Any:
        leans, _, errors, n = shapes.leans_of(scores)
        means = leans.mean(1)
        differ = (means[:, None] - means - 2 * np.hypot(errors[:, None], errors)).max() > 0.15
        if len(scores) > 1 and (opposed or differ):
            return Finding.SKEWED
        if Finding.SHARED in self.options:
            if not shapes.ratio_is_known(scores):
                return Finding.SKEWED
            if not shapes.ratios_vary([len(s) * s for s in scores]):
                return Finding.SHARED
            return Finding.VARIED if Finding.VARIED in self.options else Finding.SKEWED
        sizes = list(map(len, scores))
        if max(sizes) > 1.5 * min(sizes) and rare.mean() > 0.2:
            return Finding.SKEWED
        apart = (leans**2).mean(1) - 1.2 / n
        symmetric = (abs(means) <= 0.05 + 2 * errors).all() and apart @ n <= 0.05 * n.sum()
        alike = self._between and shapes.spread_ratio(scores) < 1.1
        return Finding.USUAL if symmetric or alike else Finding.SKEWED

    def _among_few(self, scores: Groups, rare: Bool[np.ndarray, " views"]) -> Any:
        share, sizes = _dominance(scores) * ~rare, list(map(len, scores))
        outlying = share > (0.9 if min(sizes) < SMALL else min(0.6, 8 / np.mean(sizes)))
        rest = ~rare & ~(outlying & (2 * outlying.sum() <= len(share)))
        if not (rest.any() and (rest.all() or assess([s[:, rest] for s in scores], False).found)):
            return _ODD
        ruinous = rare.any() or (len(share) > 1 and min(sizes) >= SMALL and share.max() > 0.98)
        return _ODD if ruinous and self._permutes else Finding.SKEWED


def _dominance(scores: Groups) -> Float[np.ndarray, " views"]:
    """The largest share of one subject in the variance of a difference between typical groups."""
    squares = [np.nan_to_num(s * s) for s in scores]
    sums, tops = np.array([s.sum(0) for s in squares]), np.array([s.max(0) for s in squares])
    others = (sums.sum(0) - sums) / max(len(sums) - 1, 1)
    n = np.array(list(map(len, scores)))[:, None]  # centring takes a share 1/n off an outlier
    return (tops * n / (n - 1) * reciprocal(sums + others)).max(0)


class _AutoOfRelease2(_AutoOfRelease3):
    """It judged each response on its own, and knew only the bootstrap as a remedy for skewness."""

    many = False
    kept = 1.0
    _between = True

    @functools.cached_property
    def views(self) -> Views:
        return Views(None, self._entries)

    @functools.cached_property
    def options(self) -> dict[Any, Option]:
        options = {Finding.USUAL: self._usual}
        if self._free and not self._estimator.usual_scheme:
            options[Finding.SKEWED] = self._fitted(Bootstrap())
        return options

    def _among_few(self, scores: Groups, rare: Bool[np.ndarray, " views"]) -> Any:
        return Finding.SKEWED
