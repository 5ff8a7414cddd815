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
    (first, second), n = pairs, np.array([[len(x)] for x in groups])
    means, freedom = np.array([x.mean(0) for x in groups]), n.sum() - len(n) - spent
    variance = sum(len(x) * x.var(0) for x in groups) / freedom
    total = np.maximum(variance * (1 / n[first] + 1 / n[second]), 1e-20)
    p = 2 * special.stdtr(freedom, -abs(means[second] - means[first]) / np.sqrt(total))
    return np.where(total > 1e-20, p, 1)


def rejects(pvalues, error_rate="fwer", alpha=0.05):
    p = pvalues.ravel()
    if error_rate == "fdr":
        return (stats.false_discovery_control(p) <= alpha).reshape(pvalues.shape)
    ordered = np.sort(p)
    passed = np.logical_and.accumulate(ordered * np.arange(len(p), 0, -1) <= alpha)
    return pvalues <= ordered[passed].max(initial=-1)
