"""Recognising the columns of trip records by their headings, and the publishers of public records."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ...models.errors import InputError
from ..tables import Table, read_tables
from ..tables.arrow import matches
from ..tables.faults import Warn
from ..tables.header import Either
from ..tables.text import column_key, shown

IDS = ("origin", "destination")
COORDINATES = ("pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat")
# The size of each role's unit, in seconds or km. The roles `duration` and `distance` have no stated unit.
DURATIONS = {
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "duration": 1.0,
}
DISTANCES = {"km": 1.0, "miles": 1.609344, "metres": 1e-3, "distance": 1.0}

_TIMES = (("pickup_time", "pickup_date"), ("dropoff_time", "dropoff_date"))
_DATE = r"(?<!\d)(?:19|20)\d\d-\d\d-\d\d(?!\d)"


def _names(*patterns: str, **parts: str) -> list[str]:
    """Expand each `{x}` in the patterns to every word of the keyword argument `x`."""
    names = list(patterns)
    for part, words in parts.items():
        names = [name.replace(f"{{{part}}}", word) for name in names for word in words.split()]
    return list(dict.fromkeys(names))


def _end_names(end: str, short: str, verb: str, side: str) -> dict[str, list[str]]:
    """Return the headings by role for one end of a trip, given words such as pickup, PU, start, origin."""
    places = {"at": f"{end} {verb} {side}", "of": "_ centroid location block"}
    return {
        f"{end}_time": _names(
            *(f"{{fleet}}_{end}_datetime", f"{end}_datetime", f"trip_{verb}_timestamp", f"{end}_timestamp"),
            *(f"{end}_at", f"{verb}_datetime", f"{verb}_timestamp", f"{verb}_time", f"{verb}_time_local"),
            *(f"trip_{verb}_time", f"{verb}ed_at", f"{side}_datetime_tr"),
            fleet="tpep lpep trip",
        ),
        f"{end}_date": [f"{verb}_date", f"trip_{verb}_date"],
        side: _names(
            *(f"{short}LocationID", f"{end}_community_area", f"{end}_location_id", "{at}_{zone}"),
            at=places["at"],
            zone="zone_id zone zip",
        ),
        f"{end}_lon": _names("{at}_{of}_{axis}", axis="longitude lon lng long", **places),
        f"{end}_lat": _names("{at}_{of}_{axis}", axis="latitude lat", **places),
    }


_ENDS = _end_names("pickup", "PU", "start", "origin") | _end_names("dropoff", "DO", "end", "destination")
COORDINATE_NAMES = {role: _ENDS[role] for role in COORDINATES}
# Each role's headings, best first. The role's own name also matches. Case and punctuation are ignored.
_NAMES = {
    **{role: _ENDS[role] for role in (*_TIMES[0], *_TIMES[1], *IDS, *COORDINATES)},
    "fare": ["fare_amount", "fare_amt", "base_passenger_fare", "meter_fare_amount", "trip_fare"],
    "seconds": [
        *("trip_seconds", "trip_time_in_secs"),
        *_names("{trip}_duration_{unit}", trip="_ trip", unit="seconds secs sec s in_seconds in_secs"),
    ],
    "milliseconds": ["duration_ms", "fare_time_milliseconds", "duration_in_milliseconds"],
    "minutes": [
        "trip_minutes",
        *_names("{trip}_duration_{unit}", trip="_ trip", unit="minutes mins min in_minutes"),
    ],
    "hours": ["duration_hours", "duration_in_hours"],
    "days": [],  # as spreadsheets count time
    "duration": ["trip_duration", "trip_time", "ride_duration", "travel_time"],
    "km": ["trip_km", "distance_km", "trip_distance_km", "distance_in_km"],
    "miles": [
        "trip_miles",
        "distance_miles",
        "distance_mi",
        "trip_distance_miles",
        "mileage",
        "distance_in_miles",
    ],
    "metres": [
        "meters",
        *_names("{trip}_distance_{unit}", trip="_ trip", unit="m metres meters in_metres in_meters"),
    ],
    "distance": ["trip_distance"],
    "driver": ["driver_id", "hack_license", "taxi_id", "medallion"],
    "trip_id": ["unique_key", "ride_id", "order_id", "booking_id", "id"],
    "status": ["trip_status", "ride_status", "order_status", "booking_status"],
    "currency": ["currency_code", "fare_currency"],
    "city": ["city_name", "city_id"],
}
_NAMES["pickup_date"] += ["trip_date", "date"]
# The headings of trip records that also serve in a table of requests to be priced.
REQUEST_NAMES = {"fare": _NAMES["fare"], "requested_at": ["pickup_time", *_NAMES["pickup_time"]]}
# As a last resort, a `Start Date` may hold the time as well.
_NAMES["pickup_time"] += ["pickup", "started_on", "datetime", "timestamp", "time"]
_NAMES["pickup_time"] += ["pickup_date", *_NAMES["pickup_date"]]
_NAMES["dropoff_time"] += ["dropoff", "completed_at", "completed_on", "dropoff_date", *_NAMES["dropoff_date"]]
_NAMES["origin"] += ["source"]
_NAMES["fare"] = [*_NAMES["fare"], "price"]  # Only in a record of a completed trip is the price the fare.
_ESSENTIAL = {"pickup_time", "dropoff_time", "fare", "seconds", "km", "miles", *IDS, *COORDINATES}
# Under any other heading, zone ids are used only if the table has no coordinates.
_TRUSTED_IDS = {"origin", "pulocationid", "pickupcommunityarea"}
REMEDY = f"Name the columns with --column ROLE=NAME, or by place from 1; the roles are {', '.join(_NAMES)}."
_PLACES = Either("origin and destination, or for all four coordinates", (IDS, COORDINATES))
_LENGTH = Either(
    "dropoff_time or seconds, or for a distance",
    (*((role,) for role in ("dropoff_time", *DURATIONS, *DISTANCES)), COORDINATES),
)


@dataclass(frozen=True)
class Publisher:
    """A source of public trip records. All known ones give distances in miles, and local times.

    Attributes:
        timezone: The city's time zone.
        unknown_zones: The zone ids that stand for an unknown location.
        centre: The city's longitude and latitude.
        own_headings: A pattern of the headings that only this publisher is known to use.
        usual_headings: A pattern of its headings that others use too.
        outside_zones: The zone ids that stand for any location outside the city.
        rounds_to_nearest: Whether its times are rounded to the nearest step, and not down.
    """

    timezone: str
    unknown_zones: tuple[str, ...]
    centre: tuple[float, float]
    own_headings: str
    usual_headings: str
    outside_zones: tuple[str, ...] = ()
    rounds_to_nearest: bool = False

    def matches_records(self, header: Sequence[str], centre: tuple[float, float] | None) -> bool:
        """Return whether records with this header and median position are clearly this publisher's.

        Records with coordinates must lie near the city. Those without need headings unique to the publisher.
        """
        keys = [column_key(name.rpartition(".")[2]) for name in header]
        own = sum(bool(re.fullmatch(self.own_headings, key)) for key in keys)
        usual = sum(bool(re.fullmatch(self.usual_headings, key)) for key in keys)
        if centre is None:
            return own >= 2 and own + usual >= 3
        return own + usual >= 2 and all(abs(a - b) < 0.7 for a, b in zip(centre, self.centre, strict=True))


_PUBLISHERS = (
    Publisher(
        "America/New_York",
        ("264",),
        (-73.95, 40.75),
        r"[tl]pep(pickup|dropoff)datetime|(pu|do)locationid|mtatax|hacklicense|storeand(fwdflag|forward)"
        r"|ratecode(id)?|(hvfhslicense|dispatchingbase)num|imp(rovement)?surcharge",
        r"([tl]pep|trip)?pickupdatetime|fare(amount|amt)|basepassengerfare",
        outside_zones=("265",),
    ),
    Publisher(
        "America/Chicago",
        (),
        (-87.65, 41.88),
        r"(pickup|dropoff)(communityarea|censustract)",
        r"tripstarttimestamp|tripseconds|tripmiles",
        rounds_to_nearest=True,
    ),
)


def find_publisher(header: Sequence[str], centre: tuple[float, float] | None) -> Publisher | None:
    """Return the records' publisher, or None. `centre` is their median longitude and latitude, if known."""
    return next((known for known in _PUBLISHERS if known.matches_records(header, centre)), None)


def open_trips(
    path: Path, given: Mapping[str, str], warn: Warn, paid: Mapping[str, list[str]] | None = None
) -> Iterator[Table]:
    """Yield a file's tables, with their columns named by role.

    Args:
        path: The file.
        given: The user's `--column` options: a heading or a position for some roles.
        warn: The callback that receives warnings.
        paid: For a payroll, further roles with their headings. Neither these nor `driver` may be ambiguous.
    """
    roles, essential = _NAMES | dict(paid or {}), _ESSENTIAL | ({"driver", *paid} if paid else set())
    given = {"metres" if role == "meters" else role: name for role, name in given.items()}
    if unknown := [role for role in given if role not in roles]:
        raise InputError(f"There is no column role {shown(unknown[0])}. Use one of {', '.join(roles)}.")
    # A partitioned data set stores a column in its folder names, as in city=Berlin/part-0.parquet.
    constants = dict(unquote(folder).split("=", 1) for folder in path.parent.parts if "=" in folder)
    if re.fullmatch(_DATE, str(given.get("pickup_date"))):
        constants["pickup_date"] = given.pop("pickup_date")
    elif dates := re.findall(_DATE, path.name) or re.findall(_DATE, path.parent.name):
        constants |= {"date": dates[0]} if len(dates) == 1 else {}
    names = _column_names(given, roles)
    required = list(dict.fromkeys(["pickup_time", "fare", *given]))
    for table in read_tables(
        path,
        required,
        list(names),
        names=names,
        either=(_PLACES, _LENGTH),
        remedy=REMEDY,
        incidental=roles.keys() - essential - given.keys(),
        constants=constants,
        warn=warn,
    ):
        for time, date in _TIMES:
            shares_column = time in table and table.headings[time] == table.headings.get(date)
            if shares_column and not _has_times(table, time):
                table.discard(time)
        if "pickup_time" not in table:
            raise table.lacks("pickup_time", REMEDY)
        if "origin" not in given and _is_sales_channel(table):
            table.discard("origin")
        if not _PLACES.is_met(table):
            raise table.lacks(_PLACES.what, REMEDY)
        yield table


def has_all(table: Table, roles: Sequence[str]) -> bool:
    return all(role in table for role in roles)


def has_trusted_ids(table: Table, given: Mapping[str, str]) -> bool:
    """Return whether the table has zone ids that should be preferred to its coordinates."""
    return has_all(table, IDS) and ("origin" in given or column_key(table.headings["origin"]) in _TRUSTED_IDS)


def _is_sales_channel(table: Table) -> bool:
    """Return whether a column named `source` holds no zones, but words such as app and phone."""
    if not has_all(table, IDS) or column_key(table.headings["origin"]) != "source" or not len(table):
        return False
    origins, destinations = (set(table.words(role)[0]) - {""} for role in IDS)
    return origins.isdisjoint(destinations)


def _has_times(table: Table, role: str) -> bool:
    """Return whether a date column also holds times other than midnight, as text or as numbers."""
    times = r"[1-9]\d?:\d\d|:\d?[1-9]|^\d{5}[.,]\d*[1-9]|^\d{10}"
    return not len(table) or bool(matches(table.raw(role, 10_000), times).any())


def _column_names(given: Mapping[str, str], roles: Mapping[str, list[str]]) -> dict[str, Sequence[str] | int]:
    """Return the headings to try for each role. The user's choices replace the known headings."""
    own: dict[str, Sequence[str] | int] = {
        role: int(name) if str(name).isdecimal() else (name,) for role, name in given.items()
    }
    if {"pickup_time", "fare"} <= own.keys() and all(isinstance(name, int) for name in own.values()):
        return own  # the file may have no header
    overruled = DISTANCES if DISTANCES.keys() & own.keys() else {}
    taken = {column_key(str(name)) for name in given.values()}
    known = {
        role: [name for name in (role, *names) if column_key(name) not in taken]
        for role, names in roles.items()
        if role not in overruled
    }
    return {**known, **own}
