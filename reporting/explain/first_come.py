"""An arc and a driver in a first-come plan."""

import numpy as np

from ...models.dispatch.explain import best_price, legs_of, net_range, opportunity_cost
from ...models.dispatch.plan import FirstComePlan, Kind
from ..planned_day import PlannedDay
from ..words import clock, percent
from .arc import demand_paragraph, offer_paragraph, responses_paragraph, values_paragraph
from .driver import LEG_HEADER, ROUNDING, leg_row, net_in_words, peer_facts, stretches
from .paragraph import Paragraph, money, place
from .surge import multiple_paragraph, why_this_multiple

_TRIED = (0.8, 0.9, 1.1, 1.2)  # times the plan's price


def explain_arc(day: PlannedDay, plan: FirstComePlan, arc: int) -> list[Paragraph | None]:
    share, pay, cost = plan.dispatch.share[arc], plan.ride_pay[arc], day.city.cost[arc]
    facts = [("Driver's pay", f"{money(pay)} for a ride, which costs {money(cost)} to drive")]
    if share > 0:
        is_paid = day.fair or plan.summary.guarantee is not None
        paid = f"for {money(plan.empty_pay[arc])} each" if is_paid else "unpaid"
        facts.append(("Repositioning", f"{percent(share)} of the cars left free drive it empty, {paid}"))
    elif day.city.crosses[arc]:
        facts.append(("Repositioning", "no car drives it empty"))
    surge, state = plan.dispatch.surge, int(day.city.tail[arc])
    return [
        offer_paragraph(day, arc, facts),
        multiple_paragraph(day, surge, state) if surge else None,
        demand_paragraph(day, arc),
        responses_paragraph(day, arc),
        values_paragraph(day, arc, "a ride"),
        why_this_multiple(day, surge, state) if surge else _why_this_price(day, plan, arc),
        _why_this_pay(day, plan, arc),
    ]


def explain_driver(day: PlannedDay, plan: FirstComePlan, driver: int) -> list[Paragraph | None]:
    city, nets, route = day.city, day.nets, legs_of(day.played.routes, driver)
    start, end = int(city.starts[driver]), int(city.ends[driver])
    slot, zone = divmod(start, len(city.zones))
    peers = np.flatnonzero((city.starts == start) & (city.ends == end))
    facts = [("Starts", place(city, zone, slot))]
    if end < city.slots:
        facts.append(("Shift ends", f"{clock(city, end)} (slot {end})"))
    facts.append(("Nets" if day.fair else "Nets on the day below", net_in_words(route)))
    if day.fair:
        facts.append(("On own fares", f"{money(nets.own_fares[driver])} on the day below"))
    facts += peer_facts(nets.paid[peers[peers != driver]], "start and end" if city.leaving.any() else "start")

    if day.responses is not None:
        text = "These riders are among those who accepted that day. Which car took whom is drawn by chance."
    elif day.demand is not None:
        text = "The riders are simulated. Another day brings others, and other legs."
    else:
        text = "The city has no demand.csv, so this is a day without riders."
    if day.fair and route[-1].kind is Kind.CLOSE:
        text += (
            " The last row is the closing payment. It makes up for ending the shift in a zone with better "
            "prospects than the worst, so that it makes no difference where a shift ends."
        )
    rows = [LEG_HEADER, *(leg_row(city, route[legs]) for legs in stretches(route))]
    return [
        Paragraph(f"Driver {driver} in the plan {day.title}", facts),
        Paragraph("One played day", rows=rows, text_columns=3, text=text),
        _any_day(day, plan, driver, ROUNDING * sum(abs(leg.pay) for leg in route)),
    ]


def _why_this_price(day: PlannedDay, plan: FirstComePlan, arc: int) -> Paragraph | None:
    heading, demand, city = "Why this price", day.sample or day.demand, day.city
    price, threshold = float(plan.dispatch.price[arc]), opportunity_cost(city, plan, arc).total
    if demand is None or np.isnan(threshold):
        return None
    if not len(city.starts):
        return Paragraph(heading, text="The plan has no drivers, so no price earns anything.")
    best = best_price(city, demand, day.limits, arc, threshold)
    low, high = (bound[arc] for bound in day.limits.price_range(city))
    tried = np.clip(day.limits.nearest_step(price * np.array(_TRIED)), low, high).tolist()
    prices = np.array(sorted({money(one): one for one in (*tried, best, price)}.values()))
    share = demand.take(np.full(len(prices), arc)).acceptance(prices)
    rows = [["Price", "Accept", "A ride gains", "A request gains"]] + [
        [money(one) + (" (plan)" if one == price else ""), percent(part), money(one - threshold), money(gain)]
        for one, part, gain in zip(prices, share, share * (prices - threshold), strict=True)
    ]
    text = "The table is for the demand drawn for this plan. " if day.sample else ""
    text += (
        f"A ride gains its price less the {money(threshold)} that it must add, "
        "and a higher price loses riders. "
    )
    if money(best) == money(price):
        text += "No allowed price gains more from a request."
    else:
        text += (
            f"By these values alone, {money(best)} gains most. The planner also allows for the chance that "
            "cars run out"
        )
        text += ", and some policies set prices by a rule instead." if day.sample else "."
    if demand.rate[arc] == 0:
        text += " No request is expected: the arc has a price in case one comes."
    return Paragraph(heading, rows=rows, text=text)


def _why_this_pay(day: PlannedDay, plan: FirstComePlan, arc: int) -> Paragraph:
    heading, city, potential = "Why this pay", day.city, np.append(plan.potential, 0.0)
    if (share := plan.summary.fare_share) is not None:
        return Paragraph(
            heading, text=f"A ride pays {share:.2%} of its fare. Any top-up comes after the shift."
        )
    if not day.fair:
        return Paragraph(heading, text="Drivers keep their own fares here: pay is the price less commission.")
    rows = [
        ["", "Net"],
        ["A driver at the origin will still net", money(potential[city.tail[arc]])],
        ["less one at the destination", money(potential[city.head[arc]])],
        ["plus the cost of driving", money(city.cost[arc])],
        ["so the ride pays", money(plan.ride_pay[arc])],
    ]
    text = "Every move is paid so, whatever its fare, and so a driver gains nothing by choosing among riders."
    if city.leaving.any():
        text += " The nets are those of a driver who works to the day's end."
    return Paragraph(heading, rows=rows, text=text)


def _any_day(day: PlannedDay, plan: FirstComePlan, driver: int, rounding: float) -> Paragraph:
    least, most = net_range(day.city, plan, driver)
    if most - least <= rounding:
        text = (
            f"Whatever riders come, this driver nets {money(most)}: every route of rides, waits and planned "
            "empty moves adds up to that. No route nets more, even one that leaves the plan."
        )
    else:
        text = f"The luckiest route from this start nets {money(most)} and the unluckiest {money(least)}"
        text += ", so the plan's pay is not fair." if day.fair else ", since drivers keep their own fares."
    return Paragraph("Any other day", text=text)
