"""What simulated data are drawn from: X = effect · pattern + Σ^½ Z."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .. import limits
from ..data.samples import Categories
from ..engine.arrays import reciprocal
from ..errors import InputError, clash
from ..hypotheses.design import Design
from ..models.adjusted import AdjustedMean
from .config import Covariance, Covariates, DataModel, Errors, Shift
from .laws import (
    centred_rows,
    check_errors,
    correlated,
    covariance_root,
    from_function,
    matrix_of,
    standardised,
)

_MOST_DENSE = 1000

Groups = list[Float[np.ndarray, "_ responses"]]


class Draw(NamedTuple):
    """One data set without its shift, the seed with which to resample it, and its covariates."""

    samples: Groups
    seed: int
    adjusted: AdjustedMean | None
    clusters: Int[np.ndarray, " subjects"] | None = None


class PilotSubjects(NamedTuple):
    """A pilot's own subjects, whose responses average `origin`.

    A draw takes its group's `rows` with the chance `fidelity`, and otherwise those of `anyone`.
    """

    rows: Groups
    origin: Float[np.ndarray, "groups responses"]
    ordinal: bool
    fidelity: float = 1.0
    anyone: Float[np.ndarray, "_ responses"] | None = None

    def draw(self, group: int, size: int, rng: np.random.Generator) -> np.ndarray:
        rows = self.rows[group][(rng.random(size) * len(self.rows[group])).astype(int)]
        if self.anyone is None:
            return rows
        return np.where(rng.random((size, 1)) < self.fidelity, rows, rng.choice(self.anyone, size))


@dataclasses.dataclass(frozen=True)
class Population:
    """`roots[i].T @ roots[i]` is group i's covariance; a vector stands for a diagonal matrix.

    A pilot's roots also span its `joint` covariates and baselines, which follow the responses.
    `dropout` is the share of subjects who lack each response. With a `cluster_size`, the design's
    sizes count clusters. Their effects have the root `between`, or else the share `icc` of all.
    With `completers`, a data set keeps only the subjects who have every response.
    """

    design: Design
    roots: Sequence[Float[np.ndarray, "*rank responses"] | Covariance]
    pattern: Float[np.ndarray, "groups responses"]
    errors: Errors
    pilot: bool = False
    level: Float[np.ndarray, " responses"] | float = 0.0
    joint: tuple[int, int] = (0, 0)
    covariates: Covariates | None = None
    baseline_correlation: float | None = None
    dropout: Sequence[float] = (0.0,)
    dropout_dependence: Sequence[float] | None = None
    block_size: int | None = None
    cluster_size: Sequence[int] | None = None
    icc: float = 0.0
    between: Float[np.ndarray, "rank responses"] | None = None
    pool: PilotSubjects | None = None
    completers: bool = False
    real_errors: Float[np.ndarray, "_ responses"] | None = None

    def __post_init__(self) -> None:
        if len(self.dropout) not in (1, len(self.design.columns)):
            raise InputError(
                f"dropout must be one share, or {len(self.design.columns)}: one per response."
            )
        if self.icc and not self.cluster_size:
            raise InputError("icc is the correlation within clusters. Give their cluster_size too.")
        if self.block_size and self.cluster_size:
            raise clash("block_size", "cluster_size", "gives each cluster to one group")
        if self.completers and (self.block_size or self.cluster_size):
            raise InputError(
                "In planning, missing='drop' does not combine with dropout from blocks or "
                "clusters. Use missing='available', or plan for those who complete."
            )
        if len(self.dropout_dependence or [0]) not in (1, len(self.roots)):
            raise InputError("dropout_dependence must be one number, or one for each group.")
        shares = np.resize(self.dropout, len(self.design.columns))[:: self.courses]
        if self.dropout_dependence and (not shares.any() or (np.diff(shares) < 0).any()):
            raise InputError(
                "dropout_dependence needs the key dropout, with the share that has left by each "
                "visit, as in [0, 0.1, 0.2]. These shares cannot fall."
            )

    @classmethod
    def stated(cls, model: DataModel, sizes: Sequence[int], folder: Path = Path()) -> Population:
        """A file of errors is looked for in the `folder`."""
        if len(sizes) % len(model.covariance):
            raise InputError(
                f"covariance has {len(model.covariance)} entries for {len(sizes)} groups. "
                "Give one for all, one for each, or a list that repeats evenly."
            )
        check_errors(model.errors)
        if max(model.errors.mirrored or [0]) > len(sizes):
            raise InputError(f"errors.mirrored names a group past the {len(sizes)} that there are.")
        if len(model.mean or [0]) not in (1, model.responses):
            raise InputError(f"mean must be one number, or {model.responses}: one per response.")
        roots = [_root(covariance, model) for covariance in model.covariance]
        real = model.errors.kind == "rows"
        return cls(
            Design.one_way(sizes, model.responses),
            roots * (len(sizes) // len(roots)),
            _pattern(model.shift, len(sizes), model.responses),
            model.errors,
            level=np.resize(model.mean or 0.0, model.responses),
            covariates=model.covariates,
            baseline_correlation=model.baseline_correlation,
            dropout=model.dropout or (0.0,),
            dropout_dependence=model.dropout_dependence,
            block_size=model.block_size,
            cluster_size=model.cluster_size,
            icc=model.icc or 0.0,
            real_errors=centred_rows(model.errors, model.responses, folder) if real else None,
        )

    @property
    def courses(self) -> int:
        """How many responses the visits have. A scenario's responses are the visits of one."""
        return len(self.design.responses) if self.pilot else 1

    @property
    def origin(self) -> Float[np.ndarray, "groups responses"]:
        """The means of a draw."""
        return np.zeros_like(self.pattern) if self.pool is None else self.pool.origin

    @functools.cached_property
    def rows(self) -> list[int]:
        """The subjects of each group."""
        sizes = self.design.sizes
        return [int(self._members(n).sum()) for n in sizes] if self.cluster_size else list(sizes)

    @property
    def counts(self) -> Int[np.ndarray, "groups responses"]:
        """How many subjects have each response."""
        sizes = np.array(self.rows)[:, None]
        shares = np.resize(self.dropout, len(self.design.columns))
        return sizes - np.round(sizes * shares).astype(int)

    @property
    def has_gaps(self) -> bool:
        """Whether values are missing from a data set."""
        return any(self.dropout) and not self.completers

    @property
    def has_covariates(self) -> bool:
        """Whether it has covariates or baselines, which each data set draws anew."""
        given = self.covariates is not None or self.baseline_correlation is not None
        return given or any(self.joint)

    @property
    def adjusts(self) -> bool:
        """Whether means need more than the plain estimator."""
        return self.has_covariates or self.has_gaps or bool(self.block_size or self.cluster_size)

    def covariance(self, group: int) -> Float[np.ndarray, "responses responses"]:
        root = self.roots[group]
        if isinstance(root, Covariance):
            root = covariance_root(root, len(self.design.columns))
        return np.diag(root**2) if root.ndim == 1 else root.T @ root

    def outline(self) -> Population:
        """A copy for hosts to compare, with rough sums for the arrays that each may round apart."""

        def rough(x: Any) -> Any:
            return f"{np.nansum(abs(x)):.6g}" if isinstance(x, np.ndarray) else x

        names = "roots", "between", "pool", "real_errors"
        sums = {name: jax.tree.map(rough, getattr(self, name)) for name in names}
        errors = self.errors.model_copy(update={"function": None})
        return dataclasses.replace(self, errors=errors, **sums)

    def with_sizes(self, sizes: Sequence[int]) -> Population:
        return dataclasses.replace(self, design=dataclasses.replace(self.design, sizes=list(sizes)))

    def draw(self, seed: Sequence[int]) -> Draw:
        rng = np.random.default_rng(seed)
        resampling_seed = int(rng.integers(limits.SEED))
        samples = [self._group(group, rng) for group in range(len(self.roots))]
        if not (self.adjusts or self.completers):
            return Draw(samples, resampling_seed, None)
        return self._trial(samples, resampling_seed, rng)

    def _group(self, group: int, rng: np.random.Generator) -> np.ndarray:
        errors = self._errors(group, self.rows[group], rng)
        if self.cluster_size is None:
            return errors
        sizes = self._members(self.design.sizes[group])
        if self.between is not None:
            shared = rng.standard_normal((len(sizes), len(self.between))) @ self.between
            return errors + np.repeat(shared, sizes, 0)
        shared = np.repeat(self._errors(group, len(sizes), rng), sizes, 0)
        origin = 0 if self.pool is None else self.pool.rows[group].mean(0)
        individual = (1 - self.icc) ** 0.5 * (errors - origin)
        return origin + individual + self.icc**0.5 * (shared - origin)

    def _members(self, clusters: int) -> Int[np.ndarray, " clusters"]:
        """The size of each of so many clusters."""
        return np.resize(self.cluster_size or 1, clusters)

    def _errors(self, group: int, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.pool is not None:
            return self.pool.draw(group, size, rng)
        root = self.roots[group]
        if isinstance(root, Covariance):
            return correlated(root, rng.standard_normal((size, len(self.design.columns))))
        if self.real_errors is not None:
            noise = rng.choice(self.real_errors, size)
        elif self.errors.kind == "function":
            noise = from_function(self.errors, group, (size, len(root)), rng)
        else:
            noise = standardised(self.errors, (size, len(root)), rng)
        noise = -noise if group + 1 in (self.errors.mirrored or ()) else noise
        return noise * root if root.ndim == 1 else noise @ root

    def _trial(self, samples: Groups, seed: int, rng: np.random.Generator) -> Draw:
        """The same data with covariates, baselines, blocks, clusters and dropouts."""
        sizes, count = self.rows, len(self.design.columns)
        cuts = [count, count + self.joint[0]]
        values, covariates, joint_baselines = np.split(np.concatenate(samples), cuts, 1)
        baselines = joint_baselines if self.joint[1] else None
        if (rho := self.baseline_correlation) is not None:
            other = np.concatenate([self._group(i, rng)[:, :count] for i in range(len(sizes))])
            origin = np.repeat(self.origin, sizes, 0)
            values = origin + rho * (other - origin) + (1 - rho**2) ** 0.5 * (values - origin)
            baselines = other - origin
        if self.covariates is not None:
            step = np.repeat(np.linspace(-0.5, 0.5, len(sizes)), sizes)[:, None]
            covariates = rng.standard_normal((len(values), self.covariates.count))
            covariates += self.covariates.imbalance * step
            values = values + self.covariates.slope * covariates.sum(1, keepdims=True)
        categories = []
        if self.block_size and (blocks := block_columns(sizes, self.block_size)).size:
            categories.append(Categories(covariates.shape[1], blocks.shape[1], True))
            covariates = np.hstack([covariates, blocks])
        clusters = None
        if self.cluster_size:
            members = np.concatenate([self._members(n) for n in self.design.sizes])
            clusters = np.repeat(np.arange(len(members)), members)
        samples = self._with_gaps(values, baselines, rng)
        if self.completers:
            complete = [~np.isnan(x).any(1) for x in samples]
            samples = [x[rows] for x, rows in zip(samples, complete, strict=True)]
            covariates = covariates[np.concatenate(complete)]
            baselines = None if baselines is None else baselines[np.concatenate(complete)]
        return Draw(samples, seed, AdjustedMean(covariates, baselines, tuple(categories)), clusters)

    def _with_gaps(
        self, values: np.ndarray, baselines: np.ndarray | None, rng: np.random.Generator
    ) -> Groups:
        first = np.zeros((len(values), 1)) if baselines is None else baselines[:, :1]
        before = np.hstack([first, values[:, :: self.courses][:, :-1]])
        starts = np.cumsum(self.rows)[:-1]
        each = np.split(values, starts), np.split(before, starts), self.counts
        dependence = np.resize(self.dropout_dependence or 0.0, len(self.rows))
        samples = []
        for x, earlier, n, pull in zip(*each, dependence, strict=True):
            place = np.arange(len(x))  # if subjects are exchangeable, the last may as well leave
            if n.min() < len(x) and (pull or self.cluster_size or self.block_size):
                place = leaving_order(earlier, np.minimum.accumulate(n[:: self.courses]), pull, rng)
            samples.append(np.where(place[:, None] < n, x, np.nan))
        return samples


def _root(covariance: Covariance, model: DataModel) -> np.ndarray | Covariance:
    """The root, or the pattern itself where a root would be too large to be quick."""
    patterned = covariance.kind in ("autoregressive", "compound_symmetry")
    large = model.responses > _MOST_DENSE and model.errors.kind == "normal"
    one_variance = not covariance.matrix and len(covariance.variances or [1]) == 1
    if patterned and large and one_variance and (covariance.rho or 0) > 0:
        return covariance
    return covariance_root(covariance, model.responses)


def _pattern(shift: Shift, groups: int, responses: int) -> np.ndarray:
    if shift.matrix is not None:
        if shift.groups or shift.responses:
            raise InputError("shift takes either a matrix, or groups and responses.")
        return matrix_of("shift.matrix", shift.matrix, (groups, responses))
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


def block_columns(sizes: Sequence[int], block_size: int) -> Float[np.ndarray, "subjects _"]:
    """Indicators of all complete blocks but the first. Each group is dealt to them in turn."""
    count = max(min(sizes) // block_size, 1)
    block = np.concatenate([np.arange(n) % count for n in sizes])
    return (block[:, None] == np.arange(1, count)).astype(float)


def leaving_order(
    before: Float[np.ndarray, "subjects visits"],
    staying: Int[np.ndarray, " visits"],
    dependence: float,
    rng: np.random.Generator,
) -> Int[np.ndarray, " subjects"]:
    """Each subject's place, such that the first `staying` have a visit.

    Those leave whose urge is greatest. It has the correlation `dependence` with the value `before`.
    """
    left = len(before)
    order = np.arange(left)
    for values, count in zip(before.T, staying, strict=True):
        present = values[order[:left]]
        urge = dependence * (present - present.mean()) * reciprocal(present.std())
        urge += (1 - dependence**2 * (present.std() > 0)) ** 0.5 * rng.standard_normal(left)
        order[:left] = order[np.argsort(urge)]
        left = count
    return np.argsort(order)
