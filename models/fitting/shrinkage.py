"""Empirical Bayes estimators, which shrink a group's estimate more strongly the less data it has."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import fdtrc, gammaln

from ..arrays import Floats, Ints, sums

_SIGNIFICANCE_LEVEL = 1e-3  # the significance level of the F test


def pooled_means(group: Ints, residual: Floats, groups: int) -> Floats:
    """Estimate group means by a one-way random-effects model, with variances from the method of moments.

    Args:
        group: The group of each observation, shape (n,).
        residual: The observations, shape (n,).
        groups: The number of groups.

    Returns:
        The means, shrunk towards 0, shape (groups,).
    """
    count, total = np.bincount(group, minlength=groups), sums(group, residual, groups)
    mean, seen = total / np.maximum(count, 1), np.count_nonzero(count)
    if seen == len(group):  # no group has two members, so noise cannot be told from effect
        return total / 2
    within = ((residual - mean[group]) ** 2).sum() / (len(group) - seen)
    between = ((count * mean**2).sum() - seen * within) / len(group)
    return total / np.maximum(count + within / between, 1) if between > 0 else np.zeros(groups)


def groups_differ(group: Ints, residual: Floats, groups: int) -> bool:
    """Whether the groups' means differ beyond chance, by the F test of a one-way analysis of variance."""
    count = np.bincount(group, minlength=groups)
    mean, seen = sums(group, residual, groups) / np.maximum(count, 1), np.count_nonzero(count)
    if not 1 < seen < len(group):
        return False
    between = (count * (mean - residual.mean()) ** 2).sum() / (seen - 1)
    within = ((residual - mean[group]) ** 2).sum() / (len(group) - seen)
    return bool(fdtrc(seen - 1, len(group) - seen, between / max(within, 1e-12)) < _SIGNIFICANCE_LEVEL)


def pooled_ratios(count: Floats, expected: Floats) -> Floats:
    """Estimate the ratio of each Poisson `count` to its `expected` value, shrunk towards 1.

    The result is the posterior mean under a gamma prior with mean 1, whose strength maximises the marginal
    likelihood. The arguments and the result have the same shape.
    """
    seen = count > 0
    counts, means = count[seen], expected[seen]

    def negative_log_likelihood(log_strength: float) -> float:
        strength = np.exp(log_strength)
        hits = gammaln(counts + strength) - gammaln(strength) - counts * np.log(strength + means)
        return float(strength * np.log1p(expected / strength).sum() - hits.sum())

    best = minimize_scalar(negative_log_likelihood, bounds=(-4, 8), method="bounded", options={"xatol": 0.02})
    strength = np.exp(best.x)
    return (count + strength) / (expected + strength)


def significant(values: Floats, digits: int) -> Floats:
    """Round `values` to `digits` significant digits, so that files stay short. Whole digits are all kept."""
    decimals = digits - 1 - np.floor(np.log10(np.where(values != 0, np.abs(values), 1)))
    scale = 10.0 ** np.clip(decimals, 0, 20)
    return np.round(values * scale) / scale
