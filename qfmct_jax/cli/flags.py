"""The commands' flags. Those of `compare`'s options follow from `options.py`."""

from __future__ import annotations

import functools
import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from ..options import GROUPS, Names

Flags = dict[str, tuple[Any, Any]]
"""For each flag, its annotation and its default."""


def _flag(
    panel: str, name: str, kind: Any, text: str, metavar: str | None = None, default: Any = None
) -> Flags:
    # Only a switch that is on by default needs a second form, as in --no-progress.
    spellings = [f"--{name.replace('_', '-')}"] if default is False else []
    option = typer.Option(*spellings, help=text, metavar=metavar, rich_help_panel=panel)
    return {name: (Annotated[kind, option], default)}


def _of(group: str) -> Flags:
    """The flags of one group of options."""
    found: Flags = {}
    for name, (default, option) in GROUPS[group].declared().items():
        found |= _flag(f"The {group}", name, option.flag_type, option.help, option.metavar, default)
    return found


_table, _file, _question, _output, _machine, _plan = (
    functools.partial(_flag, panel)
    for panel in ("The table", "The table's file", "The question", "Output", "The machine", "Plan")
)
Text, Whole, Real, File = str | None, int | None, float | None, Path | None

DATA = (
    _of("table")
    | _table(
        "where", Names, "Keep only these rows; COLUMN= keeps blanks. May be repeated.", "COLUMN=A,B"
    )
    | _of("model")
    | _file("sheet", Text, "The workbook's sheet, by name or number.", "NAME")
    | _file("delimiter", Text, "One character, tab or space. Default: detected.", "CHAR")
    | _file("decimal", Text, "The decimal mark. Default: detected.", "CHAR")
    | _file("encoding", Text, "Such as cp1252. Default: detected.", "NAME")
    | _file("header_line", Whole, "The line with the column names. Default: detected.", "N")
    | _file(
        "na",
        Names,
        "A code for a missing value; COLUMN=CODE for one column. May be repeated.",
        "TEXT",
    )
)
METHOD = (
    _of("question")
    # A family can be stated in several ways, so "pairs" must not count as given.
    | {"hypothesis": (_of("question")["hypothesis"][0], None)}
    | _question("pairs", Names, "A chosen pair: B,A tests B - A. Repeat it.", "B,A")
    | _question("contrasts", Names, "Your own contrast. Repeat it.", "NAME:A=1,B=-1")
    | _of("test")
)
OUTPUT = (
    _output("format", Text, "table, csv or json. Default: table, or as --output ends.", "NAME")
    | _output("output", File, "Write the result: csv, json, txt, md, tex, xlsx or docx.", "FILE")
    | _output("plot", File, "Also draw a figure: png, svg or pdf.", "FILE")
)
RESULT = (
    OUTPUT
    | _output("report", File, "Also write a self-contained HTML report.", "FILE")
    | _output("estimates", bool, "Give estimates and their intervals.", default=False)
)
ENGINE = _of("machine")
JOB = (
    {"progress": ENGINE["progress"]}
    | _machine("distributed", bool, "Join the hosts that Slurm or Open MPI started.", default=False)
    | _machine("coordinator", Text, "Join hosts by hand: process 0's address.", "HOST:PORT")
    | _machine("num_processes", Whole, "The number of processes.", "N")
    | _machine("process_id", Whole, "This process's number, from 0.", "N")
)
DESIGN = (
    _plan("dropout", Text, "The share who drop out, or one for each response.", "X")
    | _plan(
        "dropout_dependence",
        Text,
        "The correlation of leaving with the previous visit's value.",
        "X",
    )
    | _plan(
        "baseline_correlation",
        Real,
        "Adjust each response for a baseline with this correlation.",
        "X",
    )
    | _plan("block_size", Whole, "A complete block's subjects of each group.", "N")
    | _plan("cluster_size", Whole, "Subjects in a cluster. Sizes count clusters.", "N")
    | _plan("icc", Real, "The correlation within clusters.", "X")
)
_SIMULATION = {
    **_plan("effect", str, "Multiplies the pilot's differences or the scenario's shift.", "X", "1"),
    **_plan("runs", int, "Simulated data sets.", "N", 2000),
}
_SIZES = "Group sizes, in order. With a pilot, one number serves for all."
POWER = _plan("sizes", Text, _SIZES, "N,N", inspect.Parameter.empty) | _SIMULATION
SEARCH = (
    _plan("target", float, "The power to reach.", "POWER", 0.8)
    | _plan("measure", str, "any, all or global.", "NAME", "any")
    | _plan("ratios", Text, "Relative group sizes. A scenario needs them.", "X,X")
    | _SIMULATION
    | _plan("min_size", int, "Where the search starts, for the smallest group.", "N", 5)
    | _plan("max_size", int, "Where it gives up.", "N", 2000)
)
