"""The mixed model for repeated measures, with the CR2 scores of its whitened design."""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from ..engine.estimate import Estimate
from ..errors import InputError
from ..runtime.budget import check_fits
from . import reml, sandwich
from .adjusted import Refined
from .base import Groups

_OTHERWISE = "use missing='available'"


@final
class Mixed(Refined):
    """A mean for each group and visit, slopes for each visit, and one covariance for all groups.

    The `columns` are visits times `responses`, and each response has a model of its own. It is
    fitted to the residuals of available cases, and so gives the correction to their estimates.
    """

    columns: tuple[str, ...] = eqx.field(static=True)
    responses: int = eqx.field(static=True)

    option = "missing='model'"

    @property
    def noun(self) -> str:
        return "adjusted mean" if self.adjusted.slopes else "estimated mean"

    def evaluate(self, samples: Groups) -> Estimate:
        design = self.adjusted.design(samples)
        value, residuals = design.solve(samples)
        weights, basis = (
            np.broadcast_to(x, (len(residuals), *x.shape[1:])) for x in design.linear()
        )
        seen = np.broadcast_to(design.seen, residuals.shape)
        spreads = np.sqrt((residuals**2).sum(1) / np.maximum(seen.sum(1), 1))
        scores, blind = np.zeros((len(design.group), *value.shape)), np.zeros(2)
        for visits in np.arange(len(residuals)).reshape(-1, self.responses).T:
            visits = visits[spreads[visits] > 0]  # what does not vary tells nothing
            if not len(visits):
                continue
            values = (residuals[visits] / spreads[visits, None]).T
            found = self._fit(values, basis[visits].swapaxes(0, 1), seen[visits].T, visits)
            means = weights[visits] @ basis[visits] * spreads[visits, None, None]
            value[:, visits] += np.einsum("tgc,tc->gt", means, found.coefficients)
            scores[..., visits], lost = _scores(found, basis[visits], means)
            blind = np.maximum(blind, lost)
        return dataclasses.replace(
            self._checked(value, self.adjusted.narrowed(design.by_group(scores))),
            sizes=np.minimum(self.adjusted.sizes(design), self._thinnest(design.counts)),
            residuals=self.adjusted.evaluate(samples).residuals,
            blind=blind,
        )

    def _thinnest(
        self, counts: Float[np.ndarray, "#columns groups"]
    ) -> Float[np.ndarray, " groups"]:
        """Each group's size at its thinnest visit, less the slopes on the visits that fill it in.

        The scores take those slopes as known. Without gaps they cancel, and nothing is lost.
        """
        fewest = np.where(counts > 1, counts, np.inf).min(0)
        slopes = len(self.columns) // self.responses - 1
        return np.maximum(fewest - slopes * (counts < counts.max(0)).any(), 2)

    def _fit(
        self,
        values: Float[np.ndarray, "subjects visits"],
        design: Float[np.ndarray, "subjects visits columns"],
        seen: Bool[np.ndarray, "subjects visits"],
        columns: np.ndarray,
    ) -> reml.Solution:
        names, visits = [self.columns[j] for j in columns], len(columns)
        needed = visits**2 * (3 * visits**2 + len(seen) * (4 + 3 * design.shape[2]))
        check_fits(8.0 * needed, None, f"analyse fewer occasions, or {_OTHERWISE}")
        shared = seen.T @ seen.astype(float)
        for first, second in np.argwhere(shared == 0)[:1]:
            raise InputError(
                f"No subject has both {names[first]!r} and {names[second]!r}, so {self.option} "
                f"cannot estimate their correlation. Leave out one of them, or {_OTHERWISE}."
            )
        try:
            return reml.Likelihood(values, np.ascontiguousarray(design), seen).fit()
        except reml.NoFit as failure:
            weakest = abs(np.linalg.eigh(failure.args[0])[1][:, 0])
        involved = np.flatnonzero(weakest > weakest.max() / 100)
        last = involved[::-1][shared.diagonal()[involved[::-1]].argmin()]
        raise InputError(
            f"The mixed model did not converge: among the {shared[last, last]:,.0f} subjects who "
            f"have {names[last]!r}, it follows almost exactly from the other occasions and the "
            f"covariates. Leave out that occasion, use fewer covariates, or {_OTHERWISE}."
        )

    def kept_freedom(self, samples: Groups) -> float:
        return self.adjusted.kept_freedom(samples)


def _scores(
    fit: reml.Solution,
    design: Float[np.ndarray, "visits subjects columns"],
    means: Float[np.ndarray, "visits groups columns"],
) -> tuple[Float[np.ndarray, "subjects groups visits"], Float[np.ndarray, "2"]]:
    """Whitened, it is least squares in which each subject is a cluster. `means` gives the means."""
    visits, subjects, columns = design.shape
    whitened = fit.whitener[..., None] * design.swapaxes(0, 1)[:, None]
    root = np.linalg.cholesky(fit.inverse)
    basis = whitened.reshape(subjects * visits, -1) @ root
    weights = (means @ root.reshape(visits, columns, -1)).swapaxes(0, 1) @ basis.T
    weights, blind = sandwich.corrected(weights, basis, np.repeat(np.arange(subjects), visits))
    weights = weights.reshape(-1, visits, subjects, visits)
    errors = (fit.whitener @ fit.residuals[..., None])[..., 0]
    return np.einsum("gtks,ks->kgt", weights, errors), blind
