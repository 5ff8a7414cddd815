"""The compact letter display."""

from __future__ import annotations

import string
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int, Shaped


def display(
    reject: Bool[np.ndarray, "strata pairs parts"],
    testable: Bool[np.ndarray, "strata pairs parts"],
    order: Int[np.ndarray, "strata levels #parts"],
) -> Shaped[np.ndarray, "strata levels parts"]:
    """Each level's letters. They are given out in this `order` of the levels.

    A pair that was not tested shares none, and a level without any tested pair has none.
    """
    strata, _, parts = reject.shape
    count, ranks = order.shape[1], order.argsort(1)
    found = np.empty((strata, count, parts), object)
    pairs = np.column_stack(np.triu_indices(count, 1))
    known = {}  # many responses have few patterns
    for i, j in np.ndindex(strata, parts):
        pattern = reject[i, :, j], testable[i, :, j], ranks[i, :, j % ranks.shape[2]]
        key = tuple(x.tobytes() for x in pattern)
        if key not in known:
            known[key] = _of_one(pairs, *pattern)
        found[i, :, j] = known[key]
    return found


def _of_one(
    pairs: Int[np.ndarray, "pairs 2"],
    reject: Bool[np.ndarray, " pairs"],
    testable: Bool[np.ndarray, " pairs"],
    ranks: Int[np.ndarray, " levels"],
) -> Shaped[np.ndarray, " levels"]:
    tested = np.isin(np.arange(len(ranks)), pairs[testable])
    rank = np.full(len(ranks), -1)
    rank[tested] = ranks[tested].argsort().argsort()
    apart = (reject | ~testable) & tested[pairs].all(1)
    letters = assign(int(tested.sum()), rank[pairs[apart]].tolist())
    found = np.full(len(ranks), "", object)
    found[tested] = np.array(letters, object)[rank[tested]]
    return found


def assign(count: int, differing: Iterable[tuple[int, int]]) -> list[str]:
    """Letters such that two groups share one exactly when they do not differ.

    Each letter grows greedily from a pair that still lacks one, which takes polynomial time.
    """
    alike = [set(range(count)) for _ in range(count)]
    for first, second in differing:
        alike[first].discard(second)
        alike[second].discard(first)
    lacking = [set(others) for others in alike]
    cliques = []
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
    named = list(zip(names, cliques, strict=False))
    return ["".join(name for name, clique in named if i in clique).strip() for i in range(count)]
