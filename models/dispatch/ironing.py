"""Concave envelopes of income curves (Appendix B)."""

import numpy as np

from ..arrays import Bools, Floats, Ints

_ROUNDING = 1e-12  # relative to the income: a rise in marginals this small is no irregularity


def marginals(income: Floats, drivers: Ints) -> Floats:
    """What each driver adds, for curves laid end to end; `drivers` counts from 1 along each."""
    return np.where(drivers == 1, income, np.diff(income, prepend=0.0))


def rises(income: Floats, drivers: Ints) -> Bools:
    """The points where a driver adds more than the one before, which a regular curve has none of."""
    return (drivers > 1) & (np.diff(marginals(income, drivers), prepend=0.0) > _ROUNDING * np.abs(income))


def ironed_marginals(income: Floats, drivers: Ints) -> Floats:
    """The marginals of each curve's least concave majorant through (0, 0)."""
    result = marginals(income, drivers)
    curve = np.cumsum(drivers == 1) - 1
    irregular = np.zeros(len(income), dtype=bool)
    irregular[curve[rises(income, drivers)]] = True
    points = np.flatnonzero(irregular[curve])
    corners = points
    while len(corners):
        opens = np.diff(curve[corners], prepend=-1) > 0
        width = np.where(opens, drivers[corners], np.diff(drivers[corners], prepend=0))
        slope = np.where(opens, income[corners], np.diff(income[corners], prepend=0.0)) / width
        below_chord = np.append(~opens[1:] & (slope[1:] > slope[:-1]), False)
        if not below_chord.any():
            result[points] = np.repeat(slope, width)
            break
        corners = corners[~below_chord]
    return result
