"""How noisy an experiment will be, judged from days on which both arms would have been the same."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np

from ..arrays import Floats, sums
from ..city.demand import Demand
from ..city.network import City
from ..city.responses import Responses
from ..learning.settings import LearningSettings
from ..pricing.limits import fares_of
from .blocks import Blocks, MeasuredDay, Totals
from .design import EPOCH, Block, Design, assign
from .estimate import estimate_lifts

HISTORY_DAYS = range(14, 57)  # Fewer days say little about the noise, and older ones are out of date.
DAILY_SWING, HOURLY_SWING = 0.10, 0.06  # the assumed sds of a whole day's and of an hour's bookings
_DRAWS = 20  # assignments to average over


def booked_by_slot(city: City, responses: Responses) -> tuple[Floats, Floats]:
    """Return the number of riders who accepted and the sum of their prices, each of shape (slots,)."""
    slot, accepts = city.slot[responses.arc], 1.0 * responses.accepts
    return sums(slot, accepts, city.slots), sums(slot, accepts * responses.price, city.slots)


def assumed_days(city: City, demand: Demand) -> dict[date, tuple[Floats, Floats]]:
    """Draw `booked_by_slot` for days at today's fares, with the assumed swings around this demand."""
    fare, rng = fares_of(city), np.random.default_rng(0)
    accepts = demand.rate * demand.acceptance(fare)
    count, total, squares = (sums(city.slot, accepts * fare**power, city.slots) for power in range(3))
    hour, days = np.arange(city.slots) * city.slot_minutes // 60, {}
    for number in range(HISTORY_DAYS[-1]):
        swing = rng.lognormal(0, DAILY_SWING) * rng.lognormal(0, HOURLY_SWING, hour[-1] + 1)[hour]
        days[EPOCH + timedelta(number)] = swing * count, rng.normal(swing * total, np.sqrt(swing * squares))
    return days


def daily_error(
    days: Mapping[date, tuple[Floats, Floats]],
    design: Design,
    blocks: tuple[Block, ...],
    calendar: LearningSettings,
) -> float:
    """Return the standard error of the unadjusted lift in income, times the square root of its days.

    The days, which map to their `booked_by_slot` in date order, are given arms that had no effect on them.
    The result is NaN if they have too few riders for an estimate.
    """
    totals = {
        day: Totals(count, 0 * count, paid, paid, 0 * paid, count) for day, (count, paid) in days.items()
    }
    variances = []
    for seed in range(_DRAWS):
        arms = [
            MeasuredDay(day, assign(design, blocks, seed, EPOCH, day, calendar), totals[day]) for day in days
        ]
        if lifts := estimate_lifts(Blocks.of(arms)):
            variances.append(lifts.unadjusted["income"].error ** 2 * lifts.days)
    return float(np.sqrt(np.mean(variances))) if variances else np.nan
