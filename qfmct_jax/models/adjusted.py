"""Means from all available values, adjusted for covariates by least squares."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.samples import Categories
from ..engine.estimate import Estimate, centre
from ..engine.resampling import Parametric, Resampling
from ..runtime.budget import check_fits
from . import sandwich
from .base import BuiltIn, Groups

# In 1/df. A smaller loss raises a pair's error at the 0.1% level by less than about a quarter.
_NOTABLE = 1 / 64
_MOST_DESIGNS = 16
_FEWER = "use fewer covariates or categories, or analyse fewer responses in one call"


class Regression(NamedTuple):
    """Each response's design, with the groups taken out. One design serves all if it can.

    A `spare` column is that of a category which the response lacks, and is left out of its fit.
    """

    seen: Bool[np.ndarray, "#responses subjects"]
    counts: Float[np.ndarray, "#responses groups"]
    centres: Float[np.ndarray, "#responses groups covariates"]
    basis: Float[np.ndarray, "#responses subjects covariates"]
    upper: Float[np.ndarray, "#responses covariates covariates"]
    group: np.ndarray
    spare: Bool[np.ndarray, "#responses covariates"]

    @property
    def leverage(self) -> Float[np.ndarray, "#responses subjects"]:
        return self.seen / self.counts[:, self.group] + (self.basis**2).sum(-1)

    @property
    def reach(self) -> Float[np.ndarray, "#responses covariates groups"]:
        """Each group's distance from the covariates' average, in the coordinates of `basis`."""
        return np.linalg.solve(self.upper.mT, self.centres.mT)

    def linear(
        self,
    ) -> tuple[
        Float[np.ndarray, "#responses groups subjects"],
        Float[np.ndarray, "#responses subjects columns"],
    ]:
        """The weights that turn values into means, and an orthonormal basis of the whole design."""
        groups, (designs, subjects, covariates) = self.counts.shape[1], self.basis.shape
        check_fits(32.0 * designs * subjects * (groups + covariates), None, _FEWER)
        members = (self.group[:, None] == np.arange(groups)) * self.seen[..., None]
        members = np.broadcast_to(members, (designs, subjects, groups))
        weights = members / self.counts[:, None] - self.basis @ self.reach
        return weights.mT, np.concatenate([members / self.counts[:, None] ** 0.5, self.basis], -1)

    def some(self) -> Regression:
        """A few designs that stand for all."""
        used = np.flatnonzero(np.broadcast_to(self.seen.any(1), len(self.basis)))
        used = used[:: -(-len(used) // _MOST_DESIGNS) or 1]
        own = (x if x.ndim == 1 or len(x) == 1 else x[used] for x in self)
        return Regression(*own)

    def kept(self) -> Float[np.ndarray, " groups"]:
        """The share of each group's degrees of freedom that the covariates leave."""
        fit, subjects, spent = self.some(), np.arange(len(self.group)), []
        for weights, basis, left in zip(*fit.linear(), 1 - fit.leverage, strict=True):
            own = sandwich.against_the_rest(weights)[fit.group, subjects]
            own = own * (left > 1e-9) / np.sqrt(np.maximum(left, 1e-9))
            spent.append(1 / np.maximum(sandwich.freedom(own, basis, subjects, fit.group), 1e-9))
        used = fit.counts > 1
        return np.maximum(used.sum(0), 1) / np.maximum(((fit.counts - 1) * spent).sum(0), 1e-9)


def typical_sizes(counts: Int[np.ndarray, "groups responses"]) -> Float[np.ndarray, " groups"]:
    """About how many subjects an estimate rests on. Empty cells are none."""
    # A variance's own variance goes with the inverse of its degrees of freedom.
    own = (n[n > 1] if n.max() > 1 else np.array([2]) for n in counts)
    return 1 + np.round([1 / np.mean(1 / (n - 1)) for n in own])


@final
class AdjustedMean(BuiltIn):
    """Each group's mean at the covariates' overall average, with sandwich (HC2) scores.

    Each response is fitted on the subjects who have it. `covariates` serve all responses, and
    `baselines` gives each response one more of its own. Both list the subjects group by group.
    Of `categories`, only those that have the response count, and blocks count equally.
    """

    covariates: Float[np.ndarray, "subjects covariates"]
    baselines: Float[np.ndarray, "subjects responses"] | None = None
    categories: tuple[Categories, ...] = eqx.field(default=(), static=True)
    name: ClassVar[str] = "mean"

    @property
    def noun(self) -> str:
        return "adjusted mean" if self.slopes else "mean"

    @property
    def slopes(self) -> int:
        return self.covariates.shape[1] + (self.baselines is not None)

    def rank(self, entries: int) -> int:
        return (1 + self.slopes) * entries

    def evaluate(self, samples: Groups) -> Estimate:
        fit, starts = self.regression(samples), np.cumsum(list(map(len, samples)))[:-1]
        values, residuals = self.solve(fit, samples)
        scaled = residuals / np.sqrt(np.maximum(1 - fit.leverage, 1e-12))
        own = scaled / fit.counts[:, fit.group]
        scores = own.T
        if self.slopes:
            scores = -(fit.basis @ fit.reach) * scaled[..., None]
            scores[:, np.arange(len(fit.group)), fit.group] += own
            scores = scores.transpose(1, 2, 0)
        return dataclasses.replace(
            self._checked(values, np.split(scores, starts)),
            sizes=self.sizes(fit),
            residuals=tuple(np.split(np.where(fit.seen, own, np.nan).T, starts)),
        )

    def sizes(self, fit: Regression) -> Float[np.ndarray, " groups"]:
        """One more than each group's degrees of freedom, after gaps and covariates."""
        freedom = typical_sizes(fit.counts.T) - 1
        left = np.maximum(freedom * (fit.kept() if self.slopes else 1), 1)
        return 1 + np.where(1 / left - 1 / freedom > _NOTABLE, left.round(), freedom)

    def kept_freedom(self, samples: Groups) -> float:
        fit = self.regression(samples)
        return float((self.sizes(fit) - 1).sum() / (typical_sizes(fit.counts.T) - 1).sum())

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        return scheme.with_gaps() if isinstance(scheme, Parametric) else scheme

    def regression(self, samples: Groups) -> Regression:
        """The designs, on covariates scaled to length 1."""
        seen = ~np.isnan(np.concatenate(samples).T)
        seen = seen[:1] if seen.all() else seen
        designs = len(seen) if self.baselines is None else self.baselines.shape[1]
        check_fits(48.0 * designs * seen.shape[1] * self.slopes, None, _FEWER)
        x = self.covariates[None]
        if self.baselines is not None:
            shared = np.broadcast_to(x, (designs, *x.shape[1:]))
            x = np.concatenate([shared, self.baselines.T[..., None]], axis=-1)
        x = centre(x)[1]
        lengths = np.linalg.norm(x, axis=1, keepdims=True)
        shift, spare = self._reference(seen)
        x = (x - shift[:, None]) / np.where(lengths > 0, lengths, 1)
        x *= seen[..., None] & ~spare[:, None]
        sizes = list(map(len, samples))
        group, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes[:-1]])
        counts = np.maximum(np.add.reduceat(seen, starts, axis=1, dtype=float), 1)
        centres = np.add.reduceat(x, starts, axis=1) / counts[..., None]
        x = (x - centres[:, group]) * seen[..., None]
        if spare.any():  # a row of its own pins such a column's slope to zero
            pins = np.broadcast_to(spare[:, None] * np.eye(self.slopes), (len(x), *2 * x.shape[2:]))
            x = np.concatenate([x, pins], axis=1)
        basis, upper = np.linalg.qr(x)
        return Regression(seen, counts, centres, basis[:, : len(group)], upper, group, spare)

    def _reference(
        self, seen: Bool[np.ndarray, "#responses subjects"]
    ) -> tuple[
        Float[np.ndarray, "#responses covariates"], Bool[np.ndarray, "#responses covariates"]
    ]:
        """How far from the covariates' average the means are taken, and the columns not needed."""
        shift = np.zeros((len(seen), self.slopes))
        spare = np.zeros(shift.shape, bool) | ~seen.any(1, keepdims=True)
        for start, width, equally in self.categories:
            own = self.covariates[:, start : start + width]
            members = np.column_stack([1 - own.sum(1), own])
            present = seen @ members > 0
            shares = present * (1.0 if equally else members.mean(0))
            shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
            shift[:, start : start + width] = shares[:, 1:] - own.mean(0)
            present[np.arange(len(seen)), present.argmax(1)] = False  # the first is the reference
            spare[:, start : start + width] |= ~present[:, 1:]
        return shift, spare

    @staticmethod
    def solve(
        fit: Regression, samples: Groups
    ) -> tuple[Float[np.ndarray, "groups responses"], Float[np.ndarray, "responses subjects"]]:
        """The means, and the residuals, which are zero where a value is missing."""
        y = np.concatenate(samples).T
        starts = np.cumsum([0, *map(len, samples[:-1])])
        # The origin keeps offsets out of the sums. An empty cell gets 0, and no variance.
        origin = np.nan_to_num([np.fmax.reduce(x) for x in samples]).T
        residuals = np.where(fit.seen, y - origin[:, fit.group], 0)
        means = np.add.reduceat(residuals, starts, axis=1) / fit.counts
        residuals = (residuals - means[:, fit.group]) * fit.seen
        slopes = residuals[:, None] @ fit.basis
        residuals = residuals - (slopes @ fit.basis.mT)[:, 0]
        # A perfect fit leaves only rounding.
        noise = 16 * np.finfo(float).eps * np.fmax.reduce(np.abs(y), axis=1, keepdims=True)
        varies = np.maximum.reduceat(np.abs(residuals), starts, axis=1) > noise
        return (origin + means - (slopes @ fit.reach)[:, 0]).T, residuals * varies[:, fit.group]
