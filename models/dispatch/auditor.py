"""The checks and messages that the audits of both kinds of plan share."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..city.network import City
from ..errors import AuditError
from ..pay.minimum import MinimumPay
from ..pricing.limits import NO_LIMITS, PriceLimits
from .plan import Moves, Routes, Summary

TOLERANCE = 1e-7  # relative to the amounts compared

Faults = Iterator[str]  # A check yields one message for each kind of fault that it finds.


def run_checks(*stages: list[Callable[[], Faults]]) -> None:
    """Run the checks stage by stage, and raise `AuditError` with all faults of the first stage that has any.

    A check may assume that the earlier stages have passed.
    """
    for checks in stages:
        if faults := [fault for check in checks for fault in check()]:
            raise AuditError("The plan fails its audit:\n" + "\n".join(f"  - {fault}" for fault in faults))


class Auditor:
    """The base of both audits. Money is compared to within `TOLERANCE` of the largest of `amounts`."""

    def __init__(self, city: City, amounts: Floats, summary: Summary, min_pay: MinimumPay) -> None:
        self.city, self.summary, self.min_pay = city, summary, min_pay
        self.slack = TOLERANCE * amounts.max(initial=0.0, where=np.isfinite(amounts))
        self.subsidy, self.correction = summary.subsidy or 0.0, summary.budget_correction or 0.0

    def prices_are_allowed(self, price: Floats, limits: PriceLimits) -> Faults:
        fixed, before = replace(limits, max_move=None), self.city.previous_price
        if fixed != NO_LIMITS:
            quoted = np.where(np.isfinite(price), price, 0.0)
            outside = np.abs(quoted - fixed.nearest_allowed(quoted, self.city)) > 1e-9 * quoted
            yield from self.arcs(~np.isnan(price) & outside, "has a price that the limits do not allow")
        if limits.max_move is not None and before is not None:
            forced = np.abs(fixed.nearest_allowed(before, self.city) - before)
            yield from self.arcs(
                limits.moved_too_far(before, price) & (np.abs(price - before) > forced + TOLERANCE * before),
                f"has a price that moved by more than {limits.max_move:.1%}",
            )

    def least_ride_pay(self) -> Floats:
        """Return the minimum pay for a ride, shape (arcs,), independently of the solver's formula."""
        city, least = self.city, self.min_pay
        return least.base + least.per_km * city.km + least.per_minute * (city.duration * city.slot_minutes)

    def hours_are_paid(self, start: Ints, end_slot: Ints | int, net: Floats) -> Faults:
        """Check the hourly minimum, given each driver's first state, the end of their shift and their net."""
        hours = (end_slot - start // len(self.city.zones)) * self.city.slot_minutes / 60
        yield from first_fault(
            (net < self.min_pay.net_per_hour * hours - self.slack) & (self.min_pay.net_per_hour > 0),
            lambda at: (
                f"Minimum pay: a driver who starts in {self.state_name(start[at])} nets "
                f"{net[at] / hours[at]:.8g} an hour, below {self.min_pay.net_per_hour:g}"
            ),
        )

    def subsidy_is_allowed(self) -> Faults:
        summary = self.summary
        needed = self.min_pay or summary.pay <= (1 + TOLERANCE) * summary.cost
        if self.subsidy and not (self.subsidy > 0 and needed and summary.commission_rate == 0):
            yield f"A subsidy of {self.subsidy:.8g} needs a minimum pay, and no commission left to give way"

    def differ(self, stated: Floats, right: Floats) -> Bools:
        return ~(np.abs(stated - right) <= self.slack)

    def state_name(self, state: int) -> str:
        slot, zone = divmod(state, len(self.city.zones))
        return f"{self.city.zone_label(zone, 'zone ')} at slot {slot}"

    def trip_name(self, trips: City | Moves | Routes, at: int) -> str:
        """Describe entry `at` of a city's arcs, of a plan's moves or of its legs."""
        origin, destination = (self.city.zone_label(end[at]) for end in (trips.origin, trips.destination))
        return f"from {origin} to {destination} at slot {trips.slot[at]}"

    def arcs(self, wrong: Bools, fault: str) -> Faults:
        return first_fault(wrong, lambda at: f"The arc {self.trip_name(self.city, at)} {fault}")

    def states(self, wrong: Bools, fault: str) -> Faults:
        return first_fault(wrong, lambda at: f"The state of {self.state_name(at)} {fault}")


def first_fault(wrong: Bools, describe: Callable[[int], str]) -> Faults:
    """Yield one message if any entry is `wrong`: the description of the first, and a count of the others."""
    if count := int(np.count_nonzero(wrong)):
        yield describe(int(wrong.argmax())) + (f" (and {count - 1:,} more)" if count > 1 else "")
