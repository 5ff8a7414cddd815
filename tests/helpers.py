import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import qfmct_jax as qf
from qfmct_jax.data.load import load_samples
from qfmct_jax.data.roles import Roles
from qfmct_jax.engine import random
from qfmct_jax.models.base import Mean
from qfmct_jax.models.choice import fitted_to

OPTIMISED = {"XLA_FLAGS": ""}
"""The environment for a process that has long work."""
ROOT = Path(__file__).parents[1]
STATISTICS = ["ats", "wts", "mats", "ats_trace"]
SCHEMES = ["monte_carlo", "parametric", "wild", "wild_normal", "wild_mammen", "bootstrap"]


def exhaustive(*values):
    """A case for `make test-all` alone: slow to compile, and close to cases that always run."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def groups(sizes=(9, 12, 7), d=3, seed=0, shift=0.8):
    """Correlated data whose groups differ in covariance, and whose last group is shifted."""
    rng = np.random.default_rng(seed)
    data = [
        rng.standard_normal((n, d)) @ (np.eye(d) + 0.4 * rng.standard_normal((d, d))) for n in sizes
    ]
    data[-1] = data[-1] + shift
    return data


@functools.cache
def drawn(method, sizes, width, count=24):
    """What a method of the engine's streams gives with seed 0, by group, slot and replicate."""
    keys, n = random.group_keys(random.seed_key(0), len(sizes)), np.array(sizes, float)
    given = {"counts": (n, width), "chi": (n[:, None] - 1 - np.arange(width),)}

    def one(number):
        return getattr(random.Stream(keys, number), method)(*given.get(method, (width,)))

    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(one, 0, -1))(np.arange(count, dtype=np.uint32)), float)


def frame(data, labels=None):
    labels = labels or [f"g{i + 1}" for i in range(len(data))]
    table = pd.DataFrame(
        np.concatenate(data), columns=[f"y{j + 1}" for j in range(data[0].shape[1])]
    )
    table.insert(0, "group", np.repeat(np.array(labels, object), [len(x) for x in data]))
    return table


def estimated(data, *roles, **options):
    """The groups' means, the covariance of them all, and the groups' labels, without any test."""
    samples = load_samples(data, Roles(*roles, **options))
    estimate = fitted_to(Mean(), samples, False).evaluate(samples.arrays)
    blocks = [scores.T @ scores for scores in estimate.scores]
    return estimate.value, sum(blocks) if estimate.dense else block_diag(*blocks), samples.labels


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is under the GPL and does not ship; put it in ../shared/data")
    return path


def published(name):
    return pd.read_csv(ROOT / "tests" / "published" / name, comment="#")


def python(*arguments, env=None, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        **options,
    )


class Ridge(qf.QuadraticForm):
    """Depends on both the block and all of V, so it notices if either is not the dense one."""

    def matrix(self, block, covariance):
        return jnp.linalg.inv(
            block @ covariance @ block.T + jnp.trace(covariance) * jnp.eye(len(block))
        )


def ridge(c, v):
    return np.linalg.inv(c @ v @ c.T + np.trace(v) * np.eye(len(c)))
