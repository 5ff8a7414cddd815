"""One unstructured covariance Σ over the visits, by restricted maximum likelihood.

Subject k has the design D (a block for each visit), residuals e, and W = Σ⁻¹ on the visits seen.
Steps use the average information (Gilmour, Thompson and Cullis, 1995), or else are those of EM.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Matrix = Float[np.ndarray, "visits visits"]
_MOST_STEPS, _HALVINGS, _SETTLED, _SINGULAR = 500, 8, 1e-13, 1e-8


class NoFit(Exception):
    """The fit did not converge. Its argument is the last Σ."""


class Solution(NamedTuple):
    """Generalised least squares at one Σ. `whitener` is each subject's U, with UᵀU = W."""

    covariance: Matrix
    whitener: Float[np.ndarray, "subjects visits visits"]
    precision: Float[np.ndarray, "subjects visits visits"]
    inverse: Float[np.ndarray, "coefficients coefficients"]
    coefficients: Float[np.ndarray, "visits columns"]
    residuals: Float[np.ndarray, "subjects visits"]
    deviance: float


class Likelihood:
    """`values` and `design` are zero where a visit is not `seen`. Values have a spread near 1."""

    def __init__(
        self,
        values: Float[np.ndarray, "subjects visits"],
        design: Float[np.ndarray, "subjects visits columns"],
        seen: Bool[np.ndarray, "subjects visits"],
    ) -> None:
        self.values, self.design, self.seen = values, design, seen
        patterns, self._pattern = np.unique(seen, axis=0, return_inverse=True)
        self._pairs = patterns[:, :, None] & patterns[:, None]
        self._pins = np.diag(~design.any(0).ravel())  # holds unused coefficients at zero

    def fit(self) -> Solution:
        shared = self.seen.T @ self.seen.astype(float)
        values, vectors = np.linalg.eigh(self.values.T @ self.values / shared)
        fit = self.at(vectors * np.maximum(values, max(-values[0], 1e-3)) @ vectors.T)
        for _ in range(_MOST_STEPS):
            gradient = self.gradient(fit)
            step = self.newton(fit, gradient)
            if abs((gradient * step).sum()) < _SETTLED * len(self.values):
                return fit
            fit = self._better(fit, gradient, step)
        raise NoFit(fit.covariance)

    def _better(self, fit: Solution, gradient: Matrix, step: Matrix) -> Solution:
        sigma = fit.covariance
        steps = [step / 2**k for k in range(_HALVINGS)] + [
            sigma @ gradient @ sigma / len(self.seen)
        ]
        for trial in (sigma + change for change in steps):
            values = np.linalg.eigvalsh(trial)
            if values[0] > _SINGULAR * values[-1]:
                found = self.at(trial)
                if found.deviance <= fit.deviance + 1e-12 * self.seen.size:
                    return found
        raise NoFit(sigma)

    def at(self, covariance: Matrix) -> Solution:
        lower = np.linalg.cholesky(np.where(self._pairs, covariance, np.eye(len(covariance))))
        whitener = np.linalg.inv(lower) * self._pairs
        precision = (whitener.mT @ whitener)[self._pattern]
        information = self._across(precision, self.design) + self._pins
        inverse, weighted = np.linalg.inv(information), _apply(precision, self.values)
        coefficients = inverse @ np.einsum("ktc,kt->tc", self.design, weighted).ravel()
        coefficients = coefficients.reshape(self.design.shape[1:])
        residuals = self.values - np.einsum("ktc,tc->kt", self.design, coefficients)
        deviance = 2 * np.log(np.diagonal(lower, 0, 1, 2)).sum(1)[self._pattern].sum()
        deviance += np.linalg.slogdet(information)[1] + (residuals * weighted).sum()
        whitener = whitener[self._pattern]
        return Solution(covariance, whitener, precision, inverse, coefficients, residuals, deviance)

    def gradient(self, fit: Solution) -> Matrix:
        """The sum of W (e eᵀ + H) W - W over the subjects, with H = D `inverse` Dᵀ."""
        z, w, u = self.design, fit.precision, _apply(fit.precision, fit.residuals)
        rows = fit.inverse.reshape(*z.shape[1:], -1)
        each = (((z[:, t] @ row).reshape(z.shape) * z).sum(-1) for t, row in enumerate(rows))
        return u.T @ u + (w @ np.stack(list(each), 1) @ w - w).sum(0)

    def newton(self, fit: Solution, gradient: Matrix) -> Matrix:
        """The step for which the average information predicts no gradient."""
        (count, visits), u = self.values.shape, _apply(fit.precision, fit.residuals)
        outer = (u[:, :, None] * u[:, None]).reshape(count, -1)
        whole = (fit.precision.reshape(count, -1).T @ outer).reshape([visits] * 4)
        moved = self._across(fit.precision, u[:, None])
        whole = whole.swapaxes(1, 2) - (moved.T @ fit.inverse @ moved).reshape(whole.shape)
        i, j = np.triu_indices(visits)
        whole = whole[i, j] + whole[j, i]
        step = np.zeros_like(gradient)
        try:
            step[i, j] = np.linalg.solve(whole[:, i, j] + whole[:, j, i], 2 * gradient[i, j])
        except np.linalg.LinAlgError:
            raise NoFit(fit.covariance) from None
        return step + step.T

    def _across(
        self, precision: np.ndarray, x: Float[np.ndarray, "subjects #visits m"]
    ) -> Float[np.ndarray, "coefficients _"]:
        """The sum of Dᵀ W X, where X has a block for each visit as D has."""
        rows = zip(self.design.swapaxes(0, 1), precision.swapaxes(0, 1), strict=True)
        return np.concatenate([z.T @ (w[..., None] * x).reshape(len(z), -1) for z, w in rows])


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> Float[np.ndarray, "subjects visits"]:
    return np.einsum("kts,ks->kt", matrices, vectors)
