"""The nearest parameters under a family, against the dense projection."""

import numpy as np
import pytest

from qfmct_jax.errors import InputError
from qfmct_jax.hypotheses.terms import Crossed, Explicit, Side
from qfmct_jax.studies import nulls

GROUPS, COLUMNS = 4, 6


def crossed(groups, weights, columns, mixing=None, null=0.0):
    rows = len(groups) if weights is None else len(weights)
    count = len(columns) if mixing is None else len(mixing) * len(columns) // len(mixing[0])
    weights, mixing = (None if x is None else np.array(x, float) for x in (weights, mixing))
    between = Side(np.array(groups), weights, [""] * rows)
    return Crossed(between, Side(np.array(columns), mixing, [""] * count), [""] * count, null)


RANDOM = np.random.default_rng(0).normal(size=(3, GROUPS, COLUMNS))
FAMILIES = {
    "all groups": [crossed(range(4), None, range(6))],
    "margins": [crossed([0, g], [[-1, 1]], [1, 4], null=10.0**-g) for g in (1, 2, 3)],
    "interaction": [crossed([1, 3], [[-1, 1]], range(6), [[-1, 1, 0], [0, -1, 1]], 0.5)],
    "matrix": [Explicit(RANDOM, np.array([1.0, 0, -2]), [""] * 3), crossed([0, 2], [[1, -1]], [5])],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_it_is_the_orthogonal_projection(family):
    terms, start = FAMILIES[family], np.random.default_rng(1).normal(size=(GROUPS, COLUMNS))
    unit = np.eye(GROUPS * COLUMNS).reshape(GROUPS, COLUMNS, -1)
    matrix = np.concatenate([term.block().times(unit) for term in terms])
    gap = np.concatenate([term.rhs for term in terms]) - matrix @ start.ravel()
    expected = start.ravel() + np.linalg.pinv(matrix, 1e-10) @ gap
    np.testing.assert_allclose(nulls.nearest(terms, start).ravel(), expected, atol=1e-13)


def test_margins_that_contradict_each_other_are_refused():
    pairs = [crossed(pair, [[-1, 1]], [0], null=1.0) for pair in ([0, 1], [1, 2], [0, 2])]
    with pytest.raises(InputError):
        nulls.nearest(pairs, np.zeros((GROUPS, COLUMNS)))
