"""Time zones from the `tzdata` package.

`ZoneInfo(name)` prefers the operating system's data, which may be years old, so two machines could put one
instant in different slots. `zoneinfo.reset_tzpath` is not used, because it would affect the whole process.
"""

from functools import cache
from importlib.resources import files
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


class _PackagedZone(ZoneInfo):
    """A zone that can be copied and pickled, which a `ZoneInfo` that was read from a file cannot."""

    def __reduce__(self) -> tuple[Any, ...]:
        return time_zone, (self.key,)


@cache
def time_zone_names() -> frozenset[str]:
    """Return the IANA names of all time zones."""
    return frozenset(files("tzdata").joinpath("zones").read_text("utf-8").split())


@cache
def time_zone(name: str) -> ZoneInfo:
    """Return the time zone with this exact IANA name, or raise `ZoneInfoNotFoundError`."""
    if name not in time_zone_names():
        raise ZoneInfoNotFoundError(name)
    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as file:
        return _PackagedZone.from_file(file, key=name)
