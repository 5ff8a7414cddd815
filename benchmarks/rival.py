"""The simplest rival: Welch's test of each pair and response, with Holm's rule or with the FDR."""

import numpy as np
from scipy import special, stats


def welch(groups, side=0, pairs=None):
    """P-values by pair and response, for the later group less the earlier. One group is paired."""
    n = np.array([(x == x).sum(0) for x in groups])
    means = np.array([np.nanmean(x, 0) for x in groups])
    variances = np.array([np.nanvar(x, 0, ddof=1) for x in groups]) / n
    parts = means, variances, variances**2 / (n - 1)
    if len(groups) > 1:
        first, second = np.triu_indices(len(groups), 1) if pairs is None else pairs
        parts = means[second] - means[first], *(x[first] + x[second] for x in parts[1:])
    difference, total, squares = parts
    with np.errstate(divide="ignore", invalid="ignore"):
        t, freedom = difference / np.sqrt(total), total**2 / squares
    p = special.stdtr(freedom, -side * t) if side else 2 * special.stdtr(freedom, -abs(t))
    return np.where(total > 1e-20, p, 1)


def pooled(groups, pairs, spent=0):
    """The same with one variance for all groups. Blocks have `spent` degrees of freedom."""
    (first, second), n = pairs, np.array([(x == x).sum(0) for x in groups])
    means, freedom = np.array([np.nanmean(x, 0) for x in groups]), n.sum(0) - len(n) - spent
    variance = (n * [np.nanvar(x, 0) for x in groups]).sum(0) / freedom
    total = np.maximum(variance * (1 / n[first] + 1 / n[second]), 1e-20)
    p = 2 * special.stdtr(freedom, -abs(means[second] - means[first]) / np.sqrt(total))
    return np.where(total > 1e-20, p, 1)


def slopes(groups, predictors, pairs, pooled):
    """The t-tests of one group's slopes, or of differences: classical, or with HC2 errors."""
    found, squares, freedom = [], 0, sum(len(y) - 2 for y in groups)
    for y, x in zip(groups, predictors, strict=True):
        x, y = x - x.mean(), y - y.mean(0)
        weights = x / (x * x).sum()
        slope = (weights * y).sum(0)
        residuals = y - x * slope
        sandwich = ((weights * residuals) ** 2 / (1 - 1 / len(x) - x * weights)).sum(0)
        found.append((slope, (weights**2).sum() + 0 * slope if pooled else sandwich))
        squares = squares + (residuals**2).sum(0)
    slope, variance = map(np.array, zip(*found, strict=True))
    variance = variance * (squares / freedom if pooled else 1)
    if len(groups) > 1:
        slope, variance = slope[pairs[1]] - slope[pairs[0]], variance[pairs[1]] + variance[pairs[0]]
    return 2 * special.stdtr(freedom, -abs(slope) / np.sqrt(np.maximum(variance, 1e-300)))


def rejects(pvalues, error_rate="fwer", alpha=0.05):
    p = pvalues.ravel()
    if error_rate == "fdr":
        return (stats.false_discovery_control(p) <= alpha).reshape(pvalues.shape)
    ordered = np.sort(p)
    passed = np.logical_and.accumulate(ordered * np.arange(len(p), 0, -1) <= alpha)
    return pvalues <= ordered[passed].max(initial=-1)
