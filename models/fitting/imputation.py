"""Values for the arcs that a demand table leaves out, which need a price all the same."""

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.demand import Demand
from ..city.network import City
from ..city.size_limits import MAX_SPREAD

_USUAL_SPREAD = 0.3  # sd over mean, as in the prior


def fill_demand(city: City, arc: Ints, given: Demand) -> Demand:
    """Demand on every arc from demand on some. The others get no riders, and their pair's average values.

    A pair with no row at all is valued by its distance: on the line through the given values, or else by
    the prior, or else at twice its cost.
    """
    if len(arc):
        mean, sd = _values_by_distance(city.km, arc, given)
        pair, pairs = city.origin.astype(np.int64) * len(city.zones) + city.destination, len(city.zones) ** 2
        rows = np.bincount(pair[arc], minlength=pairs)
        for filled, values in ((mean, given.value_mean), (sd, given.value_sd)):
            average = sums(pair[arc], values, pairs) / np.maximum(rows, 1)
            np.copyto(filled, average[pair], where=(rows > 0)[pair])
    elif city.prior and city.prior.mean_factor != 1:
        mean, sd = city.prior.mean_value(city.km), city.prior.value_sd(city.km)
    else:
        mean = city.prior.mean_value(city.km) if city.prior else 2.0 * city.cost
        sd = _USUAL_SPREAD * mean
    rate = np.zeros(city.arc_count)
    rate[arc], mean[arc], sd[arc] = given.rate, given.value_mean, given.value_sd
    return Demand(rate, mean, sd)


def _values_by_distance(km: Floats, arc: Ints, given: Demand) -> tuple[Floats, Floats]:
    """The mean and sd for every length in `km`, in the same ratio as in the demand `given` on each `arc`.

    The line is fitted to the means. If they are near or below 0, only the sds show a trip's worth.
    """
    by_sd = given.value_sd.sum() > MAX_SPREAD * given.value_mean.sum()
    fitted, other = (given.value_sd, given.value_mean) if by_sd else (given.value_mean, given.value_sd)
    base, per_km = value_line(km[arc], fitted)
    line = base + per_km * km
    scaled = line * other.sum() / max(fitted.sum(), 1e-300)
    return (scaled, line) if by_sd else (line, scaled)


def fill_fares(city: City, arc: Ints, fare: Floats) -> Floats:
    """Fares on every arc from those on some, by the rule for values."""
    return fill_demand(city, arc, Demand(np.zeros(len(arc)), fare, np.zeros(len(arc)))).value_mean


def value_line(km: Floats, value: Floats) -> tuple[float, float]:
    """The least-squares base and rate per km, neither below 0."""
    spread = km - km.mean()
    per_km = max(float((spread * value).sum() / (spread**2).sum()), 0.0) if np.ptp(km) > 1e-9 else 0.0
    base = float(value.mean() - per_km * km.mean())
    return (base, per_km) if base >= 0 else (0.0, float(value.sum() / km.sum()))
