"""What was analysed, and how: the lines that stand above every table."""

from pathlib import PurePath

import numpy as np

from ..data.samples import UNNAMED
from ..hypotheses.terms import join
from ..inference.findings import Findings
from . import wording

_MOST_NAMED, _MOST_COUNTED = 12, 40
BY_DEFAULT = " (the numeric columns; the option responses chooses others)"


def facts(result: Findings) -> list[tuple[str, str]]:
    """What was analysed, and how."""
    settings, samples, job = result.settings, result.samples, result.job
    unused = f"; columns not used: {wording.some(samples.unused)}" if samples.unused else ""
    dropped = wording.some([f"{n:,} from {label}" for label, n in result.dropped.items()], 30)
    steps = f"{result.calibration} calibration" + (", step-down" if settings["stepdown"] else "")
    steps = wording.RATES["fdr"] if result.fdr else steps
    if result.tiers > 1:
        steps += f", in {result.tiers} tiers of like hypotheses"
    scheme = wording.resampling(result) + (f" (as {result.reason})" if result.reason else "")
    how = [job.statistic.description, scheme, wording.replicates(result), steps]
    how = [*how, f"seed {settings['seed']}"] if result.n_resamples else [scheme, steps]
    named = (
        f" (named by {settings['names_from']})"
        if settings["names_from"] not in (None, "index")
        else ""
    )
    by_default = BY_DEFAULT if samples.responses_by_default else ""
    lines = {
        "Groups": _groups(result),
        "Responses": _responses(result) + by_default + named,
        "Left out": _rare(result),
        "Crossover": _crossover(result),
        "Within": "; ".join(f"{f.name}: {wording.some(f.levels)}" for f in samples.within),
        "Sets": _sets(result),
        "Data": "" if samples.rows is None else f"{_rows(result)}{unused}",
        "Sheet": _sheet(result),
        "Model": "estimates and their covariance, as they were given" if samples.model else "",
        "Dropped": dropped and f"{dropped}, for missing values",
        "Available": _available(result),
        "Adjusted": wording.adjustment(result) and f"for {wording.adjustment(result)}",
        "Clusters": wording.clusters(result),
        "Variance": wording.variance(result),
        "Tested": wording.tested(result),
        "Method": ", ".join(how),
    }
    return [(name, value) for name, value in lines.items() if value]


def context(result: Findings) -> list[str]:
    """The facts that a table cannot be read without."""
    wanted = [
        "Groups",
        "Left out",
        "Crossover",
        "Sets",
        "Dropped",
        "Adjusted",
        "Clusters",
        "Variance",
        "Tested",
    ]
    if result.settings["repeats"]:
        wanted.append("Data")
    if result.samples.responses != (UNNAMED,) and not result.samples.model:
        wanted.append("Responses")
    stated = dict(facts(result)) | {"Responses": _responses(result)}
    lines = [f"{name}: {value.rstrip('.')}." for name, value in stated.items() if name in wanted]
    if result.samples.gaps == "model":
        return [*lines, f"The mixed model {wording.GIVEN_SEEN}."]
    return lines


def _groups(result: Findings) -> str:
    samples, names = result.samples, ", ".join(result.settings["groups"])
    sizes = [f" (n = {n:,})" if n is not None else "" for n in result.sizes.values()]
    if samples.crossover:
        sizes = [f" ({n:,} visits)" for n in result.sizes.values()]
    elif samples.cluster_counts:
        pairs = zip(sizes, samples.cluster_counts, strict=True)
        sizes = [f"{size[:-1]} in {count:,} clusters)" for size, count in pairs]
    if len(sizes) > _MOST_NAMED and len(set(sizes)) == 1:
        return join(names, f"{len(sizes):,} groups{sizes[0].replace(')', ' each)')}")
    return join(names, wording.some(list(map(str.__add__, result.sizes, sizes)), 30))


def _rare(result: Findings) -> str:
    rare, kept = len(result.samples.rare), len(result.samples.responses)
    return f"{rare:,} of {rare + kept:,} responses, which have too few counts" if rare else ""


def _crossover(result: Findings) -> str:
    design = result.samples.crossover
    return f"{design.people:,} subjects in {design.periods:,} periods" if design else ""


def _responses(result: Findings) -> str:
    names = result.samples.responses
    return (
        wording.some(names)
        if len(names) <= _MOST_NAMED
        else f"{len(names):,}, from {names[0]} to {names[-1]}"
    )


def _rows(result: Findings) -> str:
    settings, samples = result.settings, result.samples
    turned = samples.sheet.in_columns if samples.sheet else settings["subjects_in_columns"]
    unit = "columns" if turned else "rows"
    if samples.averages is None:
        return f"{samples.rows:,} {unit} used"
    used = f"{samples.rows:,} {'values' if settings['groups_in_columns'] else unit} used"
    subjects = samples.crossover.people if samples.crossover else sum(result.sizes.values())
    noun, verb = ("sums", "added up") if settings["repeats"] == "sum" else ("means", "averaged")
    cells = f"{samples.averages:,} {noun} of " if samples.averages != subjects else ""
    return f"{used}, {verb} to {cells}{subjects:,} subjects"


def _sheet(result: Findings) -> str:
    sheet = result.samples.sheet
    if sheet is None:
        return ""
    where = "columns" if sheet.in_columns else "rows"
    return f"its column {sheet.column!r} names the data's {where} {sheet.how}".strip()


def _sets(result: Findings) -> str:
    if result.settings["response_sets"] is None:
        return ""
    if (coverage := result.statements.coverage) is None:
        return wording.ANY_MEMBER
    name = PurePath(result.settings["response_sets"]).name
    empty = f", and with them {coverage.empty:,} of the sets" if coverage.empty else ""
    absent = ""
    if coverage.unmeasured:
        members = f"{coverage.unmeasured:,} of {coverage.members:,} members"
        absent = f"Not measured, and left out: {members}{empty}. "
    return f"{coverage.sets:,} from {name}. {absent}{wording.ANY_MEMBER}"


def _available(result: Findings) -> str:
    if result.counts is None:
        return ""
    gaps = result.counts < np.array(result.samples.sizes)[:, None]
    listed = f"{gaps.any(0).sum():,} of {gaps.shape[1]:,} responses have gaps"
    if gaps.shape[1] <= _MOST_COUNTED:
        cells = [
            f"{name} (n = {wording.some(list(map(str, counts.tolist())))})"
            for name, counts in zip(result.entries, result.counts.T, strict=True)
        ]
        listed = wording.some(cells)
    modelled = f"A mixed model for repeated measures uses them all, and {wording.GIVEN_SEEN}"
    use = modelled if result.samples.modelled else f"Using them all {wording.AT_RANDOM}"
    return f"{listed}. {use}."
