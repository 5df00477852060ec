"""The likelihood of one response, log Phi(x), where x is the rider's margin in sds."""

import numpy as np
from scipy.special import erfcx

from ..arrays import Floats

SIGN = np.array([1.0, -1.0])[:, None, None]  # of the margin, for accepted and for declined prices


def slope_and_bend(margin: Floats) -> tuple[Floats, Floats]:
    """The first derivative of log Phi, and minus the second. Both stay finite far into the tails."""
    slope = np.sqrt(2 / np.pi) / erfcx(-margin / np.sqrt(2))
    return slope, np.clip(slope * (slope + margin), 0.0, 1.0)
