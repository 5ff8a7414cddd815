"""A plan's assumptions and its answer, in words."""

import pandas as pd

from ..errors import number_of
from ..presentation import claims
from ..presentation.numbers import percent
from ..presentation.wording import FAMILIES, RATES, hypotheses, some
from .experiment import Experiment
from .population import Population

EVENTS = {
    "global": "any hypothesis is rejected",
    "any": "some false hypothesis is rejected",
    "all": "all false hypotheses are rejected",
    "fwer": "some true hypothesis is rejected",
    "share": "a given false hypothesis is rejected",
    "fdr": "a given finding is false (the FDR)",
}
_LAWS = {"chi2": "chi-squared", "lognormal": "log-normal", "zero_inflated": "zero-inflated"}


def assumptions(experiment: Experiment, alpha: float) -> str:
    """Two sentences: what data were simulated, and how they were tested."""
    (test,) = experiment.tests
    settings, claim = test.settings(), test.target.statements.claim
    compared = f"{test.estimator.noun}s{claim.of_values}"
    level = "family-wise level" if test.fwer else RATES["fdr"]
    asked = [
        FAMILIES[settings["hypothesis"]] + (" by response" if test.question.per_response else ""),
        hypotheses(settings["hypotheses"]),
        ("tests " if claim.equivalence else "") + claims.phrase(claim),
        "a pooled variance" if test.fitting.pooled else "",
        "a mixed model" if test.fitting.missing == "model" else "",
        "step-down" if settings["stepdown"] else "",
        *(f"{key} {settings[key]}" for key in ("statistic", "resampling")),
        f"calibration {settings['calibration']}" if test.fwer else "",
    ]
    model = ", ".join(_model(experiment.population, experiment.resampled))
    return (
        f"Assumed are {model}. The test compares {compared} "
        f"({'; '.join(filter(None, asked))}) at a {level} of {percent(alpha)}."
    )


def _model(population: Population, resampled: bool) -> list[str]:
    responses = number_of(len(population.design.columns), "response")
    law = population.errors.kind
    source = "scenario's covariances and shift"
    if population.pilot:
        source = "pilot's means and covariances"
    parts = [f"{_LAWS.get(law, law)} data on {responses} with the {source}"]
    if resampled:
        parts = [f"the pilot's own subjects, resampled, on {responses}"]
    if population.block_size:
        parts.append(f"complete blocks with {population.block_size:,} of each group")
    if sizes := population.cluster_size:
        size = f"{min(sizes):,} to {max(sizes):,}" if len(set(sizes)) > 1 else f"{sizes[0]:,}"
        icc = "the pilot's" if population.between is not None else f"{population.icc:g} as their"
        parts.append(f"clusters of {size} subjects with {icc} intraclass correlation")
    if population.baseline_correlation is not None:
        parts.append(f"a correlation of {population.baseline_correlation:g} with the baseline")
    elif population.covariates is not None or any(population.joint):
        parts.append("adjustment for its covariates")
    if any(population.dropout):
        varies = "up to " if len(set(population.dropout)) > 1 else ""
        how = "completely at random"
        if dependence := population.dropout_dependence:
            how = f"by their previous value (correlation {some([f'{x:g}' for x in dependence])})"
        parts.append(f"{varies}{percent(max(population.dropout))} dropping out {how}")
    if population.completers:
        parts.append("and a test of only those who complete")
    return parts


def _subjects(sizes: dict[str, int], unit: str) -> str:
    counts = [f"{n:,}" for n in sizes.values()]
    each = f"groups of {some(counts)}" + (" clusters" if unit == "clusters" else "")
    each = f"{counts[0]} {unit} per group" if len(set(counts)) == 1 else each
    return f"{each} ({sum(sizes.values()):,} in all)"


def of_power(sizes: dict[str, int], unit: str, table: pd.DataFrame) -> str:
    measure = next(name for name in ("share", "any", "global") if name in set(table["measure"]))
    rows = table[table["measure"] == measure].to_dict("records")
    rates = some([f"{row['rate']:.1%} at effect {row['effect']:g}" for row in rows])
    return (
        f"With {_subjects(sizes, unit)}, the chance that {EVENTS[measure]} is {rates}, from "
        f"{rows[0]['runs']:,} simulated data sets."
    )


def of_sizes(
    sizes: dict[str, int],
    unit: str,
    measure: str,
    target: float,
    effect: float,
    rate: float,
    error: float,
) -> str:
    return (
        f"A power of {percent(target)} at effect {effect:g} takes {_subjects(sizes, unit)}. The "
        f"chance that {EVENTS[measure]} is then {rate:.1%} (standard error {error:.1%})."
    )
