"""The paper's measure of unfairness (section 6.3)."""

import numpy as np

from .arrays import Floats, Ints


def unfairness(start_state: Ints, net: Floats) -> float:
    """How far drivers' nets lie from those of others who started with them, relative to the mean net.

    Where the fleet as a whole nets nothing, the mean size of a net stands in for the mean.
    """
    size = np.abs(net).mean() if len(net) else 0.0
    if size == 0:
        return 0.0
    peers = np.bincount(start_state, net)[start_state] / np.bincount(start_state)[start_state]
    mean = net.mean() if net.mean() > 1e-9 * size else size
    return round(float(np.sqrt(np.mean((net - peers) ** 2)) / mean), 12)  # or charts would magnify rounding
