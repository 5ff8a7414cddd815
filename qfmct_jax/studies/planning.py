"""Planning a study: the power at given sizes, and the sizes that reach a power."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data.labels import as_list, by_name, in_order
from ..data.load import load_samples
from ..data.roles import Roles
from ..data.samples import group_labels
from ..errors import AnalysisWarning, InputError, one_of, probability, whole_number
from ..models.choice import named
from ..options import MachineOptions, Options, is_default
from ..policy import advice
from ..presentation import claims
from ..presentation.output import FIGURES, extension, for_stdout
from ..presentation.progress import progress_bar
from ..presentation.text import wrap
from . import sentences
from .config import DataModel, StatedModel
from .experiment import Experiment
from .pilot import population_of
from .population import Population
from .schema import Source, read_config, validate
from .simulation import rates

_TRIAL = (
    "dropout",
    "dropout_dependence",
    "baseline_correlation",
    "block_size",
    "cluster_size",
    "icc",
)
_WITH_SCENARIO = ("parameter", "variance", "missing")
_USUAL_TRIES = 10
_PILOT_NOTE = (
    "The pilot's means and covariances are taken as the truth, and the stated uncertainty is only "
    "that of the simulation. Small pilots tend to overstate differences: try an effect below 1."
)


@dataclasses.dataclass(frozen=True, eq=False)
class SampleSize:
    """The outcome of `sample_size`.

    Attributes:
        sizes: The smallest sizes whose estimated power reaches the target, by group.
        power: The estimated power at those sizes.
        standard_error: Its Monte Carlo error.
        lower: The smallest sizes that may suffice, given that error (95 % confidence).
        upper: The smallest that surely do, or None if those are past `max_size`.
        curve: The power at every size that was tried.
        summary: The assumptions and the answer, in words. Printing gives this.
    """

    sizes: dict[str, int]
    power: float
    standard_error: float
    lower: dict[str, int]
    upper: dict[str, int] | None
    curve: pd.DataFrame = dataclasses.field(repr=False)
    summary: str = dataclasses.field(default="", repr=False)

    def __str__(self) -> str:
        return for_stdout(wrap(self.summary) if self.summary else repr(self))


def power(
    sizes: int | Sequence[int] | Mapping[str, int],
    *,
    pilot: Any = None,
    scenario: Source | None = None,
    effect: float | Sequence[float] = 1.0,
    runs: int = 2000,
    alpha: float = 0.05,
    seed: int = 0,
    progress: bool = True,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The power at given group sizes, by simulation.

    Args:
        sizes: One size for each group, in order or by name; with a pilot, one number for all.
        pilot: Data as for `compare`. Normal data are simulated with its means and covariances,
            or its subjects are resampled if it is skewed or ordinal.
        scenario: Instead of a pilot, a dict or TOML file with the keys `responses`,
            `covariance`, `errors` and `shift` of a study's scenario.
        effect: Multiplies the pilot's departure from the hypotheses, which counts from any
            margin, or the scenario's shift. Several give a curve.
        runs: The number of simulated data sets.
        plot: A PNG, SVG or PDF file for the curve of power against the effect.
        options: Those of `compare` that describe the data, the parameter, the hypotheses and the
            procedure. Also `dropout`, the share who lack the responses (or one for each), and
            `baseline_correlation`, to adjust each response for a baseline. Sizes count all who
            start. `dropout_dependence` is the correlation of leaving with the previous visit, and
            `block_size` a complete block's subjects of each group. With a `cluster_size` and an
            `icc`, or a pilot's `cluster`, sizes count clusters.

    Returns:
        The table of `simulate`: measures "global", "any", "all" and "fwer", with standard errors.
        Under `error_rate="fdr"` also "fdr", and the "share" of false hypotheses found.
        Its `attrs["summary"]` states the assumptions and the answer in words.

    Examples:
        >>> table = power([20, 20], scenario={"responses": 2}, effect=3, runs=50)
        >>> float(table.set_index("measure").rate["any"])
        1.0
    """
    if plot is not None:
        extension(plot, FIGURES)
    plan = _Planning(pilot, scenario, sizes, effect, runs, alpha, seed, progress, options)
    chosen = [whole_number("Each size", n, 2, 10**8) for n in plan.per_group("sizes", sizes)]
    experiment = plan.experiment(chosen)
    table = plan.run_shown(experiment)
    plan.warn(experiment)
    answer = sentences.of_power(dict(zip(plan.labels, chosen, strict=True)), plan.unit, table)
    table.attrs["summary"] = f"{sentences.assumptions(experiment, alpha)} {answer}"
    if plot is not None:
        from .plots import power_curve

        asked = table["effect"].unique()
        grid = np.linspace(0, 1.5, 13) * max(asked, key=abs)
        # Other parameters need their own runs for each effect, and cannot take every size of it.
        curve = table
        if len(asked) < 3 and experiment.tests[0].estimator.name == "mean" and grid.any():
            with contextlib.suppress(InputError):  # hypotheses that cannot all hold have no curve
                curve = plan.run_shown(plan.experiment(chosen, grid))
        claim = experiment.tests[0].target.statements.claim
        power_curve(curve, asked, claim, pilot is not None, plot)
    return table


def sample_size(
    target: float = 0.8,
    *,
    pilot: Any = None,
    scenario: Source | None = None,
    ratios: Sequence[float] | Mapping[str, float] | None = None,
    measure: str = "any",
    effect: float = 1.0,
    runs: int = 2000,
    alpha: float = 0.05,
    seed: int = 0,
    min_size: int = 5,
    max_size: int = 2000,
    progress: bool = True,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> SampleSize:
    """The smallest group sizes at which the power reaches `target`, by simulation and bisection.

    Args:
        ratios: The groups' relative sizes. A scenario needs them, as they tell how many groups
            there are; a pilot's default is equal groups.
        measure: "any" false hypothesis is rejected, "all" of them are, or "global": anything is.
            With `error_rate="fdr"`, it can also be the "share" of the false ones that is rejected.
        min_size: Where the search starts, for the smallest group.
        max_size: Where it gives up.
        plot: A PNG, SVG or PDF file for the curve of power against size.

    The other arguments are those of `power`.
    """
    target = probability("target", target, 0.8)
    if plot is not None:
        extension(plot, FIGURES)
    of_fdr = ["share"] if options.get("error_rate") == "fdr" else []
    one_of("measure", measure, ["any", "all", "global", *of_fdr])
    low = whole_number("min_size", min_size, 2, 10**8)
    high = whole_number("max_size", max_size, low, 10**8)
    plan = _Planning(pilot, scenario, ratios, [effect], runs, alpha, seed, progress, options)
    weights = _finite("ratios", plan.per_group("ratios", 1 if ratios is None else ratios))
    if min(weights) <= 0:
        raise InputError("ratios must all be positive.")
    tried: dict[int, Any] = {}
    if plan.unit == "subjects":
        low = min(math.ceil(low / (1 - plan.dropout)), high)  # so many must remain

    def sizes(smallest: int) -> dict[str, int]:
        counts = (math.ceil(round(smallest * weight / min(weights), 9)) for weight in weights)
        return dict(zip(plan.labels, counts, strict=True))

    @functools.cache
    def estimate(smallest: int) -> float:
        experiment = plan.experiment(list(sizes(smallest).values()))
        # How many sizes the search will try is not known, so later ones get ever less of the bar.
        share = min(1 / _USUAL_TRIES, 0.5 ** (len(tried) - _USUAL_TRIES + 2) / _USUAL_TRIES)
        rows = plan.run(experiment, lambda done: advance(done * share)).set_index("measure")
        if "any" not in rows.index or not experiment.tests[0].target.false.any():
            raise _nothing_false(experiment, pilot is not None)
        tried[smallest] = float(rows["rate"][measure]), float(rows["standard_error"][measure])
        return tried[smallest][0]

    def first(level: float) -> int | None:
        """The least size with this power, by doubling and then bisection, or None."""
        while not (enough := [n for n in tried if estimate(n) >= level]):
            if high in tried:
                return None
            estimate(min(2 * max(tried), high) if tried else low)
        start = max((n + 1 for n in tried if n < min(enough)), default=low)
        untried = range(start, min(enough))
        return start + bisect.bisect_left(untried, True, key=lambda n: estimate(n) >= level)

    margin = 1.96 * math.sqrt(target * (1 - target) / plan.runs)
    with progress_bar(f"Searching among about {_USUAL_TRIES} sizes", progress) as advance:
        if (best := first(target)) is None:
            raise InputError(
                f"Even with {high:,} in the smallest group the power is only {estimate(high):.1%}. "
                "Raise max_size, or lower the target."
            )
        lower = first(target - margin) or best
        upper = first(min(target + margin, 1))
    experiment = plan.experiment(list(sizes(best).values()))
    plan.warn(experiment)
    rows = [(n, sum(sizes(n).values()), *tried[n]) for n in sorted(tried)]
    curve = pd.DataFrame(rows, columns=["smallest_group", "total", "power", "standard_error"])
    rate, error = tried[best]
    answer = sentences.of_sizes(sizes(best), plan.unit, measure, target, effect, rate, error)
    if plot is not None:
        from .plots import size_curve

        claim = experiment.tests[0].target.statements.claim
        size_curve(curve, target, best, measure, plan.unit, claim, plot)
    surely = sizes(max(upper, best)) if upper else None
    summary = f"{sentences.assumptions(experiment, alpha)} {answer}"
    return SampleSize(sizes(best), rate, error, sizes(lower), surely, curve, summary)


def _checked(keywords: dict[str, Any], has_scenario: bool) -> Options:
    """Planning takes each option of `compare`, or refuses it by name."""
    options = Options.of(keywords)
    for name, value in keywords.items():
        if is_default(name, value):
            continue
        if name in MachineOptions.declared():
            raise InputError(
                f"The option {name} is for compare alone. Simulations run in float64, and choose "
                "their own kernels and batches. Leave it out."
            )
        if name == "slope":
            raise InputError("Planning does not cover the option slope. Plan for groups instead.")
        if has_scenario and name in Roles.declared() and name not in _WITH_SCENARIO:
            raise InputError(
                f"The option {name} is for pilot data. A scenario states its own model."
            )
    return options


def _nothing_false(experiment: Experiment, pilot: bool) -> InputError:
    (test,) = experiment.tests
    statements, claim = test.target.statements, test.target.statements.claim
    cause = "Check the shift and effect."
    if claim.equivalence:
        cause = f"The test looks for {claims.finding(claim)}. Lower effect, or check the margin."
    if claim.side and experiment.effects[0] < 0:
        cause = (
            f"An effect of {experiment.effects[0]:g} lies on the other side of "
            f"alternative={claim.alternative!r}, which looks for {claims.finding(claim)}. Check "
            "the sign of the effect, the side and the margin."
        )
    elif claim.side and experiment.effects[0] > 0:
        source = "pilot" if pilot else "scenario"
        cause = f"The {source} lies on the other side of alternative={claim.alternative!r}"
        if pilot and test.estimator.name == "mean" and not claim.ratio:
            value = (
                statements.terms[0].block().times(experiment.population.pattern[..., None]).sum()
            )
            cause += f": {statements.labels[0]!r} is {value:.4g}"
        cause += (
            f", and the test looks for {claims.finding(claim)}. Check the side, the order of the "
            "groups and the margin."
        )
    return InputError(f"No hypothesis is false, so there is no power to reach. {cause}")


def _finite(option: str, values: Any) -> list[float]:
    try:
        numbers = [float(value) for value in as_list(values)]
    except (TypeError, ValueError):
        numbers = []
    if not (numbers and np.isfinite(numbers).all()):
        raise InputError(f"{option} must hold finite numbers, not {values!r}.")
    return numbers


class _Planning:
    """A population and a procedure, to be run at any sizes."""

    def __init__(
        self,
        pilot: Any,
        scenario: Source | None,
        groups: Any,
        effect: Any,
        runs: int,
        alpha: float,
        seed: int,
        progress: bool,
        options: dict[str, Any],
    ) -> None:
        if (pilot is None) == (scenario is None):
            raise InputError("Give either pilot, your data so far, or scenario, a stated model.")
        options = dict(options)
        trial = {key: value for key in _TRIAL if (value := options.pop(key, None)) is not None}
        roles = Roles.of(_checked(options, scenario is not None))
        self._notes = []
        if scenario is None:
            samples = load_samples(pilot, roles, named(roles.parameter).is_ordinal)
            self._population = population_of(samples)
            self._notes = [*samples.warnings, _PILOT_NOTE]
        elif groups is None or np.isscalar(groups):
            raise InputError(
                "With a scenario, give sizes or ratios as a list with an entry for each group."
            )
        else:
            model = validate(StatedModel, read_config(scenario))
            self._population = Population.stated(model, [2] * len(groups))
        if isinstance(shares := by_name(trial.get("dropout")), Mapping):
            trial["dropout"] = in_order("response", shares, self._population.design.columns)
        try:
            checked = validate(DataModel, read_config({"responses": 1} | trial))
        except InputError as error:  # these came as options, and not in a config
            raise InputError(str(error).replace("In the config, at", "The option")) from None
        changes = {key: getattr(checked, key) for key in trial}
        if "icc" in changes and self._population.between is not None:
            raise InputError("The pilot's clusters tell the icc. Leave out icc, or else cluster.")
        dropout = changes.get("dropout") or self._population.dropout
        changes["completers"] = roles.missing == "drop" and any(dropout)
        self._population = dataclasses.replace(self._population, **changes)
        self.unit = "clusters" if self._population.cluster_size else "subjects"
        self.dropout = float(max(self._population.dropout))
        self.labels = group_labels(self._population.design.between)
        self.runs = whole_number("runs", runs, 1, 10**9)
        self._effects = _finite("effect", effect)
        self._seed = whole_number("seed", seed, 0, limits.SEED), 0
        self._options, self._alpha, self._progress = options, alpha, progress

    def per_group(self, option: str, values: Any) -> list[Any]:
        if np.isscalar(values := by_name(values)):
            return [values] * len(self.labels)
        if len(values) != len(self.labels):
            raise InputError(
                f"{option} has {len(values)} entries, but there are {len(self.labels)} groups."
            )
        if isinstance(values, Mapping):
            return in_order("group", values, self.labels)
        return list(values)

    def experiment(self, sizes: list[int], effects: Any = None) -> Experiment:
        population = self._population.with_sizes(sizes)
        effects = self._effects if effects is None else effects
        transform = self._options.get("transform")
        return Experiment(population, [self._options], effects, self._alpha, self._seed, transform)

    def run(self, experiment: Experiment, advance: Callable[[float], None]) -> pd.DataFrame:
        rounds = experiment.rounds(0, self.runs, lambda runs: advance(runs / self.runs))
        found: Any = sum(counts for _, counts in rounds)
        return pd.DataFrame(rates(experiment, found, self.runs))

    def run_shown(self, experiment: Experiment) -> pd.DataFrame:
        description = f"Simulating {sum(experiment.population.rows):,} subjects"
        with progress_bar(description, self._progress) as advance:
            return self.run(experiment, advance)

    def warn(self, experiment: Experiment) -> None:
        """Warn of the pilot, and of a procedure that may not hold its level at these sizes."""
        (test,) = experiment.tests
        plan = test.plans[0]
        estimator = test.fitting.estimator(test.fitting.first)
        counts = estimator.unit_counts(test.fitting.first.samples).min(1).tolist()
        testable = int(test.target.testable.sum()) // (1 + test.question.equivalence)
        for note in (
            *self._notes,
            *test.target.statements.warnings,
            *advice.on_level(plan.rule.alpha),
            *advice.on_resamples(plan, testable, test.procedure.calibration != "auto"),
            *advice.on_sizes(plan, estimator, test.family, testable, counts),
        ):
            warnings.warn(note, AnalysisWarning, stacklevel=3)
