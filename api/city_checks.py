"""Validation of a `City` that was built or edited in Python, by the rules for a city's files."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.city.network import City
from ..models.city.size_limits import MAX_DRIVERS, MAX_DURATION, MAX_KM, MAX_MONEY, check_size
from ..models.errors import InputError
from ..storage.city_settings import parse_city_settings

_SUBJECT = "The city"
_CLOCK = ("slots", "slot_minutes", "day_start", "timezone")


def checked_city(city: City) -> City:
    """Validate a city.

    Returns:
        A copy whose arrays have the dtypes that the models expect, with the drivers in the order that reading
        its files would give.

    Raises:
        InputError: The city is invalid. The message describes the first problem found.
    """
    given = {key: getattr(city, key) for key in _CLOCK} | (
        {"prior": asdict(city.prior)} if city.prior else {}
    )
    settings = parse_city_settings(given, _SUBJECT)
    zones, slots, arcs = len(city.zones), settings.slots, (np.size(city.origin),)
    if not all(isinstance(zone, str) and zone.strip() for zone in city.zones) or len(set(city.zones)) < zones:
        raise InputError(f"{_SUBJECT}: zones must be distinct, non-empty strings.")
    if city.names is not None and len(city.names) != zones:
        raise InputError(f"{_SUBJECT}: it has {len(city.names)} names for {zones} zones.")
    if not arcs[0]:
        raise InputError(f"{_SUBJECT}: it has no arcs. Add one for each pair of zones that can be driven.")
    arrays: dict[str, Any] = {
        "origin": _numbers(city, "origin", arcs, 0, zones - 1, whole=True),
        "destination": _numbers(city, "destination", arcs, 0, zones - 1, whole=True),
        "slot": _numbers(city, "slot", arcs, 0, slots - 1, whole=True),
        "duration": _numbers(city, "duration", arcs, 1, MAX_DURATION, whole=True),
        "cost": _numbers(city, "cost", arcs, 0, MAX_MONEY),
        "km": _numbers(city, "km", arcs, 0, MAX_KM),
        "drivers": _numbers(city, "drivers", (slots, zones), 0, MAX_DRIVERS, whole=True),
    }
    fleet = int(arrays["drivers"].sum())
    check_size(_SUBJECT, zones=zones, slots=slots, arcs=arcs[0], drivers=fleet)
    if (np.diff((arrays["slot"] * zones + arrays["origin"]) * zones + arrays["destination"]) <= 0).any():
        raise InputError(f"{_SUBJECT}: arcs must be sorted by slot, origin and destination, with no repeats.")
    if city.fare is not None:
        arrays["fare"] = _numbers(city, "fare", arcs, 0, MAX_MONEY)
    for name in ("end_slots", "driver_ids"):
        if (listed := getattr(city, name)) is not None and np.size(listed) != fleet:
            raise InputError(
                f"{_SUBJECT}: it has {fleet:,} drivers, but {name} for {np.size(listed):,}. Change a "
                f"fleet with city.with_drivers(starts, ends), or set {name} to None."
            )
    if city.driver_ids is not None and not all(isinstance(name, str) for name in city.driver_ids):
        raise InputError(f"{_SUBJECT}: driver_ids must be texts.")
    if city.end_slots is not None:
        first_slot = np.repeat(np.arange(slots), arrays["drivers"].sum(axis=1))
        arrays["end_slots"] = _numbers(city, "end_slots", (fleet,), 1, slots, whole=True)
        if (arrays["end_slots"] <= first_slot).any():
            raise InputError(f"{_SUBJECT}: a shift in end_slots ends no later than it starts.")
    if city.positions is not None and (
        np.shape(city.positions) != (zones, 2) or (np.abs(city.positions) > (180, 90)).any()
    ):
        raise InputError(f"{_SUBJECT}: positions must hold each zone's longitude and latitude, or NaN.")
    city = replace(city, zones=tuple(city.zones), **arrays, **{key: getattr(settings, key) for key in given})
    return city.with_drivers(city.starts, city.ends, city.driver_ids)  # This sorts the drivers.


def _numbers(
    city: City, name: str, shape: tuple[int, ...], low: float, high: float, whole: bool = False
) -> NDArray[Any]:
    """Return the attribute `name` as an array, after checking its shape and that it lies in [low, high]."""
    try:
        values = np.asarray(getattr(city, name), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{_SUBJECT}: {name} is not an array of numbers.") from error
    if values.shape != shape:
        raise InputError(f"{_SUBJECT}: {name} has the shape {values.shape}, where {shape} is needed.")
    good = (low <= values) & (values <= high) & (not whole or values == np.floor(values))
    if not good.all():
        place = np.argwhere(~good)[0].tolist()
        raise InputError(
            f"{_SUBJECT}: {name}{place} is {values[tuple(place)]:g}. "
            f"Give a {'whole number' if whole else 'number'} from {low:,.0f} to {high:,.0f}."
        )
    return values.astype(np.int64) if whole else values
