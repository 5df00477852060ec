"""How well a city fitted on one period of trip records predicts another, beside raw per-arc averages.

python -m benchmarks.fitting green_tripdata_2023-01.parquet green_tripdata_2023-03.parquet
"""

import sys
from pathlib import Path

import numpy as np

from fairfare.api.fitting import fit_files
from fairfare.models.arrays import Floats, sums
from fairfare.models.city.demand import Orders
from fairfare.models.city.network import City
from fairfare.storage.trips.orders import orders_from_trips

from .measure import print_table


def main(earlier: Path, later: Path) -> None:
    fitted = fit_files([earlier])
    city, demand = fitted.city, fitted.demand
    (seen, seen_rate), (coming, true_rate) = _observed(earlier, city), _observed(later, city)
    trips = np.bincount(seen.arc, minlength=city.arc_count)
    seen_fare = sums(seen.arc, seen.value, city.arc_count) / np.maximum(trips, 1)
    comparable = trips[coming.arc] > 0  # raw averages have no fare for the other arcs

    def scores(rate: Floats, fare: Floats) -> list[str]:
        return [
            f"{((rate - true_rate) ** 2).sum():.1f}",
            f"{(rate[coming.arc] == 0).mean():.1%}",
            f"{abs(fare[coming.arc] - coming.value)[comparable].mean():.2f}",
        ]

    print_table(
        ["Estimate", "Squared error of rates, summed", "Trips on arcs rated 0", "Mean error of a fare"],
        [
            ["Raw average per arc", *scores(seen_rate, seen_fare)],
            ["`fairfare fit`", *scores(demand.rate, demand.value_mean)],
        ],
    )


def _observed(path: Path, city: City) -> tuple[Orders, Floats]:
    """A file's usable trips on the city's arcs, and their count per observed day."""
    days = [orders_from_trips([path], city, day).orders for day in fit_files([path]).days]
    orders = Orders(np.concatenate([day.arc for day in days]), np.concatenate([day.value for day in days]))
    return orders, np.bincount(orders.arc, minlength=city.arc_count) / len(days)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    main(*map(Path, sys.argv[1:]))
