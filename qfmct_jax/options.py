"""Every option of `compare`, declared once. Flags, config keys and planning follow from this.

The command reads this module for `--help`, so it must not import JAX. Checks that need the data,
or the engine's names, stand where the option is used.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from . import limits
from .errors import InputError, flag, one_of, probability, whole_number

Check = Callable[[str, Any], Any]
"""Takes an option's name and value, and raises `InputError` if that cannot be used."""

Label = str | bool | int | float
Names = list[str] | None


class Declaration(NamedTuple):
    """An option outside Python: its types as a flag and as a config key, and its line of help."""

    flag_type: Any
    config_type: Any
    metavar: str | None
    help: str
    check: Check | None


def option(
    default: Any,
    flag_type: Any,
    metavar: str | None,
    help: str,
    check: Check | None = None,
    config_type: Any = None,
) -> Any:
    """A field of one of the groups. A config may give one name where a flag takes a list."""
    if config_type is None:
        config_type = str | Names if flag_type == Names else flag_type
    declaration = Declaration(flag_type, config_type, metavar, help, check)
    return dataclasses.field(default=default, metadata={"declared": declaration})


def switch(help: str, default: bool = False) -> Any:
    return option(default, bool, None, help, flag)


def _among(*known: str, kind: str = "") -> Check:
    return lambda name, value: one_of(kind or name, value, known)


def _between(least: int, most: int) -> Check:
    return lambda name, value: whole_number(name, value, least, most)


def _gibibytes(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and float(value) > 0):
        raise InputError(f"{name} must be a positive number of GiB, not {value!r}.")


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """Options that are checked as they are given."""

    def __post_init__(self) -> None:
        for name, (default, declared) in self.declared().items():
            value = getattr(self, name)
            if declared.check and not (value is None and default is None):
                declared.check(name, value)

    @classmethod
    def declared(cls) -> dict[str, tuple[Any, Declaration]]:
        """Each option's default and declaration."""
        return {f.name: (f.default, f.metadata["declared"]) for f in dataclasses.fields(cls)}

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}


@dataclasses.dataclass(frozen=True, eq=False)
class TableOptions(Group):
    """How the data are laid out."""

    groups: Any = option(
        None, Names, "A,B", "The grouping column, or several for a factorial design."
    )
    responses: Any = option(
        None, Names, "A,B", "The response columns. Default: the other numeric ones."
    )
    subject: Any = option(
        None, str | None, "COLUMN", "Repeated measures: the column of subject ids."
    )
    within: Any = option(
        None, Names, "A,B", "Repeated measures: the columns that name the occasion."
    )
    order: Any = option(
        None,
        Names,
        "A,B,C",
        "The order of the groups; COLUMN=A,B,C with several factors.",
        config_type=list[Label] | dict[str, list[Label]] | None,
    )
    groups_in_columns: bool = switch("Each column holds one group's values.")
    sample_sheet: Any = option(
        None,
        str | None,
        "FILE",
        "A file that labels the samples, which are the data's columns or rows.",
    )
    subjects_in_columns: bool = switch(
        "Each row is a response and each column a sample, with labels in rows of the file."
    )
    occasions: Any = option(
        None,
        Names,
        "A,B",
        "Wide repeated measures: columns in time order; NAME=A,B for each response.",
        config_type=list[str] | dict[str, list[str]] | None,
    )
    names_from: Any = option(
        None, str | None, "COLUMN", "Long data: the column that names each row's response."
    )
    repeats: str | None = option(
        None,
        str | None,
        "NAME",
        "mean averages the rows of one subject and occasion, and sum adds their counts.",
        _among("mean", "sum", kind="value of repeats"),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class ModelOptions(Group):
    """What is estimated, and how."""

    baseline: Any = option(
        None,
        Names,
        "NAME",
        "The occasion or column that each response is adjusted for.",
        config_type=Label | list[str] | dict[str, str] | None,
    )
    covariates: Any = option(None, Names, "A,B", "Columns that the means are adjusted for.")
    slope: Any = option(None, str | None, "COLUMN", "Test each response's slope on this column.")
    blocks: Any = option(None, Names, "A,B", "Categories to adjust for; A:B joins two columns.")
    cluster: Any = option(
        None, str | None, "COLUMN", "Rows that share this label are not independent."
    )
    variance: str = option(
        "separate",
        str,
        "NAME",
        "separate for each group, pooled over them, or moderated by like responses.",
        _among("separate", "pooled", "moderated"),
    )
    transform: str | None = option(
        None,
        str | None,
        "NAME",
        "log, which also gives ratios of geometric means, or log_cpm for read counts.",
        _among("log", "log_cpm"),
    )
    missing: str = option(
        "raise",
        str,
        "NAME",
        "raise, drop such subjects, use what is available, or model the visits.",
        _among("raise", "drop", "available", "model", kind="value of missing"),
    )
    parameter: Any = option(
        "mean",
        str,
        "NAME",
        "mean, relative_effect, median, quantiles:0.25,0.75, covariance or correlation.",
    )


@dataclasses.dataclass(frozen=True, eq=False)
class QuestionOptions(Group):
    """Which hypotheses are tested."""

    hypothesis: Any = option(
        "pairs",
        str | None,
        "NAME",
        "pairs (the default), control, sequential, average, changepoint, williams, grand_mean, "
        "components, global, effects, or zero for one sample.",
    )
    per_response: bool = switch("Split each hypothesis by response.")
    response_sets: Any = option(
        None,
        Names,
        "NAME=A,B",
        "Split by named sets of responses: repeat it, or give a GMT file.",
        config_type=dict[str, list[str]] | str | None,
    )
    control: Any = option(None, str | None, "GROUP", "The control group.", config_type=Label | None)
    factor: Any = option(
        None, Names, "COLUMN", "Compare this factor's levels, averaged over the others."
    )
    by: Any = option(None, Names, "COLUMN", "Compare within each level of this factor.")
    alternative: str = option(
        "two-sided",
        str,
        "NAME",
        "two-sided, greater, less, or equivalent within the margin.",
        _among("two-sided", "greater", "less", "equivalent"),
    )
    margin: Any = option(
        None,
        str | None,
        "X",
        "The null value, or one for each response.",
        config_type=float | list[float] | dict[str, float] | None,
    )
    scale: str | None = option(
        None,
        str | None,
        "NAME",
        "difference (the default) or ratio.",
        _among("difference", "ratio"),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class TestOptions(Group):
    """How they are tested."""

    statistic: Any = option(
        "ats", str, "NAME", "ats, mats, wts, ats_trace, scaled_ats or centred_ats."
    )
    resampling: Any = option(
        "auto",
        str,
        "NAME",
        "auto, parametric, rotation, permutation, rescaled_permutation, bootstrap, "
        "rescaled_bootstrap, wild, wild_normal, wild_mammen or monte_carlo.",
    )
    calibration: str = option(
        "auto", str, "NAME", "auto, balanced, tiered, max, bonferroni, paper or holm."
    )
    stepdown: bool = switch("Test again among those not yet rejected.")
    error_rate: str = option(
        "fwer", str, "NAME", "fwer: any false finding; fdr: their share.", _among("fwer", "fdr")
    )
    alpha: float = option(
        0.05,
        float,
        "LEVEL",
        "The level of the error rate.",
        lambda name, value: probability(name, value, 0.05),
    )
    n_resamples: Any = option(
        None,
        float | None,
        "N",
        "Replicates. Default: enough for the family.",
        _between(1, limits.RESAMPLES),
        config_type=int | float | None,
    )
    max_resamples: Any = option(
        None,
        float | None,
        "N",
        "Double the replicates until no decision is in doubt, or up to this number.",
        _between(1, limits.RESAMPLES),
        config_type=int | float | None,
    )
    seed: int = option(0, int, "N", "Fixes the result.", _between(0, limits.SEED))


@dataclasses.dataclass(frozen=True, eq=False)
class MachineOptions(Group):
    """How the work is done."""

    dtype: str = option(
        "auto",
        str,
        "NAME",
        "auto, float64 or float32, for the replicates.",
        _among("auto", "float64", "float32"),
    )
    kernel: str = option("auto", str, "NAME", "auto, or plain for the formulas as written.")
    batch_size: int | None = option(
        None, int | None, "N", "Replicates computed at once.", _between(1, 2**24)
    )
    max_memory: float | None = option(
        None, float | None, "GIB", "The memory that resampling may use.", _gibibytes
    )
    progress: bool = switch("Say on standard error how long a long job will take.", default=True)


GROUPS: dict[str, type[Group]] = {
    "table": TableOptions,
    "model": ModelOptions,
    "question": QuestionOptions,
    "test": TestOptions,
    "machine": MachineOptions,
}
DEFAULTS = {
    name: default for group in GROUPS.values() for name, (default, _) in group.declared().items()
}


class Options(NamedTuple):
    table: TableOptions
    model: ModelOptions
    question: QuestionOptions
    test: TestOptions
    machine: MachineOptions

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        """Checked, and with the defaults of those that are not given."""
        for name in keywords:
            one_of("option", name, DEFAULTS)
        groups: list[Any] = [
            group(**{name: keywords[name] for name in group.declared() if name in keywords})
            for group in GROUPS.values()
        ]
        return cls(*groups)


def is_default(name: str, value: Any) -> bool:
    """Whether an option is as good as not given. Its value may be an array or a frame."""
    if isinstance(value, (list, tuple)) and not value:
        return True
    return isinstance(value, (str, numbers.Real, type(None))) and value == DEFAULTS[name]
