"""The config of `qfmct run`. Its keys are the flags of `qfmct compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..data.labels import as_list
from ..studies.schema import OwnFamily, Versioned, read_config, validate

Label = str | bool | int | float
Names = str | list[str] | None


class Analysis(Versioned, OwnFamily):
    file: str
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    na: Label | list[Label] | None = None
    where: dict[str, Label | list[Label]] = {}
    groups: Names = None
    responses: Names = None
    subject: str | None = None
    within: Names = None
    order: list[Label] | dict[str, list[Label]] | None = None
    groups_in_columns: bool = False
    sample_sheet: str | None = None
    subjects_in_columns: bool = False
    occasions: list[str] | dict[str, list[str]] | None = None
    baseline: Label | list[str] | dict[str, str] | None = None
    covariates: Names = None
    blocks: Names = None
    cluster: str | None = None
    variance: str = "separate"
    names_from: str | None = None
    repeats: str | None = None
    transform: str | None = None
    parameter: str = "mean"
    missing: str = "raise"
    hypothesis: str | None = None
    per_response: bool = False
    response_sets: dict[str, list[str]] | str | None = None
    control: Label | None = None
    factor: Names = None
    by: Names = None
    alternative: str = "two-sided"
    margin: float | list[float] | dict[str, float] | None = None
    scale: str | None = None
    statistic: str = "ats"
    resampling: str = "auto"
    calibration: str = "auto"
    stepdown: bool = False
    error_rate: str = "fwer"
    alpha: float = 0.05
    n_resamples: int | float | None = None
    seed: int = 0
    dtype: str = "auto"
    kernel: str = "auto"
    batch_size: int | None = None
    max_memory: float | None = None
    format: str | None = None
    estimates: bool = False
    output: str | None = None
    report: str | None = None
    plot: str | None = None


def load_analysis(path: Path) -> tuple[str, dict[str, Any]]:
    """The data file and the options. Paths count from the config's folder."""
    config = validate(Analysis, read_config(path))
    options = config.model_dump(exclude={"version", "file", *OwnFamily.model_fields})
    options["hypothesis"] = config.family(config.hypothesis)
    options["where"] = {name: as_list(values) for name, values in config.where.items()}
    for key in ("sample_sheet", "response_sets", "output", "report", "plot"):
        if isinstance(options[key], str):
            options[key] = options[key] and path.parent / Path(options[key]).expanduser()
    return "-" if config.file == "-" else str(path.parent / Path(config.file).expanduser()), options
