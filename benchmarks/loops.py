"""The loops that a user would write in NumPy: a hundred replicates at a time, summed by group.

Each gives the max-t p-values of all pairs, response by response. As a script, it reads a table:

python loops.py FILE GROUP [RESPONSE ...]
"""

import sys

import numpy as np

AT_ONCE, RESAMPLES = 100, 10_000


def _max_t(observed, draw, n_resamples):
    largest = [abs(draw()).reshape(AT_ONCE, -1).max(1) for _ in range(-(-n_resamples // AT_ONCE))]
    largest = np.sort(np.concatenate(largest))
    return (1 + len(largest) - np.searchsorted(largest, abs(observed))) / (1 + len(largest))


def _layout(groups):
    n = np.array(list(map(len, groups)))
    return n[:, None], np.cumsum(n) - n, *np.triu_indices(len(n), 1)


def bootstrap(groups, n_resamples):
    (n, starts, first, second), rng = _layout(groups), np.random.default_rng(0)
    centred = np.concatenate([x - x.mean(0) for x in groups])
    sizes, offsets = np.repeat(n, n[:, 0]), np.repeat(starts, n[:, 0])

    def welch(values):
        means = np.add.reduceat(values, starts, 1) / n
        variances = (np.add.reduceat(values * values, starts, 1) / n - means**2) / (n - 1)
        errors = np.sqrt(np.maximum(variances[:, second] + variances[:, first], 1e-300))
        return (means[:, second] - means[:, first]) / errors

    def draw():
        picks = (rng.random((AT_ONCE, len(sizes))) * sizes).astype(np.intp) + offsets
        return welch(centred.take(picks, 0))

    return _max_t(welch(np.concatenate(groups)[None])[0], draw, n_resamples)


def pooled_permutation(groups, n_resamples):
    """Of one response."""
    (n, starts, first, second), rng = _layout(groups), np.random.default_rng(0)
    n, values = n[:, 0], np.concatenate(groups)[:, 0]
    total, scales = values @ values, (1 / n[first] + 1 / n[second]) ** -0.5
    copies = np.tile(values, (AT_ONCE, 1))

    def student(dealt):
        means = np.add.reduceat(dealt, starts, 1) / n
        spreads = np.sqrt((total - means**2 @ n) / (n.sum() - len(n)))
        return (means[:, second] - means[:, first]) * scales / spreads[:, None]

    observed = student(values[None])[0]
    return _max_t(observed, lambda: student(rng.permuted(copies, axis=1, out=copies)), n_resamples)


def permuted_ranks(groups, n_resamples):
    """Brunner and Munzel's t for two groups without ties. Each response is sorted only once."""
    (m, n), rng = map(len, groups), np.random.default_rng(0)
    order = np.argsort(np.concatenate(groups), 0)
    labels = np.arange(m + n) >= m
    copies, rank = np.tile(labels, (AT_ONCE, 1)), np.arange(1, m + n + 1)[:, None]

    def studentised(second):
        second = second[:, order]
        below = second.cumsum(1)
        parts = []
        for placed, size, other in (((rank - below) * second, n, m), (below * ~second, m, n)):
            mean = placed.sum(1) / size
            squares = np.einsum("bnj,bnj->bj", placed, placed) / size
            parts.append((mean / other, (squares - mean**2) / ((size - 1) * other**2)))
        return (parts[0][0] - 0.5) / np.sqrt(np.maximum(parts[0][1] + parts[1][1], 1e-300))

    observed = studentised(labels[None])[0]
    return _max_t(observed, lambda: studentised(rng.permuted(copies, axis=1)), n_resamples)


if __name__ == "__main__":
    import pandas as pd

    path, group, *responses = sys.argv[1:]
    table = pd.read_csv(path)
    responses = responses or list(table.drop(columns=group).select_dtypes("number"))
    groups = [x[responses].dropna().to_numpy(float) for _, x in table.groupby(group)]
    print(pd.DataFrame(bootstrap(groups, RESAMPLES)))
