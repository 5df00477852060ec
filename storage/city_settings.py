"""Reading, validating and writing `city.toml`."""

import difflib
import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date, time
from pathlib import Path
from typing import Any

import tomli_w

from ..models.city.network import City, Prior, clock_text
from ..models.city.size_limits import MAX_MONEY, MAX_REQUESTS, MAX_SLOTS, MAX_SPREAD, MAX_VALUE_FACTOR
from ..models.errors import InputError
from .tables.text import shown
from .time_zones import time_zone_names
from .toml import read_toml

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CitySettings:
    """The contents of `city.toml`. `City` describes the fields."""

    slots: int
    slot_minutes: int = City.slot_minutes
    day_start: str = City.day_start
    timezone: str = City.timezone
    prior: Prior | None = None
    fitted_days: tuple[date, date] | None = None


def read_city_settings(path: Path) -> CitySettings:
    """Return the validated contents of the `city.toml` at `path`."""
    return parse_city_settings(read_toml(path), path)


def parse_city_settings(values: Mapping[str, Any], source: object) -> CitySettings:
    """Validate the keys of a `city.toml`, and warn if defaults are used for the clock.

    Raises:
        InputError: Some keys are invalid. The message has a line for each, which starts with `source`.
    """
    given, faults = dict(values), list[str]()
    prior, fitted = given.pop("prior", None), given.pop("fitted_days", None)
    settings = _convert(given, _KEYS, "", faults)
    if "slots" not in given:
        faults.append("slots is missing. Add a line such as slots = 20.")
    if isinstance(prior, dict):
        beliefs = _convert(prior, _PRIOR_KEYS, "prior.", faults)
        faults += [
            f"prior.{key} is missing. Add it under [prior]."
            for key in _PRIOR_KEYS
            if key not in (*prior, "spread", "mean_factor")
        ]
        if beliefs.get("base_value") == beliefs.get("value_per_km") == 0:
            faults.append("the prior values every ride at 0. Raise base_value or value_per_km.")
        mean, sd = (beliefs.get(key, getattr(Prior, key)) for key in ("mean_factor", "spread"))
        if "mean_factor" not in prior and sd > MAX_SPREAD:  # Such a large spread is probably a percentage.
            faults.append(
                f"prior.spread is {sd:g}. Give a number from 0 to the limit of {MAX_SPREAD}, "
                "or state a mean value near or below 0 with mean_factor."
            )
        if mean <= 0 and sd == 0:
            faults.append("the prior has nobody ride at any price. Raise mean_factor or spread.")
    elif prior is not None:
        faults.append("prior is not a table. Write [prior] on a line of its own, with its keys below.")
    if fitted is not None and not (isinstance(fitted, list) and list(map(type, fitted)) == [date, date]):
        faults.append("fitted_days is not two dates. Write it like [2026-01-01, 2026-03-31], or remove it.")
    if faults:
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults))
    if missing := [f"{key} = {getattr(CitySettings, key)}" for key in _KEYS if key not in given]:
        logger.warning(f"{source} leaves out some keys, so it is read with {', '.join(missing)}.")
    days = (min(fitted), max(fitted)) if fitted else None
    return CitySettings(**settings, prior=None if prior is None else Prior(**beliefs), fitted_days=days)


def write_city_settings(path: Path, city: City) -> None:
    settings: dict[str, Any] = {"slots": int(city.slots), "slot_minutes": int(city.slot_minutes)}
    settings |= {"day_start": city.day_start, "timezone": city.timezone}
    if city.fitted_days:
        settings["fitted_days"] = city.fitted_days
    if city.prior:
        settings["prior"] = {key: float(value) for key, value in asdict(city.prior).items()}
        if city.prior.mean_factor == Prior.mean_factor and city.prior.spread <= MAX_SPREAD:
            del settings["prior"]["mean_factor"]
        if city.prior.spread == Prior.spread:
            del settings["prior"]["spread"]
    path.write_text(tomli_w.dumps(settings), encoding="utf-8")


def clock_minutes(clock: str) -> int:
    """Return the minutes from midnight to a time such as "08:30", or raise `ValueError`."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?", clock.strip())
    if not match:
        raise ValueError('Give a time of day from "00:00" to "23:59"')
    return int(match[1]) * 60 + int(match[2])


def timezone_name(name: object) -> str:
    """Return the IANA spelling of a time zone's name, ignoring case, or raise `ValueError`."""
    name = str(name).strip()
    names = {known.casefold(): known for known in time_zone_names()}
    if name.casefold() not in names:
        raise ValueError('Give an IANA time zone, such as "America/New_York" or "UTC"')
    return names[name.casefold()]


def _day_start(value: object) -> str:
    return clock_text(clock_minutes(value.isoformat() if isinstance(value, time) else str(value)))


def _number(low: float, high: float, kind: type = float) -> Callable[[object], float]:
    def convert(value: object) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = low - 1
        if not low <= number <= high or number != kind(number):
            raise ValueError(
                f"Give a {'whole ' if kind is int else ''}number from {low:,} to the limit of {high:,.0f}"
            )
        return kind(number)

    return convert


_KEYS: dict[str, Callable[[object], Any]] = {
    "slots": _number(1, MAX_SLOTS, int),
    "slot_minutes": _number(1, 24 * 60, int),
    "day_start": _day_start,
    "timezone": timezone_name,
}
_PRIOR_KEYS = {
    "base_value": _number(0, MAX_MONEY),
    "value_per_km": _number(0, MAX_MONEY),
    "requests_per_day": _number(0, MAX_REQUESTS),
    "spread": _number(0, MAX_VALUE_FACTOR),
    "mean_factor": _number(-MAX_VALUE_FACTOR, MAX_VALUE_FACTOR),
}


def _convert(
    given: Mapping[str, object], keys: Mapping[str, Callable[[object], Any]], prefix: str, faults: list[str]
) -> dict[str, Any]:
    """Convert each value with its function in `keys`, and append any problems to `faults`."""
    converted = {}
    for key, value in given.items():
        if key not in keys:
            near = difflib.get_close_matches(key.lower(), keys, 1)
            remedy = (
                f"Did you mean {near[0]}?" if near else f"Remove it; the keys here are {', '.join(keys)}."
            )
            faults.append(f"unknown key {shown(prefix + key)}. {remedy}")
            continue
        try:
            converted[key] = keys[key](value)
        except ValueError as error:
            faults.append(f"{prefix}{key} is {shown(str(value))}. {error}.")
    return converted
