"""Checks on a day's prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, dot
from ...city.responses import Responses
from ..trust import at_price, is_trusted
from .recent_days import LOG_ODDS, RARE_SHARE, TIED_LOG_ODDS, WEAK_LOG_ODDS, RecentDays, Suspicion, thinned

_OFF_FACTOR = 1.5  # A price that differs from ours by this factor is not explained by rounding or a discount.
# A day is far from the plan if the mean log of that factor exceeds this, as when a fifth of the prices are
# doubled. Such a day would move the fit a lot, so it is accepted only if its answers support its prices.
_FAR_OFF = 0.14
# No plan is this many times above or below riders' values, whereas a slipped decimal point gives 10.
_UNIT_FACTOR = 5.0
# Under a meter, a few trips are that far from their arc's usual fare: up to this share of them, and never by
# more than this factor.
_ODD_TRIPS, _NO_TRIP_FACTOR = 0.05, 25.0


def other_units(past: RecentDays, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Flag prices that seem to be in another unit: not ours, and far from riders' values and fares."""
    scale = past.value_scale(day.arc)
    fare = scale if past.city.fare is None else np.maximum(past.city.fare[day.arc], 1e-12)
    ours = np.zeros(len(scale), bool) if published is None else at_price(day, published)
    if day.trusted is not None:  # Trusted prices may come from a plan that was later replaced.
        ours |= day.trusted
    for kind, excess in (
        ("dear", day.price / np.maximum(scale, fare)),
        ("cheap", np.minimum(scale, fare) / np.where(day.price > 0, day.price, np.inf)),  # Skips free rides.
    ):
        odd, ratio = ~ours & (excess > _UNIT_FACTOR), day.price / fare
        far, extreme = (day.requests[odd & (excess > least)].sum() for least in (0.0, _NO_TRIP_FACTOR))
        if far > _ODD_TRIPS * day.requests.sum() or extreme > RARE_SHARE * day.requests.sum():
            basis = "what riders were expected to pay"
            if published is not None:
                ratio, basis = day.price / np.maximum(published[day.arc], 1e-12), "the published ones"
            yield Suspicion(
                f"units {kind}",
                f"{day.requests[odd].sum() / day.requests.sum():.0%} of its quotes have prices about "
                f"{float(f'{np.median(ratio[odd]):.1g}'):,g} times {basis}, as if in another unit, "
                "such as cents",
            )


def mispriced(past: RecentDays, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Flag prices that are far from ours, but were answered as if they were ours.

    If the day had no plan, our most recent prices are used. Only the zones and slots that recently had our
    prices are checked. Elsewhere a meter or a surge sets the price, and riders who are quoted a higher price
    often value the trip more.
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
        """Return the log of the factor between each row's price and ours, or 0 if it is small."""
        low, high = np.sort([rows.price, ours[rows.arc]], axis=0)
        factor = high / np.where(low > 0, low, np.inf)
        return np.log(np.where(factor > _OFF_FACTOR, factor, 1.0))

    off, sample = distance(day), thinned(day)
    share, mean = (dot(day.requests, part) / day.requests.sum() for part in (np.sign(off), off))
    threshold = LOG_ODDS if published is None else -TIED_LOG_ODDS if mean > _FAR_OFF else WEAK_LOG_ODDS
    repriced = replace(sample, price=np.where(distance(sample) > 0, ours[sample.arc], sample.price))
    if share <= RARE_SHARE:
        return
    if past.log_likelihood(repriced).either - past.log_likelihood(sample).either > threshold:
        cause = f"{share:.0%} of its quotes are far from the {whose} prices, yet were answered as if at those"
        yield Suspicion("mispriced", cause)
