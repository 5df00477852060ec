"""Figures, zones and slots as people read them."""

import math

from ..models.city.network import City
from ..storage.city_settings import clock_minutes

ABSENT = "\N{EN DASH}"


def amount(value: float, sign: str = "") -> str:
    """Money, without its cents once they no longer matter."""
    return f"{value:{sign}z,.{0 if abs(value) >= 1_000 else 2}f}" if math.isfinite(value) else ABSENT


def percent(part: float, whole: float = 1.0, sign: str = "") -> str:
    return f"{part / whole:{sign}z.1%}" if whole > 0 else ABSENT


def counted(count: float, thing: str) -> str:
    return f"{count:,.0f} {thing}{'' if count == 1 else 's'}"


def zone_name(city: City, zone: int) -> str:
    """A zone's id, after its name if it has one."""
    name = city.names[zone] if city.names else city.zones[zone]
    return name if name == city.zones[zone] else f"{name} ({city.zones[zone]})"


def clock(city: City, slot: int) -> str:
    """The local time at which a slot begins."""
    hours, minutes = divmod((clock_minutes(city.day_start) + slot * city.slot_minutes) % 1440, 60)
    return f"{hours:02}:{minutes:02}"
