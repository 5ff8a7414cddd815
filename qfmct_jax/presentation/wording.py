"""The words for the parts of an analysis, for a reader who is no statistician."""

from collections.abc import Sequence

import numpy as np

from ..data.scales import UNIT, are_electrodes
from ..errors import number_of
from ..hypotheses.outline import Topic
from ..inference.findings import Findings
from ..models.moderated import Moderated
from . import claims
from .numbers import percent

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
    "zero": "each on its own",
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


def parameter(result: Findings) -> str:
    """What is compared, in the plural."""
    on = f" on {result.samples.slope}" if result.samples.slope else ""
    return f"{result.estimator.noun}s{result.claim.of_values}{on}"


def noun(result: Findings) -> str:
    """What one group's estimate is called once logarithms are turned back."""
    name = result.estimator.noun
    return name.replace("mean", "geometric mean") if result.logged else name


def axis(result: Findings) -> str:
    """What a curve runs along."""
    scale, name = result.curve.scale, result.curve.factors[result.curve.place].name
    name = name if name != "occasion" and name else scale.before
    if not result.curve.measured or name in ("", "y") or are_electrodes([name]):
        name = "time" if UNIT.fullmatch(scale.after) and scale.after != "m" else "position"
    return name + (f" ({scale.after})" if scale.after else "")


def spelt(topic: Topic) -> str:
    """A topic's label. An effect that is one difference also says which."""
    pairs = [" - ".join(factor.levels[::-1]) for factor in topic.factors]
    if not pairs or any(len(factor.levels) > 2 for factor in topic.factors):
        return topic.label or "all groups"
    return f"{topic.label} ({') × ('.join(pairs)})"


def finding(result: Findings) -> str:
    words = claims.finding(result.claim)
    return f"equivalence ({words})" if result.claim.equivalence else words


def verb(result: Findings) -> str:
    """What a contrast does where it is rejected."""
    claim = result.claim
    if claim.noun and not (claim.side or claim.equivalence):
        return f"differs from {claims.null_value(claim)}"
    if claim.noun:
        side = "within" if claim.equivalence else "above" if claim.side > 0 else "below"
        return f"lies {side} {claims.null_value(claim)}"
    return f"shows {finding(result)}" if claim.directed else "differs"


def quantity(result: Findings, ratios: bool = True) -> str:
    """What an estimate is."""
    if result.claim.noun:
        on = f" on {result.samples.slope}" if result.samples.slope else ""
        plain = result.estimator.noun + result.claim.of_values + on
        return noun(result) if result.logged and ratios else plain
    if result.logged and ratios or result.statements.ratios:
        return f"ratio of {noun(result)}s"
    stated = result.settings["hypothesis"] in ("matrices", "contrasts")
    return f"{'contrast of' if stated else 'difference in'} {parameter(result)}"


def resampling(result: Findings) -> str:
    """The scheme's name in a sentence."""
    welch = ", with each test's own (Welch) degrees of freedom for its number of values"
    return result.job.scheme.description + (welch if result.tails else "")


def replicates(result: Findings) -> str:
    if result.arrangements:
        return f"all {result.arrangements:,} arrangements"
    return f"{result.n_resamples:,} replicates"


def exactness(result: Findings) -> str:
    """Whether the p-values of a permutation test are exact, and why not."""
    centred = ""
    if getattr(result.job.scheme, "clears", ""):
        centred = (
            "Responses that clearly differ were centred in each group before they were resampled, "
            "so the test is approximate. "
        )
    if not (result.arrangements and result.testable.any()):
        return centred.strip()
    if not result.exact:
        return f"{centred}All arrangements were used, so the p-values have no Monte Carlo error."
    least = "none can be below" if result.critical_value is None else "the smallest possible is"
    return f"The p-values are exact, and {least} {result.resolution:.3g}."


def intervals(result: Findings, noun: str = "intervals") -> str:
    """What the intervals or regions are, for a title."""
    level = percent(result.coverage)
    return f"FDR-adjusted {level} {noun}" if result.fdr else f"Simultaneous {level} {noun}"


def adjusted_p(result: Findings) -> str:
    return "FDR-adjusted p" if result.fdr else "adjusted p"


def criterion(result: Findings) -> str:
    """What makes a finding, as in "adjusted p ≤ 0.05"."""
    return f"{adjusted_p(result)} ≤ {result.alpha:g}"


def labels_where(result: Findings, chosen: np.ndarray) -> list[str]:
    return [result.labels[place] for place in np.flatnonzero(chosen).tolist()]


def adjustment(result: Findings) -> str:
    """What the means are adjusted for, if anything."""
    baseline, samples = result.settings["baseline"], result.samples
    names = [baseline] if isinstance(baseline, str) else baseline
    first = f"the baseline ({some(names)})".replace(" (baseline)", "") if names else ""
    if samples.baseline_column and not names:
        first = f"each response's own {samples.baseline_column}"
    others = some(samples.covariates.described) if samples.covariates else ""
    return " and ".join(filter(None, [first, others]))


def freedom(result: Findings) -> str:
    """The degrees of freedom of a pooled variance, in words."""
    count = int(result.job.moments.sizes[0]) - 1
    return f"{number_of(count, 'degree')} of freedom"


def variance(result: Findings) -> str:
    """How the groups share a variance, if they do."""
    model = result.estimator
    if not isinstance(model, Moderated):
        typically = "typically " if result.samples.has_gaps else ""
        return f"pooled, {typically}on {freedom(result)}" if result.samples.pooled else ""
    found = model.moderations(result.samples.arrays)
    added = " and ".join(f"{x.prior_freedom:.3g}".replace("inf", "any number of") for x in found)
    strata = ", for the subjects' averages and their changes" if found[1:] else ""
    return (
        "pooled, and moderated by responses at a like level, which adds "
        f"{added} degrees of freedom{strata}"
    )


def clusters(result: Findings) -> str:
    """How many clusters there are, and whether they lie within the groups."""
    samples = result.samples
    if samples.clusters is None:
        return ""
    count = int(samples.clusters.max()) + 1
    counted = f"{count:,} of {result.settings['cluster']}"
    if samples.crossover:
        return counted
    crossed = sum(samples.cluster_counts or ()) > count
    design = "groups differ within them" if crossed else "each lies in one group"
    return f"{counted}, with {sum(samples.used):,} subjects; {design}"


def defined(result: Findings) -> str:
    """What is compared, with its definition where a reader might assume another."""
    note = result.estimator.convention(result.samples.sizes)
    return parameter(result) + (f" ({note})" if note else "")


def tested(result: Findings) -> str:
    claim = result.claim
    phrase = ("tests " if claim.equivalence else "") + claims.phrase(claim)
    return f"{defined(result)}: {family(result)}" + (f"; {phrase}" if claim.worded else "")


def title(result: Findings) -> str:
    return f"Tests of {tested(result)}"


def family(result: Findings) -> str:
    """The family of hypotheses, in words."""
    settings = result.settings
    words = FAMILIES[settings["hypothesis"]]
    words = words if result.estimator.name == "mean" else words.replace("mean", "average")
    if settings["response_sets"]:
        words = words.removesuffix(", response by response") + ", for each set of responses"
    elif settings["per_response"] and settings["hypothesis"] != "components":
        words += ", at each occasion" if result.outline.kept else ", for each response"
    if settings["factor"]:
        words += f"; levels of {', '.join(settings['factor'])}"
    if averaged := result.statements.averaged:
        words += f", averaged over {', '.join(averaged)}"
    if settings["by"]:
        words += f"; within each level of {', '.join(settings['by'])}"
    return words


def decision(result: Findings, place: int) -> str:
    """What a test shows, in a word or two."""
    if not result.reject[place]:
        return "no evidence" if result.testable[place] else "untestable"
    claim = result.claim
    if claim.equivalence:
        return "equivalent"
    return "non-inferior" if claim.allows(place) else ("differs", "greater", "less")[claim.side]


def letters(result: Findings, who: str, jointly: str) -> str:
    """How to read letters, without the full stop."""
    key = f"{who} that share a letter were not told apart{jointly}"
    untested = labels_where(result, ~result.testable)
    if not untested:
        return key
    return f"{key}. A pair that could not be tested shares none: {some(untested, 3)}"


def cut(shown: int, count: int, which: str = "strongest") -> str:
    """A note that only some of a table's rows are shown. It is empty if all are."""
    if shown >= count:
        return ""
    return f"Only the {which} {shown:,} of {count:,} rows are shown. CSV and JSON hold all."
