"""From the option `parameter` to an estimator for the data at hand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.samples import CovariateMatrix, Samples
from ..engine.arrays import mean_despite_gaps
from ..engine.estimator import Estimator
from ..errors import InputError, clash, one_of
from .adjusted import AdjustedMean
from .base import Mean, Model, Wrapped
from .clustered import Clustered
from .correlation import Correlation, Covariances
from .given import Given
from .mixed import Mixed
from .moderated import Moderated
from .pooled import Pooled
from .quantiles import Quantiles
from .relative_effect import RelativeEffect
from .slopes import Slopes

PARAMETERS = {
    one.name: one
    for one in (Mean(), RelativeEffect(), Quantiles(0.5), Covariances(), Correlation())
}


def named(parameter: Any) -> Model:
    """An estimator, or one by name. "quantiles:0.25,0.75" serves where only text can stand."""
    if isinstance(parameter, type) and issubclass(parameter, Estimator):
        raise InputError(f"Pass an instance as parameter: {parameter.__name__}(), with brackets.")
    if isinstance(parameter, Estimator):
        return parameter if isinstance(parameter, Model) else Wrapped(parameter)
    if isinstance(parameter, str) and parameter.startswith("quantile"):
        try:
            return Quantiles([float(p) for p in parameter.partition(":")[2].split(",")])
        except InputError:
            raise
        except ValueError:
            raise InputError("List the quantiles, as in parameter='quantiles:0.25,0.75'.") from None
    return PARAMETERS[one_of("parameter", parameter, PARAMETERS)]


def fitted_to(estimator: Model, samples: Samples, across_occasions: bool) -> Model:
    """The estimator with what it must know of the design."""
    needs = {
        "slope": samples.slope is not None,
        "blocks": bool(samples.given.get("blocks")),
        "baseline": samples.given.get("baseline") is not None,
        "covariates": samples.covariates is not None or samples.baselines is not None,
        f"missing={samples.gaps!r}": samples.has_gaps,
        Moderated.option: samples.moderated,
        Pooled.option: samples.pooled,
        Clustered.option: samples.clusters is not None,
    }
    if isinstance(estimator, Mean):
        if samples.model:
            return Given(samples.model.values, samples.model.root)
        if not any(needs.values()):
            return estimator
        none = np.zeros((sum(samples.sizes), 0))
        covariates = samples.covariates or CovariateMatrix(none, ())
        baselines = samples.baselines
        if baselines is not None:
            # Whoever lacks a baseline is not in that fit, and must not move its average.
            baselines = np.where(np.isnan(baselines), mean_despite_gaps(baselines), baselines)
        adjusted = AdjustedMean(covariates.values, baselines, covariates.categories)
        if samples.slope is not None:
            if samples.gaps == "model":
                raise clash("slope", Mixed.option, "is for means")
            adjusted = Slopes.of(adjusted, samples.sizes)
        if samples.moderated:
            return _moderated(adjusted, samples, across_occasions)
        shape = samples.columns, len(samples.responses)
        return refined(adjusted, samples.pooled, samples.gaps, samples.clusters, *shape)
    needs[samples.stated_as] = samples.summarised
    for option, needed in needs.items():
        if needed:
            raise clash(f"parameter={estimator.name!r}", option, "is for means")
    occasions = len(samples.columns) // len(samples.responses)
    return on_occasions(estimator, occasions) if across_occasions else estimator


def _moderated(adjusted: AdjustedMean, samples: Samples, across_occasions: bool) -> Moderated:
    if samples.clusters is not None:
        raise clash(Moderated.option, Clustered.option, "estimates variances from the clusters")
    if samples.gaps == "model":
        raise clash(Moderated.option, Mixed.option, "has a covariance of its own")
    occasions = len(samples.columns) // len(samples.responses)
    return Moderated(adjusted, occasions if across_occasions else 1)


def refined(
    adjusted: AdjustedMean,
    pooled: bool,
    missing: str | None,
    clusters: np.ndarray | None,
    columns: Sequence[str],
    responses: int,
) -> Model:
    """Least squares with the options' model of the errors. Without gaps, `missing` is None."""
    if clusters is not None:
        if pooled:
            raise clash(Pooled.option, Clustered.option, "estimates variances from the clusters")
        if missing == "model":
            raise InputError(
                f"{Clustered.option} does not combine with {Mixed.option}, which takes subjects "
                "to be independent. Use missing='available'."
            )
        return Clustered(adjusted, clusters)
    if pooled and missing == "model":
        raise InputError(
            f"{Pooled.option} does not combine with {Mixed.option}, which has a covariance of its "
            "own. Use missing='available', or variance='separate'."
        )
    if missing == "model":
        return Mixed(adjusted, tuple(columns), responses)
    return Pooled(adjusted) if pooled else adjusted


def on_occasions(estimator: Model, occasions: int) -> Model:
    """The estimator for hypotheses that compare occasions, whose ranks must then be pooled."""
    return RelativeEffect(occasions) if isinstance(estimator, RelativeEffect) else estimator
