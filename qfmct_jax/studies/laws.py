"""The laws of simulated errors, and the roots of their covariances."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..data.covariances import root_of
from ..data.load import load_samples
from ..data.roles import Roles
from ..errors import InputError, listing, number_of
from ..runtime.budget import check_fits
from .config import Covariance, Errors

_PROBED_GROUPS, _DRAWS, _CLEARLY = 4, 100, 8
_ORDINAL = np.array([0.4, 0.25, 0.15, 0.12, 0.08])


def standardised(errors: Errors, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent errors with mean 0 and variance 1."""
    df = errors.df or math.nan
    if errors.kind == "t":
        return rng.standard_t(df, shape) * math.sqrt((df - 2) / df)
    if errors.kind == "chi2":
        return (rng.chisquare(df, shape) - df) / math.sqrt(2 * df)
    if errors.kind == "lognormal":
        variance = (errors.sigma or 1) ** 2
        values = rng.lognormal(-variance / 2, variance**0.5, shape)
        return (values - 1) / math.sqrt(math.expm1(variance))
    if errors.kind == "exponential":
        return rng.standard_exponential(shape) - 1
    if errors.kind == "ordinal":
        points = np.arange(5) - _ORDINAL @ np.arange(5)
        return rng.choice(points, shape, p=_ORDINAL) / math.sqrt(_ORDINAL @ points**2)
    if errors.kind == "binary":
        p = errors.probability or 0.5
        return ((rng.random(shape) < p) - p) / math.sqrt(p * (1 - p))
    if errors.kind == "zero_inflated":  # zero, or else exponential
        p = 1 - (errors.probability or 0.5)
        values = (rng.random(shape) < p) * rng.standard_exponential(shape)
        return (values - p) / math.sqrt(p * (2 - p))
    return rng.standard_normal(shape)


def from_function(
    errors: Errors, group: int, shape: tuple[int, int], rng: np.random.Generator
) -> Float[np.ndarray, "n responses"]:
    assert callable(errors.function)
    values = np.asarray(errors.function(rng, group, shape[0]), float)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(
            f"The errors' function must give finite numbers of the shape {shape}, and for group "
            f"{group} it gave {'some that are not' if values.shape == shape else values.shape}."
        )
    return values


def on_function(errors: Errors, sizes: Sequence[int], responses: int) -> Iterator[str]:
    """Refuse a function with chance of its own, and warn of one whose mean is not zero."""

    def drawn(group: int, seed: int) -> np.ndarray:
        return from_function(errors, group, (sizes[group], responses), np.random.default_rng(seed))

    if not np.array_equal(drawn(0, 0), drawn(0, 0)):
        raise InputError(
            "The errors' function gave other numbers for the same rng. Draw everything from its "
            "first argument, so that all procedures see the same data."
        )
    for group in range(min(len(sizes), _PROBED_GROUPS)):
        means = np.array([drawn(group, seed).mean(0) for seed in range(_DRAWS)])
        off = abs(means.mean(0)) > _CLEARLY * means.std(0) / _DRAWS**0.5
        if off.any():
            yield (
                f"The errors of group {group} average {means.mean(0)[off][0]:.3g}, not 0, so "
                "hypotheses about means that count as true may be false. Subtract their mean."
            )
            return


def centred_rows(errors: Errors, responses: int, folder: Path) -> Float[np.ndarray, "_ responses"]:
    """Real subjects' values, less their group's mean."""
    data = [errors.rows] if errors.file is None else folder / errors.file
    try:
        samples = load_samples(
            data, Roles(errors.groups, errors.columns, variance="pooled", missing="drop")
        )
    except InputError as error:
        raise InputError(f"In the errors' rows: {error}") from None
    if max(samples.sizes) < 2:
        raise InputError("No group of the errors' rows has two subjects. Check the key groups.")
    if len(samples.columns) != responses:
        raise InputError(
            f"The errors' rows have {number_of(len(samples.columns), 'column')} "
            f"({listing(samples.columns)}), but responses is {responses}. Correct that, or choose "
            "some with the key columns."
        )
    return np.concatenate([x - x.mean(0) for x in samples.arrays if len(x) > 1])


def check_keys(
    section: str, value: Covariance | Errors, needed: set[str], optional: set[str]
) -> None:
    given = set(value.model_dump(exclude_none=True)) - {"kind"}
    if needed - given:
        raise InputError(f"{section} of kind {value.kind!r} needs the key {min(needed - given)}.")
    if extra := given - needed - optional:
        raise InputError(f"{section} of kind {value.kind!r} does not take the key {min(extra)}.")


def check_errors(errors: Errors) -> None:
    needed = {"df"} if errors.kind in ("t", "chi2") else set()
    optional = {"lognormal": "sigma", "binary": "probability", "zero_inflated": "probability"}
    allowed = {"mirrored", optional.get(errors.kind, "")}
    if errors.kind == "rows":
        needed = {"file"} if errors.rows is None else {"rows"}
        allowed |= {"columns", "groups"} if errors.rows is None else set()
    if errors.kind == "function":
        needed = {"function"}
        if not callable(errors.function):
            raise InputError("A config never runs code. Pass the errors' function from Python.")
    check_keys("errors", errors, needed, allowed)
    if errors.kind == "t" and (errors.df or 0) <= 2:
        raise InputError("errors of kind 't' need df above 2, or they have no variance.")


def matrix_of(key: str, rows: list[list[float]], shape: tuple[int, int]) -> np.ndarray:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        raise InputError(f"{key} must have {shape[0]} rows of {shape[1]} numbers each.")
    return np.array(rows, float)


def covariance_root(covariance: Covariance, responses: int) -> np.ndarray:
    """The symmetric root of a stated covariance, or its diagonal for independent responses."""
    kind, rho = covariance.kind, covariance.rho or 0.0
    needed = {"independent": set(), "explicit": {"matrix"}}.get(kind, {"rho"})
    check_keys("covariance", covariance, needed, set() if kind == "explicit" else {"variances"})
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
        matrix = matrix_of("covariance.matrix", covariance.matrix, (responses, responses))
    else:
        lag = np.abs(np.subtract.outer(np.arange(responses), np.arange(responses)))
        correlation = rho ** (lag if kind == "autoregressive" else np.minimum(lag, 1))
        matrix = correlation * np.outer(spread, spread)
    name = "rho" if covariance.matrix is None else "matrix"
    fault = f"covariance of kind {kind!r} is not symmetric and positive semi-definite."
    return symmetric_root(matrix, f"{fault} Correct its {name}.")


def symmetric_root(matrix: Float[np.ndarray, "d d"], fault: str) -> Float[np.ndarray, "d d"]:
    """The root of a covariance, or the error `fault` if it is none."""
    if (factor := root_of(matrix, 1e-15 * len(matrix))) is None:
        raise InputError(fault)
    # The rotation that makes it symmetric changes no column's length, however it is rounded.
    left, _, right = np.linalg.svd(factor)
    return (left @ right).T @ factor


def correlated(covariance: Covariance, noise: Float[np.ndarray, "n responses"]) -> np.ndarray:
    """Normal errors with a patterned covariance, in time linear in the responses."""
    from scipy import signal

    rho, count = covariance.rho or 0.0, noise.shape[1]
    if covariance.kind == "autoregressive":
        noise[:, 1:] *= (1 - rho**2) ** 0.5
        noise = signal.lfilter([1], [1, -rho], noise)
    else:
        common = noise.mean(1, keepdims=True)
        noise = (noise - common) * (1 - rho) ** 0.5 + common * (1 + (count - 1) * rho) ** 0.5
    return noise * np.sqrt(covariance.variances or 1)
