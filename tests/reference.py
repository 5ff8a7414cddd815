"""The method transcribed literally, in dense NumPy. It shares no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.linalg import block_diag


def centring(a):
    return np.eye(a) - np.ones((a, a)) / a


def blocks(family, a, d, per_response=False):
    unit = np.eye(d)
    if family == "components":
        return [np.kron(centring(a), unit[[j]]) for j in range(d)]
    if family == "global":
        return [np.kron(centring(a), unit)]
    rows = [np.eye(a)[[j]] - np.eye(a)[[i]] for i, j in itertools.combinations(range(a), 2)]
    if per_response:
        return [np.kron(k, unit[[j]]) for k in rows for j in range(d)]
    return [np.kron(k, unit) for k in rows]


def moments(groups):
    mean = np.concatenate([x.mean(0) for x in groups])
    return mean, block_diag(*(np.atleast_2d(np.cov(x.T)) / len(x) for x in groups))


def pinv(matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * max(values[-1], 1e-6)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T


def middle(name, c, v):
    if callable(name):
        return np.asarray(name(c, v))
    if name == "wts":
        return pinv(c @ v @ c.T)
    if name == "mats":
        return pinv(c @ np.diag(np.diag(v)) @ c.T)
    return np.eye(len(c))


def statistic(name, c, mean, v, rhs=0):
    y, g, m = c @ mean - rhs, c @ v @ c.T, middle(name, c, v)
    denominator = np.trace(g) if name == "ats_trace" else np.sqrt(2 * np.trace(m @ g @ m @ g))
    return y @ m @ y / denominator if denominator > 1e-13 else 0.0


def observed(name, family, groups, rhs=None):
    mean, v = moments(groups)
    sides = rhs or [0] * len(family)
    return np.array([statistic(name, c, mean, v, b) for c, b in zip(family, sides, strict=True)])


def wild_weights(scheme, n, rng):
    if scheme == "wild":
        return rng.choice([-1.0, 1.0], n)
    if scheme == "wild_normal":
        return rng.standard_normal(n)
    root = 5**0.5
    chance = (root + 1) / (2 * root)
    return rng.choice([(1 - root) / 2, (1 + root) / 2], n, p=[chance, 1 - chance])


def bootstrap_moments(drawn, groups):
    """The moments of the residuals numbered `drawn`, with V* moved towards V."""
    mean, own = moments([(x - x.mean(0))[k] for k, x in zip(drawn, groups, strict=True)])
    n = np.repeat([len(x) for x in groups], groups[0].shape[1])[:, None]
    return mean, (1 - 1 / (4 * n)) * own + moments(groups)[1] * (n - 1) / n / (4 * n)


def centred_ats(c, groups, signs=None):
    """With `signs`, of residuals that get back their group's mean in a direction of its own."""
    mapped = [x @ part.T for x, part in zip(groups, np.split(c, len(groups), 1), strict=True)]
    for i, x in enumerate(mapped if signs else ()):
        lost = np.sqrt(x.var(0, ddof=1).sum() / len(x)) * np.eye(len(groups))[[i] * len(x)]
        mapped[i] = signs[i][: len(x), None] * np.hstack([x - x.mean(0), lost])
    y, sizes = sum(x.mean(0) for x in mapped), [len(x) for x in mapped]
    own, v = [np.atleast_2d(np.cov(x.T)) / len(x) for x in mapped], 0
    for x, n in zip(mapped, sizes, strict=True):
        k = (x - x.mean(0)) @ (x - x.mean(0)).T
        t = (n - 1) * (n - 2) * (k**2).sum() + np.trace(k) ** 2 - n * (n - 1) * (k**2).trace()
        v += 2 * t / (n * (n - 1) * (n - 2) * (n - 3)) / (n * (n - 1))
    v += 4 * sum(np.trace(a @ b) for a, b in itertools.combinations(own, 2))
    return (y @ y - np.trace(sum(own))) / np.sqrt(v)


def replicates(name, family, groups, scheme, count, rng):
    _, fixed = moments(groups)
    values = np.empty((len(family), count))
    for b in range(count):
        if scheme == "monte_carlo":
            mean, v = rng.multivariate_normal(np.zeros(len(fixed)), fixed), fixed
        elif scheme == "bootstrap":
            mean, v = bootstrap_moments([rng.integers(0, len(x), len(x)) for x in groups], groups)
        elif scheme == "parametric":
            covariances = [np.atleast_2d(np.cov(x.T)) for x in groups]
            mean, v = moments(
                [
                    rng.multivariate_normal(np.zeros(len(s)), s, len(x))
                    for x, s in zip(groups, covariances, strict=True)
                ]
            )
        else:
            mean, v = moments(
                [wild_weights(scheme, len(x), rng)[:, None] * (x - x.mean(0)) for x in groups]
            )
        values[:, b] = [statistic(name, c, mean, v) for c in family]
    return values


def floor(alpha, count):
    return math.floor(Fraction(str(alpha)) * count)


def paper_level(values, alpha):
    """The largest k whose quantiles at level k/B reject in at most alpha of the replicates."""
    count = values.shape[1]
    descending = -np.sort(-values, axis=1)
    admissible = [
        k for k in range(count) if (values > descending[:, [k]]).any(0).sum() <= floor(alpha, count)
    ]
    return max(admissible)


def best_ranks(values):
    return (values[:, None, :] >= values[:, :, None]).sum(2).min(0)


def pvalues(q, values, name):
    count = values.shape[1]
    e, m = (values >= q[:, None]).sum(1), best_ranks(values)
    if name == "paper":
        return np.array([(m <= k).sum() for k in e]) / count
    if name == "balanced":
        return np.array([max(k + 1, (m <= k + 1).sum()) for k in e]) / (count + 1)
    if name == "max":
        return np.array([1 + (values.max(0) >= x).sum() for x in q]) / (count + 1)
    adjusted, largest = np.empty(len(q)), 0
    for step, place in enumerate(np.argsort(e)):
        largest = max(largest, (len(q) - step) * (e[place] + 1))
        adjusted[place] = min(largest / (count + 1), 1)
    return adjusted


def closed_testing(q, values, name):
    """Each hypothesis's largest global p-value over all subsets that hold it."""
    adjusted = np.zeros(len(q))
    for size in range(1, len(q) + 1):
        for subset in map(list, itertools.combinations(range(len(q)), size)):
            adjusted[subset] = np.maximum(
                adjusted[subset], pvalues(q[subset], values[subset], name).min()
            )
    return adjusted
