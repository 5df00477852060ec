"""Estimates that lean on a broader guess where data is thin, by as much as the data itself calls for."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import fdtrc, gammaln

from ..arrays import Floats, Ints, sums

_SIGNIFICANT = 1e-3  # the chance of seeing an effect where there is none


def pooled_means(group: Ints, residual: Floats, groups: int) -> Floats:
    """Each group's mean, drawn towards 0: one-way random effects, with variances from the moments."""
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
    return bool(fdtrc(seen - 1, len(group) - seen, between / max(within, 1e-12)) < _SIGNIFICANT)


def pooled_ratios(count: Floats, expected: Floats) -> Floats:
    """Counts over their expected values, drawn towards 1: a gamma prior of the likeliest strength."""
    seen = count > 0
    counts, means = count[seen], expected[seen]

    def cost(log_strength: float) -> float:
        strength = np.exp(log_strength)
        hits = gammaln(counts + strength) - gammaln(strength) - counts * np.log(strength + means)
        return float(strength * np.log1p(expected / strength).sum() - hits.sum())

    strength = np.exp(minimize_scalar(cost, bounds=(-4, 8), method="bounded", options={"xatol": 0.02}).x)
    return (count + strength) / (expected + strength)


def significant(values: Floats, digits: int) -> Floats:
    """Rounded, so that files stay short and claim no precision that they lack."""
    decimals = digits - 1 - np.floor(np.log10(np.where(values != 0, np.abs(values), 1)))
    scale = 10.0 ** np.clip(decimals, 0, 20)
    return np.round(values * scale) / scale
