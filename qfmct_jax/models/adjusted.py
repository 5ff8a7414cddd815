"""Means from all available values, adjusted for covariates by least squares."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.samples import Categories
from ..engine.arrays import namespace
from ..engine.estimate import Estimate, centre
from ..engine.moments import Moments
from ..engine.resampling import Parametric, Resampling
from ..engine.resampling.refitted_wild import RefittedWild
from ..errors import clash
from ..runtime.budget import check_fits
from .base import BuiltIn, Estimates, Groups, Mean, Model
from .least_squares import FEWER, LeastSquares

# In 1/df. A smaller loss raises a pair's error at the 0.1% level by less than about a quarter.
_NOTABLE = 1 / 64


def typical_sizes(counts: Int[np.ndarray, "groups responses"]) -> Float[np.ndarray, " groups"]:
    """About how many subjects an estimate rests on. Empty cells are none."""
    # A variance's own variance goes with the inverse of its degrees of freedom.
    filled = (n[n > 1] if n.max() > 1 else np.array([2]) for n in counts)
    return 1 + np.round([1 / np.mean(1 / (n - 1)) for n in filled])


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
        return self._on(self.design(samples), samples)

    def traceable(self, example: Groups) -> Callable[[Groups], Estimate]:
        return functools.partial(self._on, self.design(example))

    def _on(self, design: LeastSquares, samples: Groups) -> Estimate:
        means, residuals = design.solve(samples)
        shapes = design.scaled(residuals) / design.counts[:, design.group]
        return dataclasses.replace(
            self._checked(means, design.scores(residuals)),
            sizes=self.sizes(design),
            residuals=design.by_group(namespace(shapes).where(design.seen, shapes, np.nan).T),
            reach=design.reach_of(means.shape[-1]),
        )

    def narrowed(self, scores: Sequence[Float[np.ndarray, "_ groups responses"]]) -> Groups:
        """Without slopes, a group's subjects touch only its own means."""
        return scores if self.slopes else [x[:, group] for group, x in enumerate(scores)]

    def sizes(self, design: LeastSquares) -> Float[np.ndarray, " groups"]:
        """One more than each group's degrees of freedom, after gaps and covariates."""
        freedom = typical_sizes(design.counts.T) - 1

        def after(kept: Float[np.ndarray, " groups"]) -> Float[np.ndarray, " groups"]:
            left = np.maximum(freedom * kept, 1)
            return np.where(1 / left - 1 / freedom > _NOTABLE, left.round(), freedom)

        if not self.slopes or (after(design.kept(at_least=True)) == freedom).all():
            return 1 + freedom
        return 1 + after(design.kept())

    def kept_freedom(self, samples: Groups) -> float:
        design = self.design(samples)
        return float((self.sizes(design) - 1).sum() / (typical_sizes(design.counts.T) - 1).sum())

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        return scheme.with_gaps() if isinstance(scheme, Parametric) else scheme

    def refitted(self, samples: Groups) -> Model:
        return Refitted(self.design(samples)) if self.slopes else Mean()

    def design(self, samples: Groups) -> LeastSquares:
        """For whoever has a value in these samples, on covariates scaled to length 1."""
        seen = ~np.isnan(np.concatenate(samples).T)
        seen = seen[:1] if seen.all() else seen
        designs = len(seen) if self.baselines is None else self.baselines.shape[1]
        check_fits(48.0 * designs * seen.shape[1] * self.slopes, None, FEWER)
        columns = self.covariates[None]
        if self.baselines is not None:
            shared = np.broadcast_to(columns, (designs, *columns.shape[1:]))
            columns = np.concatenate([shared, self.baselines.T[..., None]], axis=-1)
        columns = centre(columns)[1]
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        shift, spare = self._reference(seen)
        columns = (columns - shift[:, None]) / np.where(lengths > 0, lengths, 1)
        return LeastSquares.of(list(map(len, samples)), seen, columns, spare)

    def _reference(
        self, seen: Bool[np.ndarray, "#responses subjects"]
    ) -> tuple[
        Float[np.ndarray, "#responses covariates"], Bool[np.ndarray, "#responses covariates"]
    ]:
        """How far from the covariates' average the means are taken, and the columns not needed."""
        shift = np.zeros((len(seen), self.slopes))
        spare = np.zeros(shift.shape, bool) | ~seen.any(1, keepdims=True)
        for start, width, equally in self.categories:
            indicators = self.covariates[:, start : start + width]
            members = np.column_stack([1 - indicators.sum(1), indicators])
            present = seen @ members > 0
            shares = present * (1.0 if equally else members.mean(0))
            shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
            shift[:, start : start + width] = shares[:, 1:] - indicators.mean(0)
            present[np.arange(len(seen)), present.argmax(1)] = False  # the first is the reference
            spare[:, start : start + width] |= ~present[:, 1:]
        return shift, spare


@final
class Refitted(Model):
    """`AdjustedMean` on one design without gaps, as a replicate repeats it in JAX."""

    design: LeastSquares
    name: ClassVar[str] = "mean"

    def estimate(self, samples: Groups) -> Estimates:
        means, residuals = self.design.solve(samples)
        return means, self.design.scores(residuals)

    def residuals(self, samples: Groups) -> Groups:
        return self.design.by_group(self.design.solve(samples)[1].mT, -2)


class Refined(BuiltIn):
    """The design of `adjusted`, with another model of the errors. `option` asks for it."""

    adjusted: AdjustedMean
    option: ClassVar[str]

    @property
    def name(self) -> str:
        return self.adjusted.name

    @property
    def in_data_units(self) -> bool:  # type: ignore[override]
        return self.adjusted.in_data_units

    @property
    def noun(self) -> str:
        return self.adjusted.noun

    def adapt_scheme(self, scheme: Resampling, samples: Groups) -> Resampling:
        adapted = self.adjusted.adapt_scheme(scheme, samples)
        if isinstance(adapted, RefittedWild):
            raise clash(f"slope with {self.option}", "resampling='wild'", "flips single rows")
        return adapted

    def refitted(self, samples: Groups) -> Model:
        return self.adjusted.refitted(samples)

    def moments_apart(self, samples: Groups) -> Moments | None:
        return self.adjusted.evaluate(samples).moments(by_subject=True)


def adjustment(estimator: Model) -> AdjustedMean | None:
    """The least squares behind an estimator, if there are any."""
    estimator = estimator.adjusted if isinstance(estimator, Refined) else estimator
    return estimator if isinstance(estimator, AdjustedMean) else None
