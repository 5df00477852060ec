"""The figures that a report opens with: revenue, riders served, fares, hourly pay and price stability."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..words import ABSENT, amount, percent
from .page import Tile


def overview_tiles(revenue: Tile, days: Sequence[Mapping[str, float]], unknown: str) -> list[Tile]:
    """Build the row of headline figures.

    Args:
        revenue: The first tile, which depends on the kind of report.
        days: The metrics of the days to average over.
        unknown: The explanation to show if riders served or the mean fare is missing.
    """

    def mean(metric: str, beside: str | None = None) -> float:
        """Average `metric` over the days that have it, and that also have the metric `beside`."""
        values = [day[metric] for day in days if metric in day and (beside or metric) in day]
        return float(np.mean(values)) if values else math.nan

    def tile(value: float, shown: str, label: str, note: str, why_not: str) -> Tile:
        return Tile(shown, label, note) if math.isfinite(value) else Tile(ABSENT, label, why_not)

    rides, requests, paying = mean("rides"), mean("requests"), mean("rides", beside="income")
    fare = mean("income") / paying if paying > 0 else math.nan
    net, change = mean("hourly_net"), mean("price_change")
    asked = f"{percent(rides, requests)} of the {requests:,.0f} who asked" if requests else "nobody asked"
    return [
        revenue,
        tile(rides, f"{rides:,.0f}", "riders served a day", asked, unknown),
        tile(fare, amount(fare), "mean fare", "paid for a ride", "no ride" if paying == 0 else unknown),
        tile(net, amount(net), "hourly pay", "as planned, after driving costs", "not known"),
        tile(
            change,
            percent(change),
            "daily price change",
            "for a trip, up or down, on average",
            "no earlier plan to compare with" if math.isfinite(net) else "not known",
        ),
    ]
