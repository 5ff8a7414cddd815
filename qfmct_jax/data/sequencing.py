"""What a table of read counts holds besides its genes, and why it cannot be tested as it is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool

from ..errors import listing
from .samples import Samples

# Of STAR, HTSeq (also as R renames them), featureCounts, samtools and HUMAnN.
_TALLY = re.compile(
    r"N_(unmapped|multimapping|noFeature|ambiguous)|(X?__)?(no_feature|too_low_aQual|not_aligned|"
    r"alignment_not_unique)|X?__ambiguous|Unassigned_[A-Z]\w+|\*|UNMAPPED|UNINTEGRATED|UNGROUPED"
)
_TALLY_START = tuple("NnX_taU*")
_TRAITS = {"age", "batch", "bmi", "day", "dose", "height", "lane", "pmi", "replicate", "rin", "sex"}
_TRAITS |= {"time", "visit", "week", "weight", "year"}
_MANY, _MANY_GENES, _PROBED = 20, 1000, 2000
_MANY_READS = 2e6  # shares per million stay below it
_LARGEST_RATING, _LEAST_INTENSITY, _UNEVEN = 20, 1000, 1.2


def tallies(names: Sequence[str]) -> Bool[np.ndarray, " names"]:
    """Which names are those of an aligner's counts of reads that belong to no gene."""
    found = np.zeros(len(names), bool)
    places = [i for i, name in enumerate(names) if name.startswith(_TALLY_START)]
    found[places] = [bool(_TALLY.fullmatch(names[i])) for i in places]
    if found.any():  # older HTSeq has this plain word among them
        found |= np.array([name == "ambiguous" for name in names])
    return found


def set_aside(names: Sequence[str]) -> tuple[Bool[np.ndarray, " names"], list[str]]:
    """Which names to leave out as tallies, and a warning. None are if all are tallies."""
    found = tallies(names)
    if found.all() or not found.any():
        return np.zeros_like(found), []
    return found, [
        f"Left out {listing(np.array(names, object)[found])}: these are an aligner's tallies of "
        "reads without a gene. To test them, name them with the option responses."
    ]


def doubts(samples: Samples, chosen: bool, genes: bool, normalised: bool) -> Iterator[str]:
    """Warnings about counts. Responses may be `chosen` by name, or laid out as `genes` are.

    Counts that will be `normalised` may have any totals.
    """
    names = samples.responses
    if not chosen and (found := tallies(names)).any():
        yield (
            f"{listing(np.array(names, object)[found])} seem to be an aligner's tallies of reads "
            "without a gene, but are tested as responses. Remove them from the data."
        )
    if normalised:
        yield from _on_chosen(samples, chosen, genes)
    if normalised or samples.summarised or len(names) < _MANY or not _are_counts(samples, genes):
        return
    values = np.concatenate(samples.arrays)
    totals = np.nansum(values.reshape(-1, len(names)), axis=1)
    totals = totals[totals > 0]
    low, high = totals.min(), totals.max()
    if high > _UNEVEN * low and high - low > 8 * high**0.5:  # beyond the noise of counting
        yield (
            f"The values look like raw counts, and the samples' totals run from {low:,.0f} to "
            f"{high:,.0f}. Where totals are a matter of sequencing depth or effort, their "
            "differences pass for differences in every response. Normalise such counts with "
            "transform='log_cpm'."
        )


def _on_chosen(samples: Samples, chosen: bool, genes: bool) -> Iterator[str]:
    """In a table with a row for each subject, only the responses are known to be counts."""
    if genes:
        return
    if chosen and len(samples.unused) > len(samples.responses):
        yield (
            f"The samples' depths rest on the {len(samples.responses):,} responses that you chose, "
            f"so a change that most of them share is lost. If the other {len(samples.unused):,} "
            "columns hold counts too, test all, and pick your rows from the result."
        )
    traits = [name for name in samples.responses if name.casefold() in _TRAITS]
    if traits and not chosen:
        yield (
            f"{listing(traits)} is taken for a count of reads. If it describes the samples, give "
            "it as covariates, or list the counts with the option responses."
        )


def _are_counts(samples: Samples, genes: bool) -> bool:
    """Whole numbers, or estimates of millions of reads, and neither ratings nor intensities."""
    step = -(-len(samples.columns) // _PROBED)
    values = np.concatenate([x[:50, ::step] for x in samples.arrays])
    positive = values[values > 0]
    if (values < 0).any() or not len(positive):
        return False
    whole = 2 * np.count_nonzero(positive % 1) < len(positive)
    deep = step * positive.sum() > _MANY_READS * len(values) and (values == 0).any()
    if not (whole or (deep and len(samples.responses) >= _MANY_GENES)):
        return False
    if positive.max() <= _LARGEST_RATING or positive.min() >= _LEAST_INTENSITY:
        return False
    # Times and scores are whole numbers too, but their columns lie at about one level.
    low, high = np.quantile(np.nansum(values, axis=0), [0.1, 0.9])
    return genes or high > 4 * low
