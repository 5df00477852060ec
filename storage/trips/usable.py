"""Selecting the usable trips and days from trip records, and warning of signs that they were misread."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...models.arrays import Ints
from ...models.errors import InputError
from ...models.fitting.days import LONG_GAP, Window, as_date, is_weekday
from ...models.fitting.trips import LeftOut, RecordedDays, Trips, implausible
from ...models.fitting.two_cities import far_clusters, unlinked_zones
from ..tables.text import listed
from ..tables.times import DAY
from .read import Records, read_trips
from .row_filter import PLACEHOLDER, Losses, RowFilter, named
from .rows import Reading

logger = logging.getLogger(__name__)

_NIGHT = range(2, 6)  # the hours in which every city that we know of is at its quietest
_SPEEDS = (6, 90)  # Plausible median speeds in km/h. They include a Manhattan morning, at 12, and a motorway.
_MIN_TRIPS = 20  # With fewer trips, their distribution over the hours means nothing.


def read_days(paths: Sequence[Path], reading: Reading, left_out: LeftOut, *, weekdays: bool) -> RecordedDays:
    """Read the plausible trips of the days that the records cover in full.

    Args:
        paths: Files or folders of trip records.
        reading: The options for reading them.
        left_out: A counter by reason, to which all other rows are added.
        weekdays: Whether to leave out Saturdays and Sundays.

    Raises:
        InputError: The records cannot be read, hold no usable trip, or seem to come from two cities.
    """
    records = read_trips(paths, reading, left_out)
    by_hour = check_hours(records, reading.window)
    trips = require_trips(paths, records.trips, left_out)
    row_filter = RowFilter(len(trips), Losses(paths, left_out, reading.max_bad_share))
    if len(real := records.coverage.real_days(reading.window)):
        row_filter.drop(PLACEHOLDER, (trips.day < real[0] - LONG_GAP) | (trips.day > real[-1] + LONG_GAP))
    row_filter.drop("fare is zero or negative", trips.fare <= 0)
    days = records.coverage.observed_days(reading.window)
    row_filter.drop("stray date, with next to no other trips", ~np.isin(trips.day, days))
    if len(part := records.coverage.part_days(reading.window, days)):
        dates = ", ".join(str(as_date(day)) for day in part[:5]) + ", ..." * (len(part) > 5)
        if len(part) == len(days):
            raise InputError(
                f"{named(paths)}: the records cover only a part of {reading.window} on each day ({dates}). "
                "Export whole days, or change --start and --end."
            )
        logger.warning(f"Days on which the records start late or stop early are left out: {dates}.")
        row_filter.drop("on a day that the records cover only in part", np.isin(trips.day, part))
        days = np.setdiff1d(days, part)
    if weekdays:
        days = days[is_weekday(days)]
        row_filter.drop("on a Saturday or Sunday", ~is_weekday(trips.day))
    trips = require_trips(paths, plausible(trips, row_filter), left_out)
    _check_one_city(paths, trips, records)
    facts = records.facts | {"Trips by hour": _hour_lines(by_hour), "Median trip": [_median_trip(trips)]}
    return RecordedDays(trips, days, reading.window, records.zone_ids, records.timezone, facts)


def plausible(trips: Trips, row_filter: RowFilter) -> Trips:
    """Return the trips that `row_filter` keeps, after also dropping the implausible ones."""
    for reason, dropped in implausible(trips, row_filter.kept).items():
        row_filter.drop(reason, dropped)
    return trips if row_filter.kept.all() else trips.take(row_filter.kept)


def require_trips(paths: Sequence[Path], trips: Trips, left_out: LeftOut) -> Trips:
    """Return `trips`, or raise an `InputError` with the reasons in `left_out` if there are none."""
    if len(trips):
        return trips
    if not left_out.total():
        raise InputError(f"{named(paths)}: there are no rows below the header. Export the trips again.")
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in (+left_out).most_common())
    raise InputError(
        f"{named(paths)}: no usable trip is left. Rows left out: {reasons}. Check the options and columns."
    )


def check_hours(records: Records, window: Window) -> Ints:
    """Return the number of rows in each local hour, shape (24,), and warn if the clock looks wrong.

    Raises:
        InputError: Every trip starts at midnight, so the times are only dates.
    """
    by_hour = records.coverage.by_hour()
    if by_hour.sum() >= _MIN_TRIPS and not (records.coverage.times % DAY).any():
        raise InputError(
            "Every trip begins at midnight, so pickup_time holds only dates. Give that column the role "
            "pickup_date, and name the time of day with --column pickup_time=NAME."
        )
    night = by_hour[_NIGHT].sum() / max(by_hour.sum(), 1)
    is_busy = night > len(_NIGHT) / 24 or 1 <= by_hour.argmax() <= _NIGHT[-1]
    is_night_shift = window.locate(np.array([3.0, 15.0]) * 3600)[1].clip(-1, 0).tolist() == [0, -1]
    if is_busy and by_hour.sum() >= _MIN_TRIPS and not is_night_shift:
        logger.warning(
            f"The dead of night is among the busiest hours: {night:.0%} of trips begin from 02:00 to 06:00 "
            f"in {records.timezone}, and the peak is at {by_hour.argmax():02}:00. The times may be on "
            "another clock: see --records-timezone."
        )
    return by_hour


def _check_one_city(paths: Sequence[Path], trips: Trips, records: Records) -> None:
    names = listed([name for name, _ in records.cities.most_common()]) if len(records.cities) > 1 else ""
    if clusters := far_clusters(trips):
        where = " and ".join(
            f"{count:,} around latitude {lat:.2f}, longitude {lon:.2f}" for count, lon, lat in clusters
        )
        message = f"{named(paths)}: the trips are in two places: {where}{f' ({names})' if names else ''}."
        # A small distant cluster needs no error, because fitting a grid leaves it out.
        if clusters[1][0] >= len(trips) / 5:
            raise InputError(f"{message} Split the records, and fit each city separately.")
        logger.warning(f"{message} If these are two cities, fit them separately.")
    elif names:
        logger.warning(f"The trips name several cities, and are fitted as one: {names}.")
    elif records.zone_ids and (groups := unlinked_zones(trips)):
        first, second = (listed([records.zone_ids[zone] for zone in group], 3) for group in groups)
        logger.warning(
            f"No trip joins the zones {first} to {second}. If these are two cities, fit them separately."
        )


def _hour_lines(by_hour: Ints) -> list[str]:
    width = len(f"{by_hour.max():,}")
    return [
        f"{hour:02}:00 to {hour + 6:02}:00  "
        + "  ".join(f"{count:>{width},}" for count in by_hour[hour : hour + 6])
        for hour in range(0, 24, 6)
    ]


def _median_trip(trips: Trips) -> str:
    parts = [f"{np.median(trips.seconds) / 60:.1f} minutes"]
    if (known := trips.km > 0).any():
        km = trips.km[known]
        speed = np.median(km / trips.seconds[known]) * 3600
        if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
            logger.warning(
                f"The median trip goes at {speed:,.1f} km/h. Check the units, and that pickup and drop-off "
                "are on one clock."
            )
        parts += [f"{np.median(km):.1f} km", f"{speed:.0f} km/h"]
    return ", ".join([*parts, f"fare {np.median(trips.fare):,.2f}"])
