"""What simulated data are drawn from: X = effect · pattern + Σ^½ Z."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .. import limits
from ..data.samples import Samples
from ..engine.moments import centre, triangular_factor
from ..errors import InputError
from ..hypotheses.design import Design
from ..hypotheses.terms import Term
from ..runtime.budget import check_fits
from .config import Covariance, Errors, Model, Shift


@dataclasses.dataclass(frozen=True)
class Population:
    """`roots[i].T @ roots[i]` is group i's covariance; a vector stands for a diagonal matrix."""

    design: Design
    roots: Sequence[Float[np.ndarray, "*rank responses"]]
    pattern: Float[np.ndarray, "groups responses"]
    errors: Errors
    pilot: bool = False

    @classmethod
    def stated(cls, model: Model, sizes: Sequence[int]) -> Population:
        if len(sizes) % len(model.covariance):
            raise InputError(
                f"covariance has {len(model.covariance)} entries for {len(sizes)} groups. "
                "Give one for all, one for each, or a list that repeats evenly."
            )
        _check_errors(model.errors)
        roots = [_root(covariance, model.responses) for covariance in model.covariance]
        pattern = _pattern(model.shift, len(sizes), model.responses)
        design = Design.one_way(sizes, model.responses)
        return cls(design, roots * (len(sizes) // len(roots)), pattern, model.errors)

    @classmethod
    def like(cls, pilot: Samples) -> Population:
        """Normal data with the pilot's means and covariances."""
        means, residuals, _ = zip(*map(centre, pilot.arrays), strict=True)
        roots = [triangular_factor(x).T / math.sqrt(len(x) - 1) for x in residuals]
        return cls(Design.of(pilot), roots, np.array(means), Errors(), pilot=True)

    def means(
        self, effects: Sequence[float], stated: Sequence[Term]
    ) -> Float[np.ndarray, "groups responses effects"]:
        """The means at each effect. A pilot's effect scales its distance from the hypotheses."""
        origin = np.zeros_like(self.pattern)
        if self.pilot and set(effects) != {1} and any(term.rhs.any() for term in stated):
            rhs = np.concatenate([term.rhs for term in stated])
            matrix = np.concatenate([t.block(*origin.shape) for t in stated]).reshape(len(rhs), -1)
            point = np.linalg.lstsq(matrix, rhs)[0]
            point *= np.abs(point) > 1e-14 * np.abs(point).max()
            if (np.abs(matrix @ point - rhs) > 1e-9 * np.abs(rhs).max()).any():
                raise InputError(
                    "The hypotheses cannot all be true at once, so effect has nothing to count "
                    "from. Leave it at 1, or plan for each hypothesis alone."
                )
            origin = point.reshape(origin.shape)
        return origin[..., None] + (self.pattern - origin)[..., None] * np.array(effects, float)

    def with_sizes(self, sizes: Sequence[int]) -> Population:
        return dataclasses.replace(self, design=dataclasses.replace(self.design, sizes=list(sizes)))

    def draw(self, seed: Sequence[int]) -> tuple[list[Float[np.ndarray, "_ responses"]], int]:
        """One data set without its shift, and the seed with which to resample it."""
        rng = np.random.default_rng(seed)
        resampling_seed = int(rng.integers(limits.SEED))
        samples = []
        for size, root in zip(self.design.sizes, self.roots, strict=True):
            noise = standardised(self.errors, (size, len(root)), rng)
            samples.append(noise * root if root.ndim == 1 else noise @ root)
        return samples, resampling_seed


def standardised(errors: Errors, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent errors with mean 0 and variance 1."""
    df = errors.df or math.nan
    if errors.kind == "t":
        return rng.standard_t(df, shape) * math.sqrt((df - 2) / df)
    if errors.kind == "chi2":
        return (rng.chisquare(df, shape) - df) / math.sqrt(2 * df)
    if errors.kind == "lognormal":
        variance = (errors.sigma or 1) ** 2
        return (rng.lognormal(-variance / 2, variance**0.5, shape) - 1) / math.sqrt(
            math.expm1(variance)
        )
    return rng.standard_normal(shape)


def _check_keys(
    section: str, value: Covariance | Errors, needed: set[str], optional: set[str]
) -> None:
    given = set(value.model_dump(exclude_none=True)) - {"kind"}
    if needed - given:
        raise InputError(f"{section} of kind {value.kind!r} needs the key {min(needed - given)}.")
    if extra := given - needed - optional:
        raise InputError(f"{section} of kind {value.kind!r} does not take the key {min(extra)}.")


def _check_errors(errors: Errors) -> None:
    needed = {"df"} if errors.kind in ("t", "chi2") else set()
    _check_keys("errors", errors, needed, {"sigma"} if errors.kind == "lognormal" else set())
    if errors.kind == "t" and (errors.df or 0) <= 2:
        raise InputError("errors of kind 't' need df above 2, or they have no variance.")


def _matrix(key: str, rows: list[list[float]], shape: tuple[int, int]) -> np.ndarray:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        raise InputError(f"{key} must have {shape[0]} rows of {shape[1]} numbers each.")
    return np.array(rows, float)


def _root(covariance: Covariance, responses: int) -> np.ndarray:
    """The symmetric root."""
    kind, rho = covariance.kind, covariance.rho or 0.0
    needed = {"independent": set(), "explicit": {"matrix"}}.get(kind, {"rho"})
    _check_keys("covariance", covariance, needed, set() if kind == "explicit" else {"variances"})
    variances = [1.0] if covariance.variances is None else covariance.variances
    if len(variances) not in (1, responses):
        raise InputError(
            f"covariance.variances must be one number, or {responses}: one per response."
        )
    spread = np.sqrt(np.resize(variances, responses))
    if kind == "independent":
        return spread
    check_fits(48.0 * responses**2, None, "use covariance of kind 'independent'")
    if covariance.matrix is not None:
        matrix = _matrix("covariance.matrix", covariance.matrix, (responses, responses))
    else:
        lag = np.abs(np.subtract.outer(np.arange(responses), np.arange(responses)))
        matrix = rho ** (lag if kind == "autoregressive" else np.minimum(lag, 1)) * np.outer(
            spread, spread
        )
    # On the scale of correlations, where rounding in a large variance cannot swamp a small one.
    spread = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.where(spread > 0, spread, 1)
    matrix = matrix / np.outer(unit, unit)
    values, vectors = np.linalg.eigh(matrix)
    if max(np.abs(matrix - matrix.T).max(), -values[0]) > 1e-9 * np.abs(values).max():
        raise InputError(
            f"covariance of kind {kind!r} is not symmetric and positive semi-definite. "
            f"Correct its {'rho' if covariance.matrix is None else 'matrix'}."
        )
    values = np.where(values > 1e-15 * values[-1], values, 0)
    factor = (vectors * np.sqrt(values)).T * spread
    # The rotation that makes it symmetric changes no column's length, however it is rounded.
    left, _, right = np.linalg.svd(factor)
    return (left @ right).T @ factor


def _pattern(shift: Shift, groups: int, responses: int) -> np.ndarray:
    if shift.matrix is not None:
        if shift.groups or shift.responses:
            raise InputError("shift takes either a matrix, or groups and responses.")
        return _matrix("shift.matrix", shift.matrix, (groups, responses))
    chosen = {
        "groups": shift.groups or [groups],
        "responses": shift.responses or range(1, responses + 1),
    }
    for (key, places), count in zip(chosen.items(), (groups, responses), strict=True):
        if max(places) > count:
            raise InputError(f"shift.{key} names number {max(places)}, but there are only {count}.")
    pattern = np.zeros((groups, responses))
    pattern[np.ix_(*(np.array(places) - 1 for places in chosen.values()))] = 1
    return pattern
