"""Faults in a day's prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, dot
from ...city.responses import Responses
from ..trust import at_price, is_trusted
from .past import ODDS, RARE, TIE, WEAK_ODDS, Past, Suspicion, thinned

_OFF_FACTOR = 1.5  # a price this far from ours is no rounding or discount
# The mean log of the factor, as when a fifth of the prices are doubled. A day so far from the plan would
# teach much, and so counts only if its answers bear it out.
_FAR_OFF = 0.14
_UNIT_FACTOR = 5.0  # no plan strays this far from riders' values, and a slipped decimal point is 10
# Under a meter, a few trips are that far from their arc's usual fare: up to this share of them, and never by
# more than this factor.
_ODD_TRIPS, _NO_TRIP_FACTOR = 0.05, 25.0


def other_units(past: Past, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Prices that are not ours, and are far from both riders' values and today's fares."""
    scale = past.value_scale(day.arc)
    fare = scale if past.city.fare is None else np.maximum(past.city.fare[day.arc], 1e-12)
    ours = np.zeros(len(scale), bool) if published is None else at_price(day, published)
    if day.trusted is not None:  # they may be those of a plan that was replaced
        ours |= day.trusted
    for kind, excess in (
        ("dear", day.price / np.maximum(scale, fare)),
        ("cheap", np.minimum(scale, fare) / np.where(day.price > 0, day.price, np.inf)),  # 0 has no unit
    ):
        odd, ratio = ~ours & (excess > _UNIT_FACTOR), day.price / fare
        far, extreme = (day.requests[odd & (excess > least)].sum() for least in (0.0, _NO_TRIP_FACTOR))
        if far > _ODD_TRIPS * day.requests.sum() or extreme > RARE * day.requests.sum():
            basis = "what riders were expected to pay"
            if published is not None:
                ratio, basis = day.price / np.maximum(published[day.arc], 1e-12), "the published ones"
            yield Suspicion(
                f"units {kind}",
                f"{day.requests[odd].sum() / day.requests.sum():.0%} of its quotes have prices about "
                f"{float(f'{np.median(ratio[odd]):.1g}'):,g} times {basis}, as if in another unit, "
                "such as cents",
            )


def mispriced(past: Past, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Prices far from ours, with the answers that ours would have had. Without a plan, the last are ours.

    Only the zones and slots that lately had our prices are checked. Elsewhere a meter or a surge sets the
    price, and riders who are quoted more often value the trip more.
    """
    city, whose = past.city, "recent"
    ours: Floats = np.zeros(city.arc_count)
    in_use = np.zeros(city.state_count, dtype=bool)
    for other in past.recent.values():
        trusted = other.take(is_trusted(other))
        in_use[city.tail[other.arc]] = False
        ours[trusted.arc], in_use[city.tail[trusted.arc]] = trusted.price, True
    if published is not None:
        ours, whose = published, "published"
    ours = np.where(in_use[city.tail], ours, 0.0)

    def distance(rows: Responses) -> Floats:
        """The log of the factor between each row's price and ours; 0 if it is small."""
        low, high = np.sort([rows.price, ours[rows.arc]], axis=0)
        factor = high / np.where(low > 0, low, np.inf)
        return np.log(np.where(factor > _OFF_FACTOR, factor, 1.0))

    off, some = distance(day), thinned(day)
    share, mean = (dot(day.requests, part) / day.requests.sum() for part in (np.sign(off), off))
    enough = ODDS if published is None else -TIE if mean > _FAR_OFF else WEAK_ODDS
    repriced = replace(some, price=np.where(distance(some) > 0, ours[some.arc], some.price))
    if share > RARE and past.fit(repriced).either - past.fit(some).either > enough:
        cause = f"{share:.0%} of its quotes are far from the {whose} prices, yet were answered as if at those"
        yield Suspicion("mispriced", cause)
