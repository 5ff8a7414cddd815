"""The flags that commands share. Each is named as the Python keyword is."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer


def _in(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


Names = list[str] | None

Groups = Annotated[
    Names, _in("The table", "The grouping column, or several for a factorial design.", "A,B")
]
Responses = Annotated[
    Names, _in("The table", "The response columns. Default: the other numeric ones.", "A,B")
]
Subject = Annotated[
    str | None, _in("The table", "Repeated measures: the column of subject ids.", "COLUMN")
]
Within = Annotated[
    Names, _in("The table", "Repeated measures: the columns that name the occasion.", "A,B")
]
Order = Annotated[
    Names, _in("The table", "The order of the groups; COLUMN=A,B,C with several factors.", "A,B,C")
]
GroupsInColumns = Annotated[
    bool, _in("The table", "Each column holds one group's values.", None, "--groups-in-columns")
]
SampleSheet = Annotated[
    str | None,
    _in(
        "The table",
        "A file that labels the samples, which are the data's columns or rows.",
        "FILE",
    ),
]
SubjectsInColumns = Annotated[
    bool,
    _in(
        "The table",
        "Each row is a response and each column a sample, with labels in rows of the file.",
        None,
        "--subjects-in-columns",
    ),
]
Occasions = Annotated[
    Names,
    _in(
        "The table",
        "Wide repeated measures: columns in time order; NAME=A,B for each response.",
        "A,B",
    ),
]
Baseline = Annotated[
    Names, _in("The model", "The occasion or column that each response is adjusted for.", "NAME")
]
Covariates = Annotated[Names, _in("The model", "Columns that the means are adjusted for.", "A,B")]
Blocks = Annotated[
    Names, _in("The model", "Categories to adjust for; A:B joins two columns.", "A,B")
]
Cluster = Annotated[
    str | None, _in("The model", "Rows that share this label are not independent.", "COLUMN")
]
Variance = Annotated[str, _in("The model", "separate for each group, or pooled over them.", "NAME")]
NamesFrom = Annotated[
    str | None, _in("The table", "Long data: the column that names each row's response.", "COLUMN")
]
Repeats = Annotated[
    str | None, _in("The table", "mean averages the rows of one subject and occasion.", "NAME")
]
Transform = Annotated[
    str | None, _in("The model", "log, which also gives ratios of geometric means.", "NAME")
]
Where = Annotated[
    Names,
    _in("The table", "Keep only these rows; COLUMN= keeps blanks. May be repeated.", "COLUMN=A,B"),
]
Missing = Annotated[
    str,
    _in(
        "The model",
        "raise, drop such subjects, use what is available, or model the visits.",
        "NAME",
    ),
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

Hypothesis = Annotated[
    str | None,
    _in(
        "The question",
        "pairs (the default), control, sequential, average, changepoint, williams, grand_mean, "
        "components, global or effects.",
        "NAME",
    ),
]
PerResponse = Annotated[
    bool, _in("The question", "Split each hypothesis by response.", None, "--per-response")
]
ResponseSets = Annotated[
    Names,
    _in(
        "The question",
        "Split by named sets of responses: repeat it, or give a GMT file.",
        "NAME=A,B",
    ),
]
Control = Annotated[str | None, _in("The question", "The control group.", "GROUP")]
Factor = Annotated[
    Names, _in("The question", "Compare this factor's levels, averaged over the others.", "COLUMN")
]
By = Annotated[Names, _in("The question", "Compare within each level of this factor.", "COLUMN")]
Pairs = Annotated[Names, _in("The question", "A chosen pair: B,A tests B - A. Repeat it.", "B,A")]
Contrasts = Annotated[Names, _in("The question", "Your own contrast. Repeat it.", "NAME:A=1,B=-1")]

Parameter = Annotated[
    str,
    _in(
        "The model",
        "mean, relative_effect, median, quantiles:0.25,0.75, covariance or correlation.",
        "NAME",
    ),
]
Alternative = Annotated[
    str, _in("The question", "two-sided, greater, less, or equivalent within the margin.", "NAME")
]
Margin = Annotated[
    str | None, _in("The question", "The null value, or one for each response.", "X")
]
Scale = Annotated[str | None, _in("The question", "difference (the default) or ratio.", "NAME")]

Statistic = Annotated[str, _in("The test", "ats, mats, wts, ats_trace or centred_ats.", "NAME")]
Resampling = Annotated[
    str,
    _in(
        "The test",
        "auto, parametric, permutation, rescaled_permutation, bootstrap, rescaled_bootstrap, "
        "wild, wild_normal, wild_mammen or monte_carlo.",
        "NAME",
    ),
]
Calibration = Annotated[str, _in("The test", "auto, balanced, max, paper or holm.", "NAME")]
Stepdown = Annotated[
    bool, _in("The test", "Test again among those not yet rejected.", None, "--stepdown")
]
Alpha = Annotated[float, _in("The test", "The level of the error rate.", "LEVEL")]
ErrorRate = Annotated[str, _in("The test", "fwer: any false finding; fdr: their share.", "NAME")]
Resamples = Annotated[
    float | None, _in("The test", "Replicates. Default: enough for the family.", "N")
]
Seed = Annotated[int, _in("The test", "Fixes the result.", "N")]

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
Progress = Annotated[bool, _in("Output", "Say on standard error how long a long job will take.")]

Dtype = Annotated[str, _in("The machine", "auto, float64 or float32, for the replicates.", "NAME")]
Kernel = Annotated[str, _in("The machine", "auto, or plain for the formulas as written.", "NAME")]
BatchSize = Annotated[int | None, _in("The machine", "Replicates computed at once.", "N")]
MaxMemory = Annotated[
    float | None, _in("The machine", "The memory that resampling may use.", "GIB")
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
