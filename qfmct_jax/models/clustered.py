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
from ..engine.arrays import mean_despite_gaps, reciprocal
from ..engine.estimate import Estimate
from ..runtime.budget import check_fits
from . import sandwich
from .adjusted import Refined
from .base import Groups


@final
class Clustered(Refined):
    """Means of rows that are independent only between clusters.

    `clusters` numbers each row's cluster from 0, group by group.
    """

    clusters: Int[np.ndarray, " subjects"]

    option = "cluster"
    smallest_group = 4

    def evaluate(self, samples: Groups) -> Estimate:
        design, groups = self.adjusted.design(samples), len(samples)
        value, residuals = design.solve(samples)
        cells = _Cells(self.clusters, design.group)
        check_fits(32.0 * value.size * cells.count, None, "analyse fewer responses in one call")
        shapes = cells.shapes(np.where(design.seen, residuals, np.nan).T)
        scores = []
        freedom, blind = np.full(groups, np.inf), np.zeros(2)
        designs = zip(*design.linear(), np.split(residuals, len(design.basis)), strict=True)
        for weights, basis, errors in designs:
            weights, lost = sandwich.corrected(weights, basis, self.clusters)
            scores.append([sandwich.sums(errors.T * w[:, None], self.clusters) for w in weights])
            freedom = np.fmin(freedom, cells.freedom(weights, basis))
            blind = np.maximum(blind, lost)
        whole = np.concatenate(scores, -1).swapaxes(0, 1)
        if cells.nested:
            parts = self.adjusted.narrowed(cells.by_group(whole[cells.cluster]))
        else:
            parts = [whole, *[np.zeros_like(whole)] * (groups - 1)]
        sizes = 1 + np.where(freedom < np.inf, np.maximum(freedom.round(), 1), 1)
        found = self._checked(value, parts)
        reach = design.reach_of(value.shape[1]) if cells.nested else None
        return dataclasses.replace(found, sizes=sizes, residuals=shapes, blind=blind, reach=reach)

    def units(self, samples: Groups) -> Groups:
        """Each cluster's means."""
        cells = _Cells(self.clusters, np.repeat(np.arange(len(samples)), list(map(len, samples))))
        return cells.by_group(cells.means(np.concatenate(samples))[0])

    def unit_counts(self, samples: Groups) -> Int[np.ndarray, "groups columns"]:
        return clusters_with_values(samples, self.clusters)

    def kept_freedom(self, samples: Groups) -> float:
        freedom = np.asarray(self.evaluate(samples).sizes) - 1
        return min(freedom.sum() / sum(len(x) - 1 for x in self.units(samples)), 1)

    def on_few(self, size: int) -> str:
        return f"With a group of only {size} clusters"


class _Cells:
    """The rows of one cluster in one group. `cell` is each row's, and each has its `group`."""

    def __init__(
        self, clusters: Int[np.ndarray, " rows"], groups: Int[np.ndarray, " rows"]
    ) -> None:
        self.unit, self.count = clusters, int(clusters.max()) + 1
        keys, self.cell = np.unique(groups * self.count + clusters, return_inverse=True)
        self.group, self.cluster = np.divmod(keys, self.count)
        self.nested = len(keys) == self.count

    def means(self, values: Float[np.ndarray, "rows responses"]) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's means, and the number of its values."""
        counts = sandwich.sums(~np.isnan(values), self.cell)
        sums = sandwich.sums(np.nan_to_num(values), self.cell)
        return sums / np.where(counts, counts, np.nan), counts

    def by_group(self, values: Float[np.ndarray, "cells *rest"]) -> list[np.ndarray]:
        """Each group's cells. Clusters that span groups have a row in each, which may be NaN."""
        if self.nested:
            return np.split(values, np.flatnonzero(np.diff(self.group)) + 1)
        found = np.full((self.group[-1] + 1, self.count, *values.shape[1:]), np.nan)
        found[self.group, self.cluster] = values
        return list(found)

    def shapes(self, residuals: Float[np.ndarray, "rows responses"]) -> tuple[np.ndarray, ...]:
        """The cells' means on one scale, so that small ones do not pass for outliers."""
        means, counts = self.means(residuals)
        total = mean_despite_gaps(residuals**2)
        inside = total * counts.sum(0) - np.nansum(counts * means**2, 0)
        share = np.clip(inside * reciprocal(total * np.maximum(counts - 1, 0).sum(0)), 0, 1)
        precision = np.where(counts, 1 / (1 - share + share / np.maximum(counts, 1)), np.nan)
        found = []
        for x, w in zip(self.by_group(means), self.by_group(precision), strict=True):
            w = w * reciprocal(mean_despite_gaps(w))
            x = (x - mean_despite_gaps(x * w)) * w**0.5
            found.append((x - mean_despite_gaps(x)) / len(x))
        return tuple(found)

    def freedom(
        self, weights: Float[np.ndarray, "groups rows"], basis: Float[np.ndarray, "rows columns"]
    ) -> Float[np.ndarray, " groups"]:
        """Each group's degrees of freedom, or NaN if it has no values."""
        contrasts, sample = sandwich.against_the_rest(weights), np.zeros(self.count, int)
        present = np.where(basis[:, : len(weights)].any(0), 1, np.nan)
        if not self.nested:
            each = [sandwich.freedom(row, basis, self.unit, sample)[0] for row in contrasts]
            return np.full(len(weights), np.fmin.reduce(present * each))
        sample[self.cluster] = self.group
        of_rows = contrasts[self.group[self.cell], np.arange(len(self.cell))]
        return present * sandwich.freedom(of_rows, basis, self.unit, sample)
