"""The config of `qfmct run`. Its keys are the flags of `qfmct compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pydantic

from ..data.labels import as_list
from ..options import GROUPS, Label
from ..studies.schema import OwnFamily, Versioned, read_config, validate


class _Source(Versioned, OwnFamily):
    """The keys that say where the data come from and where the result goes."""

    file: str
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    na: Label | list[Label] | None = None
    where: dict[str, Label | list[Label]] = {}
    format: str | None = None
    estimates: bool = False
    output: str | None = None
    report: str | None = None
    plot: str | None = None
    kind: str | None = None


_KEYS: dict[str, Any] = {
    name: (declared.config_type, default)
    for group in GROUPS.values()
    for name, (default, declared) in group.declared().items()
    if name != "progress"
}
# A family can be stated in several ways, so "pairs" must not count as given.
_KEYS["hypothesis"] = str | None, None
Analysis = pydantic.create_model("Analysis", __base__=_Source, **_KEYS)


def load_analysis(path: Path) -> tuple[str, dict[str, Any]]:
    """The data file and the options. Paths count from the config's folder."""
    config = validate(Analysis, read_config(path))
    options = config.model_dump(exclude={"version", "file", *OwnFamily.model_fields})
    options["hypothesis"] = config.family(options["hypothesis"])
    options["where"] = {name: as_list(values) for name, values in config.where.items()}
    for key in ("sample_sheet", "response_sets", "output", "report", "plot"):
        if isinstance(options[key], str):
            options[key] = options[key] and path.parent / Path(options[key]).expanduser()
    return "-" if config.file == "-" else str(path.parent / Path(config.file).expanduser()), options
