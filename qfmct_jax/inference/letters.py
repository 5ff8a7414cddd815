"""The compact letter display."""

from __future__ import annotations

import string
from collections.abc import Iterable

from ..errors import InputError
from ..hypotheses.terms import Statements


def display(statements: Statements, reject: Iterable[bool]) -> dict[str, dict[str, str]]:
    """For each stratum, each group's letters."""
    pairs, levels = statements.pairs, list(statements.levels)
    if pairs is None:
        raise InputError(
            "Letters need two-sided tests of equality for all pairs of groups. "
            "Use hypothesis='pairs'."
        )
    place = {level: i for i, level in enumerate(levels)}
    differing: dict[str, list[tuple[int, int]]] = {pair.stratum: [] for pair in pairs}
    for pair, rejected in zip(pairs, reject, strict=True):
        if rejected:
            differing[pair.stratum].append((place[pair.first], place[pair.second]))
    return {
        stratum or "letters": dict(zip(levels, assign(len(levels), apart), strict=True))
        for stratum, apart in differing.items()
    }


def assign(count: int, differing: Iterable[tuple[int, int]]) -> list[str]:
    """Letters such that two groups share one exactly when they do not differ.

    Each letter grows greedily from a pair that still lacks one, which takes polynomial time.
    """
    alike = [set(range(count)) for _ in range(count)]
    for first, second in differing:
        alike[first].discard(second)
        alike[second].discard(first)
    lacking, cliques = [set(others) for others in alike], []
    for group in range(count):
        while lacking[group]:
            clique, candidates = {group}, alike[group] - {group}
            while candidates:
                chosen = min(candidates, key=lambda c: (-len(lacking[c] & clique), c))
                clique.add(chosen)
                candidates = (candidates & alike[chosen]) - {chosen}
            for member in clique:
                lacking[member] -= clique
            cliques.append(sorted(clique))
    cliques.sort()
    alphabet = string.ascii_lowercase + string.ascii_uppercase
    names = list(alphabet) if len(cliques) <= 52 else [f"a{i + 1} " for i in range(len(cliques))]
    return [
        "".join(
            name for name, clique in zip(names, cliques, strict=False) if group in clique
        ).strip()
        for group in range(count)
    ]
