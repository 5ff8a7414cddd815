"""A result in sentences, for a reader who is no statistician."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from ..data.scales import UNIT
from ..hypotheses.outline import Topic
from ..hypotheses.terms import join
from ..inference.outcome import Outcome
from . import claims
from .numbers import percent, point

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED, _USELESS_REACH = 12, 10
BY_DEFAULT = " (the numeric columns; the option responses chooses others)"
AT_RANDOM = "assumes that values are missing completely at random"
GIVEN_SEEN = (
    "assumes that values are missing at random: a gap may depend on the group, the covariates and "
    "the values that were seen, but not on the value that is missing"
)
ANY_MEMBER = (
    "The test of a set asks whether any member differs. It is no test of enrichment, which would "
    "ask whether its members differ more than other responses do."
)
RATES = {"fwer": "family-wise error rate", "fdr": "false discovery rate"}
FAMILIES = {
    "pairs": "all pairs",
    "control": "each group against the control",
    "sequential": "each group against the one before",
    "average": "each group against the mean of the others",
    "changepoint": "later against earlier groups, at each cut",
    "williams": "Williams's trend contrasts",
    "grand_mean": "each group against the grand mean",
    "components": "equality of all groups, response by response",
    "global": "equality of all groups",
    "effects": "all main effects and interactions",
    "matrices": "the stated linear hypotheses",
    "contrasts": "the stated contrasts",
    "chosen pairs": "chosen pairs",
}


def some(items: Sequence[str], most: int = 12) -> str:
    """A list in a sentence, cut short when it is long."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def hypotheses(count: int) -> str:
    return f"{count:,} hypothes{'is' if count == 1 else 'es'}"


def parameter(result: Outcome) -> str:
    """What is compared, in the plural."""
    return f"{result._estimator.noun}s" + " of logarithms" * bool(result.settings["transform"])


def noun(result: Outcome) -> str:
    """What one group's estimate is called once logarithms are turned back."""
    own = result._estimator.noun
    return own.replace("mean", "geometric mean") if result._logged else own


def axis(result: Outcome) -> str:
    """What a curve runs along."""
    scale, name = result._curve.scale, result._curve.factors[result._curve.place].name
    name = name if name != "occasion" and name else scale.before
    if not result._curve.measured or name in ("", "y"):
        name = "time" if UNIT.fullmatch(scale.after) and scale.after != "m" else "position"
    return name + f" ({scale.after})" * bool(scale.after)


def spelt(topic: Topic) -> str:
    """A topic's label. An effect that is one difference also says which."""
    pairs = [" - ".join(factor.levels[::-1]) for factor in topic.factors]
    if not pairs or any(len(factor.levels) > 2 for factor in topic.factors):
        return topic.label or "all groups"
    return f"{topic.label} ({') × ('.join(pairs)})"


def finding(result: Outcome) -> str:
    words = claims.finding(result._claim)
    return f"equivalence ({words})" if result._claim.equivalence else words


def quantity(result: Outcome, ratios: bool = True) -> str:
    """What an estimate is."""
    if result._logged and ratios or result._statements.ratios:
        return f"ratio of {noun(result)}s"
    stated = result.settings["hypothesis"] in ("matrices", "contrasts")
    return f"{'contrast of' if stated else 'difference in'} {parameter(result)}"


def resampling(result: Outcome) -> str:
    """The scheme's name in a sentence."""
    own = ", with each test's own (Welch) degrees of freedom for its number of values"
    return result._job.scheme.description + own * bool(result._tails)


def replicates(result: Outcome) -> str:
    if result._arrangements:
        return f"all {result._arrangements:,} arrangements"
    return f"{result.n_resamples:,} replicates"


def exactness(result: Outcome) -> str:
    """What it means for the p-values that all arrangements were used, if they were."""
    if not (result._arrangements and result.testable.any()):
        return ""
    if not result._rule.exact:
        return "All arrangements were used, so the p-values have no Monte Carlo error."
    attained = result.critical_value is not None and not result._fdr
    least = "the smallest possible is" if attained else "none can be below"
    return f"The p-values are exact, and {least} {result.resolution:.3g}."


def intervals(result: Outcome, noun: str = "intervals") -> str:
    """What the intervals or regions are, for a title."""
    level = percent(result._coverage)
    return f"FDR-adjusted {level} {noun}" if result._fdr else f"Simultaneous {level} {noun}"


def adjusted_p(result: Outcome) -> str:
    return "FDR-adjusted p" if result._fdr else "adjusted p"


def adjustment(result: Outcome) -> str:
    """What the means are adjusted for, if anything."""
    baseline, samples = result.settings["baseline"], result._samples
    names = [baseline] if isinstance(baseline, str) else baseline
    first = f"the baseline ({some(names)})".replace(" (baseline)", "") if names else ""
    if samples.baseline_column and not names:
        first = f"each response's own {samples.baseline_column}"
    others = some(samples.covariates.described) if samples.covariates else ""
    return " and ".join(filter(None, [first, others]))


def freedom(result: Outcome) -> str:
    """That of a pooled variance."""
    count = int(result._job.moments.sizes[0]) - 1
    return f"{count:,} degree{'s' * (count > 1)} of freedom"


def clusters(result: Outcome) -> str:
    """How many there are, and how they lie to the groups."""
    samples = result._samples
    if samples.clusters is None:
        return ""
    count = int(samples.clusters.max()) + 1
    design = "groups differ within them" if sum(samples.cluster_counts or ()) > count else ""
    design = design or "each lies in one group"
    return (
        f"{count:,} of {result.settings['cluster']}, with {sum(samples.used):,} subjects; {design}"
    )


def defined(result: Outcome) -> str:
    """`parameter`, with its definition where a reader might assume another."""
    note = result._estimator._convention(result._samples.sizes)
    return parameter(result) + f" ({note})" * bool(note)


def tested(result: Outcome) -> str:
    claim = result._claim
    phrase = "tests " * claim.equivalence + claims.phrase(claim)
    return f"{defined(result)}: {family(result)}" + f"; {phrase}" * claim.directed


def title(result: Outcome) -> str:
    return f"Tests of {tested(result)}"


def context(result: Outcome) -> list[str]:
    """The facts that a table cannot be read without."""
    wanted = (
        "Groups",
        "Sets",
        "Adjusted",
        "Clusters",
        "Variance",
        "Tested",
        *["Data"] * bool(result.settings["repeats"]),
    )
    lines = [f"{name}: {value.rstrip('.')}." for name, value in facts(result) if name in wanted]
    return lines + [f"The mixed model {GIVEN_SEEN}."] * (result._samples.gaps == "model")


def facts(result: Outcome) -> list[tuple[str, str]]:
    """What was analysed, and how."""
    settings, samples, job = result.settings, result._samples, result._job
    unused = f"; columns not used: {some(samples.unused)}" if samples.unused else ""
    dropped = some([f"{n:,} from {label}" for label, n in result.dropped.items()], 30)
    steps = f"{result.calibration} calibration" + ", step-down" * settings["stepdown"]
    steps = RATES["fdr"] if result._fdr else steps
    scheme = resampling(result) + f" (as {result._reason})" * bool(result._reason)
    how = [job.statistic.description, scheme, replicates(result), steps]
    named = f" (named by {settings['names_from']})" * (
        settings["names_from"] not in (None, "index")
    )
    lines = {
        "Groups": _groups(result),
        "Responses": _responses(result) + BY_DEFAULT * samples.responses_by_default + named,
        "Within": "; ".join(f"{f.name}: {some(f.levels)}" for f in samples.within),
        "Sets": _sets(result),
        "Data": "" if samples.rows is None else f"{_rows(result)}{unused}",
        "Model": "estimates and their covariance, as they were given" * bool(samples.model),
        "Dropped": dropped and f"{dropped}, for missing values",
        "Available": _available(result),
        "Adjusted": adjustment(result) and f"for {adjustment(result)}",
        "Clusters": clusters(result),
        "Variance": f"pooled, on {freedom(result)}" if samples.pooled else "",
        "Tested": tested(result),
        "Method": ", ".join([*how, f"seed {settings['seed']}"]),
    }
    return [(name, value) for name, value in lines.items() if value]


def _groups(result: Outcome) -> str:
    samples, names = result._samples, ", ".join(result.settings["groups"])
    sizes = [f" (n = {n:,})" if n is not None else "" for n in result.sizes.values()]
    if samples.cluster_counts:
        pairs = zip(sizes, samples.cluster_counts, strict=True)
        sizes = [f"{size[:-1]} in {count:,} clusters)" for size, count in pairs]
    if len(sizes) > _MOST_NAMED and len(set(sizes)) == 1:
        return join(names, f"{len(sizes):,} groups{sizes[0].replace(')', ' each)')}")
    return join(names, some(list(map(str.__add__, result.sizes, sizes)), 30))


def _responses(result: Outcome) -> str:
    names = result._samples.responses
    return (
        some(names)
        if len(names) <= _MOST_NAMED
        else f"{len(names):,}, from {names[0]} to {names[-1]}"
    )


def _rows(result: Outcome) -> str:
    settings, samples = result.settings, result._samples
    unit = "columns" if settings["sample_sheet"] or settings["subjects_in_columns"] else "rows"
    if samples.averages is None:
        return f"{samples.rows:,} {unit} used"
    used = f"{samples.rows:,} {'values' if settings['groups_in_columns'] else unit} used"
    subjects = sum(result.sizes.values())
    cells = f"{samples.averages:,} means of " * (samples.averages != subjects)
    return f"{used}, averaged to {cells}{subjects:,} subjects"


def _sets(result: Outcome) -> str:
    if result.settings["response_sets"] is None:
        return ""
    if (own := result._statements.coverage) is None:
        return ANY_MEMBER
    name = PurePath(result.settings["response_sets"]).name
    empty = f", and with them {own.empty:,} of the sets" * bool(own.empty)
    absent = f"Not measured, and left out: {own.unmeasured:,} of {own.members:,} members{empty}. "
    return f"{own.sets:,} from {name}. {absent * bool(own.unmeasured)}{ANY_MEMBER}"


def _available(result: Outcome) -> str:
    if result._counts is None:
        return ""
    cells = [
        f"{name} (n = {some(list(map(str, counts.tolist())))})"
        for name, counts in zip(result._entries, result._counts.T, strict=True)
    ]
    modelled = f"A mixed model for repeated measures uses them all, and {GIVEN_SEEN}"
    return (
        f"{some(cells)}. {modelled if result._samples.modelled else f'Using them all {AT_RANDOM}'}."
    )


def family(result: Outcome) -> str:
    """The family of hypotheses, in words."""
    settings = result.settings
    words = FAMILIES[settings["hypothesis"]]
    words = words if settings["parameter"] == "mean" else words.replace("mean", "average")
    if settings["response_sets"]:
        words = words.removesuffix(", response by response") + ", for each set of responses"
    elif settings["per_response"] and settings["hypothesis"] != "components":
        words += ", at each occasion" if result._outline.kept else ", for each response"
    if settings["factor"]:
        words += f"; levels of {', '.join(settings['factor'])}"
    if averaged := result._statements.averaged:
        words += f", averaged over {', '.join(averaged)}"
    if settings["by"]:
        words += f"; within each level of {', '.join(settings['by'])}"
    return words


def decision(result: Outcome, place: int) -> str:
    """What a test shows, in a word or two."""
    if not result.reject[place]:
        return "no evidence" if result.testable[place] else "untestable"
    claim = result._claim
    if claim.equivalence:
        return "equivalent"
    return "non-inferior" if claim.allows(place) else ("differs", "greater", "less")[claim.side]


def cut(shown: int, count: int, which: str = "strongest") -> str:
    return f"Only the {which} {shown:,} of {count:,} rows are shown. CSV and JSON hold all."


def notes(result: Outcome, shown: Sequence[int], reword: Callable[[str], str] = str) -> list[str]:
    """How to read tables that have these hypotheses. `reword` is for the names of options."""
    count, counted = len(result.labels), int(result.testable.sum())
    held = "chance of any false finding"
    held = "expected share of false ones among the findings" if result._fdr else held
    unproven = "a difference" if result._claim.equivalence else "equality"
    adjusted = (
        f"P-values are adjusted for {hypotheses(counted)}, to hold the {held} at "
        f"{percent(result.alpha)}. "
    )
    lines = [f'{adjusted * (counted != 1)}"No evidence" is no proof of {unproven}.']
    if result.local_level is not None and counted > 1:
        first = " in the first step" * result.settings["stepdown"]
        lines.append(
            f"Local level: to keep that chance at {percent(result.alpha)}, each hypothesis is "
            f"tested at {percent(result.local_level)}{first}."
        )
    lines += filter(None, [exactness(result)])
    if 0 < counted < count:
        untested = [result.labels[place] for place in np.flatnonzero(~result.testable).tolist()]
        lines.append(f"Untestable, and not counted ({count - counted:,}): {some(untested)}.")
    if counted and not (result.reject.any() or result._claim.directed):
        alike = "To show that groups are alike, use alternative='equivalent' with a margin."
        lines.append(reword(alike))
    if doubtful := int(result.borderline.sum()):
        which = "(?) Another seed could change this decision."
        if not result.borderline[shown].any():
            which = f"Another seed could change {doubtful:,} of the decisions."
        lines.append(reword(f"{which} Raise n_resamples to settle it."))
    return lines


def on_intervals(result: Outcome, estimates: "pd.DataFrame") -> Iterator[str]:
    """One ball for responses in different units gives the small ones useless intervals."""
    if "upper" not in estimates or not result._job.statistic.keeps_units:
        return
    mixed = estimates.groupby("hypothesis")["response"].transform("nunique") > 1
    rows = estimates[mixed & (estimates["standard_error"] > 0) & np.isfinite(estimates["upper"])]
    reach = (rows["upper"] - rows["estimate"]) / rows["standard_error"]
    if len(rows) and reach.max() > _USELESS_REACH:
        call = "per_response=True"
        if result.settings["hypothesis"] == "matrices":
            call = "statistic='mats'"
        elif result.settings["response_sets"]:
            call += " in place of response_sets"
        yield (
            f"The interval for {rows['response'][reach.idxmax()]!r} reaches {reach.max():,.0f} "
            "standard errors each way, because a joint test gives all responses intervals of one "
            f"width, whatever their units. For useful intervals, repeat the call with {call}."
        )


def conclusion(result: Outcome) -> str:
    """One sentence."""
    places = np.flatnonzero(result.reject).tolist()
    found, count = [result.labels[i] for i in places], len(result.labels)
    level = percent(result.alpha)
    level = f"a {RATES['fdr']} of {level}" if result._fdr else f"the {level} level"
    if not result.testable.any():
        return "Nothing could be tested, because the data do not vary within the groups."
    claim, margins = finding(result), set(result._claim.margins or ())
    allowed = all(map(result._claim.allows, range(count)))
    at = f"margin {abs(min(margins)):g}" if len(margins) == 1 else "the margins"
    if not found:
        untested = count - int(result.testable.sum())
        others = f" where they can be tested; {untested:,} of {count:,} cannot" * bool(untested)
        claim = f"non-inferiority at {at}," if allowed else claim
        return f"The data give no evidence of {claim} at {level}{others}."
    if result._is_curve and len(result._windows["end"]) <= _MOST_NAMED:
        return f"At {level}, {_stretches(result)}."
    names = f": {'; '.join(found)}" if sum(map(len, found)) < 60 else ""
    share = f"{len(found):,} of {count:,} comparison{'s' * (count > 1)}"
    if allowed:
        return f"At {level}, {share} came out non-inferior at {at} ({claim}){names}."
    return f"The data show {claim} in {share} at {level}{names}."


def _stretches(result: Outcome) -> str:
    """Where each contrast is rejected along a curve."""
    table, claim, found = result._windows, result._claim, dict[str, list[str]]()
    unit = f" {result._curve.scale.after}".rstrip()
    for name, start, end in zip(table["contrast"], table["start"], table["end"], strict=True):
        span = f"at {point(end)}" if start == end else f"from {point(start)} to {point(end)}"
        found.setdefault(name, []).append(span + unit)
    verb = f"shows {finding(result)}" if claim.directed else "differs"
    found = {
        name.replace("all groups", "at least one group", 1): own for name, own in found.items()
    }
    return "; ".join(f"{name} {verb} {' and '.join(spans)}" for name, spans in found.items())
