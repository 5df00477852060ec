"""Format numbers, zones and slots for people to read."""

import math

from ..models.city.network import DAY_MINUTES, City, clock_text
from ..models.names import DEFAULT_POLICY

ABSENT = "\N{EN DASH}"
LEARNED_PLAN = "the learned plan"
DEFAULT_POLICY_MEANING = (
    f'"{DEFAULT_POLICY}" is the default policy for learning prices. It pools the evidence of all zones and '
    "times, and the name does not mean shared rides."
)


def amount(value: float, sign: str = "") -> str:
    """Format a sum of money, without decimals from 1,000 up, or as a dash if it is not finite.

    With `sign="+"`, positive values get a plus sign.
    """
    return f"{value:{sign}z,.{0 if abs(value) >= 1_000 else 2}f}" if math.isfinite(value) else ABSENT


def percent(part: float, whole: float = 1.0, sign: str = "") -> str:
    """Format `part / whole` as a percentage, or as a dash unless `whole` > 0. `sign` is as in `amount`."""
    return f"{part / whole:{sign}z.1%}" if whole > 0 else ABSENT


def signed(share: float) -> str:
    """Format a share as a percentage with its sign."""
    return f"{share:+z.1%}" if math.isfinite(share) else ABSENT


def counted(count: float, thing: str) -> str:
    """Format a count with its noun, as in `1 day` or `1,200 days`."""
    return f"{count:,.0f} {thing}{'' if count == 1 else 's'}"


def plan_name(label: str) -> str:
    """Return what a sentence calls the run or policy `label`. "Pooled" would be read as shared rides."""
    return LEARNED_PLAN if label == DEFAULT_POLICY else label


def zone_name(city: City, zone: int) -> str:
    """Return the label of the zone with index `zone`: `name (id)`, or only the id if it has no name."""
    return city.zone_label(zone)


def zone_in_sentence(city: City, zone: int) -> str:
    """Return `zone_name`, with the word "zone" before an id that has no name."""
    return city.zone_label(zone, "zone ")


def clock(city: City, slot: int) -> str:
    """Return the local time at which `slot` begins, as `HH:MM`."""
    return clock_text((int(city.slot_starts()[0]) + slot * city.slot_minutes) % DAY_MINUTES)
