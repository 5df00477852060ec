"""What an explanation is made of."""

from collections.abc import Sequence
from typing import NamedTuple

from ...models.city.network import City
from ..words import clock, zone_name


class Paragraph(NamedTuple):
    """One part of an explanation: a heading, with any of labelled facts, a table and a text."""

    heading: str
    facts: Sequence[tuple[str, str]] = ()
    rows: Sequence[Sequence[str]] = ()  # a table, under its header
    text_columns: int = 1  # the number of leading columns that hold text; the others hold figures
    text: str = ""


def money(value: float) -> str:
    return f"{value:z,.2f}"


def place(city: City, zone: int, slot: int) -> str:
    when = f"{clock(city, slot)} (slot {slot})" if slot < city.slots else "the day's end"
    return f"{zone_name(city, zone)} at {when}"
