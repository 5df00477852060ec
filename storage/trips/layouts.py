"""What a trip record's columns are called: by the publishers that we know, or by the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...models.errors import InputError
from ..tables.text import column_key, shown

IDS = ("origin", "destination")
COORDINATES = ("pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat")

# Each role's names in the records of the New York TLC and of Chicago. A role also goes by its own name.
_NAMES = {
    "pickup_time": (
        *("tpep_pickup_datetime", "lpep_pickup_datetime", "trip_pickup_datetime", "pickup_datetime"),
        "trip_start_timestamp",
    ),
    "dropoff_time": (
        *("tpep_dropoff_datetime", "lpep_dropoff_datetime", "trip_dropoff_datetime", "dropoff_datetime"),
        "trip_end_timestamp",
    ),
    "seconds": ("trip_seconds", "trip_time_in_secs"),
    "fare": ("fare_amount", "fare_amt", "base_passenger_fare"),
    "origin": ("PULocationID", "pickup_community_area"),
    "destination": ("DOLocationID", "dropoff_community_area"),
    "pickup_lon": ("pickup_longitude", "start_lon", "pickup_centroid_longitude"),
    "pickup_lat": ("pickup_latitude", "start_lat", "pickup_centroid_latitude"),
    "dropoff_lon": ("dropoff_longitude", "end_lon", "dropoff_centroid_longitude"),
    "dropoff_lat": ("dropoff_latitude", "end_lat", "dropoff_centroid_latitude"),
    "km": ("trip_km", "distance_km"),
    "miles": ("trip_miles", "trip_distance"),
    "driver": ("driver_id", "hack_license", "taxi_id", "medallion"),
}
_RIVALS = ({"dropoff_time", "seconds"}, {"km", "miles"})  # naming one of these overrules the other
REMEDY = f"Name the columns with --column ROLE=NAME, or by place from 1; the roles are {', '.join(_NAMES)}."


@dataclass(frozen=True)
class Publisher:
    timezone: str
    unknown_zones: tuple[str, ...] = ()


_NEW_YORK = Publisher("America/New_York", ("264", "265"))
_CHICAGO = Publisher("America/Chicago")


def column_names(given: Mapping[str, str]) -> dict[str, Sequence[str] | int]:
    """The names to look for, from the user's own and the known ones."""
    if unknown := [role for role in given if role not in _NAMES]:
        raise InputError(f"There is no column role {shown(unknown[0])}. Use one of {', '.join(_NAMES)}.")
    own: dict[str, Sequence[str] | int] = {
        role: int(name) if str(name).isdecimal() else (name,) for role, name in given.items()
    }
    if "pickup_time" in own and all(isinstance(name, int) for name in own.values()):
        return own  # the file may have no header
    overruled = {role for rivals in _RIVALS if rivals & own.keys() for role in rivals}
    taken = {column_key(str(name)) for name in given.values()}
    known = {
        role: [name for name in (role, *names) if column_key(name) not in taken]
        for role, names in _NAMES.items()
        if role not in overruled
    }
    return {**known, **own}


def publisher(headings: Mapping[str, str]) -> Publisher | None:
    time, fare = column_key(headings["pickup_time"]), column_key(headings["fare"])
    if time == "tripstarttimestamp":
        return _CHICAGO
    tlc_fare = fare in map(column_key, _NAMES["fare"])
    if time.endswith("peppickupdatetime") or (time.endswith("pickupdatetime") and tlc_fare):
        return _NEW_YORK
    return None
