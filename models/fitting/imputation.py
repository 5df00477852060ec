"""Impute riders' values on the arcs that a demand table leaves out, since every arc needs a price."""

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.demand import Demand
from ..city.network import DEFAULT_SPREAD, City
from ..city.size_limits import MAX_SPREAD


def fill_demand(city: City, arc: Ints, given: Demand) -> Demand:
    """Extend demand that is given on some arcs to every arc of the city.

    A missing arc gets rate 0 and the average values of its pair of zones. If the pair has no given arc, its
    values come from a regression of the given values on distance. If no arc is given at all, they come from
    the city's prior or, without a prior, the mean value is twice the driving cost.

    Args:
        city: The city.
        arc: The indices of the given arcs, shape (given,).
        given: The demand on those arcs.

    Returns:
        The demand on all arcs.
    """
    if len(arc):
        mean, sd = _values_by_distance(city.km, arc, given)
        pair, pairs = city.origin.astype(np.int64) * len(city.zones) + city.destination, len(city.zones) ** 2
        rows = np.bincount(pair[arc], minlength=pairs)
        for filled, values in ((mean, given.value_mean), (sd, given.value_sd)):
            average = sums(pair[arc], values, pairs) / np.maximum(rows, 1)
            np.copyto(filled, average[pair], where=(rows > 0)[pair])
    elif city.prior:
        mean, sd = city.prior.mean_value(city.km), city.prior.value_sd(city.km)
    else:
        mean = 2.0 * city.cost
        sd = DEFAULT_SPREAD * mean
    rate = np.zeros(city.arc_count)
    rate[arc], mean[arc], sd[arc] = given.rate, given.value_mean, given.value_sd
    return Demand(rate, mean, sd)


def _values_by_distance(km: Floats, arc: Ints, given: Demand) -> tuple[Floats, Floats]:
    """Predict the mean and standard deviation of values from `km`, keeping their ratio as in `given`.

    The line is fitted to the means. If those are near or below 0, it is fitted to the standard deviations,
    which then are the only measure of the values' scale.
    """
    by_sd = given.value_sd.sum() > MAX_SPREAD * given.value_mean.sum()
    fitted, other = (given.value_sd, given.value_mean) if by_sd else (given.value_mean, given.value_sd)
    base, per_km = value_line(km[arc], fitted)
    line = base + per_km * km
    scaled = line * other.sum() / max(fitted.sum(), 1e-300)
    return (scaled, line) if by_sd else (line, scaled)


def fill_fares(city: City, arc: Ints, fare: Floats) -> Floats:
    """Extend `fare`, given on the arcs `arc`, to shape (arcs,) in the way that `fill_demand` does values."""
    return fill_demand(city, arc, Demand(np.zeros(len(arc)), fare, np.zeros(len(arc)))).value_mean


def value_line(km: Floats, value: Floats) -> tuple[float, float]:
    """Fit `value = base + per_km * km` by least squares, and return (base, per_km), neither below 0."""
    spread = km - km.mean()
    per_km = max(float((spread * value).sum() / (spread**2).sum()), 0.0) if np.ptp(km) > 1e-9 else 0.0
    base = float(value.mean() - per_km * km.mean())
    return (base, per_km) if base >= 0 else (0.0, float(value.sum() / km.sum()))
