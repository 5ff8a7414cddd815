"""The config of a simulation study. docs/studies.md describes each key."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, InstanceOf, PlainSerializer

from .. import limits
from ..engine.estimator import Estimator
from ..engine.resampling import Resampling
from ..engine.statistics import Statistic
from ..errors import InputError
from .schema import OwnFamily, Section, Versioned


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _by_kind(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


def _as_errors(value: Any) -> Any:
    if callable(value):
        return {"kind": "function", "function": value}
    if hasattr(value, "columns"):
        if words := [str(name) for name, kind in value.dtypes.items() if kind.kind not in "fiu"]:
            raise ValueError(f"the column {words[0]!r} holds no numbers. Give only the responses")
        value = value.to_numpy().tolist()
    return {"kind": "rows", "rows": value} if isinstance(value, list) else _by_kind(value)


def _stored(value: Any) -> Any:
    """What a study's folder keeps of Python objects. A function may be mended before resuming."""
    if isinstance(value, list):
        return list(map(_stored, value))
    if isinstance(value, (Statistic, Resampling, Estimator)):
        return re.sub(r"\s+| at 0x\w+", "", repr(value))
    return "Python" if callable(value) else value


Item = TypeVar("Item")
Several = BeforeValidator(_listed)
OneOrMore = Annotated[list[Item], Field(min_length=1), Several]
Positive = Annotated[float, Field(gt=0)]
Position = Annotated[int, Field(ge=1)]
Runs = Annotated[int, Field(ge=1, le=10**9)]
# This order numbers the procedures in stored studies.
_COMBINED = ["hypothesis", "per_response", "statistic", "resampling", "calibration", "stepdown"]
_COMBINED += ["parameter", "alternative", "error_rate", "variance", "missing"]
_FIXED = ("n_resamples", "control", "response_sets", "margin", "scale")
Effects = Annotated[list[float], Field(min_length=1, max_length=1000), Several]
Stored = PlainSerializer(_stored)
Function = Annotated[str | Callable[..., Any] | None, Stored]


class Covariance(Section):
    kind: Literal["independent", "autoregressive", "compound_symmetry", "explicit"] = "independent"
    rho: Annotated[float, Field(ge=-1, le=1)] | None = None
    variances: Annotated[list[Annotated[float, Field(ge=0)]], Several] | None = None
    matrix: list[list[float]] | None = None


class Errors(Section):
    kind: Literal[
        "normal",
        "t",
        "chi2",
        "lognormal",
        "exponential",
        "ordinal",
        "zero_inflated",
        "binary",
        "rows",
        "function",
    ] = "normal"
    df: Positive | None = None
    sigma: Annotated[float, Field(ge=1e-3, le=5)] | None = None
    probability: Annotated[float, Field(gt=0, lt=1)] | None = None
    mirrored: Annotated[list[Position], Several] | None = None
    function: Function = None
    rows: list[list[float]] | None = None
    file: str | None = None
    columns: OneOrMore[str] | None = None
    groups: OneOrMore[str] | None = None


class Shift(Section):
    groups: Annotated[list[Position], Several] | None = None
    responses: Annotated[list[Position], Several] | None = None
    matrix: list[list[float]] | None = None


class Covariates(Section):
    count: Annotated[int, Field(ge=1, le=1000)] = 1
    slope: float = 0.5
    imbalance: float = 0.0


class Procedures(OwnFamily):
    """One procedure, or every combination of the values that are lists."""

    name: str | None = None
    function: Function = None
    hypothesis: OneOrMore[str] | None = None
    per_response: OneOrMore[bool] = [False]
    statistic: Annotated[OneOrMore[str | InstanceOf[Statistic]], Stored] = ["ats"]
    resampling: Annotated[OneOrMore[str | InstanceOf[Resampling]], Stored] = ["auto"]
    calibration: OneOrMore[str] = ["auto"]
    stepdown: OneOrMore[bool] = [False]
    error_rate: OneOrMore[str] = ["fwer"]
    parameter: Annotated[OneOrMore[str | InstanceOf[Estimator]], Stored] = ["mean"]
    alternative: OneOrMore[str] = ["two-sided"]
    variance: OneOrMore[str] = ["separate"]
    missing: OneOrMore[Literal["available", "model"]] = ["available"]
    margin: float | list[float] | None = None
    scale: str = "difference"
    n_resamples: int | None = None
    control: str | int | None = None
    response_sets: dict[str, list[str]] | None = None

    def each(self) -> Iterator[dict[str, Any]]:
        """The options of each procedure as `compare` takes them, and any name and function."""
        lists: dict[str, Any] = {key: getattr(self, key) for key in _COMBINED}
        lists["hypothesis"] = [self.family(name) for name in lists["hypothesis"] or [None]]
        fixed = {key: getattr(self, key) for key in _FIXED}
        if self.function is not None:
            self._check_rival()
            fixed["function"] = self.function
        name = self.name or (self.function if isinstance(self.function, str) else None)
        for values in itertools.product(*lists.values()):
            options = dict(zip(lists, values, strict=True))
            varying = (_word(key, options[key]) for key in lists if len(lists[key]) > 1)
            yield options | fixed | ({"name": ", ".join([name, *varying])} if name else {})

    def _check_rival(self) -> None:
        if callable(self.function) and not self.name:
            raise InputError("A procedure with a function needs the key name. Add it.")
        for key in (
            "statistic",
            "resampling",
            "calibration",
            "stepdown",
            "n_resamples",
            "variance",
        ):
            if getattr(self, key) != Procedures.model_fields[key].default:
                raise InputError(
                    f"A function makes its own p-values, so the key {key} would do nothing. Give "
                    "it a procedure of its own."
                )


def _word(key: str, value: Any) -> str:
    return f"{key}={value}" if isinstance(value, bool) else getattr(value, "name", str(value))


class DataModel(Section):
    """How the data arise, apart from the groups' sizes."""

    responses: Annotated[int, Field(ge=1, le=limits.COLUMNS)]
    covariance: OneOrMore[Annotated[Covariance, BeforeValidator(_by_kind)]] = [Covariance()]
    errors: Annotated[Errors, BeforeValidator(_as_errors)] = Errors()
    shift: Shift = Shift()
    mean: Annotated[list[float], Several] | None = None
    covariates: Covariates | None = None
    baseline_correlation: Annotated[float, Field(gt=-1, lt=1)] | None = None
    dropout: Annotated[list[Annotated[float, Field(ge=0, lt=1)]], Several] | None = None
    dropout_dependence: Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Several] | None = None
    block_size: Position | None = None
    cluster_size: OneOrMore[Position] | None = None
    icc: Annotated[float, Field(ge=0, le=1)] | None = None


class StatedModel(DataModel, Versioned):
    """A model in a file of its own, for planning."""


class Scenario(DataModel):
    sizes: Annotated[
        list[Annotated[int, Field(ge=2)]], Field(min_length=1, max_length=limits.GROUPS)
    ]
    name: str | None = None
    effects: Effects | None = None
    runs: Runs | None = None
    procedures: OneOrMore[Procedures] | None = None


class Study(Versioned):
    scenarios: OneOrMore[Scenario]
    procedures: OneOrMore[Procedures] = [Procedures()]
    effects: Effects = [0.0]
    runs: Runs = 1000
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    seed: Annotated[int, Field(ge=0, le=limits.SEED)] = 0
    keep_pvalues: bool | None = None

    def as_of_version_1(self) -> Study:
        """The study with version 1's default, `parametric`, wherever no scheme is named."""
        study = self.model_copy(deep=True)
        of_scenarios = [one for scenario in study.scenarios for one in scenario.procedures or ()]
        for procedures in (*study.procedures, *of_scenarios):
            if "resampling" not in procedures.model_fields_set:
                procedures.resampling = ["parametric"]
        study.version = 1
        return study
