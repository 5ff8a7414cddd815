"""Means of rows that come in clusters, with CR2 scores (Bell and McCaffrey, 2002).

A cluster's score is the groups' rows of (DᵀD)⁻¹ Dᵀ (I - H)^-½ e, on its own rows. If each cluster
lies in one group, a group's clusters are its sample. Otherwise all clusters are one sample.
"""

from __future__ import annotations

import dataclasses
from typing import final

import numpy as np
from jaxtyping import Float, Int

from ..data.samples import clusters_with_values
from ..engine.estimate import Estimate
from ..engine.resampling import Resampling
from ..runtime.budget import check_fits
from . import sandwich
from .base import Groups
from .refined import Refined


@final
class Clustered(Refined):
    """`clusters` numbers each row's cluster from 0, group by group."""

    clusters: Int[np.ndarray, " subjects"]

    option = "cluster"
    _smallest_group = 4

    def _evaluate(self, samples: Groups) -> Estimate:
        fit, groups = self.adjusted.regression(samples), len(samples)
        value, residuals = self.adjusted.solve(fit, samples)
        home = self._home(fit.group)
        check_fits(32.0 * value.size * (self.clusters.max() + 1), None, "analyse fewer responses")
        scores, freedom, blind = [], np.full(groups, np.inf), np.zeros(2)
        designs = zip(*fit.linear(), np.split(residuals, len(fit.basis)), strict=True)
        for weights, basis, own in designs:
            weights, lost = sandwich.corrected(weights, basis, self.clusters)
            scores.append([sandwich.sums(own.T * w[:, None], self.clusters) for w in weights])
            freedom = np.fmin(freedom, self._freedom(weights, basis, fit.group, home))
            blind = np.maximum(blind, lost)
        whole = np.concatenate(scores, -1).swapaxes(0, 1)
        if home is None:
            parts = [whole, *[np.zeros_like(whole)] * (groups - 1)]
        else:
            dense = self.adjusted._count
            parts = [whole[home == i] if dense else whole[home == i, i] for i in range(groups)]
        means = self._units(
            np.split(np.where(fit.seen, residuals, np.nan).T, self._starts(samples))
        )
        return dataclasses.replace(
            self._checked(value, parts),
            sizes=1 + np.where(freedom < np.inf, np.maximum(freedom.round(), 1), 1),
            residuals=tuple(own / len(own) for own in means),
            blind=blind,
        )

    def _home(self, group: Int[np.ndarray, " subjects"]) -> Int[np.ndarray, " clusters"] | None:
        """Each cluster's group, if each has only one."""
        home = np.zeros(self.clusters.max() + 1, int)
        home[self.clusters] = group
        return home if (home[self.clusters] == group).all() else None

    def _freedom(
        self, weights: np.ndarray, basis: np.ndarray, group: np.ndarray, home: np.ndarray | None
    ) -> Float[np.ndarray, " groups"]:
        """NaN for a group without values."""
        contrasts, unit = sandwich.against_the_rest(weights), self.clusters
        present = np.where(basis[:, : len(weights)].any(0), 1, np.nan)
        if home is not None:
            own = contrasts[group, np.arange(len(group))]
            return present * sandwich.freedom(own, basis, unit, home)
        one = np.zeros(unit.max() + 1, int)
        each = present * [sandwich.freedom(own, basis, unit, one)[0] for own in contrasts]
        return np.full(len(weights), np.fmin.reduce(each))

    @staticmethod
    def _starts(samples: Groups) -> Int[np.ndarray, " _"]:
        return np.cumsum([len(x) for x in samples[:-1]], dtype=int)

    def _units(self, samples: Groups) -> Groups:
        """Each cluster's means. Where clusters span groups, every group has a row for each."""
        labels = np.split(self.clusters, self._starts(samples))
        nested = sum(len(np.unique(own)) for own in labels) == self.clusters.max() + 1
        found = []
        for x, own in zip(samples, labels, strict=True):
            present, unit = np.unique(own, return_inverse=True)
            means = np.full((self.clusters.max() + 1, x.shape[1]), np.nan)
            with np.errstate(invalid="ignore"):
                means[present] = sandwich.sums(np.nan_to_num(x), unit) / sandwich.sums(x == x, unit)
            found.append(means[present] if nested else means)
        return found

    def _adapted(self, scheme: Resampling, samples: Groups) -> Resampling:
        return self.adjusted._adapted(scheme, samples)

    def _sizes(self, samples: Groups) -> Int[np.ndarray, "groups columns"]:
        return clusters_with_values(samples, self.clusters)

    def _kept(self, samples: Groups) -> float:
        freedom = np.asarray(self._evaluate(samples).sizes) - 1
        return min(freedom.sum() / sum(len(x) - 1 for x in self._units(samples)), 1)

    def _few(self, size: int) -> str:
        return f"With a group of only {size} clusters"
