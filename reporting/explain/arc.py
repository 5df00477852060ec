"""The paragraphs about an arc that both kinds of dispatch share."""

from dataclasses import replace

import numpy as np

from ...models.city.demand import Accepts
from ...models.city.responses import Responses
from ...models.dispatch.explain import opportunity_cost
from ...models.dispatch.registry import planner_of
from ...storage.workspace.cities import responses_on
from ...storage.workspace.ledger import read_ledger
from ..planned_day import PlannedDay
from ..words import counted, percent
from .paragraph import Paragraph, money, place

_ESTIMATES = {
    "rate": "Requests a day",
    "value_mean": "Riders' mean value",
    "value_sd": "Spread of values (sd)",
}
_VALUE = (
    "A driver's value is what a driver there adds to revenue by the day's end, at the margin. "
    "One whole driver more may add less."
)
_RECENT_DAYS = 5  # This many recent days get a row each, and a last row sums up all days.


def offer_paragraph(day: PlannedDay, arc: int, more: list[tuple[str, str]]) -> Paragraph:
    """State the arc's ends, length and price, followed by the facts in `more`."""
    city, price = day.city, day.plan.dispatch.price[arc]
    low, high = (bound[arc] for bound in replace(day.limits, max_move=None).price_range(city))
    limit = ", the cap" if price >= high else ", the floor" if 0 < price <= low else ""
    at_end = any(price == bound[arc] for bound in day.limits.price_range(city))
    if at_end and not limit and city.previous_price is not None and city.previous_price[arc] > 0:
        limit = f", as far as it may move from {money(city.previous_price[arc])}"
    if day.plan.dispatch.surge and city.fare is not None:  # The limits are explained with the multiple.
        limit = f" for a trip with the arc's mean fare of {money(city.fare[arc])}"
    facts = [
        ("From", place(city, city.origin[arc], city.slot[arc])),
        ("To", place(city, city.destination[arc], city.slot[arc] + city.duration[arc])),
        ("Distance", f"{city.km[arc]:,.1f} km"),
        ("Price", "none, since it has no order" if np.isnan(price) else money(price) + limit),
    ]
    return Paragraph(f"An arc in the plan {day.title}", facts + more)


def demand_paragraph(day: PlannedDay, arc: int) -> Paragraph | None:
    if day.demand is None:
        return None
    rows = [["", "Estimate" if day.intervals else "Known"]]
    rows += [[label, money(getattr(day.demand, name)[arc])] for name, label in _ESTIMATES.items()]
    brief = day.intervals and np.isnan(day.intervals["value_mean_low"][arc])  # a large city's thin arc
    if day.intervals and not brief:
        rows[0].append("90% interval")
        for row, name in zip(rows[1:], _ESTIMATES, strict=True):
            ends = [day.intervals[f"{name}_{end}"][arc] for end in ("low", "high")]
            row.append("" if np.isnan(ends[0]) else " to ".join(map(money, ends)))
    if day.sample and not brief:
        rows[0].append("Drawn for this plan")
        for row, name in zip(rows[1:], _ESTIMATES, strict=True):
            row.append(money(getattr(day.sample, name)[arc]))
    demand, dispatch = day.demand, day.plan.dispatch
    share = demand.acceptance(dispatch.price)
    accepts = demand.rate * share
    served = planner_of(dispatch).served(day.city, dispatch, Accepts(accepts))[arc]
    text = f"At this price {percent(share[arc])} should accept: {accepts[arc]:,.2f} riders a day"
    chance = percent(served, accepts[arc])
    text += f", of whom {served:,.2f} find a car, a chance of {chance}." if accepts[arc] > 0 else "."
    if demand.value_mean[arc] < 0:
        text += " The mean is negative because most riders decline any price; only positive prices matter."
    if brief:
        text += " So thin an arc keeps no interval or draw; below, the estimate stands in for the draw."
    elif day.intervals and np.isnan(day.intervals["rate_low"][arc]):
        text += (
            " In so large a city, the trips from this zone and slot with similar fares are learned together."
            " This arc's share of their requests is only a rough guide."
        )
    return Paragraph("Posterior" if day.intervals else "Demand", rows=rows, text=text)


def responses_paragraph(day: PlannedDay, arc: int) -> Paragraph | None:
    if day.workspace is None or day.date is None:
        return None
    history = [when for when, _ in read_ledger(day.workspace).history(day.date)]
    days = {
        when: _on_arc(responses, arc) for when, responses in responses_on(day.workspace, day.city, history)
    }
    quoted = {when: responses for when, responses in days.items() if len(responses.arc)}
    rows = [_response_row(day.name_of(when), [quoted[when]]) for when in list(quoted)[-_RECENT_DAYS:]]
    if len(quoted) > 1:
        rows.append(_response_row(f"All {len(quoted):,} days", list(quoted.values())))
    if not days:
        text = "No day had been observed before this plan, so it rests on the prior."
    else:
        observed = counted(len(days), "observed day")
        text = f"Riders asked for this arc on {len(quoted):,} of {observed} before the plan."
    if day.responses is not None:
        since = _on_arc(day.responses, arc)
        text += f" On the plan's own day, {since.accepts.sum():,} of {since.requests.sum():,} accepted."
    return Paragraph(
        "Responses so far", rows=[["", "Price", "Quotes", "Accepted"], *rows] if rows else [], text=text
    )


def _on_arc(responses: Responses, arc: int) -> Responses:
    return responses.take(responses.arc == arc)


def _response_row(label: str, days: list[Responses]) -> list[str]:
    prices = np.concatenate([one.price for one in days])
    span = " to ".join(dict.fromkeys([money(prices.min()), money(prices.max())]))
    requests, accepts = sum(one.requests.sum() for one in days), sum(one.accepts.sum() for one in days)
    return [label, span, f"{requests:,}", f"{accepts:,}"]


def values_paragraph(day: PlannedDay, arc: int, move: str) -> Paragraph | None:
    """Show the arc's opportunity cost. `move` names what must earn it, such as "a ride"."""
    cost = opportunity_cost(day.city, day.plan, arc)
    if np.isnan(cost.total):  # the plan's states.csv is gone
        return None
    rows = [
        ["", "Revenue"],
        ["A driver at the origin is worth", money(cost.at_origin)],
        ["less one at the destination", money(cost.at_destination)],
        ["plus the cost of driving", money(cost.cost)],
        [f"so {move} must add", money(cost.total)],
    ]
    return Paragraph("The value of a driver at each end", rows=rows, text=_VALUE)
