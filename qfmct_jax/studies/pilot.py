"""The population that a pilot stands for: normal data like it, or else its own subjects."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int

from ..data.samples import Samples
from ..engine.estimate import centre, triangular_factor
from ..errors import InputError
from ..hypotheses.design import Design
from ..models import sandwich
from ..models.base import Mean
from ..models.choice import fitted_to
from ..policy.skewness import assess
from ..runtime.budget import check_fits
from .config import Errors
from .population import Groups, PilotSubjects, Population

_MOST_LEVELS, _LEAST_SUBJECTS = 11, 5


def population_of(pilot: Samples) -> Population:
    """A population with the pilot's means and dropout, and its complete subjects' covariances."""
    if pilot.crossover:
        raise InputError(
            "Planning does not cover the periods of a crossover. Subtract each period's effect "
            "from the pilot's values, and leave out blocks. Sizes then count people, each of whom "
            "gets every treatment once."
        )
    covariates, blocks = _covariates(pilot)
    baselines = covariates[:, :0] if pilot.baselines is None else pilot.baselines
    joint = np.hstack([np.concatenate(pilot.arrays), covariates, baselines])
    whole = ~np.isnan(joint).any(1)
    count = len(pilot.columns)
    group = np.repeat(np.arange(len(pilot.sizes)), pilot.sizes)[whole]
    if (sizes := np.bincount(group, minlength=len(pilot.sizes))).min() < pilot.least:
        raise InputError(
            "A pilot needs two subjects without gaps in every group. Use fewer responses."
        )
    means = fitted_to(Mean(), pilot, False).evaluate(pilot.arrays).value
    values = np.split(joint[whole], np.cumsum(sizes)[:-1])
    as_given = not (blocks.size or pilot.pooled)
    if as_given:
        roots = [triangular_factor(centre(x)[1]).T / math.sqrt(len(x) - 1) for x in values]
    else:
        values = _residuals(joint[whole], group, blocks[whole], pilot.pooled)
        roots = [triangular_factor(x, False).T / math.sqrt(len(x)) for x in values]
    population = Population(
        Design.of(pilot),
        roots,
        means,
        Errors(),
        pilot=True,
        joint=(covariates.shape[1], baselines.shape[1]),
        dropout=1 - pilot.counts.sum(0) / sum(pilot.sizes),
        block_size=_block_size(blocks, len(sizes)),
    )
    if pilot.clusters is not None:
        clusters = np.unique(pilot.clusters[whole], return_inverse=True)[1]
        population, values = _nested(population, values, clusters, group)
    errors = [x[:, :count] for x in values[: 1 if pilot.pooled else None]]
    ordinal = _ordinal(np.concatenate(pilot.arrays))
    if pilot.summarised or min(map(len, errors)) < _LEAST_SUBJECTS:
        return population
    if not (ordinal or assess([centre(x)[1] for x in errors], False).found):
        return population
    # Ratings keep their values, and so their ties. Other values get back the pilot's variance.
    stretch = as_given and not ordinal and pilot.clusters is None
    rows = [centre(x)[1] * (len(x) / (len(x) - 1)) ** 0.5 if stretch else x for x in values]
    origin = np.array([centre(x[:, :count])[0] for x in rows])
    return dataclasses.replace(population, pool=PilotSubjects(rows, origin, ordinal))


def _covariates(
    pilot: Samples,
) -> tuple[Float[np.ndarray, "subjects _"], Float[np.ndarray, "subjects _"]]:
    """The columns of the covariates, and those of the blocks."""
    if pilot.covariates is None:
        return np.zeros((sum(pilot.sizes), 0)), np.zeros((sum(pilot.sizes), 0))
    of_blocks = np.zeros(len(pilot.covariates.names), bool)
    for start, width, equally in pilot.covariates.categories:
        of_blocks[start : start + width] = equally
    return pilot.covariates.values[:, ~of_blocks], pilot.covariates.values[:, of_blocks]


def _block_size(blocks: Float[np.ndarray, "subjects columns"], groups: int) -> int | None:
    """The subjects of one group that a block holds, on average."""
    if not blocks.size:
        return None
    return max(round(len(blocks) / len(np.unique(blocks, axis=0)) / groups), 1)


def _residuals(
    values: Float[np.ndarray, "subjects columns"],
    group: Int[np.ndarray, " subjects"],
    blocks: Float[np.ndarray, "subjects _"],
    pooled: bool,
) -> Groups:
    """For each group, rows whose mean squares are those of the errors within blocks."""
    design = np.hstack([group[:, None] == np.unique(group), blocks])
    basis, lengths, _ = np.linalg.svd(design, full_matrices=False)
    basis, values = basis[:, lengths > 1e-9], centre(values)[1]
    residuals, left = values - basis @ (basis.T @ values), 1 - (basis**2).sum(1)
    free = left > 1e-8
    if pooled:
        return [residuals[free] / left[free].mean() ** 0.5] * (group.max() + 1)
    scaled = residuals[free] / left[free, None] ** 0.5
    return [scaled[group[free] == i] for i in range(group.max() + 1)]


def _nested(
    population: Population, values: Groups, clusters: np.ndarray, group: np.ndarray
) -> tuple[Population, Groups]:
    """The population with ANOVA's covariances between and within clusters, and the errors."""
    sizes, rows = np.bincount(clusters), np.concatenate([centre(x)[1] for x in values])
    if population.block_size or len(np.unique([clusters, group], axis=1).T) > len(sizes):
        raise InputError(
            "Planning covers clusters that each lie in one group, without blocks. Where groups "
            "differ within clusters, give that column as blocks, which leaves out how the "
            "differences vary between them."
        )
    check_fits(48.0 * rows.shape[1] ** 2, None, "plan for fewer responses")
    unit = rows.std(0) + (rows.std(0) == 0)
    means = sandwich.sums(rows / unit, clusters) / sizes[:, None]
    several = sizes[clusters] > 1
    inside = (rows / unit - means[clusters])[several]
    inside = inside * (len(inside) / max(len(rows) - len(sizes), 1)) ** 0.5
    within = inside.T @ inside / max(len(inside), 1)
    freedom = len(sizes) - len(values)
    usual = (len(rows) - (sizes[clusters] / np.bincount(group)[group]).sum()) / freedom
    between = ((means.T * sizes) @ means / freedom - within) / usual
    roots = [
        (vectors * np.maximum(spectrum, 0) ** 0.5).T * unit
        for spectrum, vectors in map(np.linalg.eigh, (within, between))
    ]
    # Taken in this order, any number of clusters spreads over the pilot's sizes.
    order = np.argsort(np.argsort((0.5 + np.arange(len(sizes)) * (5**0.5 - 1) / 2) % 1))
    nested = {"cluster_size": np.sort(sizes)[order].tolist(), "between": roots[1]}
    population = dataclasses.replace(population, roots=[roots[0]] * len(values), **nested)
    return population, [inside * unit] * len(values)


def _ordinal(values: Float[np.ndarray, "subjects responses"]) -> bool:
    """Whether some response has a few levels, each of which is common."""
    levels = (np.diff(np.sort(values, 0), axis=0) > 0).sum(0) + 1
    seen = (~np.isnan(values)).sum(0)
    return bool(((levels > 1) & (levels <= np.minimum(_MOST_LEVELS, seen / 2))).any())
