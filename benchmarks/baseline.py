"""The test in plain batched NumPy, as a careful user would write it.

It draws the raw samples, uses the family's structure, works in batches that fit the cache, and
ranks with argsort. It assumes that covariances of differences have full rank.
"""

import numpy as np

# Which is the quicker depends on the caches and the case, so the benchmarks try each.
BATCH_NUMBERS = (200_000, 1_000_000)


def pair_statistics(means, covariances, statistic):
    """Q for all pairs, from (groups, batch, d) means and (groups, batch, d, d) covariances."""
    first, second = np.triu_indices(len(means), 1)
    y = means[second] - means[first]
    if statistic == "ats":
        # tr((A + B)²) from the inner products of the groups' covariances: one matrix product.
        flat = covariances.reshape(*covariances.shape[:2], -1).swapaxes(0, 1)
        products = flat @ flat.mT
        own = np.diagonal(products, axis1=1, axis2=2)
        traces = (own[:, first] + own[:, second] + 2 * products[:, first, second]).T
        return np.einsum("lbj,lbj->lb", y, y) / np.sqrt(2 * traces)
    g = covariances[second] + covariances[first]
    if statistic == "wts":
        solved = np.linalg.solve(g, y[..., None])[..., 0]
        return np.einsum("lbj,lbj->lb", y, solved) / np.sqrt(2 * y.shape[-1])
    precision = 1 / np.diagonal(g, axis1=2, axis2=3)
    traces = np.einsum("lbjk,lbj,lbk->lb", g * g, precision, precision)
    return np.einsum("lbj,lbj->lb", y * y, precision) / np.sqrt(2 * traces)


def component_statistics(means, variances):
    """The ATS of each response, from (groups, batch, d) means and variances."""
    count = len(means)
    centred = means - means.mean(0)
    squares = np.einsum("ibj,ibj->bj", variances, variances)
    traces = (1 - 2 / count) * squares + (variances.sum(0) / count) ** 2
    return (np.einsum("ibj,ibj->bj", centred, centred) / np.sqrt(2 * traces)).T


def moments(draws, full):
    """The mean of each (n, d) sample in a batch, and the covariance or variances of that mean."""
    n = draws.shape[1]
    mean = np.full(n, 1 / n) @ draws
    if full:
        spread = draws.mT @ draws - n * mean[:, :, None] * mean[:, None]
    else:
        spread = np.einsum("bnj,bnj->bj", draws, draws) - n * mean * mean
    return mean, spread / (n * (n - 1))


def statistics(samples, hypothesis, statistic):
    means, spreads = map(
        np.stack, zip(*(moments(x, hypothesis == "pairs") for x in samples), strict=True)
    )
    if hypothesis == "pairs":
        return pair_statistics(means, spreads, statistic)
    return component_statistics(means, spreads)


def replicates(groups, hypothesis, statistic, resampling, n_resamples, rng, batch_numbers):
    residuals = [x - x.mean(0) for x in groups]
    factors = [np.linalg.qr(x, mode="r") / np.sqrt(len(x) - 1) for x in residuals]

    def draw(x, factor, count):
        if resampling == "wild":
            return (rng.integers(0, 2, (count, len(x), 1), np.int8) * 2 - 1) * x
        return (rng.standard_normal((count * len(x), len(factor))) @ factor).reshape(
            count, *x.shape
        )

    sizes = np.array(list(map(len, groups)))
    pool, spreads = np.concatenate(groups), None
    if resampling == "rescaled_permutation":
        squares, n = np.array([(x * x).mean(0) for x in residuals]), sizes[:, None]
        spreads = np.sqrt((1 - 1 / n) * squares + sizes @ squares / sizes.sum() / n)
        pool = np.concatenate(residuals) / np.repeat(spreads, sizes, 0)

    def deal(count):
        order = rng.permuted(np.tile(np.arange(len(pool)), (count, 1)), axis=1)
        dealt = [pool.take(own, 0) for own in np.split(order, sizes.cumsum()[:-1], 1)]
        return dealt if spreads is None else map(np.multiply, dealt, spreads)

    batch = max(batch_numbers // sum(x.size for x in groups), 4)
    count = len(groups) * (len(groups) - 1) // 2 if hypothesis == "pairs" else groups[0].shape[1]
    values = np.empty((count, n_resamples))
    for start in range(0, n_resamples, batch):
        size = min(batch, n_resamples - start)
        samples = (draw(x, factor, size) for x, factor in zip(residuals, factors, strict=True))
        samples = deal(size) if resampling.endswith("permutation") else samples
        values[:, start : start + size] = statistics(samples, hypothesis, statistic)
    return values


def adjusted_pvalues(observed, values, calibration):
    count = values.shape[1]
    if calibration == "max":
        return (1 + count - np.searchsorted(np.sort(values.max(0)), observed)) / (count + 1)
    best, ranks, descending = np.full(count, count), np.empty(count, int), np.arange(count, 0, -1)
    for row in values:
        ranks[np.argsort(row)] = descending
        np.minimum(best, ranks, out=best)
    exceed, best = (values >= observed[:, None]).sum(1), np.sort(best)
    if calibration == "paper":
        return np.searchsorted(best, exceed, side="right") / count
    return np.maximum(exceed + 1, np.searchsorted(best, exceed + 1, side="right")) / (count + 1)


def compare(
    groups,
    *,
    hypothesis,
    calibration,
    n_resamples,
    statistic="ats",
    resampling="parametric",
    seed=0,
    batch_numbers=BATCH_NUMBERS[0],
):
    """The adjusted p-values."""
    rng = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest generator
    observed = statistics((x[None] for x in groups), hypothesis, statistic)[:, 0]
    values = replicates(groups, hypothesis, statistic, resampling, n_resamples, rng, batch_numbers)
    return adjusted_pvalues(observed, values, calibration)


def sets_in_span(groups, members, n_resamples):
    """The wild ATS of two groups on each set, from the inner products of its subjects."""
    (n, m), rng = map(len, groups), np.random.default_rng(0)
    scores = [(x - x.mean(0)) / np.sqrt(len(x) * (len(x) - 1)) for x in groups]
    scores, y = np.vstack([scores[0], -scores[1]]).T.copy(), groups[0].mean(0) - groups[1].mean(0)
    first, second = (rng.choice([-1.0, 1.0], (k, n_resamples)) / k**0.5 for k in (n, m))
    observed, largest = np.empty(len(members)), np.zeros(n_resamples)
    for start in range(0, len(members), 4):
        own = members[start : start + 4]
        k = np.stack([(x := scores[columns]).T @ x for columns in own])
        whole = np.einsum("hij,hij->h", k, k)
        observed[start : start + 4] = [y[c] @ y[c] for c in own] / np.sqrt(2 * whole)
        a, b = k[:, :, :n] @ first, k[:, :, n:] @ second
        aa, ab, bb = (
            np.einsum("hkb,kb->hb", *x)
            for x in ((a[:, :n], first), (b[:, :n], first), (b[:, n:], second))
        )
        moved = np.einsum("hkb,hkb->hb", a, a) + np.einsum("hkb,hkb->hb", b, b)
        square = whole[:, None] - 2 * moved + aa**2 + 2 * ab**2 + bb**2
        length = (n - 1) * aa + 2 * ((n - 1) * (m - 1)) ** 0.5 * ab + (m - 1) * bb
        largest = np.maximum(largest, (length / np.sqrt(2 * square)).max(0))
    return observed, (1 + (largest >= observed[:, None]).sum(1)) / (n_resamples + 1)
