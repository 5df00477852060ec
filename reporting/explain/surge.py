"""Why a zone has its multiple in a surge plan."""

from dataclasses import replace

import numpy as np

from ...models.dispatch.explain import StateMarket
from ...models.dispatch.plan import Surge
from ...models.pricing.limits import PriceLimits, state_multiples
from ...models.pricing.surge import mean_multiple
from ...storage.workspace.quoted import days_with_our_prices
from ..planned_day import PlannedDay
from ..words import counted, percent
from .paragraph import Paragraph, money, place

_TRIED = (0.8, 0.9, 1.1, 1.2)  # times the plan's multiple
# A multiple within this share of a limit is at it. Rounding, and keeping the mean after the tests are drawn,
# move a multiple by about that much.
_NEAR = 0.005


def multiple_paragraph(day: PlannedDay, surge: Surge, state: int) -> Paragraph:
    """State a zone's multiple, its price test, and the multiples that the limits allow."""
    slot, zone = divmod(state, len(day.city.zones))
    multiple, factor = surge.multiple[state], surge.test_factor[state]
    facts = [
        ("Zone", place(day.city, zone, slot)),
        ("Multiple", f"{multiple:.3f} times each trip's own fare"),
    ]
    if surge.control[state]:
        return _control_paragraph(day, surge, state, facts)
    if factor == 1:
        facts.append(("Test factor", "1, so there is no price test here"))
    else:
        way = f"{'raised' if factor > 1 else 'lowered'} by {100 * abs(factor - 1):.3g}%"
        facts.append(("Test factor", f"{factor:g}: the planned {multiple / factor:.3f} was {way} at random"))
    low, high = (bound[state] for bound in day.limits.multiple_range(day.city))
    terms = {
        f"at least {low:.3f}": low > (day.limits.of_multiples.step or 0),
        f"at most {high:.3f}": np.isfinite(high),
        f"in steps of {day.limits.step}": day.limits.step,
    }
    facts.append(("Allowed", ", ".join(filter(terms.get, terms)) or "any multiple"))
    limit = day.limits.max_mean_multiple
    label = "City's mean" if day.city.priced is None else "Roll-out's mean"
    facts.append((label, f"{_planned_mean(surge):.3f}" + (f", of at most {limit:g}" if limit else "")))
    if surge.control[day.city.is_priced].any():
        facts.append(("With control blocks", f"{surge.mean_multiple:.3f}"))
    text = "Every trip that starts here in this slot has this multiple, wherever it goes."
    if factor != 1:
        text += " The test shows how riders respond to the price, apart from how busy the zone is."
    return Paragraph("The zone's multiple", facts, text=text)


def _control_paragraph(day: PlannedDay, surge: Surge, state: int, facts: list[tuple[str, str]]) -> Paragraph:
    text = "Riders pay today's fares here, whatever the price limits, and no car is repositioned from here. "
    if day.city.is_priced[state]:
        facts += [("Arm", "control"), ("Under the plan", f"{surge.planned[state]:.3f}")]
        text += "The experiment drew this block of time at random as a control."
    else:
        text += "This zone or hour is outside the roll-out, and the plan allows for that."
    return Paragraph("The zone's multiple", facts, text=text)


def _planned_mean(surge: Surge) -> float:
    return mean_multiple(surge.planned, surge.weight)


def why_this_multiple(day: PlannedDay, surge: Surge, state: int) -> Paragraph | None:
    """Compare multiples for all trips from a state together, and name the limit that binds."""
    heading, demand = "Why this multiple", day.sample or day.demand
    if demand is None or surge.control[state] or np.isnan(day.plan.dispatch.driver_value[state]):
        return None
    if not len(day.city.starts):
        return Paragraph(heading, text="The plan has no drivers, so no multiple earns anything.")
    market = StateMarket.of(day.city, day.plan, demand, state)
    if not market.requests:
        text = "No request is expected here, so the plan stays as near to today's fares as the limits allow."
        return Paragraph(heading, text=text)
    charged, best = float(surge.multiple[state]), market.best_multiple(day.limits.step)
    planned = charged / float(surge.test_factor[state])
    marks = {"today": 1.0, "best": best, "planned": planned, "charged": charged}
    if planned == charged:
        del marks["charged"]
    rows = [["Multiple", "Accept", "Riders", "Mean price", "A request gains"]]
    for shown in sorted({round(one, 3) for one in (*marks.values(), *(planned * one for one in _TRIED))}):
        labels = ", ".join(label for label, one in marks.items() if round(one, 3) == shown)
        riders, income, gain = market.outcome(shown)
        rows.append(
            [
                f"{shown:.3f}" + (f" ({labels})" if labels else ""),
                percent(riders, market.requests),
                f"{riders:,.2f}",
                money(income / riders) if riders > 0 else "",
                money(gain / market.requests),
            ]
        )
    text = (
        f"The table adds up the {market.requests:,.2f} requests a day from this zone and slot, to "
        f"{counted(int(np.count_nonzero(market.demand.rate)), 'destination')}"
        f"{', as drawn for this plan' if day.sample else ''}. A ride gains its price less what it must add, "
        f"and a higher multiple loses riders. {_verdict(day, surge, state, planned, best)}"
    )
    return Paragraph(heading, rows=rows, text=text)


def _verdict(day: PlannedDay, surge: Surge, state: int, planned: float, best: float) -> str:
    """Say why the multiple before the test is not the `best` one without limits, if it is not."""
    step, size = day.limits.step or 0.0, abs(surge.test_factor[state] - 1)
    slack = _NEAR * planned + (step / 2 if size else 0.0)  # The tested multiple was rounded to a step.
    if abs(best - planned) <= slack:
        return "The planned multiple gains most, and no limit binds."
    text, up = f"By these values alone, {best:.3f} gains most. ", best > planned
    for name, bound, tested in _bounds(day, state, up):
        room = size if tested else 0.0
        if abs(planned - bound / (1 + room if up else 1 - room)) <= slack:
            text += f"The limit that binds is {name}, which allows at {'most' if up else 'least'} {bound:.3f}"
            return text + (", test included." if room else ".")
    limit = day.limits.max_mean_multiple
    if up and limit and max(surge.mean_multiple, _planned_mean(surge)) >= limit * (1 - 2 * _NEAR) - step / 2:
        return text + (
            f"The limit that binds is the city's mean multiple of at most {limit:g}. Under it, the higher "
            "multiples go to the zones and slots where they gain most."
        )
    if up and day.limits.ramp and day.workspace is None:
        return (
            text + "The gentle start may hold it back; only the plan's workspace shows how far that had come."
        )
    text += "No limit binds. The planner also allows for the chance that cars run out"
    return text + (", and some policies set prices by a rule instead." if day.sample else ".")


def _bounds(day: PlannedDay, state: int, upper: bool) -> list[tuple[str, float, bool]]:
    """Return each limit's name, its upper or lower bound, and whether that applies after the price test."""
    city, limits, side = day.city, day.limits, "cap" if upper else "floor"

    def bound(some: PriceLimits) -> float:
        return float(some.multiple_range(city)[upper][state])

    unmoved = replace(limits, max_move=None)
    in_multiples = replace(unmoved, floor_base=0.0, floor_per_km=0.0, cap_base=None, cap_per_km=None)
    bounds = [
        (f"the {side} on the multiple", bound(in_multiples), True),
        (f"the {side} in money on a trip from this zone", bound(unmoved), True),
    ]
    if limits.max_move is not None and city.previous_price is not None:
        before = state_multiples(city, city.previous_price)[state]
        bounds.append(
            (f"the daily move of {100 * limits.max_move:g}% from {before:.3f}", bound(limits), True)
        )
    if limits.ramp and day.workspace and day.date:
        number = days_with_our_prices(day.workspace, day.date) + 1
        bounds.append((f"the gentle start on its day {number}", bound(limits.on_day(number)), False))
    return bounds
