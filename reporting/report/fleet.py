"""The section on where and when another shift is worth most."""

import math

from plotly.graph_objects import Scatter

from ...models.dispatch.advice import advise
from ..planned_day import PlannedDay
from ..words import amount, clock, zone_in_sentence, zone_name
from .charts import BLUE, figure, money_axis, numbers
from .page import Chart, Section

_LISTED = 5  # zones: enough to choose among, at a glance


def fleet_section(day: PlannedDay) -> Section:
    """Show the starting zones and times at which one more shift would add most to the revenue of `day`."""
    city, advice = day.city, advise(day.city, day.plan)
    net = advice.net_per_hour
    text = ""
    if math.isfinite(net):
        text = f"Under the plan {day.title}, drivers net {amount(net)} an hour on duty. "
    rows, best = [], advice.best(city, _LISTED)
    for state in best:
        slot, zone = divmod(int(state), len(city.zones))
        hours = f"{clock(city, slot)} to {clock(city, advice.end_slot[state])}"
        rows.append([zone_name(city, zone), hours, amount(advice.value[state])])
    if not rows:
        return Section("Fleet", "The plan shows no gain from another shift", text)
    adds = "at most" if advice.is_ceiling else "about"
    place = zone_in_sentence(city, int(best[0]) % len(city.zones))
    (_, hours, value), by_slot = rows[0], advice.value.reshape(city.slots, -1).max(axis=1)
    starts = [clock(city, slot) for slot in range(city.slots)]
    trace = Scatter(
        x=list(range(city.slots)),
        y=numbers(by_slot),
        text=starts,
        mode="lines",
        line_color=BLUE,
        hovertemplate="A shift from %{text} adds %{y}<extra></extra>",
        showlegend=False,
    )
    ticks = list(range(0, city.slots, -(-city.slots // 6)))
    axis = {"tickvals": ticks, "ticktext": [starts[slot] for slot in ticks]}
    chart = figure(
        [trace], axis, money_axis(by_slot, rangemode="tozero"), hovermode="closest", hoverdistance=-1
    )
    return Section(
        "Fleet",
        f"One more shift, {hours} from {place}, would add {adds} {value} to revenue",
        text + "Each further shift adds less than the one before, so plan again before adding many.",
        charts=[Chart("What one more shift adds, by its start", "Revenue, from the best zone", chart)],
        tables=[[["Starting in", "Shift", f"Adds {adds}"], *rows]],
        note="Each shift has the fleet's usual length, or runs to the end of the day. Its gain is estimated "
        "from the plan's marginal value of a driver.",
    )
