"""Least squares on groups and covariates. Every model of means but the plainest builds on it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.arrays import Array, namespace
from ..engine.estimate import Groups
from ..engine.value import Value
from ..runtime.budget import check_fits
from . import sandwich

FEWER = "use fewer covariates or categories, or analyse fewer responses in one call"
_MOST_DESIGNS, _MANY, _LEAST_PIVOT = 16, 100, 1e-3


@final
class LeastSquares(Value):
    """A design, decomposed once, to which any values can be fitted: in NumPy, or in a replicate.

    Each response has a design of its own if it has gaps or a baseline. Otherwise one serves all.

    Attributes:
        sizes: The subjects of each group. They stand group by group.
        seen: Who has a value, and `counts` how many of each group do.
        centres: Each group's mean covariates, measured from where the means are taken.
        basis, upper: The QR decomposition of the covariates, less their group's means.
        reach: `centres` in the coordinates of `basis`.
        spare: The indicators of categories that a response lacks, which stay out of its fit.
        of_means: Whether the estimates are the groups' means, or else coefficients.
        apart: Whether each estimate rests on its own group alone, despite the covariates.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    seen: Bool[Array, "#responses subjects"]
    counts: Float[Array, "#responses groups"]
    centres: Float[Array, "#responses groups covariates"]
    basis: Float[Array, "#responses subjects covariates"]
    upper: Float[Array, "#responses covariates covariates"]
    reach: Float[Array, "#responses covariates groups"]
    spare: Bool[Array, "#responses covariates"]
    of_means: bool = eqx.field(default=True, static=True)
    apart: bool = eqx.field(default=False, static=True)

    @classmethod
    def of(
        cls,
        sizes: Sequence[int],
        seen: Bool[np.ndarray, "#responses subjects"],
        covariates: Float[np.ndarray, "#responses subjects covariates"],
        spare: Bool[np.ndarray, "#responses covariates"],
    ) -> LeastSquares:
        """The means are taken where the covariates are zero."""
        group, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes[:-1]])
        covariates = covariates * (seen[..., None] & ~spare[:, None])
        counts = np.maximum(np.add.reduceat(seen, starts, axis=1, dtype=float), 1)
        centres = np.add.reduceat(covariates, starts, axis=1) / counts[..., None]
        many = spare.shape[1] > _MANY and len(covariates) == 1 and seen.all() and not spare.any()
        found = _from_indicators(covariates[0], centres[0], counts[0], group) if many else None
        basis, upper = found or _decomposed(
            (covariates - centres[:, group]) * seen[..., None], spare
        )
        reach = _in_basis(upper, centres.mT)
        return cls(tuple(sizes), seen, counts, centres, basis, upper, reach, spare)

    def of_coefficients(self, chosen: Float[np.ndarray, "covariates groups"]) -> LeastSquares:
        """The design whose estimates are these combinations of the covariates' coefficients."""
        reach = -_in_basis(self.upper, chosen[None])
        # Rounding must not carry one group's values into the slope of another, which may be flat.
        basis, reach = (
            x * (abs(x) > 1e-13 * abs(x).max(1, keepdims=True)) for x in (self.basis, reach)
        )
        return dataclasses.replace(self, basis=basis, reach=reach, of_means=False)

    @property
    def freedom(self) -> Int[np.ndarray, " #responses"]:
        """The residuals' degrees of freedom."""
        return np.rint((self.seen * (1 - self.leverage)).sum(1)).astype(int)

    @property
    def own(self) -> Float[Array, "#responses groups"]:
        """The weight that a value has in its group's estimate, apart from the covariates."""
        return 1 / self.counts if self.of_means else np.zeros(self.counts.shape)

    @property
    def group(self) -> Int[np.ndarray, " subjects"]:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def leverage(self) -> Float[Array, "#responses subjects"]:
        return self.seen / self.counts[:, self.group] + (self.basis**2).sum(-1)

    @property
    def shown(self) -> Bool[Array, "#responses subjects"]:
        """Whose residual tells of their error, since the fit does not pass through their value."""
        return self.seen & (1 - self.leverage > 1e-8)

    def reach_of(self, responses: int) -> Float[np.ndarray, "responses covariates groups"] | None:
        """`Moments.reach`, where the covariates are fewer than the groups."""
        few = self.of_means and 0 < self.reach.shape[1] < len(self.sizes)
        return np.broadcast_to(self.reach, (responses, *self.reach.shape[1:])) if few else None

    def by_group(self, values: Float[Array, "subjects ..."], axis: int = 0) -> tuple[Array, ...]:
        return tuple(namespace(values).split(values, self._starts[1:], axis))

    def solve(
        self, samples: Groups
    ) -> tuple[Float[Array, "*runs groups responses"], Float[Array, "*runs responses subjects"]]:
        """The means, and the residuals, which are zero where a value is missing."""
        xp = namespace(*samples, self.basis)
        values = xp.concatenate(samples, -2).mT
        origin = self._one_of_each(values)  # keeps offsets out of the sums
        whole = xp is np and self.seen.all()  # large tables then need far fewer passes

        def seen(x: Array) -> Array:
            return x if whole else xp.where(self.seen, x, 0)

        residuals = seen(values - origin[..., self.group])
        steps = self._sums(residuals) / self.counts
        residuals = seen(residuals - steps[..., self.group])
        slopes = _times(residuals, self.basis)
        if self.basis.shape[-1]:
            residuals = residuals - _times(slopes, self.basis.mT)
        if self.basis.shape[-1] > _MANY:  # `_from_indicators` is less orthogonal than rounding
            residuals = residuals - _times(_times(residuals, self.basis), self.basis.mT)
        # A perfect fit leaves only rounding.
        noise = 16 * xp.finfo(values.dtype).eps * abs(seen(values)).max(-1)
        varies = self._sums((abs(residuals) > noise[..., None]).astype(values.dtype)) > 0
        if not (whole and varies.all()):
            residuals = residuals * varies[..., self.group]
        adjustment = _times(slopes, self.reach)
        return (origin + steps - adjustment if self.of_means else -adjustment).mT, residuals

    def scores(self, residuals: Float[Array, "responses subjects"]) -> tuple[Array, ...]:
        """Each group's sandwich (HC2) scores. With covariates they touch all groups' means."""
        scaled = self.scaled(residuals)
        if not self.basis.shape[-1]:
            return self.by_group((scaled / self.counts[:, self.group]).T)
        if self.apart:
            return self.by_group((self.weights.sum(1) * scaled).T)
        return self.by_group(self.weights.T * scaled.T[:, None])

    def scaled(self, residuals: Float[Array, "responses subjects"]) -> Array:
        """The residuals, with the variance back that the fit took from them."""
        return residuals / namespace(residuals, self.basis).maximum(1 - self.leverage, 1e-12) ** 0.5

    @property
    def weights(self) -> Float[Array, "#responses groups subjects"]:
        """What turns the values into the means."""
        direct = self._members / self.counts[:, None] if self.of_means else 0
        return (direct - self.basis @ self.reach).mT

    def linear(
        self,
    ) -> tuple[
        Float[np.ndarray, "#responses groups subjects"],
        Float[np.ndarray, "#responses subjects columns"],
    ]:
        """`weights`, and an orthonormal basis of the whole design, groups included."""
        designs, subjects, covariates = self.basis.shape
        check_fits(32.0 * designs * subjects * (len(self.sizes) + covariates), None, FEWER)
        of_groups = self._members / self.counts[:, None] ** 0.5
        of_groups = np.broadcast_to(of_groups, (designs, *of_groups.shape[1:]))
        return self.weights, np.concatenate([of_groups, self.basis], -1)

    def kept(self, at_least: bool = False) -> Float[np.ndarray, " groups"]:
        """The share of each group's degrees of freedom that the covariates leave.

        `at_least` gives a lower bound, which many blocks do not make slow.
        """
        some, group, subjects = self._some(), self.group, np.arange(len(self.group))
        spent = []
        for weights, basis, left in zip(*some.linear(), 1 - some.leverage, strict=True):
            contrast = sandwich.against_the_rest(weights)[group, subjects]
            contrast = contrast * (left > 1e-9) / np.sqrt(np.maximum(left, 1e-9))
            if at_least:
                freedom = np.bincount(group, contrast**2 * left) / max((contrast**2).max(), 1e-300)
            else:
                freedom = sandwich.freedom(contrast, basis, subjects, group)
            spent.append(1 / np.maximum(freedom, 1e-9))
        used = np.maximum((some.counts > 1).sum(0), 1)
        return used / np.maximum(((some.counts - 1) * spent).sum(0), 1e-9)

    def _some(self) -> LeastSquares:
        """A few designs that stand for all."""
        used = np.flatnonzero(np.broadcast_to(self.seen.any(1), len(self.basis)))
        used = used[:: -(-len(used) // _MOST_DESIGNS) or 1]
        arrays = {name: x for name, x in vars(self).items() if np.ndim(x) > 1 and len(x) > 1}
        return dataclasses.replace(self, **{name: x[used] for name, x in arrays.items()})

    @property
    def _members(self) -> Bool[Array, "#responses subjects groups"]:
        return (self.group[:, None] == np.arange(len(self.sizes))) & self.seen[..., None]

    @property
    def _starts(self) -> Int[np.ndarray, " groups"]:
        return np.cumsum([0, *self.sizes[:-1]])

    def _one_of_each(self, values: Float[Array, "*rows subjects"]) -> Float[Array, "*rows groups"]:
        """A value of each group, or 0 if it has none. Only the data can have gaps."""
        if namespace(values) is np:
            return np.nan_to_num(np.fmax.reduceat(values, self._starts, axis=-1))
        return values[..., self._starts]

    def _sums(self, values: Float[Array, "*rows subjects"]) -> Float[Array, "*rows groups"]:
        if namespace(values) is np:
            return np.add.reduceat(values, self._starts, axis=-1)
        return values @ np.eye(len(self.sizes), dtype=values.dtype)[self.group]


def _decomposed(
    within: Float[np.ndarray, "#responses subjects covariates"],
    spare: Bool[np.ndarray, "#responses covariates"],
) -> tuple[np.ndarray, np.ndarray]:
    """The QR decomposition. A row of its own pins a spare column's slope to zero."""
    pins = spare[:, None] * np.eye(spare.shape[1])
    pins = np.broadcast_to(pins, (len(within), *pins.shape[1:]))
    basis, upper = np.linalg.qr(np.hstack([within, pins]))
    return basis[:, : within.shape[1]], upper


def _from_indicators(
    covariates: Float[np.ndarray, "subjects covariates"],
    centres: Float[np.ndarray, "groups covariates"],
    counts: Float[np.ndarray, " groups"],
    group: Int[np.ndarray, " subjects"],
) -> tuple[np.ndarray, np.ndarray] | None:
    """`_decomposed` for many blocks, from sparse cross-products. None where those lose digits."""
    from scipy import linalg, sparse

    lowest = covariates.min(0)
    rows, columns = np.nonzero(covariates != lowest)
    if len(rows) > _MANY * len(covariates):
        return None
    values = covariates[rows, columns] - lowest[columns]
    indicators = sparse.csr_array((values, (rows, columns)), covariates.shape)
    centres = centres - lowest
    products = (indicators.T @ indicators).toarray()
    lengths = np.diagonal(products) ** 0.5
    upper, failed = linalg.lapack.dpotrf(products - (centres.T * counts) @ centres)
    if failed or (np.diagonal(upper) < _LEAST_PIVOT * lengths).any():
        return None
    inverse = np.ascontiguousarray(linalg.lapack.dtrtri(upper)[0])
    return (indicators @ inverse - (centres @ inverse)[group])[None], upper[None]


def _in_basis(
    upper: Float[np.ndarray, "#responses covariates covariates"], points: np.ndarray
) -> Float[np.ndarray, "#responses covariates groups"]:
    # A design with dependent columns is refused later, by name, and must get that far.
    pivots = np.diagonal(upper, 0, 1, 2)[:, None] == 0
    if len(upper) == len(points) == 1 and upper.shape[1] > _MANY and not pivots.any():
        from scipy import linalg

        return linalg.solve_triangular(upper[0], points[0], "T", check_finite=False)[None]
    return np.linalg.solve(upper.mT + pivots * np.eye(upper.shape[1]), points)


def _times(rows: Float[Array, "*runs responses n"], by: Float[Array, "#responses n m"]) -> Array:
    return rows @ by[0] if len(by) == 1 else (rows[..., None, :] @ by)[..., 0, :]
