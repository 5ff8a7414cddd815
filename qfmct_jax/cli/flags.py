"""The flags that commands share. Those of `compare`'s options follow from `options.py`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from ..options import GROUPS, Names

Flags = dict[str, tuple[Any, Any]]
"""For each flag, its annotation and its default."""


def _in(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def of(group: str) -> Flags:
    """The flags of one group of options."""
    found = {}
    for name, (default, declared) in GROUPS[group].declared().items():
        # Only a switch that is on by default needs a second form, as in --no-progress.
        spellings = [f"--{name.replace('_', '-')}"] if default is False else []
        option = _in(f"The {group}", declared.help, declared.metavar, *spellings)
        found[name] = Annotated[declared.flag_type, option], default
    return found


Where = Annotated[
    Names,
    _in("The table", "Keep only these rows; COLUMN= keeps blanks. May be repeated.", "COLUMN=A,B"),
]

Sheet = Annotated[
    str | None, _in("The table's file", "The workbook's sheet, by name or number.", "NAME")
]
Delimiter = Annotated[
    str | None, _in("The table's file", "One character, tab or space. Default: detected.", "CHAR")
]
Decimal = Annotated[
    str | None, _in("The table's file", "The decimal mark. Default: detected.", "CHAR")
]
Encoding = Annotated[
    str | None, _in("The table's file", "Such as cp1252. Default: detected.", "NAME")
]
HeaderLine = Annotated[
    int | None, _in("The table's file", "The line with the column names. Default: detected.", "N")
]
Na = Annotated[
    Names,
    _in(
        "The table's file",
        "A code for a missing value; COLUMN=CODE for one column. May be repeated.",
        "TEXT",
    ),
]

Pairs = Annotated[Names, _in("The question", "A chosen pair: B,A tests B - A. Repeat it.", "B,A")]
Contrasts = Annotated[Names, _in("The question", "Your own contrast. Repeat it.", "NAME:A=1,B=-1")]


Format = Annotated[
    str | None, _in("Output", "table, csv or json. Default: table, or as --output ends.", "NAME")
]
Output = Annotated[
    Path | None, _in("Output", "Write the result: csv, json, txt, md, tex, xlsx or docx.", "FILE")
]
Plot = Annotated[Path | None, _in("Output", "Also draw a figure: png, svg or pdf.", "FILE")]
Report = Annotated[Path | None, _in("Output", "Also write a self-contained HTML report.", "FILE")]
Estimates = Annotated[
    bool, _in("Output", "Give estimates and their intervals.", None, "--estimates")
]

Distributed = Annotated[
    bool,
    _in("The machine", "Join the hosts that Slurm or Open MPI started.", None, "--distributed"),
]
Coordinator = Annotated[
    str | None, _in("The machine", "Join hosts by hand: process 0's address.", "HOST:PORT")
]
Processes = Annotated[int | None, _in("The machine", "The number of processes.", "N")]
ProcessId = Annotated[int | None, _in("The machine", "This process's number, from 0.", "N")]

Sizes = Annotated[
    str | None,
    _in("Plan", "Group sizes, in order. With a pilot, one number serves for all.", "N,N"),
]
Effect = Annotated[
    str, _in("Plan", "Multiplies the pilot's differences or the scenario's shift.", "X")
]
Dropout = Annotated[
    str | None, _in("Plan", "The share who drop out, or one for each response.", "X")
]
BaselineCorrelation = Annotated[
    float | None, _in("Plan", "Adjust each response for a baseline with this correlation.", "X")
]
DropoutDependence = Annotated[
    str | None, _in("Plan", "The correlation of leaving with the previous visit's value.", "X")
]
BlockSize = Annotated[int | None, _in("Plan", "A complete block's subjects of each group.", "N")]
ClusterSize = Annotated[
    int | None, _in("Plan", "Subjects in a cluster. Sizes count clusters.", "N")
]
Icc = Annotated[float | None, _in("Plan", "The correlation within clusters.", "X")]
Runs = Annotated[int, _in("Plan", "Simulated data sets.", "N")]
Target = Annotated[float, _in("Plan", "The power to reach.", "POWER")]
Measure = Annotated[str, _in("Plan", "any, all or global.", "NAME")]
Ratios = Annotated[str | None, _in("Plan", "Relative group sizes. A scenario needs them.", "X,X")]
MinSize = Annotated[int, _in("Plan", "Where the search starts, for the smallest group.", "N")]
MaxSize = Annotated[int, _in("Plan", "Where it gives up.", "N")]
