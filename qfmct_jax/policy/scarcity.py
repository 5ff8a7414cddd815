"""Responses with too few values. Each costs only the hypotheses that need it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from ..data.samples import Samples
from ..errors import InputError, listing
from ..hypotheses.stacks import stacks
from ..hypotheses.terms import Crossed, Statements
from ..models.checks import Unfit

_MOST = 0.7


@dataclasses.dataclass(frozen=True)
class Scarcity:
    """The cells that give no estimate with a variance, and the hypotheses that need one of them.

    A cell is `idle` if it is lacking, or if no other hypothesis is left for its column.
    """

    lacking: Bool[np.ndarray, "groups columns"]
    idle: Bool[np.ndarray, "groups columns"]
    hypotheses: Bool[np.ndarray, " hypotheses"]
    warnings: list[str]

    @classmethod
    def of(
        cls, samples: Samples, unfit: Unfit | None, statements: Statements, split: bool
    ) -> Scarcity | None:
        """Refuses if no hypothesis is left, or if the family is not `split` by responses."""
        few = samples.few
        lacking = few if unfit is None else few | unfit.columns
        if not lacking.any():
            return None
        hypotheses, tested = _reach(statements, lacking)
        names = [samples.columns[j] for j in np.flatnonzero(lacking.any(0)).tolist()]
        cause = next(_causes(samples, few, unfit))
        if hypotheses.all() or (hypotheses.any() and not split):
            others = f" In all, {listing(names)} cannot be tested." if len(names) > 1 else ""
            apart = " To test the others, use per_response=True."
            raise InputError(cause + others + apart * (not split and not lacking.any(0).all()))
        fate = "Their hypotheses are marked untestable" if hypotheses.any() else "They are left out"
        example = cause.rpartition(". ")[0]  # without its remedy
        warning = (
            f"{len(names):,} of {len(samples.columns):,} responses have too few values to be "
            f"tested: {listing(names)}. ({example}.) {fate}, and the others are tested without "
            "them. Report them as untested."
        )
        return cls(
            lacking,
            lacking | (lacking.any(0) & ~tested),
            hypotheses,
            [warning, *_on_absent(samples)],
        )


def _on_absent(samples: Samples) -> Iterator[str]:
    """Values that one group has and another lacks may be the clearest difference of all."""
    counts, sizes = samples.counts, np.array(samples.sizes)[:, None]
    shares = np.where(counts > 1, counts / sizes, 0)
    columns = np.flatnonzero((shares.max(0) > _MOST) & ((counts == 0) & (sizes > 1)).any(0))
    if not len(columns):
        return
    # Those that are seen in the most subjects come first.
    columns = columns[np.argsort(-counts[:, columns].sum(0), kind="stable")]
    first = columns[0]
    present, absent = (
        samples.labels[i] for i in (shares[:, first].argmax(), counts[:, first].argmin())
    )
    yield (
        f"Seen in all or most subjects of one group, and in none of another ({len(columns):,}): "
        f"{listing((samples.columns[j] for j in columns.tolist()), 20)}. For instance, "
        f"{samples.columns[first]!r} is in {present!r} but not in {absent!r}. That can be a large "
        "difference, but it cannot be tested. Report these apart from the findings."
    )


def _causes(samples: Samples, few: np.ndarray, unfit: Unfit | None) -> Iterator[str]:
    for column, group in np.argwhere(few.T)[:1]:
        count = "only one" if samples.counts[group, column] else "no"
        if samples.slope is not None and samples.clusters is None:
            yield (
                f"Group {samples.labels[group]!r} has too few values of "
                f"{samples.columns[column]!r} for a slope, which needs {samples.least + 1}. "
                "Leave out that response or that group."
            )
        if samples.clusters is not None:
            count += " cluster with a"
        yield (
            f"Group {samples.labels[group]!r} has {count} value of {samples.columns[column]!r}, "
            "and a variance needs two. Leave out that response or that group."
        )
    yield unfit.cause if unfit else ""


def _reach(
    statements: Statements, lacking: Bool[np.ndarray, "groups columns"]
) -> tuple[Bool[np.ndarray, " hypotheses"], Bool[np.ndarray, " columns"]]:
    """The hypotheses that need a lacking cell, and the columns that the others involve."""
    needy, tested = np.zeros(len(statements.terms), bool), np.zeros(lacking.shape[1], bool)
    for places, term in stacks(statements.terms, 1):
        needy[places] = term.block().magnitude(lacking[..., None] * 1.0).any((-1, -2))
        if isinstance(term, Crossed):
            tested[term.within.support[~needy[places]]] = True
        else:
            tested |= term.matrix.any((0, 1)) & ~needy[places]
    return needy, tested
